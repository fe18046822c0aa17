"""Sums over a plane's pixels. Each row is summed alone, so the thread count changes nothing."""

import numpy as np

from ...core.arrays import Array
from ..portable import Backend
from ..portable.figures import neighbor_steps
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import cast, load, splat, store, where
from .simd.vector import Vector

_LANES = 16
#: In a row of at most this many pixels, the squares of 16-bit integers sum exactly in a float64.
_WIDEST = 1 << 20


@inline
def _raised(base: Vector, order: int) -> Vector:
    result = base
    for _ in range(order - 1):
        result *= base
    return result


@kernel
def sum_powers(
    part: int, parts: int, values: Array, down: int, across: int, centres: Array, order: int, scratch: Array, out: Array
) -> None:
    """Each row's sum of (pixel - other)^order, and its count. The other is a neighbour, or with no step a centre."""
    planes, height, width = values.shape
    zero, lanes = splat(0, np.float64, _LANES), scratch[part]
    left, right, step = max(-across, 0), width - max(across, 0), down * width + across
    whole = right - (right - left) % _LANES
    for line in thread_range(part, parts, planes * (height - down)):
        plane, y = divmod(line, height - down)
        start, sums, counts = (plane * height + y) * width, zero, zero
        for at in range(start + left, start + whole, _LANES):
            own = cast(load(values, at, _LANES), np.float64)
            other = cast(load(values, at + step, _LANES), np.float64) if step else zero + centres[plane]
            known = (own == own) & (other == other)
            sums, counts = sums + where(known, _raised(own - other, order), 0), counts + where(known, zero + 1, 0)
        store(lanes, 0, sums)
        store(lanes, _LANES, counts)
        total = count = 0.0
        for lane in range(_LANES):
            total, count = total + lanes[lane], count + lanes[_LANES + lane]
        for x in range(whole, right):
            first = np.float64(values[plane, y, x])
            second = np.float64(values[plane, y + down, x + across]) if step else centres[plane]
            if first == first and second == second:
                total, count = total + (first - second) ** order, count + 1
        out[0, plane, y], out[1, plane, y] = total, count


def _sums(values: Array, order: int, step: tuple[int, int] = (0, 0), centres: Array | None = None) -> Array:
    """The sum and the count of each plane."""
    out, parts = np.empty((2, len(values), values.shape[1] - step[0])), parts_for(values.size)
    centres = np.zeros(len(values)) if centres is None else centres
    run_parts(sum_powers, parts, read_only(values), *step, centres, order, np.empty((parts, 2 * _LANES)), out)
    with np.errstate(invalid="ignore"):
        return (out if values.dtype.kind == "f" else out.astype(np.int64)).sum(axis=2)


class Figures(Backend):
    def moment(self, values: Array, mask: Array | None, order: int) -> Array:
        if mask is not None or values.dtype.kind != "f":
            return super().moment(values, mask, order)
        with np.errstate(invalid="ignore"):
            mean = np.divide(*_sums(values, 1))
            return mean if order == 1 else np.divide(*_sums(values, order, centres=mean))

    def contrast(self, values: Array, mask: Array | None, neighbors: int) -> Array:
        if mask is not None or not 1 < values.shape[2] <= _WIDEST:
            return super().contrast(values, mask, neighbors)
        squares, pairs = np.sum([_sums(values, 2, step) for step in neighbor_steps(neighbors)], axis=0)
        return squares / np.maximum(pairs, 1)
