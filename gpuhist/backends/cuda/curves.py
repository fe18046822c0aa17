"""Curves on floats in one pass. Each form of curve is compiled once, whatever its numbers."""

from ...base.arrays import Array
from ...codegen.curves import MOST_LINES, Curve, formula_of
from .runtime.launcher import Launcher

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
