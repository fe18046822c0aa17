"""CLAHE: a table for each tile, and the blend between them."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ..geometry import Grid, between_tiles, coarse_bins
from ..portable import Backend
from ..portable.tiles import table_top
from ..threads import parts_for, run_parts
from .histogram import BYTE_SET, bump, count_bytes
from .jit import frozen, inline, kernel, share, signed
from .simd import (
    cast,
    gather_words,
    last,
    least,
    load,
    load_some,
    look_up_words,
    peek,
    poke,
    prefetch,
    running,
    splat,
    store,
    store_some,
    total,
)

_LANES = 16


@inline
def _count_tile(
    plane: Array,
    mask: Array,
    rows: Array,
    columns: Array,
    left: int,
    wide: int,
    step: float,
    binned: Array,
    counters: Array,
) -> None:
    width = plane.shape[1]
    inside = max(min(wide, width - left), 0)
    for row in rows:
        start = row * width
        for x in range(left, left + inside + 63, 64 // plane.itemsize):  # runs this short hide from the CPU's foresight
            prefetch(plane, start + 3 * width + x)
        if mask is None and plane.itemsize == 1:
            count_bytes(plane, start + left, start + left + inside, counters)
        elif mask is None:
            for x in range(0, inside, 16):
                place = cast(load_some(plane, start + left + x, 16, inside - x), np.float32) * step + 0.5
                store(binned, x, cast(place, np.uint8))
            count_bytes(binned, 0, inside, counters)
        for x in range(left + (inside if mask is None else 0), left + wide):
            at = start + peek(columns, x)
            bin_ = min(int(np.float32(peek(plane, at)) * np.float32(step) + np.float32(0.5)), 255)
            bump(counters, (x & 3) * BYTE_SET + bin_, 1 if mask is None else peek(mask, at))


@inline
def _clipped_table(counters: Array, clip: float, top: int, table: Array) -> None:
    bins, count, kept = len(table), splat(0, np.uint32, _LANES), splat(0, np.uint32, _LANES)
    for at in range(0, 256, _LANES):
        held = load(counters, at, _LANES) + load(counters, BYTE_SET + at, _LANES)
        held += load(counters, 2 * BYTE_SET + at, _LANES) + load(counters, 3 * BYTE_SET + at, _LANES)
        store(counters, at, held)
        count += held
    pixels = signed(total(count))
    limit = min(max(int(clip * pixels / bins), 1), pixels) if clip else pixels
    for at in range(0, 256, _LANES):
        held = least(load(counters, at, _LANES), limit)
        store(counters, at, held)
        kept += held
    even, rest = divmod(pixels - signed(total(kept)), bins)
    stride = bins // max(rest, 1)
    for extra in range(rest):
        bump(counters, extra * stride, 1)
    gain, before = np.float32(top) / np.float32(max(pixels, 1)), splat(0, np.int32, _LANES)
    for at in range(0, bins, _LANES):
        sums = before + running(cast(load(counters, at, _LANES), np.int32) + even, (0,))
        before = last(sums, (0,))
        # Adding 2^23 leaves a float32 no room for a fraction, so it rounds to even.
        store_some(table, at, cast(cast(sums, np.float32) * gain + 2.0**23 - 2.0**23, table), bins - at)
    if pixels == 0:
        for at in range(bins):
            table[at] = at * (top // (bins - 1))


@kernel
def build(
    part: int,
    parts: int,
    codes: Array,
    mask: Array,
    rows: Array,
    columns: Array,
    step: float,
    clip: float,
    top: int,
    binned: Array,
    scratch: Array,
    tables: Array,
) -> None:
    planes, down, across, _ = tables.shape
    tall, wide, counters = len(rows) // down, len(columns) // across, scratch[part]
    for tile in share(part, parts, planes * down * across):
        plane, row, column = tile // (down * across), tile // across % down, tile % across
        for index in range(len(counters)):
            poke(counters, index, 0)
        reached = rows[row * tall : (row + 1) * tall]
        if mask is None:
            _count_tile(codes[plane], None, reached, columns, column * wide, wide, step, binned[part], counters)
        else:
            counted = mask[plane * len(mask) // planes]
            _count_tile(codes[plane], counted, reached, columns, column * wide, wide, step, binned[part], counters)
        _clipped_table(counters, clip, top, tables[plane, row, column])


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
    """The four tables around each cell are packed into one of words, so that a pixel needs one look-up."""
    planes, height, width = codes.shape
    bins, packed, held = tables.shape[3], scratch[part], -1
    for line in share(part, parts, planes * height):
        plane, y = divmod(line, height)
        if held != plane * 1024 + lower[y]:
            held = plane * 1024 + lower[y]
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
    planes, height, width = codes.shape
    step, gain = np.float32(255 / top), np.float32(top / 65535)
    for line in share(part, parts, planes * height):
        plane, y = divmod(line, height)
        for cell in range(len(edges) - 1):
            (a, b, c, d), fall = _corners(tables, plane, lower[y], cell), down[y]
            for x in range(edges[cell], edges[cell + 1], _LANES):
                place = cast(load_some(codes, line * width + x, _LANES, width - x), np.float32) * step
                own = least(cast(place, np.int32), 254)
                past, weight = place - cast(own, np.float32), load(across, x, _LANES)
                above = _mix(_entry(tables, a, own, past), _entry(tables, b, own, past), weight)
                below = _mix(_entry(tables, c, own, past), _entry(tables, d, own, past), weight)
                store_some(
                    out, line * width + x, cast(least(_mix(above, below, fall) * gain + 0.5, top), out), width - x
                )


@lru_cache(maxsize=64)
def _cells(width: int, grid: Grid) -> tuple[Array, Array]:
    """Where each run between two tile centres starts, and each column's weight, with room for a vector past the end."""
    right, across = between_tiles(width, grid.width)
    return right.searchsorted(np.arange(grid.columns + 2)), np.pad(across, (0, _LANES))


class Tiles(Backend):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: float) -> Array:
        if grid.height * grid.width >= 2**31:
            return super().tile_tables(codes, mask, levels, grid, clip)
        bins, step = coarse_bins(levels)
        tables = np.empty((len(codes), grid.rows, grid.columns, bins), codes.dtype)
        parts, counted = (
            parts_for(codes.size + 4 * tables.size),
            None if mask is None else frozen(mask.view(np.uint8)),
        )
        scratch = np.empty((parts, grid.width + 128), np.uint8), np.empty((parts, 4 * BYTE_SET), np.uint32)
        places = grid.indices(*codes.shape[1:])
        run_parts(build, parts, frozen(codes), counted, *places, float(step), clip, table_top(levels), *scratch, tables)
        return tables

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        parts, (edges, padded) = parts_for(2 * codes.size), _cells(codes.shape[2], grid)
        given = frozen(codes), tables, *between_tiles(codes.shape[1], grid.height), edges, padded
        if levels <= 256:
            run_parts(blend_bytes, parts, *given, np.empty((parts, len(edges) * 256), np.uint32), out)
        else:
            run_parts(blend_words, parts, *given, levels - 1, out)
