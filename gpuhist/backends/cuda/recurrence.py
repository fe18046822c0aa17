"""Smoothing over time."""

from ...core.arrays import Array
from .runtime.launcher import Launcher, blocks_for


class Recurrence(Launcher):
    def moving_average(self, values: Array, keep: Array, take: Array, state: Array) -> Array:
        rows = self.xp.empty(values.shape)
        self.launch(
            "recurrence.moving_average", values, blocks_for(len(state)), values, keep, take, state, *values.shape, rows
        )
        return rows
