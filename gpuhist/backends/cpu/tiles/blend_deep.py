"""CLAHE's blend above 8 bits, where a level lies between two entries of each table, unless it is as OpenCV's."""

import numpy as np

from ....base.arrays import Array
from ...geometry import Grid, between_tiles
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, thread_range
from ..simd.basic import cast, load, load_some, minimum, peek_word, poke, store, store_some
from ..simd.gather import gather_words, look_up_entries, look_up_fours
from ..simd.lanes import store_channels
from ..simd.vector import Vector
from .cells import LANES, cells_across, corners_of, enters_cells, mix, opencv_blend

#: Tables are expanded to one entry a level only if a row of cells fits the second-level cache.
_MOST_ENTRIES = 40_000
#: The fewest pixels in a cell for which packing by bins pays.
_FEWEST_PIXELS = 1024

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _entry(pair: Vector, past: Vector) -> Vector:
    """Two neighbouring 16-bit entries are one word."""
    return mix(cast(pair & 65535, np.float32), cast(pair >> 16 & 65535, np.float32), past)


@inline
def _bins(codes: Vector, top: int) -> tuple[Vector, Vector]:
    """The bin that each level lies after, and how far."""
    place = cast(codes, np.float32) * np.float32(255 / top)
    own = minimum(cast(place, np.int32), 254)
    return own, place - cast(own, np.float32)


@inline
def _from_pairs(pairs: Four, past: Vector) -> Four:
    """For the upper and the lower pair of tiles: the left table's value, and the right one's difference from it."""
    above, below = _entry(pairs[0], past), _entry(pairs[2], past)
    return above, _entry(pairs[1], past) - above, below, _entry(pairs[3], past) - below


@inline
def _entries(tables: Array, corners: tuple[int, int, int, int], codes: Vector, top: int) -> Four:
    (a, b, c, d), (own, past) = corners, _bins(codes, top)
    upper, lower = (
        (gather_words(tables, a, own), gather_words(tables, b, own)),
        (gather_words(tables, c, own), gather_words(tables, d, own)),
    )
    return _from_pairs((upper[0], upper[1], lower[0], lower[1]), past)


@inline
def _between(four: Four, across: Vector, down: float, top: int) -> Vector:
    """Blend the tiles' values. Rounding errors stay far below half a level, so no result passes `top`."""
    mixed = mix(four[0] + across * four[1], four[2] + across * four[3], down)
    return cast(mixed * np.float32(top / 65535) + 0.5, np.uint16)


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
    """The four tables around a cell are packed into one, with four floats for each level."""
    planes, height, width = codes.shape
    lines = thread_range(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        start, fall, fresh = line * width, down[y], enters_cells(lower, y, line == lines.start)
        for cell in range(len(edges) - 1):
            packed, x, stop = scratch[part, cell], edges[cell], edges[cell + 1]
            if fresh:
                corners = corners_of(tables, plane, lower[y], cell)
                for at in range(0, len(levels), LANES):
                    four = _entries(tables, corners, load(levels, at, LANES), top)
                    store_channels(packed, 4 * at, four, (0, 0, 0, 0))
            whole = min(stop, width - LANES + 1)
            while x < whole:
                four = look_up_fours(packed, 0, codes, start + x, LANES)
                store(out, start + x, _between(four, load(across, x, LANES), fall, top))
                x += LANES
            if x < stop:
                store(spare[part], 0, load_some(codes, start + x, LANES, width - x))
                four = look_up_fours(packed, 0, spare[part], 0, LANES)
                store_some(out, start + x, _between(four, load(across, x, LANES), fall, top), width - x)


@kernel
def blend_bins(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    top: int,
    scratch: Array,
    bins: Array,
    shares: Array,
    out: Array,
) -> None:
    """With too many levels to pack, the tables are packed by bins: four pairs of entries for each."""
    (planes, height, width), own_bins, own_shares = codes.shape, bins[part], shares[part]
    lines = thread_range(part, parts, planes * height)
    for line in lines:
        plane, y = divmod(line, height)
        start, fall, fresh = line * width, down[y], enters_cells(lower, y, line == lines.start)
        for x in range(0, width, LANES):
            own, past = _bins(load_some(codes, start + x, LANES, width - x), top)
            store(own_bins, x, cast(own, own_bins))
            store(own_shares, x, past)
        for cell in range(len(edges) - 1):
            packed = scratch[part, cell]
            if fresh:
                for which, corner in enumerate(corners_of(tables, plane, lower[y], cell)):
                    for at in range(255):
                        poke(packed, 4 * at + which, peek_word(tables, corner + at))
            for x in range(edges[cell], edges[cell + 1], LANES):
                four = _from_pairs(look_up_fours(packed, 0, own_bins, x, LANES), load(own_shares, x, LANES))
                store_some(out, start + x, _between(four, load(across, x, LANES), fall, top), width - x)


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
    """Blend straight from the tables, for cells so small that packing them would not pay."""
    planes, height, width = codes.shape
    for line in thread_range(part, parts, planes * height):
        plane, y = divmod(line, height)
        for cell in range(len(edges) - 1):
            corners, fall = corners_of(tables, plane, lower[y], cell), down[y]
            for x in range(edges[cell], edges[cell + 1], LANES):
                four = _entries(tables, corners, load_some(codes, line * width + x, LANES, width - x), top)
                store_some(out, line * width + x, _between(four, load(across, x, LANES), fall, top), width - x)


@inline
def _by_level(tables: Array, corners: tuple[int, int, int, int], codes: Array, at: int) -> Four:
    a, b = look_up_entries(tables, corners[0], codes, at, LANES), look_up_entries(tables, corners[1], codes, at, LANES)
    c, d = look_up_entries(tables, corners[2], codes, at, LANES), look_up_entries(tables, corners[3], codes, at, LANES)
    return a, b, c, d


@kernel
def blend_as_opencv(
    part: int,
    parts: int,
    codes: Array,
    tables: Array,
    lower: Array,
    down: Array,
    edges: Array,
    across: Array,
    spare: Array,
    out: Array,
) -> None:
    """It goes down one column of cells at a time, so that only four of the large tables are in the cache."""
    planes, height, width = codes.shape
    for cell in range(len(edges) - 1):
        for line in thread_range(part, parts, planes * height):
            plane, y = divmod(line, height)
            corners, start, stop = corners_of(tables, plane, lower[y], cell), line * width, edges[cell + 1]
            for x in range(edges[cell], stop, LANES):
                store(spare[part], 0, minimum(load_some(codes, start + x, LANES, stop - x), tables.shape[3] - 1))
                a, b, c, d = _by_level(tables, corners, spare[part], 0)
                store_some(
                    out, start + x, cast(opencv_blend(a, b, c, d, load(across, x, LANES), down[y]), out), stop - x
                )


def blend(codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
    parts, cells, entries = parts_for(2 * codes.size), grid.columns + 1, levels + -levels % LANES
    given = (
        read_only(codes),
        tables,
        *between_tiles(codes.shape[1], grid.height, grid.top),
        *cells_across(codes.shape[2], grid),
    )
    if grid.as_opencv:
        run_parts(blend_as_opencv, parts, *given, np.empty((parts, 8 * LANES), codes.dtype), out)
    elif cells * entries <= _MOST_ENTRIES and 3 * entries <= grid.height * grid.width:
        scratch = np.empty((parts, cells, 4 * entries), np.float32), np.empty((parts, LANES), codes.dtype)
        run_parts(blend_levels, parts, *given, np.arange(entries, dtype=codes.dtype), levels - 1, *scratch, out)
    elif grid.height * grid.width >= _FEWEST_PIXELS:
        rows = (np.zeros((parts, codes.shape[2] + 2 * LANES), dtype) for dtype in (np.uint8, np.float32))
        run_parts(blend_bins, parts, *given, levels - 1, np.empty((parts, cells, 4 * 256), np.int32), *rows, out)
    else:
        run_parts(blend_words, parts, *given, levels - 1, out)
