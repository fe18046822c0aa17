"""The coarse maps of a look's local corrections, summed in the order that the array code takes."""

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...portable import Backend
from ...portable.auto.survey import CELLS_ACROSS, CELLS_DOWN
from ..chroma import LANES, real
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import load, peek, poke, store
from ..simd.rules import rules
from ..simd.vector import Vector
from .rows import Tones, curve_colors, tones_of

_CELLS = CELLS_DOWN * CELLS_ACROSS


@inline
def _row_at(cells: Array, row: int, x: int) -> Vector:
    return load(cells, min(max(row, 0), CELLS_DOWN - 1) * CELLS_ACROSS + x, LANES)


@inline
def _box_mean(cells: Array, line: Array, out: Array) -> None:
    """`line` is for a row of column sums, with two more at each end."""
    for y in range(CELLS_DOWN):
        for x in range(0, CELLS_ACROSS, LANES):
            a, b, c = _row_at(cells, y - 2, x), _row_at(cells, y - 1, x), _row_at(cells, y, x)
            store(line, 2 + x, rules.sum_of_five(a, b, c, _row_at(cells, y + 1, x), _row_at(cells, y + 2, x)))
        for step in range(2):
            poke(line, step, peek(line, 2))
            poke(line, CELLS_ACROSS + 2 + step, peek(line, CELLS_ACROSS + 1))
        for x in range(0, CELLS_ACROSS, LANES):
            a, b, c = load(line, x, LANES), load(line, x + 1, LANES), load(line, x + 2, LANES)
            sums = rules.sum_of_five(a, b, c, load(line, x + 3, LANES), load(line, x + 4, LANES))
            store(out, y * CELLS_ACROSS + x, sums * rules.TWENTY_FIFTH)


@kernel
def make_maps(
    cells: Array, tones: Tones, amounts: tuple[float, ...], scratch: tuple[Array, Array], maps: Array
) -> None:
    """`amounts` are the look's veil, backlight, detail and contrast."""
    (smooth, levels), line = scratch, scratch[0][6]
    for which in range(6):
        _box_mean(cells[which], line, smooth[which])
    for color in range(3):  # its mean, then that less a deviation, and then its floor
        for at in range(0, _CELLS, LANES):
            mean = load(smooth[color], at, LANES)
            deviation = rules.deviation_of(mean, load(smooth[3 + color], at, LANES))
            for which, times in enumerate((0.0, 1.0, rules.VEIL_DEVIATIONS)):
                store(
                    levels[color],
                    which * _CELLS + at,
                    rules.stretched(mean - deviation * times, tones.floor, tones.stretch),
                )
    for at in range(0, 3 * _CELLS, LANES):
        red, green, blue = _colors(levels, at)
        store(levels[0], at, rules.between(red, green, tones.mixes[0]))
        store(levels[2], at, rules.between(blue, green, tones.mixes[1]))
    curve_colors(levels, 3 * _CELLS, tones)
    for at in range(0, _CELLS, LANES):
        base = rules.luma_of(*_colors(levels, at))
        slope = rules.edge_share(base - rules.luma_of(*_colors(levels, _CELLS + at)))
        store(smooth[3], at, rules.veil_of(*_colors(levels, 2 * _CELLS + at)))
        store(smooth[4], at, base * (1.0 - slope))
        store(smooth[5], at, slope)
    for which in range(3):
        _box_mean(smooth[3 + which], line, smooth[which])
    bends = real(amounts[1]), real(amounts[2]), real(amounts[3])
    for at in range(0, _CELLS, LANES):
        veil, intercept, slope = _colors(smooth, at)
        store(maps[0], at, veil * amounts[0])
        store(maps[1], at, rules.bend_offset(intercept, *bends))
        store(maps[2], at, rules.bend_slope(slope, *bends))


@inline
def _colors(rows: Array, at: int) -> tuple[Vector, Vector, Vector]:
    return load(rows[0], at, LANES), load(rows[1], at, LANES), load(rows[2], at, LANES)


class Maps(Backend):
    def maps_of(self, look: Look, cells: Array) -> Array:
        if not (tones := tones_of(look)).is_local or look.wraps:
            return super().maps_of(look, cells)
        maps = np.empty((3, CELLS_DOWN, CELLS_ACROSS), np.float32)
        scratch = np.empty((7, _CELLS), np.float32), np.empty((3, 3 * _CELLS), np.float32)
        make_maps(read_only(cells), tones, (look.veil, look.backlight, look.detail, look.contrast), scratch, maps)
        return maps
