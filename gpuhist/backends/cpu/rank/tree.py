"""Ranks of deep keys in a large window, from one histogram that slides with it (after Huang, 1979).

The histogram is a tree with 64 counters to a node, so a rank takes a few short scans. The window moves right along
one row and left along the next, so it never has to be counted from scratch.
"""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..histogram import bump
from ..runtime.jit import inline, kernel, read_only, signed, thread_range
from ..simd.basic import peek, poke


@inline
def _tally(
    plane: Array, rows: Array, columns: Array, fill: int, limit: int, amount: int, tree: Array, tiers: Any
) -> None:
    for row in rows:
        for column in columns:
            key = min(signed(peek(plane, row * plane.shape[1] + column)), limit) if row | column >= 0 else fill
            for tier in range(len(tiers)):
                bump(tree, tiers[tier] + (key >> 6 * tier), amount)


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
def snake(
    part: int,
    parts: int,
    keys: Array,
    rows: Array,
    columns: Array,
    fill: int,
    limit: int,
    trees: Array,
    tiers: Any,
    equalize: bool,
    out: Array,
    upper: Array,
) -> None:
    """Keys from `limit` on are NaN. With `upper`, the two middle keys go to `out` and `upper`; else their mean does."""
    planes, height, width = out.shape
    tall, wide, tree, x = len(rows) - height + 1, len(columns) - width + 1, trees[part], 0
    lines = thread_range(part, parts, planes * height)
    for line in lines:
        plane, y = keys[line // height], line % height
        fresh = y == 0 or line == lines.start
        _tally(plane, rows[y if fresh else y + tall - 1 : y + tall], columns[x : x + wide], fill, limit, 1, tree, tiers)
        step = 1 if x == 0 else -1
        for moves in range(width):
            if moves:
                entering, leaving = (x + wide, x) if step > 0 else (x - 1, x + wide - 1)
                _tally(plane, rows[y : y + tall], columns[entering : entering + 1], fill, limit, 1, tree, tiers)
                _tally(plane, rows[y : y + tall], columns[leaving : leaving + 1], fill, limit, -1, tree, tiers)
                x += step
            count = max(tall * wide - peek(tree, limit), 1)
            if equalize:
                rank = _count_below(tree, tiers, min(signed(plane[y, x]), limit) + 1)
                poke(out, line * width + x, (2 * rank * (limit - 1) + count) // (2 * count))
                continue
            low = _select(tree, tiers, (count - 1) // 2)
            high = low if count % 2 else _select(tree, tiers, count // 2)
            if upper is None:
                low = (low + high + 1) >> 1
            else:
                poke(upper, line * width + x, high)
            poke(out, line * width + x, low)
        _tally(
            plane, rows[y : y + (tall if y == height - 1 else 1)], columns[x : x + wide], fill, limit, -1, tree, tiers
        )


def _run(
    keys: Array, places: tuple[Array, Array], fill: int, limit: int, equalize: bool, out: Array, upper: Array = None
) -> None:
    sizes = [limit + 2]
    while sizes[-1] > 64:
        sizes.append(sizes[-1] // 64 + 1)
    *tiers, size = np.cumsum([0, *sizes]).tolist()
    parts = parts_for(128 * out.size)
    trees = np.zeros((parts, size + 64), np.int32)
    run_parts(snake, parts, read_only(keys), *places, fill, limit, trees, tuple(tiers), equalize, out, upper)


def equalize(keys: Array, levels: int, window: Window, fill: int, out: Array) -> None:
    _run(keys, window.indices(*keys.shape[1:]), fill, levels, True, out)


def median(keys: Array, levels: int, window: Window, fill: int, out: Array) -> None:
    _run(keys, window.indices(*keys.shape[1:]), fill, levels, False, out)


def middles(padded: Array, limit: int, window: Window) -> Array:
    """The two middle keys of each whole window of a padded slab."""
    planes, height, width = padded.shape
    found = np.empty((2, planes, height - window.rows + 1, width - window.columns + 1), np.int32)
    _run(padded, (np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)), 0, limit, False, *found)
    return found
