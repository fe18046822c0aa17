"""Local statistics of any floats, by van Herk's method as in the portable code, eight lines at a time.

A line holds, for each place, three vectors: a count, a mean and a sum of squared deviations.

Rows are cut into blocks of the window's height, so a window is a suffix of one block ("ends") and a prefix of the next
("starts"). Prefixes grow row by row. Suffixes are merged from the bottom up, and storing all of them would take a whole
block of memory. So only every eighth is stored, and the seven above it are recomputed in the cache when needed.
"""

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, thread_range
from ..simd.basic import cast, load, load_some, maximum, peek, splat, store, store_some, where
from ..simd.lanes import transpose
from ..simd.vector import Vector

_LANES = 8
_PLACE = 3 * _LANES

Moments = tuple[Vector, Vector, Vector]


@inline
def _get(line: Array, place: int) -> Moments:
    at = place * _PLACE
    return load(line, at, _LANES), load(line, at + _LANES, _LANES), load(line, at + 2 * _LANES, _LANES)


@inline
def _set(line: Array, place: int, moments: Moments) -> None:
    store(line, place * _PLACE, moments[0])
    store(line, place * _PLACE + _LANES, moments[1])
    store(line, place * _PLACE + 2 * _LANES, moments[2])


@inline
def _nothing() -> Moments:
    zero = splat(0, np.float64, _LANES)
    return zero, zero, zero


@inline
def _merge(first: Moments, second: Moments) -> Moments:
    """Merge the moments of two groups, by Chan's formula. Where a count is 0, so is its mean."""
    count = first[0] + second[0]
    gap, weight = second[1] - first[1], second[0] / maximum(count, 1)
    return count, first[1] + gap * weight, first[2] + second[2] + gap * first[0] * (gap * weight)


@inline
def _pixels(plane: Array, row: int, left: int) -> Moments:
    width, zero = plane.shape[1], _nothing()[0]
    own = cast(load_some(plane, max(row, 0) * width + left, _LANES, width - left if row >= 0 else 0), np.float64)
    known = own - own == 0
    return where(known, zero + 1, zero), where(known, own, zero), zero


@inline
def _pool_rows(plane: Array, rows: Array, before: Array, after: Array) -> None:
    for group in range((plane.shape[1] + _LANES - 1) // _LANES):
        held = _get(before, group)
        for row in rows:
            held = _merge(held, _pixels(plane, row, group * _LANES))
        _set(after, group, held)


@inline
def _keep_ends(plane: Array, rows: Array, tall: int, block: int, top: int, empty: Array, kept: Array) -> None:
    """For each slab of eight rows from `top` on, merge the rows of the block that lie below it."""
    below, stop = empty, block + tall
    for slab in range((min(stop, len(plane)) - 1) // _LANES, top // _LANES - 1, -1):
        start = min((slab + 1) * _LANES, len(plane), stop)
        _pool_rows(plane, rows[start:stop][::-1], below, kept[slab % len(kept)])
        below, stop = kept[slab % len(kept)], start


@inline
def _down_columns(
    plane: Array, rows: Array, tall: int, top: int, high: int, ends: Array, starts: Array, square: Array, line: Array
) -> None:
    """The column moments of one slab, transposed so that each lane is one of its rows."""
    begins = 0  # a bit for each row that begins a block
    for y in range(high + 1):
        begins |= ((top + y) % tall == 0) << y
    for group in range((plane.shape[1] + _LANES - 1) // _LANES):
        end, start = _get(ends, group), _get(starts, group)
        for y in range(high - 1, -1, -1):
            own = _pixels(plane, peek(rows, top + y), group * _LANES)
            end = own if begins >> y & 2 else _merge(end, own)
            _set(square, y, end)
        for y in range(high):
            if begins >> y & 1:
                start = _nothing()
                continue
            start = _merge(start, _pixels(plane, peek(rows, top + y + tall - 1), group * _LANES))
            _set(square, y, _merge(_get(square, y), start))
        _set(starts, group, start)
        for moment in range(0, _PLACE, _LANES):
            transpose(square, moment, line, group * _LANES * _PLACE + moment, _PLACE, _LANES)


@inline
def _along_rows(line: Array, columns: Array, width: int, tall: int, out: Array) -> None:
    size, zero = len(columns) - width + 1, _nothing()[0]
    _set(line, -1, (zero + tall, zero, zero))  # the constant border
    for block in range(0, width, size):
        end = start = _nothing()
        for place in range(block + size - 1, block - 1, -1):
            end = _merge(end, _get(line, peek(columns, place)))
            _set(out, place, end)
        for place in range(block + 1, min(block + size, width)):
            start = _merge(start, _get(line, peek(columns, place + size - 1)))
            _set(out, place, _merge(_get(out, place), start))


@kernel
def moments(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    lines: Array,
    merges: Array,
    mean: Array,
    variance: Array,
) -> None:
    planes, height, width = values.shape
    tall, count = len(rows) - height + 1, (height + _LANES - 1) // _LANES
    line, merged = lines[part, 0, _PLACE:], lines[part, 1]
    empty, starts, kept = merges[part, 0], merges[part, 1], merges[part, 2:]
    tasks = thread_range(part, parts, planes * count)
    for task in tasks:
        plane, top = values[task // count], task % count * _LANES
        high = min(_LANES, height - top)
        block = (top + high - 1) // tall * tall
        if block >= top or task == tasks.start:
            _keep_ends(plane, rows, tall, block, top, empty, kept)
        if task == tasks.start:
            _pool_rows(plane, rows[top // tall * tall + tall : top + tall - 1], empty, starts)
        _down_columns(plane, rows, tall, top, high, kept[top // _LANES % len(kept)], starts, merged, line)
        _along_rows(line, columns, width, tall, merged)
        for left in range(0, width, _LANES):
            for place in range(left, left + _LANES):
                number, _, squares = _get(merged, place)
                store(merged, place * _PLACE + 2 * _LANES, squares / number)
            for moment in range(_LANES, _PLACE, _LANES):
                transpose(merged, left * _PLACE + moment, line, moment, _PLACE, _LANES)
            for y in range(high):
                at, (_, centre, spread) = (task // count * height + top + y) * width + left, _get(line, y)
                own = load_some(values, at, _LANES, width - left)
                store_some(mean, at, where(own - own == 0, cast(centre, mean), own), width - left)
                if variance is not None:
                    store_some(variance, at, where(own - own == 0, cast(spread, mean), own - own), width - left)


def merged_stats(values: Array, window: Window, mean: Array, variance: Array | None) -> None:
    (_, height, width), parts = values.shape, parts_for(32 * values.size)
    rows, columns = window.indices(height, width)
    lines = np.zeros((parts, 2, (len(columns) + 2 * _LANES) * _PLACE))
    merges = np.zeros((parts, min(window.rows, height) // _LANES + 4, -(-width // _LANES) * _PLACE))
    run_parts(moments, parts, read_only(values), rows, columns, lines, merges, mean, variance)
