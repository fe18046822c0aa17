"""A 3-D table of colours, with tetrahedral interpolation."""

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ...base.scale import Scale
from .base import Base


class Cube(NamedTuple):
    """For pixels of one type and order of channels. Its floats are doubles for doubles, and else singles."""

    #: Working values, of shape (n, n, n, 4), by the three channels. The fourth value only pads.
    entries: Array
    #: For each channel: the working value at place 0, and the places for each unit. Of shape (3, 2).
    ends: Array
    #: If set, those are places in these three rows, whose entries are the places in the cube.
    shaper: Array | None


class Cubes(Base):
    def through_cube(self, pixels: Array, cube: Cube, strength: Each, scale: Scale, out: Array) -> None:
        """A pixel that has a NaN stays as it is. `strength` has a value for each frame, or for all."""
        xp, size, real = self.xp, len(cube.entries), cube.entries.dtype
        entries, strides = cube.entries.reshape(-1, 4), (size * size, size, 1)
        strength = self.column(strength, real)
        for slab in self.row_slabs(pixels[..., 0]):
            own = [pixels[slab][..., at].astype(real) for at in range(3)]
            corner, shares = 0, list[Array]()
            for at, value in enumerate(own):
                place = (value - cube.ends[at, 0]) * cube.ends[at, 1]
                if cube.shaper is not None:
                    before, share = self._between(place, cube.shaper.shape[1])
                    first, second = (xp.take(cube.shaper[at], before + step) for step in (0, 1))
                    place = first + share * (second - first)
                before, share = self._between(place, size)
                corner, shares = corner + before * strides[at], [*shares, share]
            a, b, c = shares
            most, least = xp.maximum(xp.maximum(a, b), c), xp.minimum(xp.minimum(a, b), c)
            middle = xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))
            # The way to the far corner goes along the axes in the order of their shares.
            first = xp.where(a == most, strides[0], xp.where(b == most, strides[1], 1))
            second = sum(strides) - xp.where(c == least, 1, xp.where(b == least, strides[1], strides[0]))
            p, q, r, s = (xp.take(entries, corner + step, axis=0) for step in (0, first, second, sum(strides)))
            found = p + most[..., None] * (q - p) + middle[..., None] * (r - q) + least[..., None] * (s - r)
            is_nan = xp.isnan(sum(own))
            for at, value in enumerate(own):
                new = xp.clip(value + (found[..., at] - value) * strength, scale.black, scale.white)
                out[slab][..., at] = xp.where(is_nan, value, new) if scale.floating else new + 0.5
        out[..., 3:] = pixels[..., 3:]

    def _between(self, place: Array, count: int) -> tuple[Array, Array]:
        place = self.xp.minimum(self.xp.fmax(place, 0), count - 1)
        before = self.xp.minimum(place.astype(np.int32), count - 2)
        return before, place - before.astype(place.dtype)
