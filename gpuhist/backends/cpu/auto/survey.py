"""The tally of a frame's sites. A row of them is gathered, measured in vectors, and then counted."""

import numpy as np

from ....core.arrays import Array
from ...portable import Backend
from ...portable.auto.records import Look
from ...portable.auto.survey import BINS, MEAN_STEPS, SITES_ACROSS, SITES_DOWN, site_places
from ...portable.chroma import Coding, Picture
from ..chroma import LANES, colors_at, real, real_at
from ..formulas import formulas
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import cast, maximum, peek, poke, store
from ..simd.vector import Vector

#: What is measured of a site: four bins, five shares, and the weight.
_SHARES, _WEIGHT = 4, 9


@inline
def _gather(luma: Array, mask: Array | None, rows: tuple[int, int], columns: Array, quads: Array) -> None:
    """A site's first pixel stands in for the others where they do not count."""
    for corner in range(4):
        start = rows[corner // 2] * luma.shape[1]
        for site in range(SITES_ACROSS):
            at = start + peek(columns, corner % 2 * SITES_ACROSS + site)
            counts = mask is None or corner == 0 or peek(mask, at) != 0
            poke(quads, corner * SITES_ACROSS + site, peek(luma, at) if counts else peek(quads, site))


@inline
def _keep(found: Array, which: int, site: int, values: Vector) -> None:
    store(found, which * SITES_ACROSS + site, cast(values, found))


@inline
def _keep_share(found: Array, which: int, site: int, values: Vector) -> None:
    _keep(found, _SHARES + which, site, formulas.unit_clip(values) * MEAN_STEPS + 0.5)


@inline
def _measure(
    quads: Array, colors: tuple[Vector, ...], site: int, top: int, floor: float, stretch: float, found: Array
) -> tuple[Vector, Vector]:
    """It returns the codes of the sites' luma and of their least channel."""
    a, b = real_at(quads, site), real_at(quads, SITES_ACROSS + site)
    c, d = real_at(quads, 2 * SITES_ACROSS + site), real_at(quads, 3 * SITES_ACROSS + site)
    mean, below, step = (a + b + c + d) * 0.25, formulas.below_luma(*colors), 1 / top
    a, b = formulas.stretched(a, step, floor, stretch), formulas.stretched(b, step, floor, stretch)
    c, d = formulas.stretched(c, step, floor, stretch), formulas.stretched(d, step, floor, stretch)
    luma, empty = (a + b + c + d) * 0.25, formulas.emptiness(a, b, c, d)
    _keep(found, 0, site, formulas.root_bin(luma))
    _keep(found, 1, site, formulas.root_bin(luma - below * stretch))
    _keep(found, 2, site, formulas.root_bin(luma + formulas.above_luma(*colors) * stretch))
    _keep(found, 3, site, formulas.root_bin(formulas.grain_of(a, b, c, d)))
    for channel in range(3):
        _keep_share(found, channel, site, luma + colors[channel] * stretch)
    _keep_share(found, 3, site, formulas.burnt_out(luma))
    _keep_share(found, 4, site, empty)
    _keep(found, _WEIGHT, site, formulas.weight_of(empty))
    return mean, maximum(mean - below * top, 0)


@inline
def _count(found: Array, site: int, tally: Array) -> None:
    for which in range(4):
        place = which * BINS + peek(found, which * SITES_ACROSS + site)
        weight = peek(found, _WEIGHT * SITES_ACROSS + site) if which % 3 == 0 else 1
        poke(tally, place, peek(tally, place) + weight)
    for which in range(5):
        poke(
            tally,
            4 * BINS + which,
            peek(tally, 4 * BINS + which) + peek(found, (_SHARES + which) * SITES_ACROSS + site),
        )
    poke(tally, 4 * BINS + 5, peek(tally, 4 * BINS + 5) + 1)


@kernel
def tally_sites(
    luma: Array,
    chroma: Array | None,
    mask: Array | None,
    places: tuple[Array, Array],
    coding: Coding,
    stretching: tuple[int, float, float],
    scratch: Array,
    tally: Array,
    sites: Array,
) -> None:
    """`stretching` is the last level, and the look's floor and stretch."""
    (rows, columns), quads, picked, found = places, scratch[:4], scratch[4:6], scratch[6:]
    for row in range(SITES_DOWN):
        _gather(luma, mask, (rows[row], rows[SITES_DOWN + row]), columns, quads)
        if chroma is not None:
            for plane in range(2):
                line = chroma[plane, rows[row] >> coding.down]
                for site in range(SITES_ACROSS):
                    poke(picked, plane * SITES_ACROSS + site, peek(line, peek(columns, site) >> coding.across))
        for site in range(0, SITES_ACROSS, LANES):
            colors = (real(0.0), real(0.0), real(0.0)) if chroma is None else colors_at(picked, site, coding)
            mean, least = _measure(quads, colors, site, stretching[0], stretching[1], stretching[2], found)
            store(sites[0, row], site, cast(mean + 0.5, sites))
            store(sites[1, row], site, cast(least + 0.5, sites))
        for site in range(SITES_ACROSS):
            if mask is None or mask[rows[row], peek(columns, site)]:
                _count(found, site, tally)


class Survey(Backend):
    def tally_frame(self, picture: Picture, mask: Array | None, look: Look, tally: Array, sites: Array) -> None:
        height, width = picture.luma.shape
        luma, chroma, mask = (
            None if each is None else read_only(np.ascontiguousarray(each))
            for each in (picture.luma, picture.chroma, mask)
        )
        places = site_places(height, SITES_DOWN), site_places(width, SITES_ACROSS)
        stretching = picture.levels - 1, float(look.floor), float(look.stretch)
        scratch, sums = np.empty((7 + _WEIGHT, SITES_ACROSS), np.int32), np.zeros(len(tally), np.int32)
        flags = None if mask is None else mask.view(np.uint8)
        tally_sites(luma, chroma, flags, places, picture.coding, stretching, scratch, sums, sites)
        tally[...] = sums
