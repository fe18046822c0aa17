"""Local statistics of integers: running sums down each column, then along the row."""

import numpy as np

from ....core.arrays import Array
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, thread_range
from ..simd.basic import cast, load, load_some, peek, poke, store, store_some
from ..simd.lanes import last, running
from ..simd.vector import Vector
from ..windows import as_padded_planes

_LANES = 16


@inline
def _exchange(new: Vector, old: Vector, at: int, sums: Array, squares: Array) -> None:
    store(sums, at, load(sums, at, _LANES) + (new - old))
    store(squares, at, load(squares, at, _LANES) + (new - old) * (new + old))


@inline
def _move_down(values: Array, entering: int, leaving: int, width: int, start: int, sums: Array, squares: Array) -> None:
    """Add one row to the column sums, and subtract another. A negative offset stands for a row of zeros."""
    whole = width - width % _LANES if entering >= 0 and leaving >= 0 else 0
    for x in range(0, whole, _LANES):
        _exchange(
            cast(load(values, entering + x, _LANES), sums),
            cast(load(values, leaving + x, _LANES), sums),
            start + x,
            sums,
            squares,
        )
    for x in range(whole, width, _LANES):
        new = cast(load_some(values, max(entering, 0) + x, _LANES, width - x if entering >= 0 else 0), sums)
        old = cast(load_some(values, max(leaving, 0) + x, _LANES, width - x if leaving >= 0 else 0), sums)
        _exchange(new, old, start + x, sums, squares)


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


@kernel
def slide_sums(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    channels: tuple[int, ...],
    offset: float,
    scratch: Array,
    mean: Array,
    variance: Array,
) -> None:
    """`scratch` is int32 where a window's squares fit 32 bits, else float64, which holds them exactly."""
    planes, height, width = values.shape
    step = len(channels)
    tall, wide = len(rows) - height + 1, len(columns) - width + step
    area, narrow = tall * wide // step, scratch.itemsize == 4
    sums, squares = scratch[part, 0], scratch[part, 1]
    # Sums of squares are unsigned. Less this bias, they convert to float by the faster signed instruction.
    bias, inverse, inverse_square = 2.0**31 if narrow else 0.0, 1 / area, 1 / (area * area)
    lines = thread_range(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        fresh = y == 0 or line == lines.start
        if fresh:
            for x in range(len(sums)):
                poke(sums, x, 0)
                poke(squares, x, 0)
        for row in range(y if fresh else y + tall - 1, y + tall):
            entering = (plane * height + rows[row]) * width if rows[row] >= 0 else -1
            leaving = (plane * height + rows[y - 1]) * width if not fresh and rows[y - 1] >= 0 else -1
            _move_down(values, entering, leaving, width, (1 + wide // step // 2) * step, sums, squares)
        first = _extend(sums, columns, width, step, 0)
        second = _extend(squares, columns, width, step, int(bias))
        for x in range(0, width, _LANES):
            first += running(load(sums, x + wide, _LANES) - load(sums, x, _LANES), channels)
            total, first = cast(first, np.float64), last(first, channels)
            store_some(mean, line * width + x, cast((total + area * offset) * inverse, mean), width - x)
            if variance is not None:
                second += running(load(squares, x + wide, _LANES) - load(squares, x, _LANES), channels)
                power, second = cast(second, np.float64) + bias, last(second, channels)
                rest = total
                if not narrow:
                    centre = cast(cast(total * inverse + 0.5, np.int32), np.float64)
                    rest = total - centre * area
                    power -= centre * (total + rest)
                store_some(
                    variance, line * width + x, cast((power * area - rest * rest) * inverse_square, mean), width - x
                )


def integer_stats(values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
    """`values` is a stack of planes, or of interleaved pixels."""
    parts, (planes, rows, columns) = parts_for(4 * values.size), as_padded_planes(values, window)
    narrow, channels = (
        values.itemsize == 1 and window.area * 255**2 < 2**32,
        (0,) * (planes.shape[2] // values.shape[2]),
    )
    scratch = np.empty((parts, 2, len(columns) + 8 * _LANES), np.int32 if narrow else np.float64)
    run_parts(slide_sums, parts, planes, rows, columns, channels, float(offset), scratch, mean, variance)
