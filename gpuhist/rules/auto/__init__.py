"""The policy of `auto_enhance`: what it measures, what it decides, and the curves that it applies."""
