"""A YUV frame as RGB. A row's last run of `LANES` pixels overlaps the one before."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ..portable import Backend
from ..portable.rgb import Yuv, factors, places_of, row_taps, taps
from ..threads import parts_for, run_parts
from .chroma import LANES, real_at
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import cast, load, maximum, minimum, store
from .simd.lanes import store_channels
from .simd.vector import Vector

#: The samples before a row of scratch, which repeat its first.
_MARGIN = 2


@inline
def _chroma_row(plane: Array, centre: float, rows: Array, weights: Array, out: Array) -> None:
    width = plane.shape[1]
    first, second, third, fourth = rows[0] * width, rows[1] * width, rows[2] * width, rows[3] * width
    a, b, c, d = weights[0], weights[1], weights[2], weights[3]
    for start in range(0, width, LANES):
        x = min(start, width - LANES)
        total = (real_at(plane, first + x) - centre) * a + (real_at(plane, second + x) - centre) * b
        total = total + (real_at(plane, third + x) - centre) * c + (real_at(plane, fourth + x) - centre) * d
        store(out, _MARGIN + x, total)
    out[0] = out[1] = out[_MARGIN]
    out[_MARGIN + width] = out[_MARGIN + width + 1] = out[_MARGIN + width - 1]


@inline
def _between(row: Array, x: int, weights: Any) -> Vector:
    total = load(row, x, LANES) * weights[0] + load(row, x + 1, LANES) * weights[1]
    return total + load(row, x + 2, LANES) * weights[2] + load(row, x + 3, LANES) * weights[3]


@inline
def _widened(row: Array, width: int, phases: Any, out: Array) -> None:
    """`phases` has, for even pixels and for odd ones, the place of the first tap and the four weights."""
    (even_place, even_weights), (odd_place, odd_weights) = phases
    for start in range(0, width, LANES):
        x = min(start, width - LANES)
        even, odd = _between(row, x + even_place, even_weights), _between(row, x + odd_place, odd_weights)
        store_channels(out, _MARGIN + 2 * x, (even, odd, odd, odd), (0, 0))


@inline
def _code(value: Vector, top: float, out: Array) -> Vector:
    return cast(minimum(maximum(value, 0.5), top), out)


@kernel
def convert(
    part: int,
    parts: int,
    luma: Array,
    blue: Array,
    red: Array,
    rows: Array,
    weights: Array,
    phases: Any,
    numbers: Any,
    scratch: Array,
    out: Array,
) -> None:
    (height, width), narrow = luma.shape, blue.shape[1]
    black, centre, top, gain, to_red, red_to_green, blue_to_green, to_blue = numbers
    cb_row, cr_row, spare = scratch[part, 0], scratch[part, 1], scratch[part, 2]
    for y in thread_range(part, parts, height):
        for plane, row in ((blue, cb_row), (red, cr_row)):
            _chroma_row(plane, centre, rows[y], weights[y], spare if narrow < width else row)
            if narrow < width:
                _widened(spare, narrow, phases, row)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            level = (real_at(luma, y * width + x) - black) * gain + 0.5
            cb, cr = load(cb_row, _MARGIN + x, LANES), load(cr_row, _MARGIN + x, LANES)
            green = _code(level + (cr * red_to_green + cb * blue_to_green), top, out)
            pixel = _code(level + cr * to_red, top, out), green, _code(level + cb * to_blue, top, out), green
            store_channels(out, 3 * (y * width + x), pixel, (0, 0, 0))


class Rgb(Backend):
    def yuv_to_rgb(self, luma: Array, blue: Array, red: Array, yuv: Yuv, out: Array) -> None:
        if yuv.coding.across > 1 or blue.shape[1] < LANES or not out.flags.c_contiguous:
            super().yuv_to_rgb(luma, blue, red, yuv, out)
            return
        (height, width), top, parts = luma.shape, np.iinfo(out.dtype).max, parts_for(luma.size)
        samples, weights = taps(places_of(2, 1, yuv.is_at_left))
        phases = tuple((int(samples[odd, 0]) + _MARGIN, tuple(weights[odd])) for odd in (0, 1))
        numbers = tuple(np.array([yuv.black, yuv.coding.centre, top, *factors(yuv, top)], np.float32))
        planes = (read_only(np.ascontiguousarray(plane)) for plane in (luma, blue, red))
        scratch = np.empty((parts, 3, width + 64), np.float32)
        run_parts(convert, parts, *planes, *row_taps(height, yuv), phases, numbers, scratch, out)
