"""Local mean and variance."""

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each, rows_of
from ...geometry import Window
from ...portable import Backend
from .floats import float32_stats
from .merged import merged_stats
from .sums import running_stats


class Box(Backend):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        if offset and window.border == "constant":
            super().window_stats(values, window, offset, mean, variance)
        elif values.dtype.kind != "f":
            running_stats(values, window, offset, None, mean, variance)
        elif values.dtype != np.float32 or (failed := float32_stats(values, window, mean, variance)).all():
            merged_stats(values, window, mean, variance)
        else:
            for plane in (slice(at, at + 1) for at in np.flatnonzero(failed)):
                merged_stats(values[plane], window, mean[plane], None if variance is None else variance[plane])

    def rgb_stats(self, pixels: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> bool:
        if pixels.dtype.kind == "f":
            return pixels.dtype == np.float32 and not float32_stats(pixels, window, mean, variance).any()
        if fits := not (offset and window.border == "constant"):
            running_stats(pixels, window, offset, None, mean, variance)
        return fits

    def sharpen_at_once(
        self, values: Array, window: Window, amount: Each, ends: tuple[float, float], out: Array
    ) -> bool:
        if fits := values.dtype.kind != "f":
            running_stats(values, window, 0, None, None, None, (rows_of(amount, *ends, 0.5), out))
        return fits
