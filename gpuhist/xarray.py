"""gpuhist for xarray: every operation under its own name, and `Pipeline`.

A `DataArray` comes back as one, with its coordinates and attributes, and one over Dask stays lazy. Its dimensions'
names say which are the picture and which the bands; `channel_axis` may be a name.
"""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import xarray

from . import pipeline
from .base.dimensions import Dimensions, dimensions_of
from .ops.local_stats import LocalStats
from .ops.registry import GIVES, OPERATIONS
from .steps import named

__all__ = ["Pipeline", *OPERATIONS]


def _plain(key: str, value: Any, image: xarray.DataArray, dims: Dimensions) -> Any:
    """An option that is labelled too, with its axes as the image's."""
    if not isinstance(value, xarray.DataArray):
        return value
    if key == "reference":
        own = dimensions_of(value.dims, value.shape, *(name for name in dims.band if name in value.dims))
        return value.transpose(*own.in_order).data
    if not set(value.dims) <= set(image.dims) or not value.dims:
        return value.data
    xarray.align(image, value, join="exact", copy=False)
    order = dims.batch + tuple(name for name in dims.picture + dims.band if name in value.dims)
    value = value.expand_dims([name for name in order if name not in value.dims]).transpose(*order)
    return value.data


def _call(function: Callable[..., Any], gives: str, image: xarray.DataArray, options: dict[str, Any]) -> Any:
    if not isinstance(image, xarray.DataArray):
        raise TypeError(f"image is a {type(image).__name__}; pass a DataArray, or use the functions of gpuhist itself")
    if options.get("out") is not None:
        raise ValueError("out is given, but a new DataArray is returned; use the result")
    dims = dimensions_of(image.dims, image.shape, options.get("channel_axis", "auto"))
    options = {key: _plain(key, value, image, dims) for key, value in options.items()}
    found = function(image.transpose(*dims.in_order).data, **options | {"channel_axis": -1 if dims.band else None})

    def labelled(array: Any) -> xarray.DataArray:
        names = dims.batch + dims.picture + (("rgb",) if gives == "colors" else dims.band)
        if gives == "statistics":
            counts = ("level",) * (function is OPERATIONS["histogram"])
            names = (dims.batch + dims.band)[: array.ndim - len(counts)] + counts
        names = names[: array.ndim]
        kept = set(names) - set(dims.band * (gives == "colors"))
        coords = {key: each for key, each in image.coords.items() if set(each.dims) <= kept}
        result = xarray.DataArray(array, coords, names, image.name, dict(image.attrs))
        return result.transpose(*(name for name in image.dims if name in kept), ...)

    return LocalStats(*map(labelled, found)) if isinstance(found, LocalStats) else labelled(found)


def _operation(name: str) -> Callable[..., Any]:
    function = OPERATIONS[name]

    @functools.wraps(function)
    def call(*given: Any, **keywords: Any) -> Any:
        options = inspect.signature(function).bind(*given, **keywords).arguments
        return _call(function, GIVES[name], options.pop("image"), options)

    call.__module__, call.__qualname__ = __name__, name  # so that it pickles as itself
    return call


class Pipeline(pipeline.Pipeline):
    """`gpuhist.Pipeline` for a `DataArray`."""

    def __call__(self, frames: Any, **shared: Any) -> Any:
        gives = "colors" if any(GIVES.get(step.name) == "colors" for step in named(self.steps)) else "image"
        return _call(super().__call__, gives, frames, {**self._shared, **shared})


globals().update({name: _operation(name) for name in OPERATIONS})

if TYPE_CHECKING:

    def __getattr__(name: str) -> Callable[..., Any]: ...
