"""Padded bands of a frame, so that the inner loops of window kernels need no border tests."""

import numpy as np

from ...arrays import Array
from ..geometry import Window
from ..threads import parts_for
from .jit import inline
from .simd import peek, poke

#: Rows past a band's end that a kernel may read, for results that it drops.
_SLACK = 3


def threads_and_bands(values: Array, window: Window, work: int) -> tuple[int, Array]:
    """A band for each thread, with room for a long vector past the end of each row."""
    (_, height, width), parts = values.shape, parts_for(work)
    rows = min(max(24, 2 * window.rows), -(-height // parts)) + window.rows - 1 + _SLACK
    return parts, np.empty((parts, rows, (width + window.columns + 320) // 64 * 64), values.dtype)


@inline
def band_count(values: Array, rows: Array, band: Array) -> int:
    step = len(band) - _SLACK - (len(rows) - values.shape[1])
    return len(values) * ((values.shape[1] + step - 1) // step)


@inline
def fill_band(values: Array, rows: Array, columns: Array, fill: float, task: int, band: Array) -> range:
    """Copy in one task's rows with their margins, and return which lines of the whole stack they are."""
    planes, height, width = values.shape
    margin, wide = len(rows) - height, len(columns) - width + 1
    plane, index = divmod(task, band_count(values, rows, band) // planes)
    top = index * (len(band) - _SLACK - margin)
    high, before = min(len(band) - _SLACK - margin, height - top), wide // 2
    for y in range(high + margin):
        line = band[y]
        if rows[top + y] < 0:
            for x in range(len(columns)):
                poke(line, x, fill)
            continue
        source = values[plane, rows[top + y]]
        for x in range(width):
            poke(line, before + x, peek(source, x))
        for x in range(wide - 1):
            place = x if x < before else x + width
            poke(line, place, peek(source, columns[place]) if columns[place] >= 0 else fill)
    return range(plane * height + top, plane * height + top + high)
