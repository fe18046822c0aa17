"""Curves on floats, which have no entry in a table."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from ...codegen.curves import Curve
from .base import Base


class Curves(Base):
    def apply_curve(self, curve: Curve, values: Array, each_plane: Array | None, out: Array) -> None:
        """The result is clipped to the scale, and NaN stays. `each_plane` has a row of arguments for each plane."""
        xp, rows, results = self.xp, values.reshape(len(values), -1), out.reshape(len(values), -1)
        own = [] if each_plane is None else [column[:, None] for column in each_plane.T]
        for slab in self.slabs(rows.shape[1], len(rows)) if self.is_on_host else [slice(None)]:
            f = rows[:, slab]
            results[:, slab] = xp.clip(xp.where(xp.isnan(f), f, curve(xp, f, *own)), curve.scale.low, curve.scale.high)

    def interpolate(self, values: Array, table: Array, scale: Scale, out: Array) -> None:
        """Floats through straight lines between evenly spaced entries, in one row or one a plane. NaN stays."""
        xp, last = self.xp, table.shape[1] - 1
        starts = xp.arange(len(table))[:, None, None] * table.shape[1]
        for slab in self.row_slabs(values):
            f = values[slab]
            place = xp.minimum(xp.fmax((f - scale.low) * (last / (scale.high - scale.low)), 0), last)
            before = xp.minimum(place.astype(np.int32), last - 1)
            first, second = xp.take(table, starts + before), xp.take(table, starts + before + 1)
            out[slab] = xp.where(xp.isnan(f), f, first + (place - before.astype(f.dtype)) * (second - first))
