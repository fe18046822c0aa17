"""Compiling kernels, caching them on disk, and sharing their work among threads."""
