"""Ranks in a medium-sized window, by comparing with every neighbour, several registers of pixels at a time."""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ..runtime.jit import inline, kernel, read_only
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import cast, lanes_in, load, maximum, splat, store_some, where
from ..simd.vector import BYTES, Vector
from ..windows import fill_slab, slab_count, threads_and_slabs

_SPAN = 4 * BYTES


@inline
def _count_up_to(slab: Array, corner: int, tall: int, wide: int, bound: Vector) -> Vector:
    """A row of the window is counted in the keys' own width, which keeps the most lanes in a register."""
    count = splat(0, np.uint16, bound)
    for y in range(tall):
        row, start = splat(0, slab, bound), corner + y * slab.shape[1]
        for x in range(wide):
            row += cast(load(slab, start + x, bound) <= bound, slab)
        count += cast(row, np.uint16)
    return count


@kernel
def equalize_windows(
    part: int,
    parts: int,
    task_counters: Array,
    keys: Array,
    rows: Array,
    columns: Array,
    fill: int,
    top: int,
    has_nan: bool,
    scratch: Array,
    out: Array,
) -> None:
    slab, (_, height, width) = scratch[part], keys.shape
    tall, wide, lanes = len(rows) - height + 1, len(columns) - width + 1, lanes_in(slab, _SPAN)
    for task in claim_tasks(task_counters, 0, slab_count(keys, rows, slab)):
        for y, line in enumerate(fill_slab(keys, rows, columns, fill, 1, task, slab)):
            for x in range(0, width, lanes):
                corner = y * slab.shape[1] + x
                centre = load(slab, corner + tall // 2 * slab.shape[1] + wide // 2, lanes)
                count = cast(_count_up_to(slab, corner, tall, wide, centre), np.float64)
                if has_nan:
                    level = (
                        count
                        * top
                        / cast(maximum(_count_up_to(slab, corner, tall, wide, splat(top, slab, lanes)), 1), np.float64)
                    )
                else:
                    level = count * (top / (tall * wide)) + 1e-9  # so that an exact half rounds up
                store_some(out, line * width + x, cast(level + 0.5, out), width - x)


@inline
def _select(slab: Array, corner: int, tall: int, wide: int, bits: int, rank: int) -> Vector:
    """The key that has `rank` keys before it, found one bit at a time."""
    found = splat(0, slab, lanes_in(slab, _SPAN))
    for bit in range(bits - 1, -1, -1):
        found = where(
            _count_up_to(slab, corner, tall, wide, found + ((1 << bit) - 1)) <= rank, found + (1 << bit), found
        )
    return found


@kernel
def select_windows(
    part: int,
    parts: int,
    task_counters: Array,
    keys: Array,
    rows: Array,
    columns: Array,
    fill: int,
    bits: int,
    scratch: Array,
    out: Array,
) -> None:
    slab, (_, height, width) = scratch[part], keys.shape
    tall, wide = len(rows) - height + 1, len(columns) - width + 1
    for task in claim_tasks(task_counters, 0, slab_count(keys, rows, slab)):
        for y, line in enumerate(fill_slab(keys, rows, columns, fill, 1, task, slab)):
            for x in range(0, width, lanes_in(slab, _SPAN)):
                high = _select(slab, y * slab.shape[1] + x, tall, wide, bits, tall * wide // 2)
                if tall * wide % 2 == 0:
                    high -= (high - _select(slab, y * slab.shape[1] + x, tall, wide, bits, tall * wide // 2 - 1)) >> 1
                store_some(out, line * width + x, high, width - x)


def _run(walk: Any, keys: Array, window: Window, out: Array, *settings: int) -> None:
    parts, scratch = threads_and_slabs(keys, window, keys.size * (4 + window.area // 16))
    run_tasks(walk, parts, read_only(keys), *window.indices(*keys.shape[1:]), *settings, scratch, out)


def equalize(keys: Array, levels: int, has_nan: bool, window: Window, fill: int, out: Array) -> None:
    _run(equalize_windows, keys, window, out, fill, levels - 1, has_nan)


def median(keys: Array, bits: int, window: Window, fill: int, out: Array) -> None:
    _run(select_windows, keys, window, out, fill, bits)
