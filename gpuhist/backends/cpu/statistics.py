"""Sums over a frame's pixels. Each slab of rows is summed alone, so the thread count changes nothing."""

import numpy as np

from ...base.arrays import Array
from ..portable import Backend
from ..portable.statistics import moment_of_sums, neighbor_steps
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import claim_tasks, run_tasks
from .simd.basic import bits_as, cast, lanes_in, load, maximum, minimum, pair_products, peek, splat, store, total, where
from .simd.lanes import load_channels, running
from .simd.vector import BYTES, Vector

#: Floats are taken three vectors at a time, so that each lane holds one channel.
_LANES = 8
_RUN = 3 * _LANES
#: The samples in a slab, and the most in a row. Up to that, a lane's sum of squared integers is exact.
_SLAB, _WIDEST = 1 << 16, 1 << 17
_NEIGHBORS = {count: np.array(neighbor_steps(count)) for count in (4, 8)}
_NO_STEPS = np.zeros((1, 2), np.int64)
Sums = tuple[Vector, Vector, Vector]


@inline
def _slab(task: int, values: Array) -> tuple[int, int, int]:
    """A task's frame, and its first and last rows."""
    _, height, width = values.shape
    rows = max(1, _SLAB // width)
    frame, slab = divmod(task, (height + rows - 1) // rows)
    return frame, slab * rows, min((slab + 1) * rows, height)


@inline
def _span(values: Array, frame: int, y: int, across: int) -> tuple[int, int]:
    """The samples of a row that have a neighbour so far across."""
    start = (frame * values.shape[1] + y) * values.shape[2]
    return start + max(-across, 0), start + values.shape[2] - max(across, 0)


@inline
def _with_levels(held: Sums, levels: Vector) -> Sums:
    """The sum, the sum of squares as it wraps, and the sum of their high halves. Words count from 32,768."""
    (sums, squares, highs), words = held, bits_as(levels, np.int32)
    ones = splat(0x00010001, np.int32, words)
    if lanes_in(levels, 2) == 2:
        even, odd = words & 0x00FF00FF, bits_as(bits_as(levels, np.uint16) >> 8, np.int32)
        return (
            sums + pair_products(even + odd, ones),
            squares + pair_products(even, even) + pair_products(odd, odd),
            highs,
        )
    words ^= ones << 15
    pairs = pair_products(words, words)
    return (
        sums + pair_products(words, ones),
        squares + pairs,
        highs + bits_as(bits_as(pairs, np.uint32) >> 16, np.int32),
    )


@inline
def _store_levels(held: Sums, of_bytes: bool, count: int, step: int | None, out: Array, channel: int) -> None:
    sums, highs = total(cast(held[0], np.int64)), total(cast(held[2], np.int64))
    squares = total(cast(bits_as(held[1] - (held[2] << 16), np.uint32), np.int64)) + (highs << 16)
    out[1, channel] += squares if of_bytes else squares + (sums << 16) + (count << 30)
    if step is None:  # else LLVM drops the sums of bytes from the loop
        out[0, channel] += sums if of_bytes else sums + (count << 15)


@inline
def _distance(first: Vector, second: Vector) -> Vector:
    return maximum(first, second) - minimum(first, second)


@inline
def _distances(values: Array, at: int, step: int | None, channels: tuple[int, ...]) -> Sums:
    """Each channel's distances to the pixels `step` further on, or to 0. One channel comes three times."""
    lanes, middle = lanes_in(values, BYTES), len(channels) // 2
    own = load_channels(values, at, lanes, channels)
    if step is None:
        return own[0], own[middle], own[-1]
    other = load_channels(values, at + step, lanes, channels)
    return _distance(own[0], other[0]), _distance(own[middle], other[middle]), _distance(own[-1], other[-1])


@inline
def _sum_slab(
    values: Array, task: int, down: int, across: int, step: int | None, channels: tuple[int, ...], out: Array
) -> None:
    (frame, top, bottom), lanes = _slab(task, values), lanes_in(values, BYTES)
    zero, places = bits_as(splat(0, values, lanes), np.int32), running(splat(1, values, lanes), (0,))
    first = second = third = zero, zero, zero
    run, count = lanes * len(channels), 0
    for y in range(top, min(bottom, values.shape[1] - down)):
        start, stop = _span(values, frame, y, across * len(channels))
        last = stop - run
        for at in range(start, last, run):
            red, green, blue = _distances(values, at, step, channels)
            first, second, third = _with_levels(first, red), _with_levels(second, green), _with_levels(third, blue)
        # The last run overlaps the one before it.
        is_new = places > (start - stop) % run // len(channels)
        red, green, blue = _distances(values, last, step, channels)
        first, second = _with_levels(first, where(is_new, red, 0)), _with_levels(second, where(is_new, green, 0))
        third = _with_levels(third, where(is_new, blue, 0))
        count += (stop - start + run - 1) // run * lanes
    _store_levels(first, lanes == BYTES, count, step, out, 0)
    if len(channels) > 1:
        _store_levels(second, lanes == BYTES, count, step, out, 1)
        _store_levels(third, lanes == BYTES, count, step, out, 2)


@kernel
def sum_levels(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    channels: tuple[int, ...],
    steps: Array | None,
    out: Array,
) -> None:
    """For each slab and channel of integers: the sum and the sum of squares; with `steps`, that of squared gaps."""
    for task in claim_tasks(task_counters, part, parts, len(out)):
        if steps is None:
            _sum_slab(values, task, 0, 0, None, channels, out[task])
        else:
            for down, across in steps:
                _sum_slab(
                    values, task, down, across, down * values.shape[2] + across * len(channels), channels, out[task]
                )


_moment_of_sums = inline(moment_of_sums)


@kernel
def level_moments(slabs: Array, count: int, order: int, out: Array) -> None:
    """For each frame and channel, from the sums of its slabs. Order 0 stands for the mean square."""
    each, channels = len(slabs) * slabs.shape[2] // len(out), slabs.shape[2]
    for index in range(len(out)):
        (frame, channel), sums, squares = divmod(index, channels), 0, 0
        for slab in range(frame * each, (frame + 1) * each):
            sums, squares = sums + slabs[slab, 0, channel], squares + slabs[slab, 1, channel]
        out[index] = _moment_of_sums(count, sums, squares, order) if order else squares / count


@inline
def _with_gaps(held: Sums, own: Vector, other: Vector, step: int, skips_nan: bool | None) -> Sums:
    gap, (sums, squares, unknown) = cast(own, other) - other, held
    if skips_nan is not None:
        gap, unknown = where(gap == gap, gap, 0), where(gap == gap, unknown, unknown + 1)
    return sums if step else sums + gap, squares + gap * gap, unknown


@inline
def _with_step(held: Sums, values: Array, at: int, step: int, skips_nan: bool | None) -> Sums:
    return _with_gaps(held, load(values, at, _LANES), cast(load(values, at + step, _LANES), held[0]), 1, skips_nan)


@kernel
def sum_gaps(
    part: int,
    parts: int,
    values: Array,
    steps: Array,
    anchors: Array,
    skips_nan: bool | None,
    scratch: Array,
    out: Array,
) -> None:
    """For each slab and channel of floats, sums of the gaps to each neighbour, or with a step of 0 to the anchor.

    They are the sums of the gaps, of their squares and, unless `skips_nan` is None, of the gaps that are NaN.
    """
    (_, height, width), channels, lanes = values.shape, out.shape[2], scratch[part]
    zero = splat(0, scratch, _LANES)
    for task in thread_range(part, parts, len(out)):
        frame, top, bottom = _slab(task, values)
        for lane in range(_RUN):
            lanes[lane] = anchors[frame, lane % channels]
        anchor = load(lanes, 0, _LANES), load(lanes, _LANES, _LANES), load(lanes, 2 * _LANES, _LANES)
        for down, across in steps:
            step = down * width + across * channels
            first = second = third = zero, zero, zero
            for y in range(top, min(bottom, height - down)):
                start, stop = _span(values, frame, y, across * channels)
                whole = stop - (stop - start) % _RUN
                for at in range(start, whole if step else start, _RUN):
                    first = _with_step(first, values, at, step, skips_nan)
                    second = _with_step(second, values, at + _LANES, step, skips_nan)
                    third = _with_step(third, values, at + 2 * _LANES, step, skips_nan)
                for at in range(start, start if step else whole, _RUN):
                    first = _with_gaps(first, load(values, at, _LANES), anchor[0], 0, skips_nan)
                    second = _with_gaps(second, load(values, at + _LANES, _LANES), anchor[1], 0, skips_nan)
                    third = _with_gaps(third, load(values, at + 2 * _LANES, _LANES), anchor[2], 0, skips_nan)
                for at in range(whole, stop):
                    channel = (at - start) % channels
                    other = np.float64(peek(values, at + step) if step else anchors[frame, channel])
                    one = np.float64(peek(values, at)) - other
                    if one == one or skips_nan is None:
                        out[task, 0, channel] += one
                        out[task, 1, channel] += one * one
                    else:
                        out[task, 2, channel] += 1
            for which in range(2 if skips_nan is None else 3):
                store(lanes, 0, first[which])
                store(lanes, _LANES, second[which])
                store(lanes, 2 * _LANES, third[which])
                for channel in range(channels):
                    found = 0.0
                    for lane in range(channel, _RUN, channels):
                        found += peek(lanes, lane)
                    out[task, which, channel] += found


def _slabs(values: Array, dtype: type) -> tuple[Array, Array]:
    """The frames as rows of samples, and zeros for three sums of each slab and channel."""
    frames, height, _, channels = (*values.shape, 1)[:4]
    rows = read_only(values.reshape(frames, height, -1))
    return rows, np.zeros((frames * -(-height // max(1, _SLAB // rows.shape[2])), 3, channels), dtype)


def _of_levels(values: Array, steps: Array | None, count: int, order: int) -> Array:
    rows, slabs = _slabs(values, np.int64)
    parts = parts_for(values.nbytes // 6 * (1 if steps is None else len(steps)))
    run_tasks(sum_levels, parts, rows, (0,) * slabs.shape[2], steps, slabs)
    level_moments(slabs, count, order, out := np.empty(len(values) * slabs.shape[2]))
    return out


def _sums(values: Array, steps: Array, anchors: Array | None = None, skips_nan: bool | None = None) -> Array:
    """Each of the three sums of `sum_gaps`, for each plane or channel."""
    (rows, out), parts = _slabs(values, np.float64), parts_for(values.size)
    anchors = np.zeros((len(values), out.shape[2])) if anchors is None else anchors
    run_parts(sum_gaps, parts, rows, steps, anchors, skips_nan, np.empty((parts, 4 * _RUN)), out)
    return np.add.reduce(out.reshape(len(values), -1, *out.shape[1:]), 1).swapaxes(0, 1).reshape(3, -1)


def _fits(values: Array, mask: Array | None) -> bool:
    narrowest = 1 if values.dtype.kind == "f" else BYTES // values.itemsize
    return mask is None and narrowest < values.shape[2] <= _WIDEST


class Statistics(Backend):
    def moment(self, values: Array, levels: int, mask: Array | None, order: int) -> Array:
        if order > 2 or not _fits(values, mask):
            return super().moment(values, levels, mask, order)
        count = values.shape[1] * values.shape[2]
        if values.dtype.kind != "f":
            return _of_levels(values, None, count, order)
        # Measured from one of the pixels, a flat frame gives exactly 0, and an offset costs no precision.
        anchors = values[:, 0, 0].reshape(len(values), -1).astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            sums, squares, _ = _sums(values, _NO_STEPS, anchors)
            if not np.isfinite(squares).all():
                if len(values) > 1:  # the sums round differently, so one frame's NaN must not choose them for another
                    return np.concatenate([self.moment(frame[None], levels, None, order) for frame in values])
                return self._moment_beside_nan(values, levels, order)
            return (
                anchors.ravel() + sums / count if order == 1 else np.maximum(squares / count - (sums / count) ** 2, 0)
            )

    def _moment_beside_nan(self, values: Array, levels: int, order: int) -> Array:
        sums, _, nans = _sums(values, _NO_STEPS, skips_nan=True)
        count = values.shape[1] * values.shape[2] - nans
        if not np.isfinite(mean := sums / count).all():
            return super().moment(values, levels, None, order)
        return mean if order == 1 else _sums(values, _NO_STEPS, mean.reshape(len(values), -1), True)[1] / count

    def contrast(self, values: Array, mask: Array | None, neighbors: int) -> Array:
        if not _fits(values, mask):
            return super().contrast(values, mask, neighbors)
        steps, (_, height, width, *_) = _NEIGHBORS[neighbors], values.shape
        pairs = sum((height - down) * (width - abs(across)) for down, across in neighbor_steps(neighbors))
        if values.dtype.kind != "f":
            return _of_levels(values, steps, pairs, 0)
        with np.errstate(invalid="ignore", over="ignore"):
            squares = _sums(values, steps)[1]
            if np.isfinite(squares).all():
                return squares / pairs
            if len(values) > 1:
                return np.concatenate([self.contrast(frame[None], None, neighbors) for frame in values])
            _, squares, nans = _sums(values, steps, skips_nan=True)
        return (
            super().contrast(values, mask, neighbors)
            if np.isinf(squares).any()
            else squares / np.maximum(pairs - nans, 1)
        )
