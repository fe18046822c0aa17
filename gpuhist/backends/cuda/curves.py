"""Curves on floats in one pass. Each form of curve is compiled once, whatever its numbers."""

from ...base.arrays import Array
from ...base.scale import Scale
from ...codegen.curves import MOST_LINES, Curve, formula_of
from .runtime.launcher import Launcher, blocks_for

_PIECE = 1 << 12


class Curves(Launcher):
    def apply_curve(self, curve: Curve, values: Array, each_plane: Array | None, out: Array) -> None:
        count, size = 0 if each_plane is None else each_plane.shape[1], values.size // len(values)
        formula = formula_of(curve, count)
        if len(formula.lines) > MOST_LINES:
            super().apply_curve(curve, values, each_plane, out)
            return
        given = values, len(values), size, _PIECE, self.constant(formula.constants), each_plane, count
        ends = float(curve.scale.low), float(curve.scale.high)
        blocks = len(values) * -(-size // _PIECE)
        self.launch("curves.apply_curve", values, blocks, *given, *ends, out, rule=formula.source)

    def interpolate(self, values: Array, table: Array, scale: Scale, out: Array) -> None:
        last, size = table.shape[1] - 1, values.size // len(table)
        given = values, values.size, size, table, last, float(scale.low), last / (scale.high - scale.low)
        self.launch("levels.interpolate", values, blocks_for(values.size, 4), *given, out)
