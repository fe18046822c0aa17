"""Local statistics of float32 from running sums.

Their grid follows the frame's largest value, so a mean or variance near 0 may be too coarse. Such windows are mostly
flat, which is quickly seen. The others are summed one by one, unless there are so many that another method is faster.
"""

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ...threads import parts_for
from ..levels import extremes_of_rows
from ..runtime.jit import inline, kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import all_lanes, cast, load, load_some, maximum, peek, poke, splat, store
from ..simd.vector import Vector
from ..windows import as_padded_planes
from . import direct
from .sums import running_stats

#: Summing windows one by one may take this many reads for each pixel of the frame.
_MOST_READS = 8
_LANES = 8


def _grids(largest: Array, area: int) -> Array:
    """For each frame: the constants that round values and squares to a grid, and the least sure mean and variance.

    A grid is as fine as leaves the sums exact in float64. A sure mean is right to float32's last bit, and a sure
    variance to the fourth from last.
    """
    value, square = (np.exp2(np.ceil(np.log2(max(area, 4) * largest**power)) - 51 - power) for power in (1, 2))
    return np.stack([value * 1.5 * 2**52, square * 1.5 * 2**52, value * 2**25, square * 2**20], axis=1)


@inline
def _gaps(plane: Array, rows: Array, columns: Array, step: int, anchor: float) -> tuple[float, float]:
    """The sums of a block's differences from the anchor, and of their squares."""
    sums = squares = 0.0
    for row in rows:
        for at in range(0, len(columns), step):
            column = peek(columns, at)
            gap = (peek(plane, row * plane.shape[1] + column) if min(row, column) >= 0 else 0.0) - anchor
            sums, squares = sums + gap, squares + gap * gap
    return sums, squares


@inline
def _gaps_ahead(plane: Array, rows: Array, first: int, wide: int, step: int, anchors: Vector, out: Array) -> None:
    """`_gaps` for `_LANES` windows side by side, clear of the left and right borders. It takes no longer than one."""
    sums = squares = zero = splat(0, out, _LANES)
    for row in rows:
        for column in range(first, first + wide, step):
            gap = (cast(load(plane, row * plane.shape[1] + column, _LANES), out) if row >= 0 else zero) - anchors
            sums, squares = sums + gap, squares + gap * gap
    store(out, 0, sums)
    store(out, _LANES, squares)


@inline
def _are_sure(mean: Array, variance: Array | None, at: int, count: int, grid: Array) -> bool:
    level = load_some(mean, at, _LANES, count)
    is_sure = all_lanes(maximum(level, 0 - level) >= grid[2])
    return is_sure and (variance is None or all_lanes(load_some(variance, at, _LANES, count) >= grid[3]))


@inline
def _settle_row(
    values: Array,
    rows: Array,
    columns: Array,
    step: int,
    line: int,
    grid: Array,
    scratch: tuple[Array, Array],
    budget: int,
    mean: Array,
    variance: Array | None,
) -> int:
    """Sum one row's inexact windows again, and return what is left of the budget.

    `scratch` has the last row that was flat at each x, and room for the sums of `_gaps_ahead`.
    """
    _, height, width = values.shape
    (plane, y), tall, wide = divmod(line, height), len(rows) - height + 1, len(columns) - width + 1
    frame, area, x = values[plane], tall * (wide + step - 1) // step, -1
    (flat_at, ahead), before, ahead_from = scratch, (wide + step - 1) // step // 2 * step, -_LANES
    while (x := x + 1) < width and budget >= 0:
        at = line * width + x
        if x % _LANES == 0 and _are_sure(mean, variance, at, width - x, grid):
            x += _LANES - 1
            continue
        if abs(peek(mean, at)) >= grid[2] and (variance is None or peek(variance, at) >= grid[3]):
            continue
        own, sums, squares = np.float64(peek(values, at)), 0.0, 1.0
        # What a flat neighbour's window covers need not be read again.
        above = tall > 1 and y > 0 and peek(flat_at, x) == line - 1 and peek(mean, at - width) == own
        beside = wide > 1 and x >= step and peek(flat_at, x - step) == line and peek(mean, at - step) == own
        if above or beside:
            new_rows, new_columns = rows[y + above * (tall - 1) : y + tall], columns[x + beside * (wide - 1) : x + wide]
            sums, squares = _gaps(frame, new_rows, new_columns, step, own)
        if squares and x >= ahead_from + _LANES and before <= x <= width - before - _LANES:
            _gaps_ahead(frame, rows[y : y + tall], x - before, wide, step, cast(load(values, at, _LANES), ahead), ahead)
            ahead_from = x
        if squares and x < ahead_from + _LANES:
            sums, squares = ahead[x - ahead_from], ahead[_LANES + x - ahead_from]
        elif squares:
            sums, squares = _gaps(frame, rows[y : y + tall], columns[x : x + wide], step, own)
        if squares:
            budget -= area
        else:
            poke(flat_at, x, line)
        poke(mean, at, own + sums / area)
        if variance is not None:
            poke(variance, at, max(squares - sums * sums / area, 0.0) / area)
    return budget


@kernel
def settle(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    rows: Array,
    columns: Array,
    step: int,
    grids: Array,
    inexact: Array,
    scratch: tuple[Array, Array],
    budgets: Array,
    mean: Array,
    variance: Array | None,
) -> None:
    """Sum the inexact windows again, each alone, within the frame's budget. They cluster, so threads claim slabs."""
    height = values.shape[1]
    slab, left, own = 2 * (len(rows) - height) + 16, budgets[part], (scratch[0][part], scratch[1][part])
    for task in claim_tasks(task_counters, part, parts, (len(inexact) + slab - 1) // slab):
        for line in range(task * slab, min((task + 1) * slab, len(inexact))):
            plane = line // height
            if inexact[line]:
                left[plane] = _settle_row(
                    values, rows, columns, step, line, grids[plane], own, left[plane], mean, variance
                )


def float32_stats(values: Array, window: Window, mean: Array, variance: Array | None) -> Array:
    """`values` is a stack of planes, or of interleaved pixels. It returns which frames are left to another method."""
    if window.area <= (direct.LARGEST if variance is not None else direct.LARGEST_FOR_MEANS):
        return direct.direct_stats(values, window, mean, variance)
    least, most, has_nan = extremes_of_rows(values.reshape(len(values), -1)).T
    largest = np.maximum(most, -least).astype(np.float64)
    failed = (has_nan > 0) | ~(largest < 1e15)
    if failed.all():
        return failed
    grids = _grids(np.where(failed, 1, largest).clip(1e-10), window.area)
    inexact = running_stats(values, window, 0, grids, mean, variance)
    inexact.reshape(len(values), -1)[failed] = False
    if inexact.any():
        (planes, rows, columns), parts, budget = (
            as_padded_planes(values, window),
            parts_for(values.size),
            _MOST_READS * values[0].size,
        )
        scratch = np.full((parts, planes.shape[2]), -2), np.empty((parts, 4 * _LANES))
        budgets = np.full((parts, len(values)), budget)
        step = planes.shape[2] // values.shape[2]
        run_tasks(settle, parts, planes, rows, columns, step, grids, inexact, scratch, budgets, mean, variance)
        failed |= (budget - budgets).sum(axis=0) > budget
    return failed
