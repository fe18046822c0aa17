"""Local statistics."""

import numpy as np

from ...base.arrays import Array
from ..geometry import BORDERS, Window
from .runtime.launcher import SHARED_LIMIT, THREADS, Launcher, blocks_for

#: About how many floats are taken at a time; and the bytes of each of the two records of moments that one needs.
_FLOAT_SLAB, _MOMENTS = 1 << 20, 24


class Box(Launcher):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        if offset and window.border == "constant":
            super().window_stats(values, window, offset, mean, variance)
        elif values.dtype.kind == "f":
            self._float_stats(values, window, mean, variance)
        else:
            self._integer_stats(values, window, offset, mean, variance)

    def _integer_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        (planes, height, width), (tall, wide), border = values.shape, window[:2], BORDERS.index(window.border)
        narrow = values.itemsize == 1 and window.area * 255**2 < 2**32
        span = THREADS * blocks_for(wide + THREADS // 2)
        row_bytes = span * (8 if narrow else 16)
        rows = min(THREADS // 32, SHARED_LIMIT // row_bytes - 1)
        high = max(32, tall // 2)  # a task first sums a window's rows, so it should not be much shorter than that
        tasks = planes * -(-height // high) * -(-width // (span - wide))
        given = values, *values.shape, tall, wide, border, offset, span, rows, high, narrow, mean, variance
        self.launch("box.window_stats", values, tasks, *given, shared=(rows + 1) * row_bytes)

    def _float_stats(self, values: Array, window: Window, mean: Array, variance: Array | None) -> None:
        (planes, height, width), (tall, wide), border = values.shape, window[:2], BORDERS.index(window.border)
        blocks, rows = planes * -(-height // tall), min(tall, height)
        step = min(max(1, _FLOAT_SLAB // (rows * width)), blocks)
        columns, scratch = (self.xp.empty((step * rows * width, _MOMENTS), np.uint8) for _ in range(2))
        for start in range(0, blocks, step):
            count = min(step, blocks - start)
            given = height, width, tall, border, start, count, -1 / tall, columns
            self.launch("box_float.down_columns", values, blocks_for(count * width), values, *given)
            places, items = (height, width, tall, wide, border, start, count), count * rows * -(-width // wide)
            rest = 1 / tall, 1 / wide, -1 / wide, scratch, mean, variance
            self.launch("box_float.along_rows", values, blocks_for(items), values, columns, *places, *rest)
