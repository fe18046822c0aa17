"""CLAHE's blend. The four tables around each cell of the frame are packed into one, so a pixel needs one look-up."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ..geometry import Grid, between_tiles
from ..threads import parts_for, run_parts
from .jit import frozen, inline, kernel, share
from .simd import (
    cast,
    gather_words,
    least,
    load,
    load_some,
    look_up_fours,
    look_up_words,
    peek,
    poke,
    store,
    store_channels,
    store_some,
)

_LANES = 16
#: Deep tables are written out level by level only while a row of cells fits the second-level cache.
_MOST_ENTRIES = 40_000

Four = tuple[Array, Array, Array, Array]


@inline
def _mix(first: Array, second: Array, weight: Array) -> Array:
    return first + weight * (second - first)


@inline
def _corners(tables: Array, plane: int, row: int, column: int) -> tuple[int, int, int, int]:
    """Where the tables of the four tiles around a cell start."""
    _, down, across, bins = tables.shape
    above, below = (plane * down + max(row - 1, 0)) * across, (plane * down + min(row, down - 1)) * across
    left, right = max(column - 1, 0), min(column, across - 1)
    return (above + left) * bins, (above + right) * bins, (below + left) * bins, (below + right) * bins


@inline
def _enters_cells(lower: Array, y: int, first: bool) -> bool:
    """Whether this line is a thread's first in a row of cells, whose tables it must then pack."""
    return first or y == 0 or lower[y] != lower[y - 1]


@inline
def _between_four(four: Array, across: Array, down: float) -> Array:
    above = _mix(cast(four & 255, np.float32), cast(four >> 8 & 255, np.float32), across)
    below = _mix(cast(four >> 16 & 255, np.float32), cast(four >> 24 & 255, np.float32), across)
    return cast(_mix(above, below, down) + 0.5, np.uint8)


@kernel
def blend_bytes(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    scratch: Array,
    out: Array,
) -> None:
    """An entry is a word, with a byte from each table."""
    planes, height, width = codes.shape
    bins, packed, lines = tables.shape[3], scratch[part], share(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        if _enters_cells(lower, y, line == lines.start):
            for cell in range(len(edges) - 1):
                a, b, c, d = _corners(tables, plane, lower[y], cell)
                for at in range(bins):
                    word = peek(tables, a + at) | peek(tables, b + at) << 8 | peek(tables, c + at) << 16
                    poke(packed, cell * 256 + at, word | peek(tables, d + at) << 24)
        for cell in range(len(edges) - 1):
            x, stop, start, fall = edges[cell], edges[cell + 1], line * width, down[y]
            whole = min(stop, width - _LANES + 1)
            while x < whole:  # a run may spill into the next cell, which then writes over it
                four = look_up_words(packed, cell * 256, codes, start + x, _LANES)
                store(out, start + x, _between_four(four, load(across, x, _LANES), fall))
                x += _LANES
            if x < stop:
                four = gather_words(packed, cell * 256, load_some(codes, start + x, _LANES, width - x))
                store_some(out, start + x, _between_four(four, load(across, x, _LANES), fall), width - x)


@inline
def _entry(tables: Array, start: int, own: Array, past: Array) -> Array:
    """Two neighbouring 16-bit entries are one word."""
    pair = gather_words(tables, start, own)
    return _mix(cast(pair & 65535, np.float32), cast(pair >> 16 & 65535, np.float32), past)


@inline
def _entries(tables: Array, corners: tuple[int, int, int, int], codes: Array, top: int) -> Four:
    place = cast(codes, np.float32) * np.float32(255 / top)
    own = least(cast(place, np.int32), 254)
    (a, b, c, d), past = corners, place - cast(own, np.float32)
    return (
        _entry(tables, a, own, past),
        _entry(tables, b, own, past),
        _entry(tables, c, own, past),
        _entry(tables, d, own, past),
    )


@inline
def _between_deep(four: Four, across: Array, down: float, top: int) -> Array:
    mixed = _mix(_mix(four[0], four[1], across), _mix(four[2], four[3], across), down)
    return cast(least(mixed * np.float32(top / 65535) + 0.5, top), np.uint16)


@kernel
def blend_levels(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    levels: Array,
    top: int,
    scratch: Array,
    spare: Array,
    out: Array,
) -> None:
    """An entry is four floats: what each table gives for that level, between its bins."""
    planes, height, width = codes.shape
    lines = share(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        start, fall, fresh = line * width, down[y], _enters_cells(lower, y, line == lines.start)
        for cell in range(len(edges) - 1):
            packed, x, stop = scratch[part, cell], edges[cell], edges[cell + 1]
            if fresh:
                corners = _corners(tables, plane, lower[y], cell)
                for at in range(0, len(levels), _LANES):
                    four = _entries(tables, corners, load(levels, at, _LANES), top)
                    store_channels(packed, 4 * at, four, (0, 0, 0, 0))
            whole = min(stop, width - _LANES + 1)
            while x < whole:
                four = look_up_fours(packed, 0, codes, start + x, _LANES)
                store(out, start + x, _between_deep(four, load(across, x, _LANES), fall, top))
                x += _LANES
            if x < stop:
                store(spare[part], 0, load_some(codes, start + x, _LANES, width - x))
                four = look_up_fours(packed, 0, spare[part], 0, _LANES)
                store_some(out, start + x, _between_deep(four, load(across, x, _LANES), fall, top), width - x)


@kernel
def blend_words(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    top: int,
    out: Array,
) -> None:
    """With too many levels to pack, each pixel goes between the bins of each table."""
    planes, height, width = codes.shape
    for line in share(part, parts, planes * height):
        plane, y = divmod(line, height)
        for cell in range(len(edges) - 1):
            corners, fall = _corners(tables, plane, lower[y], cell), down[y]
            for x in range(edges[cell], edges[cell + 1], _LANES):
                four = _entries(tables, corners, load_some(codes, line * width + x, _LANES, width - x), top)
                store_some(out, line * width + x, _between_deep(four, load(across, x, _LANES), fall, top), width - x)


@lru_cache(maxsize=64)
def _cells(width: int, grid: Grid) -> tuple[Array, Array]:
    """Where each run between two tile centres starts, and each column's weight, with room for a vector past the end."""
    right, across = between_tiles(width, grid.width)
    return right.searchsorted(np.arange(grid.columns + 2)), np.pad(across, (0, _LANES))


def blend(codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
    parts, (edges, padded) = parts_for(2 * codes.size), _cells(codes.shape[2], grid)
    given = frozen(codes), tables, *between_tiles(codes.shape[1], grid.height), edges, padded
    cells, entries = grid.columns + 1, levels + -levels % _LANES
    if levels <= 256:
        run_parts(blend_bytes, parts, *given, np.empty((parts, cells * 256), np.uint32), out)
    elif cells * entries <= _MOST_ENTRIES and 3 * entries <= grid.height * grid.width:
        scratch = np.empty((parts, cells, 4 * entries), np.float32), np.empty((parts, _LANES), codes.dtype)
        run_parts(blend_levels, parts, *given, np.arange(entries, dtype=codes.dtype), levels - 1, *scratch, out)
    else:
        run_parts(blend_words, parts, *given, levels - 1, out)
