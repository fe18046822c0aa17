"""Smoothing over time."""

import numpy as np

from ...base.arrays import Array
from ..portable import Backend
from ..portable.recurrence import DISTANCE_STEPS
from .runtime.jit import kernel
from .simd.basic import peek, poke


@kernel
def moving_average(values: Array, weights: Array, half: float, state: Array, out: Array) -> None:
    frames, groups, size = values.shape
    for frame in range(frames):
        row = weights[frame]
        keep, follow, taper, new_epoch, held = row[0], row[1], row[2], row[3], row[4]
        for group in range(groups):
            own, shown = values[frame, group], out[frame, group]
            last, recent, older = state[0, group], state[1, group], state[2, group]
            kept = keep
            if follow:
                moved = lag = 0
                for index in range(size):
                    step = peek(last, index) - peek(own, index)
                    moved += int(abs(step) * DISTANCE_STEPS)
                    lag += int(abs(peek(recent, index) + step + taper * peek(older, index)) * DISTANCE_STEPS)
                kept = min(max(1 - follow * moved / max(lag, 1), 0.0), keep)
            for index in range(size):
                value = np.float64(peek(own, index))
                newer = kept * (peek(recent, index) + (peek(last, index) - value))
                fading = kept * (taper * peek(older, index))
                poke(shown, index, value + (newer + fading) + half)
                if not held:
                    poke(last, index, value)
                    poke(recent, index, 0.0 if new_epoch else newer)
                    poke(older, index, newer if new_epoch else fading)


class Recurrence(Backend):
    def moving_average(self, values: Array, weights: Array, state: Array, side: Array) -> Array:
        out, after = np.empty_like(values), state[1 - side[0]]
        after[...] = state[side[0]]
        moving_average(values, weights, 0.0 if values.dtype.kind == "f" else 0.5, after, out)
        return out
