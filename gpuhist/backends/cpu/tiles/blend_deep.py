"""CLAHE's blend above 8 bits, where a level lies between two entries of each table."""

import numpy as np

from ....core.arrays import Array
from ...geometry import Grid, between_tiles
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, thread_range
from ..simd.basic import cast, load, load_some, minimum, store, store_some
from ..simd.gather import gather_words, look_up_fours
from ..simd.lanes import store_channels
from ..simd.vector import Vector
from .cells import LANES, cells_across, corners_of, enters_cells, mix

#: Tables are expanded to one entry a level only if a row of cells fits the second-level cache.
_MOST_ENTRIES = 40_000

Four = tuple[Vector, Vector, Vector, Vector]


@inline
def _entry(tables: Array, start: int, own: Vector, past: Vector) -> Vector:
    """Two neighbouring 16-bit entries are one word."""
    pair = gather_words(tables, start, own)
    return mix(cast(pair & 65535, np.float32), cast(pair >> 16 & 65535, np.float32), past)


@inline
def _entries(tables: Array, corners: tuple[int, int, int, int], codes: Vector, top: int) -> Four:
    """For the upper and the lower pair of tiles: the left table's value, and the right one's difference from it."""
    place = cast(codes, np.float32) * np.float32(255 / top)
    own = minimum(cast(place, np.int32), 254)
    (a, b, c, d), past = corners, place - cast(own, np.float32)
    above, below = _entry(tables, a, own, past), _entry(tables, c, own, past)
    return above, _entry(tables, b, own, past) - above, below, _entry(tables, d, own, past) - below


@inline
def _between(four: Four, across: Vector, down: float, top: int) -> Vector:
    """Rounding errors stay far below half a level, so nothing passes `top`."""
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
    """With too many levels to pack, each pixel is interpolated between two bins of each table."""
    planes, height, width = codes.shape
    for line in thread_range(part, parts, planes * height):
        plane, y = divmod(line, height)
        for cell in range(len(edges) - 1):
            corners, fall = corners_of(tables, plane, lower[y], cell), down[y]
            for x in range(edges[cell], edges[cell + 1], LANES):
                four = _entries(tables, corners, load_some(codes, line * width + x, LANES, width - x), top)
                store_some(out, line * width + x, _between(four, load(across, x, LANES), fall, top), width - x)


def blend(codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
    parts, cells, entries = parts_for(2 * codes.size), grid.columns + 1, levels + -levels % LANES
    given = read_only(codes), tables, *between_tiles(codes.shape[1], grid.height), *cells_across(codes.shape[2], grid)
    if cells * entries <= _MOST_ENTRIES and 3 * entries <= grid.height * grid.width:
        scratch = np.empty((parts, cells, 4 * entries), np.float32), np.empty((parts, LANES), codes.dtype)
        run_parts(blend_levels, parts, *given, np.arange(entries, dtype=codes.dtype), levels - 1, *scratch, out)
    else:
        run_parts(blend_words, parts, *given, levels - 1, out)
