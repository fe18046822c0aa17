"""Smoothing over time."""

from ...base.arrays import Array
from ..portable.recurrence import DISTANCE_STEPS
from .runtime.launcher import SCAN, Launcher


class Recurrence(Launcher):
    def moving_average(self, values: Array, weights: Array, state: Array, side: Array) -> Array:
        out = self.xp.empty(values.shape, values.dtype)
        given = values, weights, weights.shape[1], *values.shape, float(DISTANCE_STEPS), state, side, out
        self.launch("recurrence.moving_average", values, values.shape[1], *given, shared=SCAN)
        return out
