"""Chroma as planes of its own.

Pixels are taken `LANES` at a time, and a row's last run overlaps the one before, so a row needs at least that many.
"""

import numpy as np

from ...base.arrays import Array
from ..portable import Backend
from ..portable.chroma import Coding, LumaChroma
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import all_lanes, bits_as, cast, doubled, lanes_in, load, maximum, minimum, splat, store
from .simd.rules import rules
from .simd.vector import Vector

LANES = 16
_TWICE = 2 * LANES


@inline
def real(value: float) -> Vector:
    return splat(value, np.float32, LANES)


@inline
def real_at(array: Array, index: int) -> Vector:
    return cast(load(array, index, LANES), np.float32)


@inline
def codes_of(values: Vector, top: float, like: Array) -> Vector:
    """The nearest codes from 0 to `top`. Clipping to the type's range comes free with narrowing to it."""
    whole = minimum(maximum(cast(values + 0.5, np.int32), 0), (1 << 16 // lanes_in(like, 2)) - 1)
    return minimum(cast(whole, like), int(top))


@inline
def _pair_sums(luma: Array, index: int) -> Vector:
    """The sums of `LANES` pairs of neighbours. Each pair is read as one number, which spares taking them apart."""
    pairs, bits = doubled(load(luma, index, _TWICE)), 16 // lanes_in(luma, 2)
    return cast((pairs & (1 << bits) - 1) + (pairs >> bits), np.int32)


@inline
def luma_under(luma: Array, coding: Coding, row: int, width: int, out: Array) -> None:
    """As the portable method, for one row of `width` chroma samples."""
    height, wide = luma.shape
    upper = (row << coding.down) * wide
    lower = min((row << coding.down) + min(coding.down, 1), height - 1) * wide
    whole = wide >> coding.across
    for start in range(0, whole, LANES):
        x = min(start, whole - LANES)
        if coding.across:
            sums = _pair_sums(luma, upper + 2 * x) + _pair_sums(luma, lower + 2 * x)
        else:
            sums = (cast(load(luma, upper + x, LANES), np.int32) + cast(load(luma, lower + x, LANES), np.int32)) * 2
        store(out, x, cast((sums + 2) >> 2, out))
    if whole < width:
        out[whole] = (np.int32(luma[upper // wide, -1]) + np.int32(luma[lower // wide, -1]) + 1) >> 1


@inline
def colors_at(chroma: Array, index: int, coding: Coding) -> tuple[Vector, Vector, Vector]:
    blue = (real_at(chroma, index) - coding.centre) * coding.blue_step
    red = (real_at(chroma, index + chroma.size // 2) - coding.centre) * coding.red_step
    return red, rules.green_of(red, blue, coding.from_red, coding.from_blue), blue


@inline
def all_in_gamut(luma: Vector, red: Vector, green: Vector, blue: Vector) -> bool:
    """If so, `share_in_gamut` is exactly 1. Testing the signs of two margins is cheaper than two comparisons."""
    to_white, to_black = 1.0 - luma - rules.above_luma(red, green, blue), luma + minimum(minimum(red, green), blue)
    return all_lanes(bits_as(to_white, np.int32) | bits_as(to_black, np.int32) >= 0)


@inline
def store_chroma(
    luma: Vector, red: Vector, blue: Vector, slack: Vector, coding: Coding, out: Array, index: int
) -> None:
    green = rules.green_of(red, blue, coding.from_red, coding.from_blue)
    if not all_in_gamut(luma, red, green, blue):
        share = rules.share_in_gamut(luma, red, green, blue, slack)
        red, blue = share * red, share * blue
    centre = coding.centre + 0.5  # the lower bound of 0.5 is cut to code 0, and takes one instruction less than 0
    store(out, index, cast(minimum(maximum(blue * (1 / coding.blue_step) + centre, 0.5), coding.top), out))
    codes = minimum(maximum(red * (1 / coding.red_step) + centre, 0.5), coding.top)
    store(out, index + out.size // 2, cast(codes, out))


@kernel
def follow(
    part: int,
    parts: int,
    old: Array,
    new: Array,
    step: float,
    gain: bool,
    chroma: Array,
    coding: Coding,
    scratch: Array,
    out: Array,
) -> None:
    (_, height, width), old_row, new_row = chroma.shape, scratch[part, 0], scratch[part, 1]
    for row in thread_range(part, parts, height):
        luma_under(old, coding, row, width, old_row)
        luma_under(new, coding, row, width, new_row)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            before, after = real_at(old_row, x) * step, real_at(new_row, x) * step
            red, green, blue = colors_at(chroma, row * width + x, coding)
            ratio = rules.luma_ratio(before, after) if gain else real(1.0)
            slack = rules.overshoot(before, after, red, green, blue)
            store_chroma(after, red * ratio, blue * ratio, slack, coding, out, row * width + x)


def fits(coding: Coding, width: int) -> bool:
    """Whether the vector kernels can take the chroma planes of a frame that is so wide."""
    return coding.across < 2 and width >> coding.across >= LANES


class Chroma(Backend):
    def follow_luma(self, old: LumaChroma, new_luma: Array, gain: bool, out: Array) -> None:
        if not fits(old.coding, old.luma.shape[2]):
            super().follow_luma(old, new_luma, gain, out)
            return
        parts, step = parts_for(old.luma[0].size), 1 / (old.levels - 1)
        scratch = np.empty((parts, 2, out.shape[3] + 64), old.luma.dtype)
        for before, after, chroma, done in zip(*map(read_only, (old.luma, new_luma, old.chroma)), out, strict=True):
            run_parts(follow, parts, before, after, step, gain, chroma, old.coding, scratch, done)
