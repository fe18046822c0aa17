"""Ranks of deep keys in a large window, from one histogram that slides with it (after Huang, 1979).

The histogram is a tree with 64 counters to a node, so a rank takes a few short scans. The window moves along a row,
so each of its runs takes in one pixel and lets go of one.
"""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each, rows_of
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..histogram import bump
from ..runtime.jit import inline, kernel, read_only, signed, thread_range
from ..simd.basic import peek, poke
from .columns import clipped_level, steps_for

#: In place of a percentile.
_MEDIAN, _EQUALIZE = -1.0, -2.0


@inline
def _add(plane: Array, row: int, column: int, ends: tuple[int, int], amount: int, tree: Array, tiers: Any) -> None:
    """`ends` are the key of the constant border, and that of NaN."""
    key = min(signed(peek(plane, row * plane.shape[1] + column)), ends[1]) if row | column >= 0 else ends[0]
    for tier in range(len(tiers)):
        bump(tree, tiers[tier] + (key >> 6 * tier), amount)


@inline
def _add_window(
    plane: Array, rows: Array, columns: Array, runs: Array, ends: tuple[int, int], amount: int, tree: Array, tiers: Any
) -> None:
    for run in range(len(runs)):
        for x in range(runs[run, 1], runs[run, 2]):
            _add(plane, rows[runs[run, 0]], columns[x], ends, amount, tree, tiers)


@inline
def _count_below(tree: Array, tiers: Any, key: int) -> int:
    count = np.int32(0)
    for tier in range(len(tiers)):
        node = key >> 6 * tier
        for index in range(node & ~63, node):
            count = np.int32(count + peek(tree, tiers[tier] + index))
    return signed(count)


@inline
def _select(tree: Array, tiers: Any, rank: int) -> int:
    node = 0
    for tier in range(len(tiers) - 1, -1, -1):
        node <<= 6
        while rank >= peek(tree, tiers[tier] + node):
            rank -= peek(tree, tiers[tier] + node)
            node += 1
    return node


@kernel
def slide(
    part: int,
    parts: int,
    keys: Array,
    rows: Array,
    columns: Array,
    runs: Array,
    area: int,
    ends: tuple[int, int],
    trees: Array,
    tiers: Any,
    percentile: float,
    clipped: Any,
    out: Array,
    upper: Array,
) -> None:
    """Keys from `ends[1]` on are NaN. With `upper`, the two keys go to `out` and `upper`; else their mean does.

    For clipped equalization, `clipped` has the codes, the top level, the masks of `steps_for` and the limits.
    """
    (planes, height, width), tree, limit = out.shape, trees[part], ends[1]
    for line in thread_range(part, parts, planes * height):
        plane, y = keys[line // height], line % height
        _add_window(plane, rows[y:], columns, runs, ends, 1, tree, tiers)
        for x in range(width):
            for run in range(0, runs.size if x else 0, 3):
                row = peek(rows, y + peek(runs, run))
                _add(plane, row, peek(columns, x - 1 + peek(runs, run + 2)), ends, 1, tree, tiers)
                _add(plane, row, peek(columns, x - 1 + peek(runs, run + 1)), ends, -1, tree, tiers)
            count, at = max(area - peek(tree, limit), 1), line * width + x
            if clipped is not None:
                codes, top, steps, clips = clipped
                poke(
                    out,
                    at,
                    clipped_level(tree, steps, signed(peek(codes, at)), top, clips[line // height % len(clips), 0]),
                )
            elif percentile == _EQUALIZE:
                rank = _count_below(tree, tiers, min(signed(plane[y, x]), limit) + 1)
                poke(out, at, (2 * rank * (limit - 1) + count) // (2 * count))
            else:
                rank = count // 2 if percentile == _MEDIAN else min(int(count * percentile / 100), count - 1)
                high = _select(tree, tiers, rank)
                low = _select(tree, tiers, rank - 1) if percentile == _MEDIAN and count % 2 == 0 else high
                if upper is None:
                    low = (low + high + 1) >> 1
                else:
                    poke(upper, at, high)
                poke(out, at, low)
        _add_window(plane, rows[y:], columns[width - 1 :], runs, ends, -1, tree, tiers)


def _run(
    keys: Array,
    window: Window,
    ends: tuple[int, int],
    percentile: float | None,
    out: Array,
    upper: Array = None,
    clipped: Any = None,
) -> None:
    """With `upper`, the keys have their margins already."""
    sizes = [ends[1] + 2]
    while sizes[-1] > 64:
        sizes.append(sizes[-1] // 64 + 1)
    *tiers, size = np.cumsum([0, *sizes]).tolist()
    parts = parts_for(128 * out.size)
    places = (
        window.indices(*keys.shape[1:]) if upper is None else [np.arange(n, dtype=np.int32) for n in keys.shape[1:]]
    )
    given = (
        read_only(keys),
        *places,
        window.runs,
        window.area,
        ends,
        np.zeros((parts, size + 64), np.int32),
        tuple(tiers),
    )
    run_parts(slide, parts, *given, _MEDIAN if percentile is None else float(percentile), clipped, out, upper)


def equalize(keys: Array, levels: int, window: Window, fill: int, out: Array) -> None:
    _run(keys, window, (fill, levels), _EQUALIZE, out)


def equalize_clipped(keys: Array, codes: Array, levels: int, window: Window, clip: Each, fill: int, out: Array) -> None:
    """As in `columns`."""
    clipped = read_only(codes), levels - 1, steps_for(np.int32), rows_of(clip)
    _run(keys, window, (fill, 256), _EQUALIZE, out, clipped=clipped)


def select(keys: Array, levels: int, window: Window, percentile: float | None, fill: int, out: Array) -> None:
    _run(keys, window, (fill, levels), percentile, out)


def select_both(padded: Array, limit: int, window: Window, percentile: float | None) -> Array:
    """The two keys of each whole window of a padded slab."""
    planes, height, width = padded.shape
    found = np.empty((2, planes, height - window.rows + 1, width - window.columns + 1), np.int32)
    _run(padded, window, (0, limit), percentile, *found)
    return found
