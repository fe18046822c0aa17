"""From a frame's sums to the records that the rules take. All is in integers, so that every backend agrees."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....base.arrays import Array
from ....rules.scenes.records import BarSigns, Change, FrameStats

CELLS_A_SIDE = 16
MOST_CELLS = CELLS_A_SIDE**2
#: Means are kept in these parts of a level.
FINE = 256
#: Roughness is measured along one row in so many.
ROUGHNESS_STRIDE = 4
#: A cell is live unless it is this many times darker than the mean cell.
LIVE_RATIO = 32
#: A cell has darkened when it has fallen to this percentage.
DARKENED_PERCENT = 70
#: A codec's ringing may light pixels in so many lines of a bar, next to the picture.
RINGING = 8


class FrameSums(NamedTuple):
    """Host arrays, with an entry for each frame."""

    #: The sum of each cell, of shape (frames, rows, columns).
    cells: Array
    roughness: Array
    peaks: Array
    #: The light in each row, and in each column, as `full_light` counts it.
    lit_rows: Array
    lit_columns: Array


def dark_level(levels: int) -> int:
    """The highest level that a bar may hold: 1% of the scale, but less of a deep one, which data may barely use."""
    return min(levels // 100, 12)


def full_light(dark: int) -> int:
    """A pixel's light is its level above `dark`, up to this. So a slow gradient's first contour is no edge."""
    return max(2 * dark, 1)


@lru_cache(maxsize=16)
def cell_edges(length: int) -> Array:
    count = min(CELLS_A_SIDE, length)
    return np.arange(count + 1) * length // count


def cell_means(sums: Array, height: int, width: int) -> Array:
    return sums * FINE // (np.diff(cell_edges(height))[:, None] * np.diff(cell_edges(width)))


def mean_roughness(total: int, height: int, width: int) -> int:
    return total * FINE // max(-(-height // ROUGHNESS_STRIDE) * (width - 1), 1)


def edge_threshold(roughness: int, cell_area: int) -> int:
    """Three standard deviations of the difference of two cells, if all roughness is noise; and a quarter level."""
    return 4 * roughness // math.isqrt(cell_area) + FINE // 4


def stats_of(cells: Array, undarkened: Array, roughness: int, height: int, width: int) -> FrameStats:
    count, total = cells.size, int(cells.sum())
    live = undarkened * (LIVE_RATIO * count) > undarkened.sum()
    darkened = np.count_nonzero(live & (100 * cells <= DARKENED_PERCENT * undarkened))
    return FrameStats(
        height=float(height),
        width=float(width),
        cell_count=float(count),
        brightness=total / (count * FINE),
        unevenness=int(abs(cells * count - total).sum()) / (count * count * FINE),
        roughness=roughness / FINE,
        darkened=int(darkened) / max(int(np.count_nonzero(live)), 1),
    )


def _median_and_spread(values: Array) -> tuple[float, float]:
    """The median and the median absolute deviation, in levels. Of two middle values, the upper is taken."""
    if not values.size:
        return 0.0, 0.0
    median = np.sort(values)[values.size // 2]
    return int(median) / FINE, int(np.sort(abs(values - median))[values.size // 2]) / FINE


def _steps(cells: Array) -> Array:
    return np.concatenate([(cells[1:] - cells[:-1]).ravel(), (cells[:, 1:] - cells[:, :-1]).ravel()])


def compare(cells: Array, earlier: Array, threshold: int) -> Change:
    change, dimmer = cells - earlier, np.minimum(cells, earlier)
    live = dimmer * (LIVE_RATIO * cells.size) > dimmer.sum()
    signed_now, signed_before = _steps(cells), _steps(earlier)
    edges_now, edges_before = abs(signed_now) > threshold, abs(signed_before) > threshold
    shared = edges_now & edges_before & (signed_now * signed_before > 0)
    now, before = abs(signed_now[shared]), abs(signed_before[shared])
    counts = (
        np.count_nonzero(edges_before),
        np.count_nonzero(edges_now),
        now.size,
        np.count_nonzero((now <= 2 * before) & (before <= 2 * now)),
        np.sign(now - before).sum(),
        before.sum(),
        now.sum(),
    )
    return Change(
        int(abs(change).sum()) / (cells.size * FINE),
        float(np.count_nonzero(live)),
        *_median_and_spread(change[live]),
        *_median_and_spread(earlier[live]),
        *map(float, counts),
    )


def _has_straight_edge(lit: Array, start: int, widest: int) -> bool:
    """Whether half of the picture's breadth lights up within the three lines around `start`."""
    return 2 <= start < len(lit) - 1 and bool(2 * (lit[start + 1] - lit[start - 2]) >= widest > 0)


def _bar_size(lit: Array, widest: int) -> int:
    """The thickness of the black bar at the start of `lit`, or 0 if there is no clear one."""
    start = int((2 * lit >= widest).argmax())
    is_black = not lit[: start - min(RINGING, start // 2)].any()
    return start if is_black and _has_straight_edge(lit, start, widest) else 0


def bar_signs(lit: Array, breadth: int, start: int, stop: int) -> BarSigns:
    """Find black bars from each line's summed light; `breadth` is a fully lit line.

    The scene's picture spans `start` to `stop`.
    """
    length, widest, signs = len(lit), int(lit.max()), BarSigns()
    if 2 * lit[0] > breadth:
        return signs
    first, second = _bar_size(lit, widest), _bar_size(lit[::-1], widest)
    # Bars come in pairs of about one size. A small lit patch is a picture of something on black.
    paired = first > 0 and second > 0 and max(first, second) <= 2 * min(first, second)
    if paired and 4 * (length - first - second) >= length and 4 * widest >= breadth:
        signs.start, signs.stop = float(first), float(length - second)
    if start > 0:
        # A subtitle lights a small share of a bar. Picture that spills over its edge lights much of the next lines.
        in_bars, bar_lines = int(lit[:start].sum() + lit[stop:].sum()), start + length - stop
        spilt = 2 * max(lit[max(start - 3, 0)], lit[min(stop + 2, length - 1)]) > breadth
        signs.still_black = float(4 * in_bars <= bar_lines * breadth and not spilt)
        signs.still_edged = float(
            _has_straight_edge(lit, start, widest) or _has_straight_edge(lit[::-1], length - stop, widest)
        )
    return signs
