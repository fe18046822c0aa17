"""Curves on floats, which have no table."""

from collections.abc import Callable
from typing import Any

from ...core.arrays import Array
from .base import Base

#: Called as `(xp, f)`, with one row of f for each plane.
Curve = Callable[[Any, Array], Array]


class Curves(Base):
    def apply_curve(self, curve: Curve, values: Array, black: float, white: float, out: Array) -> None:
        """The result is clipped to the scale, and NaN stays."""
        xp, rows, results = self.xp, values.reshape(len(values), -1), out.reshape(len(values), -1)
        for band in self.bands(rows.shape[1], len(rows)) if self.is_on_host else [slice(None)]:
            own = rows[:, band]
            results[:, band] = xp.clip(xp.where(xp.isnan(own), own, curve(xp, own)), black, white)
