"""Local statistics from running sums down each column, then along the row.

The sums are exact, so they never drift. For that, floats and their squares are first rounded to a grid.
"""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..adjust import sharpen_run
from ..runtime.jit import inline, kernel, thread_range
from ..simd.basic import all_lanes, cast, load, load_some, maximum, minimum, peek, poke, splat, store, store_some
from ..simd.lanes import last, running
from ..simd.vector import Vector
from ..windows import as_padded_planes

_LANES = 16
#: Up to this area, the square of a window's sum of words is exact in a float64.
_MOST_UNCENTRED = 1448
#: Up to these areas, an int32 holds a variance of bytes times the area's square; and their sum of squares.
_MOST_IN_INT32, _MOST_UNBIASED = 363, 33025
#: Up to this many columns, adding them up for a mean is faster than a running sum.
_WIDEST_DIRECT = 7


@inline
def _exchange(
    new: Vector, old: Vector, at: int, sums: Array, squares: Array, shifts: Any, variance: Array | None
) -> None:
    """Update the sums with a value that enters and one that leaves.

    Adding `shifts` rounds floats to a grid; integers have none.
    """
    if shifts is None:
        change, growth = new - old, (new - old) * (new + old)
    else:
        change, growth = (new + shifts[0]) - (old + shifts[0]), (new * new + shifts[1]) - (old * old + shifts[1])
    store(sums, at, load(sums, at, _LANES) + change)
    if variance is not None:
        store(squares, at, load(squares, at, _LANES) + growth)


@inline
def _move_down(
    values: Array,
    entering: int,
    leaving: int,
    start: int,
    sums: Array,
    squares: Array,
    shifts: Any,
    variance: Array | None,
) -> None:
    """Add one row to the column sums, and subtract another. A negative offset stands for a row of zeros."""
    width = values.shape[2]
    whole = width - width % _LANES if entering >= 0 and leaving >= 0 else 0
    for x in range(0, whole, _LANES):
        new, old = cast(load(values, entering + x, _LANES), sums), cast(load(values, leaving + x, _LANES), sums)
        _exchange(new, old, start + x, sums, squares, shifts, variance)
    for x in range(whole, width, _LANES):
        new = cast(load_some(values, max(entering, 0) + x, _LANES, width - x if entering >= 0 else 0), sums)
        old = cast(load_some(values, max(leaving, 0) + x, _LANES, width - x if leaving >= 0 else 0), sums)
        _exchange(new, old, start + x, sums, squares, shifts, variance)


@inline
def _extend(sums: Array, columns: Array, width: int, step: int, bias: int) -> Vector:
    """Fill the margins of the column sums, and return the running sum's start. Padded column 0 is at index `step`."""
    beside = len(columns) - width
    before, seeds = (beside // step + 1) // 2 * step, len(sums) - _LANES
    for x in range(beside):
        place = x if x < before else x + width
        source = peek(columns, place)
        poke(sums, step + place, peek(sums, step + before + source if source >= 0 else 0))
    for channel in range(step):
        first = peek(sums, 0) - bias
        for x in range(channel, step + beside, step):
            first += peek(sums, x)
        for lane in range(channel, _LANES, step):
            poke(sums, seeds + lane, first)
    return load(sums, seeds, _LANES)


@inline
def _next_sums(before: Vector, sums: Array, x: int, wide: int, channels: Any, variance: Array | None) -> Vector:
    """The windows' sums from column `x` on, given those before."""
    step = len(channels)
    if variance is not None or wide > _WIDEST_DIRECT * step:
        carried = last(before, channels) if x else before
        return carried + running(load(sums, x + wide, _LANES) - load(sums, x, _LANES), channels)
    found = load(sums, x + step, _LANES)
    for place in range(2, _WIDEST_DIRECT + 1):
        if place * step <= wide:
            found += load(sums, x + place * step, _LANES)
    return found


@kernel
def slide_sums(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    channels: tuple[int, ...],
    offset: float,
    grids: Array | None,
    inexact: Array,
    scratch: Array,
    mean: Array,
    variance: Array,
    amounts: Array,
    out: Array | None,
) -> None:
    """`scratch` is int32 where a window's squares fit 32 bits, else float64, which holds them exactly.

    For floats, `grids` has a row for each plane, as `grids_for` makes it. `inexact` marks the rows with a result that
    is too small beside the grid. With `out`, each row is sharpened at once, and `mean` has one for each thread.
    """
    planes, height, width = values.shape
    step = len(channels)
    tall, wide = len(rows) - height + 1, len(columns) - width + step
    area, narrow = tall * wide // step, scratch.itemsize == 4
    sums, squares = scratch[part, 0], scratch[part, 1]
    # Where a sum is exact in a float32, its quotient rounds as the product in float64 does, and is faster.
    in_float32 = narrow and mean.itemsize == 4 and not offset and area << 8 * values.itemsize <= 2**24
    in_float32 = in_float32 and (variance is None or area <= _MOST_UNBIASED)
    # Sums of squares are unsigned. Less this bias, they convert to float by the faster signed instruction.
    bias, inverse, inverse_square = 2.0**31 if narrow and not in_float32 else 0.0, 1 / area, 1 / (area * area)
    lines = thread_range(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        fresh, at = y == 0 or line == lines.start, (line if out is None else part) * width
        if fresh:
            for x in range(len(sums)):
                poke(sums, x, 0)
                poke(squares, x, 0)
        for row in range(y if fresh else y + tall - 1, y + tall):
            entering = (plane * height + rows[row]) * width if rows[row] >= 0 else -1
            leaving = (plane * height + rows[y - 1]) * width if not fresh and rows[y - 1] >= 0 else -1
            start = (1 + wide // step // 2) * step
            if grids is None:
                _move_down(values, entering, leaving, start, sums, squares, None, variance)
            else:
                _move_down(
                    values, entering, leaving, start, sums, squares, (grids[plane, 0], grids[plane, 1]), variance
                )
        first = _extend(sums, columns, width, step, 0)
        second = first if variance is None else _extend(squares, columns, width, step, int(bias))
        least_mean = least_variance = splat(np.inf, mean, _LANES)
        for x in range(0, width if in_float32 else 0, _LANES):
            first = _next_sums(first, sums, x, wide, channels, variance)
            store_some(mean, at + x, cast(cast(first, np.float32) / area, mean), width - x)
            if variance is not None:
                second += running(load(squares, x + wide, _LANES) - load(squares, x, _LANES), channels)
                if area <= _MOST_IN_INT32:
                    whole = cast(second * area - first * first, np.float64)  # the products may wrap, but not the result
                else:
                    whole = cast(second, np.float64) * area - cast(first, np.float64) * cast(first, np.float64)
                store_some(variance, line * width + x, cast(whole * inverse_square, mean), width - x)
                second = last(second, channels)
        for x in range(0, 0 if in_float32 else width, _LANES):
            first = _next_sums(first, sums, x, wide, channels, variance)
            total = cast(first, np.float64)
            level = cast((total + area * offset) * inverse if grids is None else total * inverse, mean)
            store_some(mean, at + x, level, width - x)
            if grids is not None:
                least_mean = minimum(least_mean, maximum(level, 0 - level))
            if variance is not None:
                second += running(load(squares, x + wide, _LANES) - load(squares, x, _LANES), channels)
                power, second = cast(second, np.float64) + bias, last(second, channels)
                rest = total
                if grids is None and not narrow and area > _MOST_UNCENTRED:
                    centre = cast(cast(total * inverse + 0.5, np.int32), np.float64)
                    rest = total - centre * area
                    power -= centre * (total + rest)
                spread = cast((power * area - rest * rest) * inverse_square, mean)
                store_some(variance, line * width + x, spread, width - x)
                if grids is not None:
                    least_variance = minimum(least_variance, spread)
        if grids is not None:
            inexact[line] = not all_lanes((least_mean >= grids[plane, 2]) & (least_variance >= grids[plane, 3]))
        if out is not None:
            sharpen_run(
                values, line * width, (line + 1) * width, mean, at, amounts[plane * len(amounts) // planes], out
            )


def running_stats(
    values: Array,
    window: Window,
    offset: int,
    grids: Array | None,
    mean: Array | None,
    variance: Array | None,
    sharpening: tuple[Any, Any] = (None, None),
) -> Array:
    """`values` is a stack of planes, or of interleaved pixels. For floats, it returns which rows may be inexact.

    In place of a `mean`, it may get the rows that `sharpen_run` takes, and where to put the result.
    """
    parts, (planes, rows, columns) = parts_for(4 * values.size), as_padded_planes(values, window)
    top = (1 << 8 * values.itemsize) - 1
    narrow = grids is None and (
        window.area * top < 2**31 if variance is None else window.area * top**2 < 2**32 and top == 255
    )
    channels, inexact = (0,) * (planes.shape[2] // values.shape[2]), np.empty(planes.shape[0] * planes.shape[1], bool)
    scratch = np.empty((parts, 2, len(columns) + 8 * _LANES), np.int32 if narrow else np.float64)
    mean = np.empty((parts, 1, planes.shape[2]), np.float32) if mean is None else mean
    given = planes, rows, columns, channels, float(offset), grids
    run_parts(slide_sums, parts, *given, inexact, scratch, mean, variance, *sharpening)
    return inexact
