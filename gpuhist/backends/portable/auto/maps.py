"""A look as tables over the levels, and as coarse maps over the frame. This runs on the host."""

from functools import lru_cache
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....codegen.records import numbers_of
from ....rules.auto.records import Look
from ....rules.auto.whole import is_local
from ..rules import array_rules
from .source import Source
from .survey import CELLS_ACROSS, CELLS_DOWN

_rules = array_rules(np)


def tables_of(source: Source, look: Look) -> Array:
    """A row for each curve. Grey's is worked out in doubles, since singles would swap some levels of 16 bits."""
    steps = source.table_steps
    if source.is_grey:
        return _rules.unit_clip(_rules.curve(np.arange(steps + 1)[None] / steps, *numbers_of(look.green))).astype("f4")
    return np.stack(curved(_rules, [np.arange(steps + 1, dtype=np.float32) / steps] * 3, look))


def mixed(rules: Any, colors: list[Array], look: Look) -> list[Array]:
    red, green, blue = colors
    return [rules.between(red, green, look.red_mix), green, rules.between(blue, green, look.blue_mix)]


def whole_mixes(look: Look) -> tuple[int, int]:
    """The shares of green in red and in blue, in units of 2 to the power of -15."""
    return min(int(look.red_mix * 32768), 32767), min(int(look.blue_mix * 32768), 32767)


def curved(rules: Any, colors: list[Array], look: Look) -> list[Array]:
    curves = np.array([numbers_of(each) for each in (look.red, look.green, look.blue)], np.float32)
    return [rules.curve(level, *curve) for level, curve in zip(colors, curves, strict=True)]


def maps_of(look: Look, cells: Array) -> Array:
    """For each cell: the veil, and the offset and slope of the local bend. It is a guided filter at low resolution.

    For a look with `paper`, they are each channel's gain instead.
    """
    if not is_local(look):
        return np.zeros((3, CELLS_DOWN, CELLS_ACROSS), np.float32)
    maps = _paper_gains(look, cells[6:]) if look.paper else _local_maps(look, cells[:6])
    if look.wraps:
        maps[..., 0] = maps[..., -1] = (maps[..., 0] + maps[..., -1]) * 0.5
    return maps


def _local_maps(look: Look, moments: Array) -> Array:
    means, squares = np.split(_box_mean(moments, look), 2)
    deviations = _rules.deviation_of(means, squares)
    levels = np.stack([means, means - deviations, means - _rules.VEIL_DEVIATIONS * deviations], axis=1)
    red, green, blue = curved(_rules, mixed(_rules, _rules.stretched(levels, look.floor, look.stretch), look), look)
    base, lower = _rules.luma_of(red[:2], green[:2], blue[:2])
    slope = _rules.edge_share(base - lower)
    fitted = np.stack([_rules.veil_of(red[2], green[2], blue[2]), base * (1 - slope), slope])
    veil, intercept, slope = _box_mean(fitted, look)
    amounts = np.array([look.backlight, look.detail, look.contrast], np.float32)
    return np.stack([veil * look.veil, _rules.bend_offset(intercept, *amounts), _rules.bend_slope(slope, *amounts)])


def _paper_gains(look: Look, lightest: Array) -> Array:
    """The paper is the closing of each cell's lightest sample."""
    paper = _rules.stretched(lightest, look.floor, look.stretch)
    for extreme in np.max, np.min:
        padded = _padded(paper, 1, look)
        paper = extreme([padded[:, y : y + CELLS_DOWN, x : x + CELLS_ACROSS] for y, x in np.ndindex(3, 3)], axis=0)
    return _rules.paper_gain(paper, look.paper, look.dimmest_paper)


def _padded(cells: Array, margin: int, look: Look) -> Array:
    rows, columns = (np.arange(-margin, count + margin) for count in (CELLS_DOWN, CELLS_ACROSS))
    return cells.take(rows, axis=1, mode="clip").take(columns, axis=2, mode="wrap" if look.wraps else "clip")


def _box_mean(cells: Array, look: Look) -> Array:
    return sum_of_25(_padded(cells, 2, look)) * _rules.TWENTY_FIFTH


def sum_of_25(padded: Array, down: int = 1, across: int = 1) -> Array:
    """Over 5 x 5 samples that lie so far apart, on the last two axes."""
    height, width = padded.shape[-2] - 4 * down, padded.shape[-1] - 4 * across
    columns = _rules.sum_of_five(*(padded[..., step * down :, :][..., :height, :] for step in range(5)))
    return _rules.sum_of_five(*(columns[..., step * across :][..., :width] for step in range(5)))


def between_cells(source: Source, height: int, width: int) -> tuple[Array, ...]:
    """For each row: the cell whose centre lies above it, and the weight of the next. Then for each column."""
    top, left, *frame = source.place or (0, 0, height, width)
    return *_on_axis(top, height, frame[0], CELLS_DOWN), *_on_axis(left, width, frame[1], CELLS_ACROSS)


@lru_cache(maxsize=16)
def _on_axis(start: int, count: int, length: int, cells: int) -> tuple[Array, Array]:
    place = np.clip((np.arange(start, start + count).astype(np.float32) + 0.5) * (cells / length) - 0.5, 0, cells - 1)
    before = np.minimum(place.astype(np.int32), cells - 2)
    return before, place - before.astype(np.float32)
