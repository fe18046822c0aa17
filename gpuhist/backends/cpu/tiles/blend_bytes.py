"""CLAHE's blend of 8-bit levels. The four tables around a cell are packed into one, so a pixel needs one look-up.

The blend is first estimated with integer weights, which takes half the instructions. Where an estimate is so near a
rounding boundary that its error could matter, the defining formula is used instead. So the results are the formula's.
"""

import math
from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ...geometry import Grid, between_tiles
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, thread_range
from ..simd.basic import (
    all_lanes,
    bits_as,
    cast,
    load,
    load_some,
    multiply_add,
    pair_products,
    peek,
    poke,
    store,
    store_some,
)
from ..simd.gather import gather_words, look_up_words
from ..simd.vector import Vector
from .cells import LANES, cells_across, corners_of, enters_cells, mix, opencv_blend

#: A float32 from 256 to 512 is a fixed-point number: a byte, and this many bits after the point.
_POINT = 15
#: In units of that last bit: either formula's roundings err by less than 2, and the estimate's by 2.
_ROUNDING = 4


@inline
def _formula(four: Vector, across: Vector, down: float, as_opencv: bool) -> Vector:
    if as_opencv:
        return cast(
            opencv_blend(four & 255, four >> 16 & 255, four >> 8 & 255, four >> 24 & 255, across, down), np.uint8
        )
    above = mix(cast(four & 255, np.float32), cast(four >> 16 & 255, np.float32), across)
    below = mix(cast(four >> 8 & 255, np.float32), cast(four >> 24 & 255, np.float32), across)
    return cast(mix(above, below, down) + 0.5, np.uint8)


@inline
def _estimate(four: Vector, pairs: Vector, upper: float, lower: float, bias: float) -> Vector:
    """The blend plus `bias`, in fixed point."""
    above = cast(pair_products(four & 0x00FF00FF, pairs), np.float32)
    below = cast(pair_products(bits_as(bits_as(four, np.uint16) >> 8, four), pairs), np.float32)
    return bits_as(multiply_add(above, upper, multiply_add(below, lower, bias)), four)


@kernel
def blend_bytes(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    pairs: Array,
    unit: float,
    error: int,
    as_opencv: bool,
    scratch: Array,
    out: Array,
) -> None:
    """An entry is a word, with a byte from each table. The estimate is raised by its `error`, so it is never low."""
    planes, height, width = codes.shape
    bins, packed, lines = tables.shape[3], scratch[part], thread_range(part, parts, planes * height)
    bias = 256.5 + error / (1 << _POINT)
    for line in lines:
        plane, y = divmod(line, height)
        if enters_cells(lower, y, line == lines.start):
            for cell in range(len(edges) - 1):
                a, b, c, d = corners_of(tables, plane, lower[y], cell)
                for at in range(bins):
                    word = peek(tables, a + at) | peek(tables, c + at) << 8 | peek(tables, b + at) << 16
                    poke(packed, cell * 256 + at, word | peek(tables, d + at) << 24)
        start, fall = line * width, down[y]
        above, below = np.float32((1 - np.float64(fall)) * unit), np.float32(fall * unit)
        for cell in range(len(edges) - 1):
            x, stop = edges[cell], edges[cell + 1]
            whole = min(stop, width - LANES + 1)
            while x < whole:  # a run may spill into the next cell, whose own pass overwrites it
                four = look_up_words(packed, cell * 256, codes, start + x, LANES)
                fixed = _estimate(four, load(pairs, x, LANES), above, below, bias)
                if all_lanes(fixed & (1 << _POINT) - 1 >= 2 * error):
                    store(out, start + x, cast(fixed >> _POINT, out))
                else:
                    store(out, start + x, _formula(four, load(across, x, LANES), fall, as_opencv))
                x += LANES
            if x < stop:
                four = gather_words(packed, cell * 256, load_some(codes, start + x, LANES, width - x))
                store_some(out, start + x, _formula(four, load(across, x, LANES), fall, as_opencv), width - x)


@lru_cache(maxsize=64)
def _whole_weights(width: int, grid: Grid) -> tuple[Array, float, int]:
    """Each column's two weights as a pair of int16, what 1 stands for in them, and the estimate's greatest error."""
    across, total = cells_across(width, grid)[1].astype(np.float64), min(2 * grid.width, 32767)
    right = np.rint(across * total).astype(np.int32)
    slip = 255 * np.abs(right / total - across).max()
    return right << 16 | total - right, 1 / total, _ROUNDING + math.ceil(slip * (1 << _POINT))


def blend(codes: Array, tables: Array, grid: Grid, out: Array) -> None:
    parts, (_, height, width) = parts_for(2 * codes.size), codes.shape
    places = *between_tiles(height, grid.height, grid.top), *cells_across(width, grid), *_whole_weights(width, grid)
    scratch = np.empty((parts, (grid.columns + 1) * 256), np.uint32)
    run_parts(blend_bytes, parts, read_only(codes), tables, *places, grid.as_opencv, scratch, out)
