"""Measuring a frame at a fixed grid of samples, so that the cost does not grow with its size. This runs on the host."""

from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look, Survey
from ....rules.auto.samples import LAST_BIN
from ..rules import array_rules

#: The grid of samples, each of 2 x 2 pixels. A cell of the local corrections has `CELL_SAMPLES` of them a side.
GRID_DOWN, GRID_ACROSS, CELL_SAMPLES = 96, 128, 4
CELLS_DOWN, CELLS_ACROSS = GRID_DOWN // CELL_SAMPLES, GRID_ACROSS // CELL_SAMPLES
#: Means are summed as integers, in these parts of a unit, so that the order of summing does not matter.
MEAN_STEPS = 4096
#: A totals has four histograms, five sums, and the number of samples.
BINS = int(LAST_BIN) + 1
TOTALS_SIZE = 4 * BINS + 6

_rules = array_rules(np)
_SQUARES = np.tile(np.arange(BINS, dtype=np.float64) ** 2, 4)
#: The slices of `Survey`: a histogram, and its start and stop in hundredths.
_SLICES = np.array(
    [(0, 0, 25), (0, 25, 50), (0, 50, 75), (0, 75, 100), (0, 0, 1), (0, 99, 100), (1, 0, 1), (2, 99, 100), (3, 0, 75)]
).T
_HISTOGRAMS, _ENDS = _SLICES[0], _SLICES[1:]


@lru_cache(maxsize=16)
def grid_places(length: int, count: int) -> Array:
    """The first row or column of each sample, and then the second of each."""
    first = (2 * np.arange(count) + 1) * (length - 1) // (2 * count)
    return np.concatenate([first, np.minimum(first + 1, length - 1)])


def totals_of(
    codes: Array, levels: int, colors: tuple[Array, ...] | None, counted: Array | None, look: Look
) -> tuple[Array, Array]:
    """The sums that a survey is made from, which add up over frames.

    It takes the luma codes at `grid_places`, and the samples' red, green and blue less luma.
    It also returns the codes of each sample's luma and of its least channel.
    """
    rules, stretch = _rules, np.float32(look.stretch)
    quads = codes.reshape(2, GRID_DOWN, 2, GRID_ACROSS).transpose(0, 2, 1, 3).astype(np.float32, order="C")
    quads = quads.reshape(4, -1)
    mean = (quads[0] + quads[1] + quads[2] + quads[3]) * 0.25
    four = rules.stretched(quads, 1 / (levels - 1), look.floor, stretch)
    luma = (four[0] + four[1] + four[2] + four[3]) * 0.25
    least, channels, lowest, highest = mean, [luma] * 3, luma, luma
    if colors is not None:
        colors = tuple(color.ravel() for color in colors)
        below = rules.below_luma(*colors)
        least = np.maximum(mean - below * (levels - 1), 0)
        channels = [luma + color * stretch for color in colors]
        lowest, highest = luma - below * stretch, luma + rules.above_luma(*colors) * stretch
    samples = (np.stack([mean, least]) + 0.5).astype(np.uint16).reshape(2, GRID_DOWN, GRID_ACROSS)

    empty = rules.emptiness(*four)
    bins = rules.root_bin(np.stack([luma, lowest, highest, rules.grain_of(*four)]))
    shares = rules.unit_clip(np.stack([*channels, rules.burnt_out(luma), empty])) * MEAN_STEPS + 0.5
    if counted is not None:
        bins, shares, empty = (each[..., counted.ravel()] for each in (bins, shares, empty))
    weights = np.floor(rules.weight_of(empty)).astype(np.float64)
    counts = np.empty((4, BINS))
    for row, each in enumerate(bins.astype(np.intp)):
        counts[row] = np.bincount(each, weights if row in (0, 3) else None, BINS)
    return np.concatenate([counts.ravel(), shares.astype(np.int32).sum(axis=1, dtype=np.int32), [len(empty)]]), samples


def survey_of(totals: Array) -> Survey:
    counts, sums, samples = totals[: 4 * BINS], totals[4 * BINS : -1], totals[-1]
    return Survey(*_slice_means(counts).tolist(), *(sums / (MEAN_STEPS * samples)).tolist()) if samples else Survey()


def _slice_means(counts: Array) -> Array:
    """The mean of each slice of the four histograms, which lie end to end.

    Counts are times 100, so that every sum is exact.
    """
    counts = counts * 100
    running, sums = counts.cumsum(), (counts * _SQUARES).cumsum()
    totals = counts.reshape(4, BINS).sum(axis=1)[_HISTOGRAMS]
    ends = running[BINS - 1 :: BINS][_HISTOGRAMS] - totals + totals / 100 * _ENDS
    bins = running.searchsorted(ends)
    below = sums[bins] - (running[bins] - ends) * _SQUARES[bins]
    return (below[1] - below[0]) / ((ends[1] - ends[0]) * LAST_BIN**2)
