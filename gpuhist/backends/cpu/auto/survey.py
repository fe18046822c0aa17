"""The totals of a frame's samples. A row of them is gathered, measured in vectors, and then counted."""

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...portable import Backend
from ...portable.auto.survey import BINS, GRID_ACROSS, GRID_DOWN, MEAN_STEPS, grid_places
from ...portable.chroma import Coding, LumaChroma
from ..chroma import LANES, colors_at, real, real_at
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import cast, maximum, peek, poke, store
from ..simd.rules import rules
from ..simd.vector import Vector

#: What is measured of a sample: four bins, five shares, and the weight.
_SHARES, _WEIGHT = 4, 9


@inline
def _gather(luma: Array, mask: Array | None, rows: tuple[int, int], columns: Array, quads: Array) -> None:
    """Gather the 2 x 2 pixels of a row of samples. A masked pixel is replaced by its sample's first."""
    for corner in range(4):
        start = rows[corner // 2] * luma.shape[1]
        for sample in range(GRID_ACROSS):
            at = start + peek(columns, corner % 2 * GRID_ACROSS + sample)
            counts = mask is None or corner == 0 or peek(mask, at) != 0
            poke(quads, corner * GRID_ACROSS + sample, peek(luma, at) if counts else peek(quads, sample))


@inline
def _keep(found: Array, which: int, sample: int, values: Vector) -> None:
    store(found, which * GRID_ACROSS + sample, cast(values, found))


@inline
def _keep_share(found: Array, which: int, sample: int, values: Vector) -> None:
    _keep(found, _SHARES + which, sample, rules.unit_clip(values) * MEAN_STEPS + 0.5)


@inline
def _measure(
    quads: Array, colors: tuple[Vector, ...], sample: int, top: int, floor: float, stretch: float, found: Array
) -> tuple[Vector, Vector]:
    """Measure a vector of samples into `found`, and return the codes of their luma and of their least channel."""
    a, b = real_at(quads, sample), real_at(quads, GRID_ACROSS + sample)
    c, d = real_at(quads, 2 * GRID_ACROSS + sample), real_at(quads, 3 * GRID_ACROSS + sample)
    mean, below, step = (a + b + c + d) * 0.25, rules.below_luma(*colors), 1 / top
    a, b = rules.stretched(a, step, floor, stretch), rules.stretched(b, step, floor, stretch)
    c, d = rules.stretched(c, step, floor, stretch), rules.stretched(d, step, floor, stretch)
    luma, empty = (a + b + c + d) * 0.25, rules.emptiness(a, b, c, d)
    _keep(found, 0, sample, rules.root_bin(luma))
    _keep(found, 1, sample, rules.root_bin(luma - below * stretch))
    _keep(found, 2, sample, rules.root_bin(luma + rules.above_luma(*colors) * stretch))
    _keep(found, 3, sample, rules.root_bin(rules.grain_of(a, b, c, d)))
    for channel in range(3):
        _keep_share(found, channel, sample, luma + colors[channel] * stretch)
    _keep_share(found, 3, sample, rules.burnt_out(luma))
    _keep_share(found, 4, sample, empty)
    _keep(found, _WEIGHT, sample, rules.weight_of(empty))
    return mean, maximum(mean - below * top, 0)


@inline
def _count(found: Array, sample: int, totals: Array) -> None:
    for which in range(4):
        place = which * BINS + peek(found, which * GRID_ACROSS + sample)
        weight = peek(found, _WEIGHT * GRID_ACROSS + sample) if which % 3 == 0 else 1
        poke(totals, place, peek(totals, place) + weight)
    for which in range(5):
        poke(
            totals,
            4 * BINS + which,
            peek(totals, 4 * BINS + which) + peek(found, (_SHARES + which) * GRID_ACROSS + sample),
        )
    poke(totals, 4 * BINS + 5, peek(totals, 4 * BINS + 5) + 1)


@kernel
def sum_samples(
    luma: Array,
    chroma: Array | None,
    mask: Array | None,
    places: tuple[Array, Array],
    coding: Coding,
    stretching: tuple[int, float, float],
    scratch: Array,
    totals: Array,
    samples: Array,
) -> None:
    """`stretching` is the last level, and the look's floor and stretch."""
    (rows, columns), quads, picked, found = places, scratch[:4], scratch[4:6], scratch[6:]
    for row in range(GRID_DOWN):
        _gather(luma, mask, (rows[row], rows[GRID_DOWN + row]), columns, quads)
        if chroma is not None:
            for plane in range(2):
                line = chroma[plane, rows[row] >> coding.down]
                for sample in range(GRID_ACROSS):
                    poke(picked, plane * GRID_ACROSS + sample, peek(line, peek(columns, sample) >> coding.across))
        for sample in range(0, GRID_ACROSS, LANES):
            colors = (real(0.0), real(0.0), real(0.0)) if chroma is None else colors_at(picked, sample, coding)
            mean, least = _measure(quads, colors, sample, stretching[0], stretching[1], stretching[2], found)
            store(samples[0, row], sample, cast(mean + 0.5, samples))
            store(samples[1, row], sample, cast(least + 0.5, samples))
        for sample in range(GRID_ACROSS):
            if mask is None or mask[rows[row], peek(columns, sample)]:
                _count(found, sample, totals)


class Survey(Backend):
    def sum_frame(self, picture: LumaChroma, mask: Array | None, look: Look, totals: Array, samples: Array) -> None:
        height, width = picture.luma.shape
        luma, chroma, mask = (
            None if each is None else read_only(np.ascontiguousarray(each))
            for each in (picture.luma, picture.chroma, mask)
        )
        places = grid_places(height, GRID_DOWN), grid_places(width, GRID_ACROSS)
        stretching = picture.levels - 1, float(look.floor), float(look.stretch)
        scratch, sums = np.empty((7 + _WEIGHT, GRID_ACROSS), np.int32), np.zeros(len(totals), np.int32)
        flags = None if mask is None else mask.view(np.uint8)
        sum_samples(luma, chroma, flags, places, picture.coding, stretching, scratch, sums, samples)
        totals[...] = sums
