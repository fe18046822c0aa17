"""Samples that are no data: those at the `nodata` value, and those that a masked array hides."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..base import checks
from ..base.arrays import Array, module_of
from ..base.scale import MAX_LEVELS, Scale


def as_sample(value: float, dtype: np.dtype[Any]) -> Any:
    """The value in this type, or None if the type cannot hold it."""
    if dtype.kind != "f":
        held = np.iinfo(dtype)
        return dtype.type(value) if held.min <= value <= held.max and value == int(value) else None
    with np.errstate(over="ignore"):
        sample = dtype.type(value)
    return sample if math.isinf(sample) == math.isinf(value) else None


def checked_nodata(value: Any, dtype: np.dtype[Any]) -> Any:
    """The `nodata` keyword as a sample of the image. None if there is none, or if it is NaN, which never counts."""
    if (value := checks.unwrapped(value)) is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"nodata is {value!r}; pass a number, or None")
    if (sample := as_sample(value, dtype)) is None:  # type: ignore[arg-type]
        raise ValueError(f"nodata is {value!r}, which {dtype} cannot hold; pass the value that marks missing data")
    return None if math.isnan(sample) else sample


def avoid(values: Array, nodata: Any, scale: Scale) -> None:
    """Move the samples that have the no-data value by one level, toward the middle of the scale."""
    toward = 1 if nodata < (scale.low + scale.high) / 2 else -1
    if scale.floating:
        near = nodata.dtype.type(float(nodata) + toward * (scale.high - scale.low) / MAX_LEVELS)
        near = near if near != nodata else np.nextafter(nodata, nodata.dtype.type(toward * np.inf))
    else:
        near = nodata.dtype.type(int(nodata) + toward)
    module_of(values).copyto(values, near, where=values == nodata)


def valid_samples(pixels: Array, colors: int, nodata: Any, hidden: Array | None) -> Array:
    """Which samples of (frames, height, width, channels) are data. Alpha never counts as the no-data value."""
    valid = module_of(pixels).ones(pixels.shape, bool) if hidden is None else ~hidden
    if nodata is not None:
        valid[..., :colors] &= pixels[..., :colors] != nodata
    return valid


def filled(pixels: Array, valid: Array, scale: Scale) -> Array:
    """A copy with each plane's mean in place of its missing samples. The mean lies on the scale, as kernels need."""
    xp = module_of(pixels)
    known = valid & xp.isfinite(pixels) if scale.floating else valid
    count = known.sum(axis=(1, 2), keepdims=True)
    total = xp.where(known, pixels, pixels.dtype.type(0)).sum(axis=(1, 2), keepdims=True, dtype=np.float64)
    mean = xp.where(count > 0, total / xp.maximum(count, 1), scale.low)
    return xp.where(valid, pixels, mean.astype(scale.dtype))
