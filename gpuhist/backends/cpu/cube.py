"""A 3-D table of colours. A frame's last pixels overlap those before them, as in `color`."""

import numpy as np

from ...base.arrays import Array, overlap
from ...base.per_frame import Each, rows_of
from ...base.scale import Scale
from ..portable import Backend
from ..portable.cube import Cube
from ..threads import parts_for, run_parts
from .color import Layout, laid_out
from .curves import on_lines
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import cast, maximum, minimum, splat, store, where
from .simd.gather import look_up_fours
from .simd.lanes import load_pixels, store_pixels
from .simd.vector import Vector

_LANES = 16


@inline
def _between(value: Vector, at: int, ends: Array, shaper: Array, size: int) -> tuple[Vector, Vector]:
    place = (cast(value, np.float32) - ends[at, 0]) * ends[at, 1]
    if shaper.shape[1]:
        place = on_lines(shaper, at, place, shaper.shape[1] - 1)
    place = minimum(maximum(place, 0), size - 1)
    before = minimum(cast(place, np.int32), size - 2)
    return before, place - cast(before, place)


@inline
def _new(own: Vector, four: Vector, shares: Vector, strength: float, limits: tuple[float, ...], out: Array) -> Vector:
    """`limits` are black, white, and what is added to round."""
    (p, q, r, s), value = four, cast(own, np.float32)
    found = p + shares[0] * (q - p) + shares[1] * (r - q) + shares[2] * (s - r)
    return cast(minimum(maximum(value + (found - value) * strength, limits[0]), limits[1]) + limits[2], out)


@kernel
def through_cube(
    part: int,
    parts: int,
    pixels: Array,
    layout: Layout,
    shape: tuple[int, int],
    entries: Array,
    ends: Array,
    shaper: Array,
    strengths: Array,
    limits: tuple[float, float, float],
    scratch: Array,
    out: Array,
    to: Layout,
) -> None:
    (frames, count), size, corners = shape, len(entries), scratch[part]
    far, one = size * size + size + 1, splat(1, np.int32, _LANES)
    for frame in range(frames):
        strength = strengths[frame % len(strengths), 0]
        for run in thread_range(part, parts, (count + _LANES - 1) // _LANES):
            index = min(run * _LANES, count - _LANES)
            own = load_pixels(pixels, frame * count, index, _LANES, layout)
            (i, a), (j, b) = _between(own[0], 0, ends, shaper, size), _between(own[1], 1, ends, shaper, size)
            k, c = _between(own[2], 2, ends, shaper, size)
            most, least, corner = maximum(maximum(a, b), c), minimum(minimum(a, b), c), (i * size + j) * size + k
            shares = most, maximum(minimum(a, b), minimum(maximum(a, b), c)), least
            store(corners, 0, corner)
            store(corners, _LANES, corner + where(a == most, size * size, where(b == most, size, one)))
            store(
                corners, 2 * _LANES, corner + far - where(c == least, one, where(b == least, one * size, size * size))
            )
            p, q = look_up_fours(entries, 0, corners, 0, _LANES), look_up_fours(entries, 0, corners, _LANES, _LANES)
            r = look_up_fours(entries, 0, corners, 2 * _LANES, _LANES)
            s = look_up_fours(entries, 4 * far, corners, 0, _LANES)
            total = own[0] + own[1] + own[2]
            new = (
                where(total == total, _new(own[0], (p[0], q[0], r[0], s[0]), shares, strength, limits, out), own[0]),
                where(total == total, _new(own[1], (p[1], q[1], r[1], s[1]), shares, strength, limits, out), own[1]),
                where(total == total, _new(own[2], (p[2], q[2], r[2], s[2]), shares, strength, limits, out), own[2]),
                own[-1],
            )
            store_pixels(out, frame * count, index, new, to)


class Cubes(Backend):
    def through_cube(self, pixels: Array, cube: Cube, strength: Each, scale: Scale, out: Array) -> None:
        shape = len(pixels), pixels.shape[1] * pixels.shape[2]
        if shape[1] < _LANES or pixels.dtype == np.float64 or overlap(pixels, out):
            super().through_cube(pixels, cube, strength, scale, out)
            return
        parts, shaper = parts_for(4 * pixels.size), np.empty((3, 0), np.float32) if cube.shaper is None else cube.shaper
        limits = float(scale.black), float(scale.white), 0.0 if scale.floating else 0.5
        given = (
            shape,
            cube.entries,
            cube.ends,
            shaper,
            rows_of(strength),
            limits,
            np.empty((parts, 8 * _LANES), np.int32),
        )
        run_parts(through_cube, parts, *laid_out(read_only(pixels)), *given, *laid_out(out))
