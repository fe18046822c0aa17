"""Smoothing over time."""

import numpy as np

from ...core.arrays import Array
from ..portable import Backend
from .runtime.jit import kernel
from .simd.basic import peek, poke


@kernel
def moving_average(values: Array, keep: Array, take: Array, state: Array, rows: Array) -> None:
    for frame in range(len(values)):
        before, new, row = rows[frame - 1] if frame else state, values[frame], rows[frame]
        kept, taken = keep[frame], take[frame]
        for index in range(len(row)):
            poke(row, index, peek(new, index) * taken + kept * peek(before, index))


class Recurrence(Backend):
    def moving_average(self, values: Array, keep: Array, take: Array, state: Array) -> Array:
        rows = np.empty(values.shape)
        moving_average(values, keep, take, state, rows)
        return rows
