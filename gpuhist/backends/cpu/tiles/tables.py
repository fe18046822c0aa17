"""CLAHE: a table for each tile."""

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each, rows_of
from ... import memory
from ...geometry import Grid
from ...portable.tiles import table_top
from ...threads import parts_for, run_parts
from ..histogram import BYTE_SET, bump, byte_counters, count_bytes, fold_sets
from ..runtime.jit import inline, kernel, read_only, signed, thread_range
from ..simd.basic import cast, lanes_in, load, load_some, minimum, peek, poke, prefetch, splat, store, store_some, total
from ..simd.lanes import last, running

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
    width, line = plane.shape[1], lanes_in(plane, 64)
    inside = max(min(wide, width - left), 0)
    for row in rows:
        start = row * width
        for x in range(left, left + inside + line - 1, line):  # tile rows are too short for the hardware prefetcher
            prefetch(plane, start + 3 * width + x)
        if mask is None and line == 64:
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
def _count_levels(codes: Array, mask: Array, plane: int, rows: Array, columns: Array, counters: Array) -> None:
    """With a bin for each deep level."""
    for row in rows:
        line = codes[plane, row]
        for x in range(len(columns)):
            at = peek(columns, x)
            amount = 1 if mask is None else mask[plane * len(mask) // len(codes), row, at]
            bump(counters, min(peek(line, at), len(counters) - 1), amount)


@inline
def _clipped_table(counters: Array, clip: float, top: int, table: Array) -> None:
    bins, count, kept = len(table), splat(0, np.uint32, _LANES), splat(0, np.uint32, _LANES)
    for at in range(0, bins, _LANES):
        count += load(counters, at, _LANES)
    pixels = signed(total(count))
    limit = min(max(int(clip * pixels / bins), 1), pixels) if clip else pixels
    for at in range(0, bins, _LANES):
        held = minimum(load(counters, at, _LANES), limit)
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
        # Adding 2^23 leaves a float32 no bits for a fraction, which rounds it half to even.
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
    clips: Array,
    top: int,
    binned: Array,
    scratch: Array,
    tables: Array,
    counts: Array,
) -> None:
    """Count each tile and make its table. Where `counts` is given, it is filled instead of the tables."""
    planes, down, across, _ = tables.shape
    tall, wide, counters = len(rows) // down, len(columns) // across, scratch[part]
    for tile in thread_range(part, parts, planes * down * across):
        plane, row, column = tile // (down * across), tile // across % down, tile % across
        for index in range(len(counters)):
            poke(counters, index, 0)
        reached = rows[row * tall : (row + 1) * tall]
        if codes.itemsize > 1 and tables.shape[3] > 256:
            _count_levels(codes, mask, plane, reached, columns[column * wide : (column + 1) * wide], counters)
        elif mask is None:
            _count_tile(codes[plane], None, reached, columns, column * wide, wide, step, binned[part], counters)
        else:
            counted = mask[plane * len(mask) // planes]
            _count_tile(codes[plane], counted, reached, columns, column * wide, wide, step, binned[part], counters)
        if tables.shape[3] <= 256:
            fold_sets(counters)
        if counts is None:
            _clipped_table(counters, clips[plane % len(clips), 0], top, tables[plane, row, column])
        else:
            for at in range(counts.shape[3]):
                counts[plane, row, column, at] = peek(counters, at)


def tile_tables(codes: Array, mask: Array | None, levels: int, grid: Grid, clip: Each | None) -> Array:
    """Each tile's table; or its counts, if `clip` is None."""
    bins, step = grid.bins(levels)
    tables = memory.empty((len(codes), grid.rows, grid.columns, bins), codes.dtype)
    parts = parts_for(codes.size + 4 * tables.size)
    counted = None if mask is None else read_only(mask.view(np.uint8))
    counters = byte_counters(parts, grid.height * grid.width) if bins <= 256 else np.empty((parts, bins + 16), "u4")
    scratch = np.empty((parts, grid.width + 128), np.uint8), counters
    places = grid.indices(*codes.shape[1:])
    counts = np.empty(tables.shape, np.int64) if clip is None else None
    given = (
        read_only(codes),
        counted,
        *places,
        float(step),
        rows_of(0.0 if clip is None else clip),
        table_top(levels, bins),
    )
    run_parts(build, parts, *given, *scratch, tables, counts)
    return tables if counts is None else counts
