"""A look as tables over the levels, and as coarse maps over the frame. This runs on the host."""

from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ..rules import array_rules
from .survey import CELL_SAMPLES, CELLS_ACROSS, CELLS_DOWN

_rules = array_rules(np)
_ROWS, _COLUMNS = (np.clip(np.arange(-2, count + 2), 0, count - 1) for count in (CELLS_DOWN, CELLS_ACROSS))


def tables_of(look: Look, levels: int) -> Array:
    """For each level: its luma after the curve, and its chroma's gain."""
    floor, stretch, black, gain, bend, chroma_floor, saturation = np.array(
        [look.floor, look.stretch, look.black, look.gain, look.bend, look.chroma_floor, look.saturation], np.float32
    )
    level = _rules.stretched(np.arange(levels, dtype=np.float32), 1 / (levels - 1), floor, stretch)
    toned = _rules.unit_clip(_rules.curve(level, black, gain, bend))
    return np.stack([toned, _rules.chroma_gain(level, toned, black, chroma_floor) * (saturation * stretch)])


def is_local(look: Look) -> bool:
    """Whether it has local corrections. Maps of zeros leave every level exactly as it is."""
    return bool(look.veil or look.detail or look.backlight)


def maps_of(look: Look, toned: Array, samples: Array) -> Array:
    """For each cell: the veil, and the offset and slope of the local bend. It is a guided filter at low resolution."""
    if not is_local(look):
        return np.zeros((3, CELLS_DOWN, CELLS_ACROSS), np.float32)
    levels = toned.take(samples)
    moments: Array = np.concatenate([levels, levels * levels])
    moments = sum(moments[:, row::CELL_SAMPLES] for row in range(CELL_SAMPLES))
    moments = sum(moments[:, :, column::CELL_SAMPLES] for column in range(CELL_SAMPLES)) * (1 / CELL_SAMPLES**2)
    luma, least, luma_square, least_square = _box_mean(moments)
    slope = _rules.edge_share(luma, luma_square)
    veil, intercept, slope = _box_mean(np.stack([_rules.veil_of(least, least_square), luma * (1 - slope), slope]))
    amounts = np.float32(look.backlight), np.float32(look.detail)
    return np.stack([veil * look.veil, _rules.bend_offset(intercept, *amounts), _rules.bend_slope(slope, *amounts)])


def _box_mean(cells: Array) -> Array:
    return sum_of_25(cells.take(_ROWS, axis=1).take(_COLUMNS, axis=2)) * _rules.TWENTY_FIFTH


def sum_of_25(padded: Array, down: int = 1, across: int = 1) -> Array:
    """Over 5 x 5 samples that lie so far apart, on the last two axes."""
    height, width = padded.shape[-2] - 4 * down, padded.shape[-1] - 4 * across
    columns = _rules.sum_of_five(*(padded[..., step * down :, :][..., :height, :] for step in range(5)))
    return _rules.sum_of_five(*(columns[..., step * across :][..., :width] for step in range(5)))


@lru_cache(maxsize=16)
def between_cells(length: int, cells: int) -> tuple[Array, Array]:
    """For each place on an axis: the cell whose centre lies before it, and the weight of the next."""
    place = np.clip((np.arange(length, dtype=np.float32) + 0.5) * (cells / length) - 0.5, 0, cells - 1)
    before = np.minimum(place.astype(np.int32), cells - 2)
    return before, place - before.astype(np.float32)
