"""Between an image's own values and levels 0..L-1."""

import numpy as np

from ...arrays import Array
from ...scale import Scale, code_type
from .base import Base


class Levels(Base):
    def encode(self, pixels: Array, scale: Scale) -> Array:
        """Contiguous working values."""
        if scale.clips:
            pixels = self.xp.clip(pixels, scale.dtype.type(scale.low), scale.dtype.type(scale.high))
        values = pixels.astype(scale.work, order="C", copy=not scale.clips)
        if scale.offset:
            # The cast and the subtraction both wrap, and the true difference fits.
            values -= scale.work.type(scale.offset % (1 << 8 * scale.work.itemsize))
        return values

    def decode(self, values: Array, scale: Scale, out: Array) -> None:
        """Working values back in the image's own type."""
        values = values.astype(scale.dtype, copy=False)
        out[...] = values + scale.dtype.type(scale.offset) if scale.offset else values

    def quantize(self, values: Array, scale: Scale) -> Array:
        """The nearest level of each float. NaN gets level 0."""
        xp, top = self.xp, scale.levels - 1
        places = (values.astype(np.float64) - scale.low) * (top / (scale.high - scale.low)) + 0.5
        return xp.where(places > 0, xp.minimum(places, top), 0).astype(code_type(scale.levels))

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale) -> Array:
        """Floats for new levels. NaN, and a pixel whose level stays, keep their exact value."""
        xp = self.xp
        values = codes.astype(np.float64) / (scale.levels - 1) * (scale.high - scale.low) + scale.low
        values = xp.minimum(values, scale.high).astype(old_values.dtype)
        return xp.where((codes == old_codes) | xp.isnan(old_values), old_values, values)
