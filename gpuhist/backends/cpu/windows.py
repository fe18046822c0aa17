"""Padded slabs of a frame, so that the inner loops of window kernels need no border tests."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..geometry import Window
from ..threads import parts_for
from .runtime.jit import inline, read_only
from .simd.basic import peek, poke

#: Rows past a slab's end that a kernel may read, for results that it then discards.
_SLACK = 3


def threads_and_slabs(values: Array, window: Window, work: int, step: int = 1, dtype: Any = None) -> tuple[int, Array]:
    """A slab for each thread, with each row padded so that vector loads may run past its end."""
    parts, dtype = parts_for(work), dtype or values.dtype
    return parts, np.empty(_shape_of_slabs(values.shape, window, parts, step, dtype), dtype)


@lru_cache(maxsize=64)
def _shape_of_slabs(shape: tuple[int, ...], window: Window, parts: int, step: int, dtype: Any) -> tuple[int, ...]:
    rows = min(max(24 if np.dtype(dtype).itemsize < 8 else 8, 2 * window.rows), -(-shape[1] // parts))
    return parts, rows + window.rows - 1 + _SLACK, (shape[2] + step * window.columns + 320) // 64 * 64


@inline
def slab_count(values: Array, rows: Array, slab: Array) -> int:
    step = len(slab) - _SLACK - (len(rows) - values.shape[1])
    return len(values) * ((values.shape[1] + step - 1) // step)


@inline
def fill_line(plane: Array, row: int, columns: Array, fill: float, step: int, line: Array) -> None:
    """Copy in one row with its margins. `step` is the number of channels that are interleaved in it."""
    if row < 0:
        for x in range(len(columns)):
            poke(line, x, fill)
        return
    source, width = plane[row], plane.shape[1]
    beside = len(columns) - width
    before = (beside // step + 1) // 2 * step
    for x in range(width):
        poke(line, before + x, peek(source, x))
    for x in range(beside):
        place = x if x < before else x + width
        poke(line, place, peek(source, columns[place]) if columns[place] >= 0 else fill)


@inline
def fill_slab(values: Array, rows: Array, columns: Array, fill: float, step: int, task: int, slab: Array) -> range:
    """Copy in one task's rows with their margins, and return which lines of the whole stack they are."""
    planes, height, _ = values.shape
    margin = len(rows) - height
    plane, index = divmod(task, slab_count(values, rows, slab) // planes)
    top = index * (len(slab) - _SLACK - margin)
    high = min(len(slab) - _SLACK - margin, height - top)
    for y in range(high + margin):
        fill_line(values[plane], rows[top + y], columns, fill, step, slab[y])
    return range(plane * height + top, plane * height + top + high)


def as_padded_planes(pixels: Array, window: Window) -> tuple[Array, Array, Array]:
    """Planes or interleaved pixels as read-only planes, with the source row and column of each padded place."""
    planes = pixels if pixels.ndim == 3 else pixels.reshape(*pixels.shape[:2], -1)
    return read_only(planes), *_places(window, *pixels.shape[1:])


@lru_cache(maxsize=64)
def _places(window: Window, height: int, width: int, step: int = 1) -> tuple[Array, Array]:
    rows, columns = window.indices(height, width)
    return rows, (columns[:, None] * step + np.arange(step, dtype=np.int32)).ravel()  # -1 stays negative
