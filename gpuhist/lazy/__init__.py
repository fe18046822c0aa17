"""Dask arrays, block by block. What a stage declares decides whether blocks overlap, or need a histogram first."""

from .operations import enhance, per_frame, per_pixel

__all__ = ["enhance", "per_frame", "per_pixel"]
