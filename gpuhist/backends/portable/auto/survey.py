"""Measuring a frame at a fixed grid of samples, so that the cost does not grow with its size. This runs on the host."""

from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ....rules.auto.samples import LAST_BIN
from ..rules import array_rules

#: The grid of samples, each of 2 x 2 pixels. A cell of the local corrections has `CELL_SAMPLES` of them a side.
GRID_DOWN, GRID_ACROSS, CELL_SAMPLES = 72, 96, 3
CELLS_DOWN, CELLS_ACROSS = GRID_DOWN // CELL_SAMPLES, GRID_ACROSS // CELL_SAMPLES
#: A sample has red, green, blue and grain. A cell has each colour's mean, then each mean square, then each maximum.
SAMPLE_VALUES, CELL_VALUES = 4, 9
#: A histogram for each field of `Survey`.
HISTOGRAMS, BINS = 8, int(LAST_BIN) + 1
#: Where the fields of `Slices` begin and end, in thousandths of the sorted samples.
SLICE_EDGES = (0, 5, 25, 50, 100, 250, 500, 750, 900, 950, 975, 995, 1000)
SLICES = len(SLICE_EDGES) - 1

_rules = array_rules(np)
_SQUARES = np.arange(BINS, dtype=np.float64) ** 2
_STARTS = np.arange(HISTOGRAMS)[:, None, None] * BINS


@lru_cache(maxsize=16)
def grid_places(length: int, count: int) -> Array:
    """The first row or column of each sample, and then the second of each."""
    first = (2 * np.arange(count) + 1) * (length - 1) // (2 * count)
    return np.concatenate([first, np.minimum(first + 1, length - 1)])


def cells_of(samples: Array) -> Array:
    parts = [samples[:3, row::CELL_SAMPLES, column::CELL_SAMPLES] for row, column in np.ndindex((CELL_SAMPLES,) * 2)]
    sums = np.concatenate([sum(parts), sum(part * part for part in parts)])
    return np.concatenate([sums * (1 / CELL_SAMPLES**2), np.max(parts, axis=0)])


def line_weights(cells: Array, look: Look) -> tuple[Array, Array]:
    """The weight of each row and each column of cells: 0 at the frame's edge, and in and beside black edges."""
    luma = _rules.stretched(_rules.luma_of(*cells[:3]), np.float32(look.floor), np.float32(look.stretch))
    weights, frame = [], np.float32(luma.mean(dtype=np.float64))
    for axis in 1, 0:
        means = np.zeros(luma.shape[1 - axis] + 2, np.float32)
        means[1:-1] = luma.mean(axis, np.float64)
        weights.append(_rules.line_weight(means[:-2], means[1:-1], means[2:], frame))
    return weights[0], weights[1]


def counts_of(samples: Array, cells: Array, counted: Array | None, look: Look) -> Array:
    """The weighted histograms of a frame's samples, which add up over frames."""
    floor, stretch = np.float32(look.floor), np.float32(look.stretch)
    colors = _rules.stretched(samples[:3], floor, stretch)
    luma, lightest = _rules.luma_of(*colors), _rules.luma_of(*_rules.stretched(cells[6:], floor, stretch))
    depth = _rules.depth_of(luma, _at_samples(lightest))
    values = np.array([*colors, luma, colors.min(axis=0), colors.max(axis=0), depth, samples[3] * stretch])
    rows, columns = line_weights(cells, look)
    weights = np.floor(_at_samples(_rules.weight_of(rows[:, None], columns))) * (1 if counted is None else counted)
    bins = _rules.root_bin(values).astype(np.intp) + _STARTS
    counts = np.bincount(bins.ravel(), np.tile(weights.ravel(), HISTOGRAMS), HISTOGRAMS * BINS)
    return counts.astype(np.int64)


def _at_samples(cells: Array) -> Array:
    return cells.repeat(CELL_SAMPLES, axis=0).repeat(CELL_SAMPLES, axis=1)


def slices_of(counts: Array) -> Array:
    """The mean of each slice, as (histograms, slices). The histograms lie end to end, and have equal totals.

    Counts are times 1,000, so that each edge falls on a whole number, and one frame's sums are exact.
    """
    counts = counts * 1000.0
    running, sums = counts.cumsum(), (counts.reshape(HISTOGRAMS, BINS) * _SQUARES).cumsum(axis=1)
    if not (total := running[BINS - 1]):
        return np.zeros((HISTOGRAMS, SLICES))
    ranks = total * np.arange(HISTOGRAMS)[:, None] + total / 1000 * np.array(SLICE_EDGES)
    bins = running.searchsorted(ranks[:, 1:])
    below = sums.take(bins) - (running[bins] - ranks[:, 1:]) * _SQUARES[bins % BINS]
    return np.diff(below, prepend=0) / (np.diff(ranks) * LAST_BIN**2)
