"""The coarse maps of a look's local corrections, summed in the order that the array code takes."""

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...portable import Backend
from ...portable.auto.maps import is_local
from ...portable.auto.survey import CELL_SAMPLES, CELLS_ACROSS, CELLS_DOWN
from ..chroma import LANES, real
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import load, peek, poke, store
from ..simd.rules import rules
from ..simd.vector import Vector

_CELLS = CELLS_DOWN * CELLS_ACROSS


@inline
def _cell_means(toned: Array, samples: Array, means: Array, squares: Array) -> None:
    for row in range(CELLS_DOWN):
        for cell in range(CELLS_ACROSS):
            total = power = np.float32(0)
            for x in range(cell * CELL_SAMPLES, (cell + 1) * CELL_SAMPLES):
                column = column_power = np.float32(0)
                for y in range(row * CELL_SAMPLES, (row + 1) * CELL_SAMPLES):
                    level = toned[min(samples[y, x], len(toned) - 1)]
                    column, column_power = column + level, column_power + level * level
                total, power = total + column, power + column_power
            means[row, cell], squares[row, cell] = total / CELL_SAMPLES**2, power / CELL_SAMPLES**2


@inline
def _row_at(cells: Array, row: int, x: int) -> Vector:
    return load(cells[min(max(row, 0), CELLS_DOWN - 1)], x, LANES)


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
            store(out[y], x, sums * rules.TWENTY_FIFTH)


@kernel
def make_maps(toned: Array, samples: Array, amounts: tuple[float, float, float], scratch: Array, maps: Array) -> None:
    """`amounts` are the look's veil, backlight and detail."""
    own, smooth, line = scratch[:4], scratch[4:8], scratch[8]
    for which in range(2):
        _cell_means(toned, samples[which], own[which], own[2 + which])
    for which in range(4):
        _box_mean(own[which], line, smooth[which])
    for at in range(0, _CELLS, LANES):
        luma, least = load(smooth[0], at, LANES), load(smooth[1], at, LANES)
        slope = rules.edge_share(luma, load(smooth[2], at, LANES))
        store(own[0], at, rules.veil_of(least, load(smooth[3], at, LANES)))
        store(own[1], at, luma * (1 - slope))
        store(own[2], at, slope)
    for which in range(3):
        _box_mean(own[which], line, smooth[which])
    backlight, detail = real(amounts[1]), real(amounts[2])
    for at in range(0, _CELLS, LANES):
        store(maps[0], at, load(smooth[0], at, LANES) * amounts[0])
        store(maps[1], at, rules.bend_offset(load(smooth[1], at, LANES), backlight, detail))
        store(maps[2], at, rules.bend_slope(load(smooth[2], at, LANES), backlight, detail))


class Maps(Backend):
    def maps_of(self, look: Look, toned: Array, samples: Array) -> Array:
        if not is_local(look):
            return super().maps_of(look, toned, samples)
        maps, scratch = (np.empty((count, CELLS_DOWN, CELLS_ACROSS), np.float32) for count in (3, 9))
        make_maps(toned, read_only(samples), (look.veil, look.backlight, look.detail), scratch, maps)
        return maps
