"""Applying the looks of `auto_enhance`: reading and writing each kind of frame, around the stages of `rows`.

Where a frame is denoised, each thread keeps its last rows in a ring, so the frame is read and written once.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...memory import aligned
from ...portable import Backend
from ...portable.auto.maps import between_cells, tables_of
from ...portable.auto.source import Source, chroma_spacing
from ...portable.auto.survey import CELLS_ACROSS
from ...portable.chroma import Coding
from ...threads import parts_for, run_parts
from ..chroma import LANES, all_in_gamut, codes_of, colors_at, fits, luma_under, real, store_chroma
from ..histogram import clear
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import cast, load, maximum, minimum, store, where
from ..simd.lanes import load_pixels, store_channels, store_pixels
from ..simd.rules import rules
from ..simd.vector import Vector
from . import rows
from .denoise import MARGIN, PAIR, REACH, block_means, chroma_means, denoise_luma, start_of, toward_mean
from .rows import Row, Tones, laid_out_frame, tones_of
from .values import added_at, in_gamut, share_in_gamut, value_of

_CELLS = np.arange(CELLS_ACROSS, dtype=np.int32)


class _Work(NamedTuple):
    """What the threads need for a plane. The scratch arrays have a part for each."""

    height: int
    width: int
    tones: Tones
    coding: Coding
    #: The steps of the tables, in all and for each code.
    steps: int
    per_code: int
    maps: Array
    #: For each row, the cell above it and the weight of the next; the column after each centre, and each one's weight.
    above: Array
    down: Array
    starts: Array
    across: Array
    #: A row of luma, six of maps, four of sums, and four of means.
    lines: Array
    rings: Array
    blocks: Array
    #: Three rows of a `Row`'s values, and three of what chroma adds to those. Then the codes under a row of chroma.
    values: Array
    under: Array


@inline
def _begin(part: int, parts: int, work: _Work, reach: int) -> tuple[int, int, int]:
    """How many rows a thread reads ahead; and the start and stop of those that it writes.

    It clears its scratch, since the padding is worked on too, and denormals there would be slow.
    """
    clear(work.lines[part], work.lines[part].size)
    clear(work.rings[part], work.rings[part].size)
    clear(work.blocks[part], work.blocks[part].size)
    clear(work.values[part], work.values[part].size)
    return reach if work.tones.noise else 0, work.height * part // parts, work.height * (part + 1) // parts


@inline
def _row(work: _Work, part: int, y: int, is_first: bool) -> Row:
    lines = work.lines[part]
    if (work.tones.is_local or work.tones.is_paper) and (is_first or work.above[y] != work.above[max(y - 1, 0)]):
        rows.widen(work.maps, work.above[y], work.starts, work.across, lines[1:7])
    return Row(work.values[part, :3], work.steps, lines[1:7], work.down[y])


@inline
def _at(work: _Work, part: int, row: int) -> int:
    return MARGIN + start_of(row, work.rings[part])


@inline
def _finish(count: int, work: _Work, part: int, row: int, tables: Array | None, taken: Row) -> None:
    rows.finish(count, work.width, work.tones, work.coding, tables, taken, work.rings[part], _at(work, part, row))


@inline
def _widen_chroma(chroma: Array, row: int, work: _Work, tables: Array | None, wide: Array) -> None:
    """What a row of chroma adds to each pixel."""
    count = chroma.shape[2]
    for start in range(0, count, LANES):
        x = min(start, count - LANES)
        for which, added in enumerate(added_at(chroma, row * count + x, work.coding, work.steps, tables)):
            if work.coding.across:
                store_channels(wide[which], 2 * x, (added, added, added, added), PAIR)
            else:
                store(wide[which], x, added)


@kernel
def tone_luma(
    part: int, parts: int, luma: Array, chroma: Array | None, tables: Array | None, top: float, work: _Work, out: Array
) -> None:
    (reach, first, stop), width, tones = _begin(part, parts, work, 2), work.width, work.tones
    lines, ring, wide, down = work.lines[part], work.rings[part], work.values[part, 3:], work.coding.down
    for row in range(first - reach, stop + reach):
        y = min(max(row, 0), work.height - 1)
        taken = _row(work, part, y, row == first - reach)
        if chroma is not None and (row == first - reach or y % (1 << down) == 0):
            _widen_chroma(chroma, y >> down, work, tables, wide)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            value = value_of(load(luma, y * width + x, LANES), None, top, work.per_code, tables)
            if chroma is None:
                store(taken.values, x, value)
            else:
                added = load(wide[0], x, LANES), load(wide[1], x, LANES), load(wide[2], x, LANES)
                rows.take_colors(*in_gamut(value, added, work.steps, tables), x, tones, tables, taken)
        _finish(1 if chroma is None else 3, work, part, row, tables, taken)
        if row - reach < first:
            continue
        if reach:
            denoise_luma(ring, row - reach, width, tones.noise, lines[7:11], lines[0])
        result = lines[0] if reach else ring[0, 0, MARGIN:]
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            store(out, (row - reach) * width + x, codes_of(load(result, x, LANES) * top, top, out))


@kernel
def tone_chroma(
    part: int,
    parts: int,
    luma: Array,
    chroma: Array,
    tables: Array | None,
    top: float,
    spacing: tuple[int, int],
    work: _Work,
    out: Array,
) -> None:
    (reach, first, stop), width, coding = _begin(part, parts, work, 2 * spacing[0]), work.width, work.coding
    lines, ring, codes, means = work.lines[part], work.rings[part], work.under[part], work.lines[part, 11:]
    for row in range(first - reach, stop + reach):
        y = min(max(row, 0), work.height - 1)
        taken = _row(work, part, y, row == first - reach)
        luma_under(luma, coding, y, width, codes)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            value = value_of(load(codes, x, LANES), None, top, work.per_code, tables)
            added = added_at(chroma, y * width + x, coding, work.steps, tables)
            rows.take_colors(*in_gamut(value, added, work.steps, tables), x, work.tones, tables, taken)
        _finish(3, work, part, row, tables, taken)
        if row - reach < first:
            continue
        if reach:
            chroma_means(ring, row - reach, spacing, width, work.tones.noise, lines[7:11], (0,), means)
        at = _at(work, part, row - reach)
        for start in range(0, width, LANES):
            x, slack = min(start, width - LANES), real(0.0)
            new, red, blue = load(ring[0], at + x, LANES), load(ring[1], at + x, LANES), load(ring[2], at + x, LANES)
            if reach:
                new, red, blue = (
                    toward_mean(new, 0, x, means),
                    toward_mean(red, 1, x, means),
                    toward_mean(blue, 2, x, means),
                )
            else:
                old, own = value_of(load(codes, x, LANES), None, top, 0, None), colors_at(chroma, y * width + x, coding)
                rest, slack = (
                    (1.0 - share_in_gamut(old, *own)) * rules.unmoved(old, new),
                    rules.overshoot(old, new, *own),
                )
                red, blue = red + rest * own[0], blue + rest * own[2]
            store_chroma(new, red, blue, slack, coding, out, (row - reach) * width + x)


@inline
def _stored(level: Vector, own: Vector, known: Vector, black: float | None, white: float, out: Array) -> Vector:
    if black is None:
        return codes_of(level * white, white, out)
    return where(known, cast(minimum(maximum(level * (white - black) + black, black), white), out), own)


@kernel
def tone_rgb(
    part: int,
    parts: int,
    pixels: Array,
    layout: Any,
    bgr: bool,
    tables: Array | None,
    black: float | None,
    white: float,
    work: _Work,
    out: Array,
    to: Any,
) -> None:
    """`black` is None for codes."""
    (reach, first, stop), width, coding = _begin(part, parts, work, REACH), work.width, work.coding
    lines, ring, means, noise = work.lines[part], work.rings[part], work.lines[part, 11:], work.tones.noise
    # The ring's planes of the first and third channels, and their weights in green.
    ends, weights = (
        ((2, 1), (coding.from_blue, coding.from_red)) if bgr else ((1, 2), (coding.from_red, coding.from_blue))
    )
    for row in range(first - reach, stop + reach):
        y = min(max(row, 0), work.height - 1)
        taken = _row(work, part, y, row == first - reach)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            values = load_pixels(pixels, 0, y * width + x, LANES, layout)
            red, blue = (values[2], values[0]) if bgr else (values[0], values[2])
            own_values = (
                value_of(red, black, white, work.per_code, tables),
                value_of(values[1], black, white, work.per_code, tables),
                value_of(blue, black, white, work.per_code, tables),
            )
            rows.take_colors(*own_values, x, work.tones, tables, taken)
        _finish(3, work, part, row, tables, taken)
        if reach and row % 2:
            block_means(ring, row, width, noise, lines[7:11], work.blocks[part], means)
        if row - reach < first:
            continue
        if reach:
            denoise_luma(ring, row - reach, width, noise, lines[7:11], lines[0])
        at, result = _at(work, part, row - reach), lines[0] if reach else ring[0, 0, MARGIN:]
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            luma = rules.unit_clip(load(result, x, LANES))
            first_color, third_color = load(ring[ends[0]], at + x, LANES), load(ring[ends[1]], at + x, LANES)
            if reach:
                first_color = toward_mean(first_color, ends[0], x, means)
                third_color = toward_mean(third_color, ends[1], x, means)
            colors = first_color, rules.green_of(first_color, third_color, *weights), third_color
            if not all_in_gamut(luma, *colors):
                share = rules.share_in_gamut(luma, colors[0], colors[1], colors[2], 0.0)
                colors = share * colors[0], share * colors[1], share * colors[2]
            index = (row - reach) * width + x
            own = load_pixels(pixels, 0, index, LANES, layout)
            known = (own[0] == own[0]) & (own[1] == own[1]) & (own[2] == own[2])
            new = (
                _stored(luma + colors[0], own[0], known, black, white, out),
                _stored(luma + colors[1], own[1], known, black, white, out),
                _stored(luma + colors[2], own[2], known, black, white, out),
                own[-1],
            )
            store_pixels(out, 0, index, new, to)


def _work_for(source: Source, look: Look, maps: Array, shape: tuple[int, ...], planes: int, depth: int) -> _Work:
    """`planes` and `depth` are the ring's."""
    (height, width), parts = shape, parts_for(6 * shape[0] * shape[1])
    above, down, before, across = between_cells(source, height, width)
    stride, has_blocks = (width // (2 * LANES) + 3) * 2 * LANES, look.noise and source.pixels.shape[2] > 1
    shapes = (15, stride), (planes, depth if look.noise else 1, stride), (4, 5 if has_blocks else 0, stride // 2)
    lines, rings, blocks = (aligned((parts, *each), np.float32) for each in shapes)
    values = aligned((parts, 6, stride), np.int16 if source.table_steps else np.float32)
    places = above, down, before.searchsorted(_CELLS), across
    return _Work(
        height,
        width,
        tones_of(look),
        source.coding,
        source.table_steps,
        source.table_steps and source.table_steps // int(source.white),
        maps,
        *places,
        lines,
        rings,
        blocks,
        values,
        np.zeros((parts, stride), np.uint16),
    )


@kernel
def curve_tables(tables: Array, tones: Tones) -> None:
    rows.curve_colors(tables, tables.shape[1], tones)


def _tables(source: Source, look: Look) -> Array | None:
    if not source.table_steps:
        return None
    if source.is_grey:
        return tables_of(source, look)
    curve_tables(tables := _even_levels(source.table_steps).copy(), tones_of(look))
    return tables


@functools.lru_cache(maxsize=8)
def _even_levels(steps: int) -> Array:
    return np.stack([np.arange(steps // LANES * LANES + LANES, dtype=np.float32) / steps] * 3)


class Tone(Backend):
    def tone_pixels(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        height, width, channels = out.shape
        if not fits(source.coding, width) or out.dtype == np.float64 or (look.noise and any(source.odd)):
            super().tone_pixels(source, look, maps, out)
            return
        work = _work_for(source, look, maps, (height, width), *((1, 5) if channels == 1 else (3, REACH + 3)))
        (pixels, layout), tables = laid_out_frame(read_only(source.pixels)), _tables(source, look)
        if channels == 1:
            chroma = None if source.chroma is None else read_only(source.chroma)
            run_parts(tone_luma, len(work.lines), pixels, chroma, tables, source.white, work, out)
        else:
            ends = source.black if out.dtype.kind == "f" else None, source.white
            run_parts(tone_rgb, len(work.lines), pixels, layout, source.bgr, tables, *ends, work, *laid_out_frame(out))

    def tone_chroma(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        if not fits(source.coding, source.pixels.shape[1]):
            super().tone_chroma(source, look, maps, out)
            return
        assert source.chroma is not None
        spacing, planes = chroma_spacing(source.coding), map(read_only, (source.pixels[..., 0], source.chroma))
        work = _work_for(source, look, maps, out.shape[1:], 4 if look.noise else 3, 4 * spacing[0] + 1)
        run_parts(tone_chroma, len(work.lines), *planes, _tables(source, look), source.white, spacing, work, out)
