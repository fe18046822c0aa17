"""Measuring a frame at a fixed grid of sites, so that the cost does not grow with its size. This runs on the host."""

from functools import lru_cache

import numpy as np

from ....core.arrays import Array
from ..formulas import for_arrays
from ..formulas.sites import LAST_BIN
from .records import Look, Survey

#: The sites, each of 2 x 2 pixels; and the cells of the local corrections, each of `CELL_SITES` x `CELL_SITES` sites.
SITES_DOWN, SITES_ACROSS, CELL_SITES = 96, 128, 4
CELLS_DOWN, CELLS_ACROSS = SITES_DOWN // CELL_SITES, SITES_ACROSS // CELL_SITES
#: Means are summed as integers, in these parts of a unit, so that the order of summing does not matter.
MEAN_STEPS = 4096
#: A tally has four histograms, five sums, and the number of sites.
BINS = int(LAST_BIN) + 1
TALLY_SIZE = 4 * BINS + 6

_formulas = for_arrays(np)
_SQUARES = np.tile(np.arange(BINS, dtype=np.float64) ** 2, 4)
#: The slices of `Survey`: a histogram, and its start and stop in hundredths.
_SLICES = np.array(
    [(0, 0, 25), (0, 25, 50), (0, 50, 75), (0, 75, 100), (0, 0, 1), (0, 99, 100), (1, 0, 1), (2, 99, 100), (3, 0, 75)]
).T
_HISTOGRAMS, _ENDS = _SLICES[0], _SLICES[1:]


@lru_cache(maxsize=16)
def site_places(length: int, count: int) -> Array:
    """The first row or column of each site, and then the second of each."""
    first = (2 * np.arange(count) + 1) * (length - 1) // (2 * count)
    return np.concatenate([first, np.minimum(first + 1, length - 1)])


def tally_of(
    codes: Array, levels: int, colors: tuple[Array, ...] | None, counted: Array | None, look: Look
) -> tuple[Array, Array]:
    """The sums that a survey is made from, which add up over frames.

    It takes the luma codes at `site_places`, and the sites' red, green and blue less luma.
    It also returns the codes of each site's luma and of its least channel.
    """
    formulas, stretch = _formulas, np.float32(look.stretch)
    quads = codes.reshape(2, SITES_DOWN, 2, SITES_ACROSS).transpose(0, 2, 1, 3).astype(np.float32, order="C")
    quads = quads.reshape(4, -1)
    mean = (quads[0] + quads[1] + quads[2] + quads[3]) * 0.25
    four = formulas.stretched(quads, 1 / (levels - 1), look.floor, stretch)
    luma = (four[0] + four[1] + four[2] + four[3]) * 0.25
    least, channels, lowest, highest = mean, [luma] * 3, luma, luma
    if colors is not None:
        colors = tuple(color.ravel() for color in colors)
        below = formulas.below_luma(*colors)
        least = np.maximum(mean - below * (levels - 1), 0)
        channels = [luma + color * stretch for color in colors]
        lowest, highest = luma - below * stretch, luma + formulas.above_luma(*colors) * stretch
    sites = (np.stack([mean, least]) + 0.5).astype(np.uint16).reshape(2, SITES_DOWN, SITES_ACROSS)

    empty = formulas.emptiness(*four)
    bins = formulas.root_bin(np.stack([luma, lowest, highest, formulas.grain_of(*four)]))
    shares = formulas.unit_clip(np.stack([*channels, formulas.burnt_out(luma), empty])) * MEAN_STEPS + 0.5
    if counted is not None:
        bins, shares, empty = (each[..., counted.ravel()] for each in (bins, shares, empty))
    weights = np.floor(formulas.weight_of(empty)).astype(np.float64)
    counts = np.empty((4, BINS))
    for row, each in enumerate(bins.astype(np.intp)):
        counts[row] = np.bincount(each, weights if row in (0, 3) else None, BINS)
    return np.concatenate([counts.ravel(), shares.astype(np.int32).sum(axis=1, dtype=np.int32), [len(empty)]]), sites


def survey_of(tally: Array) -> Survey:
    counts, sums, sites = tally[: 4 * BINS], tally[4 * BINS : -1], tally[-1]
    return Survey(*_slice_means(counts).tolist(), *(sums / (MEAN_STEPS * sites)).tolist()) if sites else Survey()


def _slice_means(counts: Array) -> Array:
    """From the four histograms, end to end. They count a hundredfold, so every sum is of whole numbers, and exact."""
    counts = counts * 100
    running, sums = counts.cumsum(), (counts * _SQUARES).cumsum()
    totals = counts.reshape(4, BINS).sum(axis=1)[_HISTOGRAMS]
    ends = running[BINS - 1 :: BINS][_HISTOGRAMS] - totals + totals / 100 * _ENDS
    bins = running.searchsorted(ends)
    below = sums[bins] - (running[bins] - ends) * _SQUARES[bins]
    return (below[1] - below[0]) / ((ends[1] - ends[0]) * LAST_BIN**2)
