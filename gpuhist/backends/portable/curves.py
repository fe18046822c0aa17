"""Curves on floats, which have no table."""

from ...base.arrays import Array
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
