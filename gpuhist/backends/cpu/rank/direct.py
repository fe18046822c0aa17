"""Ranks in a medium-sized window, by comparing with every neighbour, several registers of pixels at a time."""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ..runtime.jit import inline, kernel, read_only
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import cast, lanes_in, load, maximum, peek, splat, store_some, where
from ..simd.vector import BYTES, Vector
from ..windows import fill_slab, slab_count, threads_and_slabs

_SPAN = 4 * BYTES


@inline
def _count_up_to(slab: Array, corner: int, runs: Array, bound: Vector) -> Vector:
    """A run of the window is counted in the keys' own width, which keeps the most lanes in a register."""
    count = splat(0, np.uint16, bound)
    for run in range(0, runs.size, 3):
        row, start = splat(0, slab, bound), corner + peek(runs, run) * slab.shape[1]
        for at in range(start + peek(runs, run + 1), start + peek(runs, run + 2)):
            row += cast(load(slab, at, bound) <= bound, slab)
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
    runs: Array,
    fill: int,
    top: int,
    area: int,
    has_nan: bool,
    scratch: Array,
    out: Array,
) -> None:
    slab, (_, height, width) = scratch[part], keys.shape
    tall, wide, lanes = len(rows) - height + 1, len(columns) - width + 1, lanes_in(slab, _SPAN)
    for task in claim_tasks(task_counters, part, parts, slab_count(keys, rows, slab)):
        for y, line in enumerate(fill_slab(keys, rows, columns, fill, 1, task, slab)):
            for x in range(0, width, lanes):
                corner = y * slab.shape[1] + x
                centre = load(slab, corner + tall // 2 * slab.shape[1] + wide // 2, lanes)
                count = cast(_count_up_to(slab, corner, runs, centre), np.float64)
                if has_nan:
                    level = (
                        count
                        * top
                        / cast(maximum(_count_up_to(slab, corner, runs, splat(top, slab, lanes)), 1), np.float64)
                    )
                else:
                    level = count * (top / area) + 1e-9  # so that an exact half rounds up
                store_some(out, line * width + x, cast(level + 0.5, out), width - x)


@inline
def _select(slab: Array, corner: int, runs: Array, bits: int, rank: int) -> Vector:
    """The key that has `rank` keys before it, found one bit at a time."""
    found = splat(0, slab, lanes_in(slab, _SPAN))
    for bit in range(bits - 1, -1, -1):
        found = where(_count_up_to(slab, corner, runs, found + ((1 << bit) - 1)) <= rank, found + (1 << bit), found)
    return found


@kernel
def select_windows(
    part: int,
    parts: int,
    task_counters: Array,
    keys: Array,
    rows: Array,
    columns: Array,
    runs: Array,
    fill: int,
    bits: int,
    lower: int,
    upper: int,
    scratch: Array,
    out: Array,
) -> None:
    slab, width = scratch[part], keys.shape[2]
    for task in claim_tasks(task_counters, part, parts, slab_count(keys, rows, slab)):
        for y, line in enumerate(fill_slab(keys, rows, columns, fill, 1, task, slab)):
            for x in range(0, width, lanes_in(slab, _SPAN)):
                high = _select(slab, y * slab.shape[1] + x, runs, bits, upper)
                if lower < upper:
                    high -= (high - _select(slab, y * slab.shape[1] + x, runs, bits, lower)) >> 1
                store_some(out, line * width + x, high, width - x)


def _run(walk: Any, keys: Array, window: Window, out: Array, *settings: int) -> None:
    parts, scratch = threads_and_slabs(keys, window, keys.size * (4 + window.area // 16))
    run_tasks(walk, parts, read_only(keys), *window.indices(*keys.shape[1:]), window.runs, *settings, scratch, out)


def equalize(keys: Array, levels: int, has_nan: bool, window: Window, fill: int, out: Array) -> None:
    _run(equalize_windows, keys, window, out, fill, levels - 1, window.area, has_nan)


def select(keys: Array, bits: int, window: Window, ranks: tuple[int, int], fill: int, out: Array) -> None:
    _run(select_windows, keys, window, out, fill, bits, *ranks)
