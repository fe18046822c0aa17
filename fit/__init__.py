"""Fits the model of `auto_enhance`. docs/fitting.md says how to run it."""
