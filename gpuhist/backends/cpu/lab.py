"""CIELAB's lightness out of pixels, and back in. A frame's last pixels overlap those before them, as in `color`."""

from functools import lru_cache

import numpy as np

from ...base.arrays import Array, overlap
from ...base.scale import Scale
from ...rules import lab
from ..portable import Backend
from ..portable.lab import lab_rules
from ..threads import parts_for, run_parts
from .color import Layout, laid_out
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import bits_as, cast, load, maximum, minimum, store, where
from .simd.gather import gather_words
from .simd.lanes import load_pixels, store_pixels
from .simd.rules import vector_rules
from .simd.vector import Vector

_LANES = 32
rules = vector_rules([lab])
#: Black, white, and what is added to round.
Ends = tuple[float, float, float]


@inline
def _level(values: Vector, ends: Ends) -> Vector:
    return (cast(values, np.float32) - ends[0]) * (1 / (ends[1] - ends[0]))


@inline
def _value(level: Vector, ends: Ends, like: Array) -> Vector:
    return cast(minimum(ends[1], maximum(ends[0], level * (ends[1] - ends[0]) + ends[0])) + ends[2], like)


@inline
def _light(values: Vector, ends: Ends, table: Array | None) -> Vector:
    if table is None:
        return rules.light_of(_level(values, ends))
    return bits_as(gather_words(table, 0, values), table)


@inline
def _lights(values: Vector, bgr: bool, ends: Ends, table: Array | None) -> tuple[Vector, Vector, Vector]:
    red, blue = (values[2], values[0]) if bgr else (values[0], values[2])
    return _light(red, ends, table), _light(values[1], ends, table), _light(blue, ends, table)


@kernel
def lightness(
    part: int, parts: int, pixels: Array, layout: Layout, bgr: bool, ends: Ends, table: Array | None, out: Array
) -> None:
    size = out.size // len(out)
    for first in range(0, out.size, size):
        for run in thread_range(part, parts, (size + _LANES - 1) // _LANES):
            index = min(run * _LANES, size - _LANES)
            own = load_pixels(pixels, first, index, _LANES, layout)
            (red, green, blue), total = _lights(own, bgr, ends, table), own[0] + own[1] + own[2]
            found = _value(rules.perceived(rules.y_of(red, green, blue)), ends, out)
            store(out, first + index, where(total == total, found, total))  # NaN stays


@kernel
def replace_lightness(
    part: int,
    parts: int,
    pixels: Array,
    layout: Layout,
    old: Array,
    new: Array,
    bgr: bool,
    ends: Ends,
    table: Array | None,
    out: Array,
    to: Layout,
) -> None:
    size = old.size // len(old)
    for first in range(0, old.size, size):
        for run in thread_range(part, parts, (size + _LANES - 1) // _LANES):
            index = min(run * _LANES, size - _LANES)
            own = load_pixels(pixels, first, index, _LANES, layout)
            was, now = load(old, first + index, _LANES), load(new, first + index, _LANES)
            (red, green, blue), wanted = _lights(own, bgr, ends, table), _level(now, ends)
            change = wanted - rules.perceived(rules.y_of(red, green, blue))
            x = rules.unperceived(rules.perceived(rules.x_of(red, green, blue)) + change)
            z = rules.unperceived(rules.perceived(rules.z_of(red, green, blue)) + change)
            y, moved = rules.unperceived(wanted), (now < was) | (now > was)
            red, blue = rules.red_light(x, y, z), rules.blue_light(x, y, z)
            values = (
                where(moved, _value(rules.level_of(blue if bgr else red), ends, out), own[0]),
                where(moved, _value(rules.level_of(rules.green_light(x, y, z)), ends, out), own[1]),
                where(moved, _value(rules.level_of(red if bgr else blue), ends, out), own[2]),
                own[-1],
            )
            store_pixels(out, first, index, values, to)


def _fits(pixels: Array) -> bool:
    return pixels.shape[1] * pixels.shape[2] >= _LANES and pixels.dtype != np.float64


@lru_cache(maxsize=8)
def _reading(scale: Scale) -> tuple[Ends, Array | None]:
    """The ends; and for bytes, a table of their light."""
    ends = float(scale.black), float(scale.white), 0.0 if scale.floating else 0.5
    if scale.work != np.uint8:
        return ends, None
    return ends, lab_rules(np).light_of((np.arange(256, dtype=np.float32) - ends[0]) * (1 / (ends[1] - ends[0])))


class Lab(Backend):
    def lightness(self, pixels: Array, bgr: bool, scale: Scale) -> Array:
        if not _fits(pixels):
            return super().lightness(pixels, bgr, scale)
        out = self.empty(pixels.shape[:3], pixels.dtype)
        run_parts(lightness, parts_for(2 * pixels.size), *laid_out(read_only(pixels)), bgr, *_reading(scale), out)
        return out

    def replace_lightness(self, pixels: Array, old: Array, new: Array, bgr: bool, scale: Scale, out: Array) -> None:
        if not _fits(pixels):
            super().replace_lightness(pixels, old, new, bgr, scale, out)
            return
        if old[0].size % _LANES and overlap(pixels, out):
            pixels = pixels.copy()
        given = *laid_out(read_only(pixels)), old, new, bgr, *_reading(scale), *laid_out(out)
        run_parts(replace_lightness, parts_for(8 * pixels.size), *given)
