"""What is made of a pixel, given the mean and variance of its window."""

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each, rows_of
from ..portable import Backend
from ..portable.adjust import Bounds, Wallis
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import run_count, run_of
from .simd.basic import cast, load_some, maximum, minimum, root, splat, store_some, where

_LANES, _WIDE = 16, 32


@kernel
def normalize(
    part: int, parts: int, values: Array, mean: Array, variance: Array, rows: Array, half: float, out: Array
) -> None:
    """`rows` holds `Wallis` records."""
    size = out.size // len(rows)
    for task in thread_range(part, parts, run_count(len(rows), size)):
        plane, start, stop = run_of(task, size)
        target, std, least_std = rows[plane, 0], rows[plane, 1], rows[plane, 2]
        brightness, black, white = rows[plane, 3], rows[plane, 4], rows[plane, 5]
        for index in range(start, stop, _LANES):
            left = stop - index
            own, value = load_some(mean, index, _LANES, left), cast(load_some(values, index, _LANES, left), mean)
            gain = std / maximum(least_std, root(load_some(variance, index, _LANES, left)))
            moved = own + (target - own) * brightness + gain * (value - own) + half
            store_some(out, index, cast(minimum(white, maximum(black, moved)), out), left)


@inline
def sharpen_run(values: Array, start: int, stop: int, mean: Array, first: int, row: Array, out: Array) -> None:
    """Sharpen `values[start:stop]`, whose means begin at `mean[first]`.

    `row` holds the amount, black and white, and what is added to round.
    """
    amount, black, white, half = row[0], row[1], row[2], row[3]
    for index in range(start, stop, _WIDE):
        own = cast(load_some(values, index, _WIDE, stop - index), mean)
        moved = own + (own - load_some(mean, first + index - start, _WIDE, stop - index)) * amount + half
        store_some(out, index, cast(minimum(white, maximum(black, moved)), out), stop - index)


@kernel
def sharpen(part: int, parts: int, values: Array, mean: Array, rows: Array, out: Array) -> None:
    size = out.size // len(rows)
    for task in thread_range(part, parts, run_count(len(rows), size)):
        plane, start, stop = run_of(task, size)
        sharpen_run(values, start, stop, mean, start, rows[plane], out)


@kernel
def within(part: int, parts: int, mean: Array, variance: Array, moments: Array, bounds: Bounds, out: Array) -> None:
    size = out.size // len(moments)
    for plane in range(len(moments)):
        dimmest = moments[plane, 0] * bounds.dimmest + bounds.black
        brightest = moments[plane, 0] * bounds.brightest + bounds.black
        flattest, busiest = moments[plane, 1] * bounds.flattest, moments[plane, 1] * bounds.busiest
        for run in thread_range(part, parts, (size + _WIDE - 1) // _WIDE):
            index, left = plane * size + run * _WIDE, size - run * _WIDE
            level, spread = load_some(mean, index, _WIDE, left), load_some(variance, index, _WIDE, left)
            inside = (level >= dimmest) & (level <= brightest) & (spread >= flattest) & (spread <= busiest)
            store_some(out, index, where(inside, splat(1, out, _WIDE), 0), left)


@kernel
def choose(part: int, parts: int, flags: Array, chosen: Array, others: Array, out: Array) -> None:
    for run in thread_range(part, parts, (out.size + _WIDE - 1) // _WIDE):
        index, left = run * _WIDE, out.size - run * _WIDE
        first, second = load_some(chosen, index, _WIDE, left), load_some(others, index, _WIDE, left)
        store_some(out, index, where(load_some(flags, index, _WIDE, left) > 0, first, second), left)


class Adjust(Backend):
    def normalize(self, values: Array, mean: Array, variance: Array, wanted: Wallis, out: Array) -> None:
        half = 0.5 * (not np.issubdtype(out.dtype, np.floating))
        run_parts(normalize, parts_for(2 * out.size), read_only(values), mean, variance, rows_of(*wanted), half, out)

    def sharpen(self, values: Array, mean: Array, amount: Each, ends: tuple[float, float], out: Array) -> None:
        half = 0.5 * (out.dtype.kind != "f")
        run_parts(sharpen, parts_for(out.size), read_only(values), mean, rows_of(amount, *ends, half), out)

    def within(self, mean: Array, variance: Array, moments: Array, bounds: Bounds, out: Array) -> None:
        run_parts(within, parts_for(out.size), mean, variance, moments, bounds, out.view(np.uint8))

    def choose(self, flags: Array, chosen: Array, others: Array, out: Array) -> None:
        run_parts(choose, parts_for(out.nbytes // 2), flags.view(np.uint8), chosen, read_only(others), out)
