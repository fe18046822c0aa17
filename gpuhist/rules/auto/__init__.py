"""The policy of `auto_enhance`: what it measures, what it decides, and the curve that it applies."""
