"""Enhancing files: one, or many on threads or on a Dask cluster."""
