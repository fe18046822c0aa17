"""Between an image's own values and levels 0..L-1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.arrays import Array, module_of, pixels_ready, to_host
from ...base.scale import Scale, code_type
from .color import Color
from .histogram import Histogram
from .tables import Tables


class Levels(Tables, Color, Histogram):
    def extremes(self, values: Array) -> tuple[Any, Any, bool]:
        """The least and the largest value besides NaN, and whether there is a NaN.

        They are taken where the array lives.
        """
        xp = module_of(values)
        least, most = to_host(xp.stack([values.min(), values.max()]))
        if has_nan := math.isnan(most):
            is_nan = xp.isnan(values)
            least, most = to_host(
                xp.stack([xp.where(is_nan, np.inf, values).min(), xp.where(is_nan, -np.inf, values).max()])
            )
        return least, most, has_nan

    def _has_strays(self, values: Array, scale: Scale) -> bool:
        least, most, has_nan = self.extremes(values)
        return has_nan or least < scale.low or most > scale.high

    def checked_luma(self, pixels: Array, bgr: bool, scale: Scale) -> Array | None:
        """`luma`, or None where a colour is NaN or lies off the scale."""
        return None if self._has_strays(pixels[..., :3], scale) else self.luma(pixels, bgr)

    def encode(self, pixels: Array, scale: Scale) -> Array:
        """Working values, in a new array that is interleaved or channels first."""
        if scale.clips:
            pixels = self.xp.clip(pixels, scale.dtype.type(scale.low), scale.dtype.type(scale.high))
        values = pixels.astype(
            scale.work, order="K" if pixels_ready(pixels, pixels.dtype) else "C", copy=not scale.clips
        )
        if scale.offset:
            # The cast and the subtraction both wrap, and the true difference fits.
            values -= scale.work.type(scale.offset % (1 << 8 * scale.work.itemsize))
        return values

    def decode(self, values: Array, scale: Scale, out: Array) -> None:
        """Working values back in the image's own type."""
        values = values.astype(scale.dtype, copy=False)
        out[...] = values + scale.dtype.type(scale.offset) if scale.offset else values

    def stack_pictures(self, pictures: Sequence[Array], scale: Scale) -> tuple[Array, Scale]:
        """A decoder's pictures as one stack on the host, and the scale of that stack."""
        return np.stack(pictures), scale

    def quantize(self, values: Array, scale: Scale) -> Array:
        """The nearest level of each float. NaN gets level 0."""
        xp, top = self.xp, scale.levels - 1
        flat, codes = values.ravel(), xp.empty(values.size, code_type(scale.levels))
        for piece in self.slabs(values.size, 1):
            places = (flat[piece].astype(np.float64) - scale.low) * (top / (scale.high - scale.low)) + 0.5
            codes[piece] = xp.where(places > 0, xp.minimum(places, top), 0)
        return codes.reshape(values.shape)

    def count_floats(self, values: Array, scale: Scale, mask: Array | None, strict: bool) -> tuple[Array, Array] | None:
        """`quantize`, and the `histogram` of that. If `strict`, None where there is a NaN or a value off the scale."""
        if strict and self._has_strays(values, scale):
            return None
        codes = self.quantize(values, scale)
        return codes, self.histogram(codes, scale.levels, mask)

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        """Floats for new levels. NaN, and a pixel whose level stays, keep their exact value."""
        xp = self.xp
        for slab in self.row_slabs(codes):
            values = codes[slab].astype(np.float64) / (scale.levels - 1) * (scale.high - scale.low) + scale.low
            values, old = xp.minimum(values, scale.high).astype(out.dtype), old_values[slab]
            out[slab] = xp.where((codes[slab] == old_codes[slab]) | xp.isnan(old), old, values)

    def lookup_floats(self, codes: Array, table: Array, values: Array, scale: Scale, out: Array) -> None:
        """`lookup` and then `dequantize`, for the `values` whose levels are `codes`."""
        self.lookup(codes, table, new := self.empty(codes.shape, codes.dtype))
        self.dequantize(new, codes, values, scale, out)
