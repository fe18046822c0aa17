"""Local statistics of floats, by van Herk's method as in the portable code, eight lines at a time.

A line holds, for each place, three vectors: a count, a mean and a sum of squared deviations.
"""

import numpy as np

from ...arrays import Array
from ..geometry import Window
from ..threads import parts_for, run_parts
from .jit import frozen, inline, kernel, share
from .simd import cast, load, load_some, most, peek, poke, splat, store, where

_LANES = 8
_PLACE = 3 * _LANES

Moments = tuple[Array, Array, Array]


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
def _pool(first: Moments, second: Moments) -> Moments:
    """Chan's formula. Where a count is 0, so is its mean."""
    count = first[0] + second[0]
    gap, weight = second[1] - first[1], second[0] / most(count, 1)
    return count, first[1] + gap * weight, first[2] + second[2] + gap * first[0] * (gap * weight)


@inline
def _slide(line: Array, runs: int, size: int, out: Array) -> None:
    zero = splat(0, np.float64, _LANES)
    for block in range(0, runs, size):
        end = (zero, zero, zero)
        for place in range(block + size - 1, block - 1, -1):
            end = _pool(end, _get(line, place))
            _set(out, place, end)
        start = (zero, zero, zero)
        for place in range(block + 1, min(block + size, runs)):
            start = _pool(start, _get(line, place + size - 1))
            _set(out, place, _pool(_get(out, place), start))


@kernel
def moments(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    lines: Array,
    bands: Array,
    mean: Array,
    variance: Array,
) -> None:
    planes, height, width = values.shape
    tall, wide = len(rows) - height + 1, len(columns) - width + 1
    line, pooled, band = lines[part, 0], lines[part, 1], bands[part]
    step = len(band) * _LANES // tall * tall  # whole windows, so that rounding does not depend on the bands
    count = (height + step - 1) // step
    zero = splat(0, np.float64, _LANES)
    for task in share(part, parts, planes * count):
        plane, top = task // count, task % count * step
        high = min(step, height - top)
        for left in range(0, width, _LANES):
            for y in range(high + tall - 1):
                row = rows[top + y]
                own = cast(
                    load_some(
                        values, (plane * height + max(row, 0)) * width + left, _LANES, width - left if row >= 0 else 0
                    ),
                    np.float64,
                )
                known = own - own == 0
                _set(line, y, (where(known, zero + 1, zero), where(known, own, zero), zero))
            _slide(line, high, tall, pooled)
            for y in range(high):  # turned, so that the lanes are rows
                turned = band[y // _LANES]
                for lane in range(min(_LANES, width - left)):
                    for moment in range(0, _PLACE, _LANES):
                        poke(
                            turned,
                            (left + lane) * _PLACE + moment + y % _LANES,
                            peek(pooled, y * _PLACE + moment + lane),
                        )
        for first in range(0, high, _LANES):
            for x in range(len(columns)):
                _set(line, x, _get(band[first // _LANES], columns[x]) if columns[x] >= 0 else (zero + tall, zero, zero))
            _slide(line, width, wide, pooled)
            for lane in range(min(_LANES, high - first)):
                start = (plane * height + top + first + lane) * width
                for x in range(width):
                    value, at = peek(values, start + x), x * _PLACE + lane
                    finite = value - value == 0
                    poke(mean, start + x, peek(pooled, at + _LANES) if finite else value)
                    if variance is not None:
                        poke(
                            variance, start + x, peek(pooled, at + 2 * _LANES) / peek(pooled, at) if finite else np.nan
                        )


def float_stats(values: Array, window: Window, mean: Array, variance: Array | None) -> None:
    (_, height, width), parts = values.shape, parts_for(32 * values.size)
    rows, columns = window.indices(height, width)
    lines = np.empty((parts, 2, (max(len(rows), len(columns)) + 1) * _PLACE))
    bands = np.zeros((parts, -(-max(32, window.rows) // _LANES), width * _PLACE))
    run_parts(moments, parts, frozen(values), rows, columns, lines, bands, mean, variance)
