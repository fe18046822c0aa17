"""Local statistics, and the guided filter."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import BORDERS, Window
from ..portable.tables import ROUND_UP
from .runtime.launcher import SHARED_LIMIT, THREADS, Launcher, Single, blocks_for

#: About how many floats are taken at a time; and the bytes of each of the two records of moments that one needs.
_FLOAT_SLAB, _MOMENTS = 1 << 20, 24
#: As a share of the largest square.
_LEAST_EPS = 1e-7


def _span_of(window: Window) -> int:
    return THREADS * blocks_for(window.columns + THREADS // 2)


class Box(Launcher):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        if offset and window.border == "constant":
            super().window_stats(values, window, offset, mean, variance)
        elif values.dtype.kind == "f":
            self._float_stats(values, window, mean, variance)
        else:
            self._integer_stats(values, window, offset, mean, variance)

    def _integer_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        if values.itemsize > 1 or offset or window.area >= 65536:
            self._launch_sliding("box.window_stats", values, values, window, 16, offset, mean, variance)
            return
        inverse = float(np.float32(1 / window.area**2))
        parts = Single(inverse), Single(1 / window.area**2 - inverse)
        self._launch_sliding("box.narrow_stats", values, values, window, 8, *parts, mean, variance)

    def _launch_sliding(self, name: str, like: Array, first: Array, window: Window, sum_bytes: int, *rest: Any) -> None:
        """Launch a kernel of box.cuh over planes `like` these. It keeps `sum_bytes` for each column."""
        (planes, height, width), (tall, wide), span = like.shape, window[:2], _span_of(window)
        rows = min(THREADS // 32, SHARED_LIMIT // (span * sum_bytes) - 1)
        high = max(32, tall // 2)  # a task first sums a window's rows, so it should not be much shorter than that
        tasks = planes * -(-height // high) * -(-width // (span - wide))
        sliding = planes, height, width, tall, wide, BORDERS.index(window.border), span, rows, high
        self.launch(name, like, tasks, first, *sliding, *rest, shared=(rows + 1) * span * sum_bytes)

    def guided_filter(
        self,
        values: Array,
        guide: Array | None,
        window: Window,
        eps: Each,
        ends: tuple[float, float],
        has_nan: bool,
        out: Array,
    ) -> None:
        lead, sum_bytes = (values, 16) if guide is None else (guide, 32)
        # Floats that lie far from 0, as against the root of eps, need the sums that array code centres.
        is_precise = values.dtype.kind != "f" or np.min(eps) > _LEAST_EPS * max(ends[0] ** 2, ends[1] ** 2)
        fits = values.dtype == lead.dtype == out.dtype and 2 * sum_bytes * _span_of(window) <= SHARED_LIMIT
        if has_nan or not (is_precise and fits):
            super().guided_filter(values, guide, window, eps, ends, has_nan, out)
            return
        lines, guides = self.xp.empty((*values.shape, 2)), (lead, len(values) // len(lead))
        self._launch_sliding("guided.fit_lines", values, values, window, sum_bytes, *guides, *self.each(eps), lines)
        rounding = 0.0 if out.dtype.kind == "f" else ROUND_UP
        self._launch_sliding("guided.apply_lines", values, lines, window, 16, *guides, *map(float, ends), rounding, out)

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
