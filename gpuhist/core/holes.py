"""Samples that are no data: those at the `nodata` value, and those that a masked array hides."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..base.arrays import Array, module_of, on_device, overlap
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
    if value is None:
        return None
    if not isinstance(value, Real) or isinstance(value, bool):
        raise TypeError(f"nodata is {value!r}; pass a number, or None")
    if (sample := as_sample(value, dtype)) is None:  # type: ignore[arg-type]
        raise ValueError(f"nodata is {value!r}, which {dtype} cannot hold; pass the value that marks the holes")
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


class Holes:
    """Kernels get the pixels with their holes filled, and are told which count. Afterward the holes are put back."""

    def __init__(self, pixels: Array, colors: int, nodata: Any, hidden: Array | None) -> None:
        """`pixels` and `hidden` are of shape (frames, height, width, channels). Alpha never has the no-data value."""
        self._pixels, self._colors, self.nodata = pixels, colors, nodata
        valid = module_of(pixels).ones(pixels.shape, bool) if hidden is None else ~hidden
        if nodata is not None:
            valid[..., :colors] &= pixels[..., :colors] != nodata
        #: Which samples are data, or None for all.
        self.valid: Array | None = valid if on_device(valid) or not valid.all() else None

    def filled(self, scale: Scale) -> Array:
        """The pixels, with each plane's mean in its holes. That lies on the scale, and makes the weakest edge."""
        pixels, xp = self._pixels, module_of(self._pixels)
        if self.valid is None:
            return pixels
        known = self.valid & xp.isfinite(pixels) if scale.floating else self.valid
        count = known.sum(axis=(1, 2), keepdims=True)
        total = xp.where(known, pixels, pixels.dtype.type(0)).sum(axis=(1, 2), keepdims=True, dtype=np.float64)
        mean = xp.where(count > 0, total / xp.maximum(count, 1), scale.low)
        return xp.where(self.valid, pixels, mean.astype(scale.dtype))

    def save_from(self, out: Array) -> None:
        """Call this before `out` is written, since it may be the image."""
        if self.valid is not None and overlap(out, self._pixels):
            self._pixels = self._pixels.copy()

    def missing(self, whole_pixels: bool) -> Array:
        """Where the holes are. A pixel that lacks one colour has no luma, so for luma it is a hole as a whole."""
        assert self.valid is not None
        return ~(self.valid[..., : self._colors].all(axis=3, keepdims=True) if whole_pixels else self.valid)

    def restore(self, result: Array, scale: Scale, whole_pixels: bool) -> None:
        """For a result of the image's type: put the holes back, and keep all else off the no-data value."""
        if self.nodata is not None:
            avoid(result[..., : self._colors], self.nodata, scale)
        if self.valid is not None:
            module_of(result).copyto(result, self._pixels, where=self.missing(whole_pixels))

    def mark(self, result: Array, scale: Scale) -> None:
        """The same for a result of another type. Where that cannot hold the no-data value, 0 takes its place."""
        nodata = scale.dtype.type(0)
        if self.nodata is not None:
            nodata = as_sample(self.nodata.item(), scale.dtype) or nodata
            avoid(result[..., : self._colors], nodata, scale)
        if self.valid is not None:
            module_of(result).copyto(result, nodata, where=self.missing(False))
