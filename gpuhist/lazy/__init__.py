"""Dask arrays, block by block. What a stage declares decides whether blocks overlap, or need a histogram first."""

from .chains import run

__all__ = ["run"]
