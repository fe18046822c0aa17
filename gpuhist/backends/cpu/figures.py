"""Sums over a frame's pixels. Each band of rows is summed alone, so the thread count changes nothing."""

import numpy as np

from ...core.arrays import Array
from ..portable import Backend
from ..portable.figures import neighbor_steps
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import (
    bits_as,
    cast,
    load,
    load_some,
    maximum,
    minimum,
    pair_products,
    peek,
    splat,
    store,
    total,
    where,
)
from .simd.vector import BYTES, Vector

#: A multiple of any count of channels, so that each lane holds one channel.
_LANES = 24
#: The samples in a band, and the most in a row. Up to that, a lane's sum of squared integers is exact.
_BAND, _WIDEST = 1 << 15, 1 << 17
_NEIGHBORS = {count: np.array(neighbor_steps(count)) for count in (4, 8)}
_NO_STEPS = np.zeros((1, 2), np.int64)


@inline
def _band(task: int, values: Array) -> tuple[int, int, int]:
    """A task's frame, and its first and last rows."""
    _, height, width = values.shape
    rows = max(1, _BAND // width)
    frame, band = divmod(task, (height + rows - 1) // rows)
    return frame, band * rows, min((band + 1) * rows, height)


@inline
def _span(values: Array, frame: int, y: int, across: int) -> tuple[int, int]:
    """The samples of a row that have a neighbour so far across."""
    start = (frame * values.shape[1] + y) * values.shape[2]
    return start + max(-across, 0), start + values.shape[2] - max(across, 0)


@inline
def _byte_squares(gaps: Vector) -> tuple[Vector, Vector]:
    words = bits_as(gaps, np.int32)
    even, odd = words & 0x00FF00FF, bits_as(bits_as(gaps, np.uint16) >> 8, np.int32)
    return even + odd, pair_products(even, even) + pair_products(odd, odd)


@inline
def _distance(first: Vector, second: Vector) -> Vector:
    return maximum(first, second) - minimum(first, second)


@kernel
def sum_bytes(part: int, parts: int, values: Array, steps: Array, out: Array) -> None:
    """`sum_gaps` for planes of bytes, with an anchor of 0."""
    _, height, width = values.shape
    zero = bits_as(splat(0, np.uint8, BYTES), np.int32)
    for task in thread_range(part, parts, len(out)):
        frame, top, bottom = _band(task, values)
        for down, across in steps:
            step, sums, squares = down * width + across, zero, zero
            for y in range(top, min(bottom, height - down)):
                start, stop = _span(values, frame, y, across)
                whole = stop - (stop - start) % BYTES
                if step:
                    for at in range(start, whole, BYTES):
                        squares += _byte_squares(_distance(load(values, at, BYTES), load(values, at + step, BYTES)))[1]
                else:
                    for at in range(start, whole, BYTES):
                        pairs, more = _byte_squares(load(values, at, BYTES))
                        sums, squares = sums + pair_products(pairs, zero + 0x00010001), squares + more
                if whole < stop:
                    other = load_some(values, whole + step, BYTES, stop - whole if step else 0)
                    pairs, more = _byte_squares(_distance(load_some(values, whole, BYTES, stop - whole), other))
                    sums, squares = sums + pair_products(pairs, zero + 0x00010001), squares + more
            out[task, 0, 0] += total(cast(sums, np.int64))
            out[task, 1, 0] += total(cast(bits_as(squares, np.uint32), np.int64))


@kernel
def sum_gaps(
    part: int, parts: int, values: Array, steps: Array, anchors: Array, holes: bool | None, scratch: Array, out: Array
) -> None:
    """For each band and channel, sums of the gaps to each neighbour, or to the anchor where the step is (0, 0).

    They are the sums of the gaps, of their squares and, unless `holes` is None, of the gaps that are NaN.
    """
    (_, height, width), channels, lanes = values.shape, out.shape[2], scratch[part]
    zero = splat(0, scratch, _LANES)
    for task in thread_range(part, parts, len(out)):
        frame, top, bottom = _band(task, values)
        for lane in range(_LANES):
            lanes[lane] = anchors[frame, lane % channels]
        anchor = load(lanes, 0, _LANES)
        for down, across in steps:
            step, sums, squares, unknown = down * width + across * channels, zero, zero, zero
            for y in range(top, min(bottom, height - down)):
                start, stop = _span(values, frame, y, across * channels)
                whole = stop - (stop - start) % _LANES
                for at in range(start, whole, _LANES):
                    gap = cast(load(values, at, _LANES), scratch)
                    gap -= cast(load(values, at + step, _LANES), scratch) if step else anchor
                    if holes is not None:
                        gap, unknown = where(gap == gap, gap, 0), where(gap == gap, unknown, unknown + 1)
                    sums, squares = sums if step else sums + gap, squares + gap * gap
                for at in range(whole, stop):
                    channel = (at - start) % channels
                    other = np.float64(peek(values, at + step) if step else anchors[frame, channel])
                    one = np.float64(peek(values, at)) - other
                    if one == one or holes is None:
                        out[task, 0, channel] += one
                        out[task, 1, channel] += one * one
                    else:
                        out[task, 2, channel] += 1
            for which, found in enumerate((sums, squares, unknown)):
                store(lanes, 0, found)
                for lane in range(_LANES):
                    out[task, which, lane % channels] += lanes[lane]


def _sums(values: Array, steps: Array, anchors: Array | None = None, holes: bool | None = None) -> Array:
    """Those of `sum_gaps`, as three rows with an entry for each plane or channel. For integers they are exact."""
    channels, rows = values.shape[3] if values.ndim > 3 else 1, read_only(values.reshape(*values.shape[:2], -1))
    frames, height, width = rows.shape
    out = np.zeros((frames * -(-height // max(1, _BAND // width)), 3, channels))
    if values.itemsize == channels == 1:
        run_parts(sum_bytes, parts_for(values.size * len(steps) // 4), rows, steps, out)
    else:
        parts, anchors = parts_for(values.size), np.zeros((frames, channels)) if anchors is None else anchors
        scratch = np.empty((parts, 4 * _LANES), np.int32 if values.itemsize == 1 else np.float64)
        run_parts(sum_gaps, parts, rows, steps, anchors, holes, scratch, out)
    out = out if values.dtype.kind == "f" else out.astype(np.int64)
    return out.reshape(frames, -1, 3, channels).sum(axis=1).swapaxes(0, 1).reshape(3, -1)


def _fits(values: Array, mask: Array | None) -> bool:
    return mask is None and values.shape[2] > 1 and values[0, 0].size <= _WIDEST


class Figures(Backend):
    def moment(self, values: Array, levels: int, mask: Array | None, order: int) -> Array:
        if order > 2 or not _fits(values, mask):
            return super().moment(values, levels, mask, order)
        count = values.shape[1] * values.shape[2]
        if values.dtype.kind != "f":
            sums, squares, _ = _sums(values, _NO_STEPS)
            centre, rest = np.divmod(sums, count)  # centred on the mean's integer part, every term is exact
            return sums / count if order == 1 else (squares - centre * (sums + rest)) / count - (rest / count) ** 2
        # Measured from one of the pixels, a flat frame gives exactly 0, and an offset costs no precision.
        anchors = values[:, 0, 0].reshape(len(values), -1).astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            sums, squares, _ = _sums(values, _NO_STEPS, anchors)
            if not np.isfinite(squares).all():
                return self._moment_beside_nan(values, levels, order)
            return (
                anchors.ravel() + sums / count if order == 1 else np.maximum(squares / count - (sums / count) ** 2, 0)
            )

    def _moment_beside_nan(self, values: Array, levels: int, order: int) -> Array:
        sums, _, holes = _sums(values, _NO_STEPS, holes=True)
        count = values.shape[1] * values.shape[2] - holes
        if not np.isfinite(mean := sums / count).all():
            return super().moment(values, levels, None, order)
        return mean if order == 1 else _sums(values, _NO_STEPS, mean.reshape(len(values), -1), True)[1] / count

    def contrast(self, values: Array, mask: Array | None, neighbors: int) -> Array:
        if not _fits(values, mask):
            return super().contrast(values, mask, neighbors)
        steps, (_, height, width, *_) = _NEIGHBORS[neighbors], values.shape
        pairs = sum((height - down) * (width - abs(across)) for down, across in neighbor_steps(neighbors))
        with np.errstate(invalid="ignore", over="ignore"):
            squares = _sums(values, steps)[1]
            if values.dtype.kind != "f" or np.isfinite(squares).all():
                return squares / pairs
            _, squares, holes = _sums(values, steps, holes=True)
        return (
            super().contrast(values, mask, neighbors)
            if np.isinf(squares).any()
            else squares / np.maximum(pairs - holes, 1)
        )
