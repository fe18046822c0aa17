"""Applying the looks of `auto_enhance`: reading and writing each kind of frame, around the stages of `rows`.

Where a frame is denoised, each thread keeps its last rows in a ring, so the frame is read and written once.
"""

from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...memory import aligned
from ...portable import Backend
from ...portable.auto.maps import between_cells, table_of
from ...portable.auto.source import Source, chroma_spacing
from ...portable.auto.survey import CELLS_ACROSS
from ...portable.chroma import Coding
from ...threads import parts_for, run_parts
from ..chroma import LANES, colors_at, fits, luma_under, real, real_at, store_chroma
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import bits_as, cast, load, maximum, minimum, store, where
from ..simd.lanes import load_pixels, store_pixels
from ..simd.rules import rules
from ..simd.vector import Vector
from . import rows
from .rows import MARGIN, RING, Tones, five_rows, laid_out_frame, level_of, share_in_gamut, tones_of

_CELLS = np.arange(CELLS_ACROSS, dtype=np.int32)


class _Work(NamedTuple):
    """What the threads need for a plane. The scratch arrays have a part for each."""

    height: int
    width: int
    tones: Tones
    coding: Coding
    maps: Array
    #: For each row, the cell above it and the weight of the next; the column after each centre, and each one's weight.
    above: Array
    down: Array
    starts: Array
    across: Array
    #: Three rows of colours, six of maps, and four of sums.
    lines: Array
    rings: Array
    codes: Array


@inline
def _span(part: int, parts: int, work: _Work, reach: int) -> tuple[int, int, int]:
    """How many rows a thread reads ahead; and the start and stop of those that it writes."""
    return reach if work.tones.noise else 0, work.height * part // parts, work.height * (part + 1) // parts


@inline
def _prepare(work: _Work, part: int, row: int, is_first: bool, count: int) -> int:
    """The first stage for the `count` colours of a row. Returns where in the ring that row goes."""
    y, lines = min(max(row, 0), work.height - 1), work.lines[part]
    if (work.tones.is_local or work.tones.is_paper) and (is_first or work.above[y] != work.above[max(y - 1, 0)]):
        rows.widen(work.maps, work.above[y], work.starts, work.across, lines[3:9])
    rows.prepare(lines[:count], work.width, work.tones, lines[3:9], work.down[y])
    return (row + 2 * RING) % RING * lines.shape[1] * (work.tones.noise != 0) + MARGIN


@inline
def _tone_colors(work: _Work, part: int, row: int, is_first: bool) -> None:
    at, lines, weight = (
        _prepare(work, part, row, is_first, 3),
        work.lines[part],
        work.down[min(max(row, 0), work.height - 1)],
    )
    rows.curve_colors(lines[:3], work.width, work.tones)
    rows.finish(lines[:3], work.width, work.tones, work.coding, lines[3:9], weight, work.rings[part], at)


@inline
def _keep_colors(lines: Array, x: int, luma: Vector, red: Vector, green: Vector, blue: Vector) -> None:
    share = share_in_gamut(luma, red, green, blue)
    store(lines[0], x, rules.unit_clip(luma + share * red))
    store(lines[1], x, rules.unit_clip(luma + share * green))
    store(lines[2], x, rules.unit_clip(luma + share * blue))


@inline
def _widen_chroma(chroma: Array, row: int, across: int, codes: Array) -> None:
    """A row of each plane, with a code for each pixel."""
    for plane in range(2):
        line, wide, count = chroma[plane, row], codes[plane], chroma.shape[2]
        for start in range(0, count, LANES):
            x = min(start, count - LANES)
            if across:
                store(wide, 2 * x, bits_as(cast(load(line, x, LANES), np.uint32) * 0x10001, wide))
            else:
                store(wide, x, cast(load(line, x, LANES), wide))


@kernel
def tone_luma(
    part: int, parts: int, luma: Array, chroma: Array | None, table: Array, top: float, work: _Work, out: Array
) -> None:
    """Grey goes by the table, and luma that has chroma by the curves."""
    (reach, first, stop), width, tones = _span(part, parts, work, 2), work.width, work.tones
    lines, ring, codes = work.lines[part], work.rings[part], work.codes[part]
    for row in range(first - reach, stop + reach):
        y, is_first = min(max(row, 0), work.height - 1), row == first - reach
        if chroma is not None:
            _widen_chroma(chroma, y >> work.coding.down, work.coding.across, codes)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            level = level_of(real_at(luma, y * width + x), (0.0, 1 / top))
            if chroma is None:
                store(lines[0], x, level)
            else:
                _keep_colors(lines, x, level, *colors_at(codes, x, work.coding))
        if chroma is None:
            at = _prepare(work, part, row, is_first, 1)
            rows.curve_grey(lines[0], width, table, codes[0])
            rows.finish(lines[:1], width, tones, work.coding, lines[3:9], work.down[y], ring, at)
        else:
            _tone_colors(work, part, row, is_first)
        if row - reach < first:
            continue
        if reach:
            rows.denoise_luma(
                ring[0], five_rows(row - reach, 1, lines.shape[1]), width, tones.noise, lines[9:], lines[0]
            )
        result = lines[0] if reach else ring[0, MARGIN:]
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            store(out, (row - reach) * width + x, cast(rules.unit_clip(load(result, x, LANES)) * top + 0.5, out))


@kernel
def tone_chroma(
    part: int, parts: int, luma: Array, chroma: Array, top: float, spacing: tuple[int, int], work: _Work, out: Array
) -> None:
    (reach, first, stop), width, coding = _span(part, parts, work, 2 * spacing[0]), work.width, work.coding
    lines, ring, codes = work.lines[part], work.rings[part], work.codes[part]
    for row in range(first - reach, stop + reach):
        y = min(max(row, 0), work.height - 1)
        luma_under(luma, coding, y, width, codes[0])
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            _keep_colors(
                lines, x, level_of(real_at(codes, x), (0.0, 1 / top)), *colors_at(chroma, y * width + x, coding)
            )
        _tone_colors(work, part, row, row == first - reach)
        if row - reach < first:
            continue
        if reach:
            around = five_rows(row - reach, spacing[0], lines.shape[1])
            rows.denoise_chroma(ring, around, spacing[1], width, work.tones.noise, lines[9:], lines)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            new, red, blue = _results(lines, ring, x, reach)
            slack = real(0.0)
            if not reach:
                old, own = level_of(real_at(codes, x), (0.0, 1 / top)), colors_at(chroma, y * width + x, coding)
                rest, slack = (
                    (1.0 - share_in_gamut(old, *own)) * rules.unmoved(old, new),
                    rules.overshoot(old, new, *own),
                )
                red, blue = red + rest * own[0], blue + rest * own[2]
            store_chroma(new, red, blue, slack, coding, out, (row - reach) * width + x)


@inline
def _results(lines: Array, ring: Array, x: int, is_denoised: int) -> tuple[Vector, Vector, Vector]:
    if is_denoised:
        return load(lines[0], x, LANES), load(lines[1], x, LANES), load(lines[2], x, LANES)
    return load(ring[0], MARGIN + x, LANES), load(ring[1], MARGIN + x, LANES), load(ring[2], MARGIN + x, LANES)


@inline
def _stored(level: Vector, own: Vector, known: Vector, ends: tuple[float, float, float], out: Array) -> Vector:
    black, white, rounding = ends
    return where(known, cast(minimum(maximum(level * (white - black) + black, black), white) + rounding, out), own)


@kernel
def tone_rgb(
    part: int,
    parts: int,
    pixels: Array,
    layout: Any,
    bgr: bool,
    ends: tuple[float, float, float],
    work: _Work,
    out: Array,
    to: Any,
) -> None:
    """`ends` are black, white, and what is added to round."""
    (reach, first, stop), width, coding = _span(part, parts, work, 4), work.width, work.coding
    lines, ring, scale = work.lines[part], work.rings[part], (ends[0], 1 / (ends[1] - ends[0]))
    for row in range(first - reach, stop + reach):
        y = min(max(row, 0), work.height - 1)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            values = load_pixels(pixels, 0, y * width + x, LANES, layout)
            store(lines[2 * bgr], x, level_of(values[0], scale))
            store(lines[1], x, level_of(values[1], scale))
            store(lines[2 - 2 * bgr], x, level_of(values[2], scale))
        _tone_colors(work, part, row, row == first - reach)
        if row - reach < first:
            continue
        if reach:
            stride, noise = lines.shape[1], work.tones.noise
            rows.denoise_chroma(ring, five_rows(row - reach, 2, stride), 2, width, noise, lines[9:], lines)
            rows.denoise_luma(ring[0], five_rows(row - reach, 1, stride), width, noise, lines[9:], lines[0])
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            luma, red, blue = _results(lines, ring, x, reach)
            luma, green = rules.unit_clip(luma), rules.green_of(red, blue, coding.from_red, coding.from_blue)
            share, index = share_in_gamut(luma, red, green, blue), (row - reach) * width + x
            own = load_pixels(pixels, 0, index, LANES, layout)
            known = (own[0] == own[0]) & (own[1] == own[1]) & (own[2] == own[2])
            new = (
                _stored(luma + share * (blue if bgr else red), own[0], known, ends, out),
                _stored(luma + share * green, own[1], known, ends, out),
                _stored(luma + share * (red if bgr else blue), own[2], known, ends, out),
                own[-1],
            )
            store_pixels(out, 0, index, new, to)


def _work_for(source: Source, look: Look, maps: Array, shape: tuple[int, ...], planes: int) -> _Work:
    """The scratch is zeroed, since its padding is worked on too, and denormals there would be slow."""
    (height, width), parts = shape, parts_for(6 * shape[0] * shape[1])
    above, down, before, across = between_cells(source, height, width)
    stride = (width // LANES + 3) * LANES
    lines, rings = (
        aligned((parts, 13, stride), np.float32),
        aligned((parts, planes, (RING if look.noise else 1) * stride), np.float32),
    )
    lines[...] = rings[...] = 0
    places = above, down, before.searchsorted(_CELLS), across
    return _Work(
        height,
        width,
        tones_of(look),
        source.coding,
        maps,
        *places,
        lines,
        rings,
        np.zeros((parts, 2, stride), np.uint16),
    )


class Tone(Backend):
    def tone_pixels(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        height, width, channels = out.shape
        if not fits(source.coding, width) or out.dtype == np.float64:
            super().tone_pixels(source, look, maps, out)
            return
        work = _work_for(source, look, maps, (height, width), 1 if channels == 1 else 4)
        pixels, layout = laid_out_frame(read_only(source.pixels))
        if channels == 1:
            table = table_of(look, int(source.white) + 1) if source.is_grey else np.empty(0, np.float32)
            chroma = None if source.chroma is None else read_only(source.chroma)
            run_parts(tone_luma, len(work.lines), pixels, chroma, table, source.white, work, out)
        else:
            ends = source.black, source.white, 0.0 if out.dtype.kind == "f" else 0.5
            run_parts(tone_rgb, len(work.lines), pixels, layout, source.bgr, ends, work, *laid_out_frame(out))

    def tone_chroma(self, source: Source, look: Look, maps: Array, out: Array) -> None:
        if not fits(source.coding, source.pixels.shape[1]):
            super().tone_chroma(source, look, maps, out)
            return
        assert source.chroma is not None
        work, planes = (
            _work_for(source, look, maps, out.shape[1:], 4),
            map(read_only, (source.pixels[..., 0], source.chroma)),
        )
        run_parts(tone_chroma, len(work.lines), *planes, source.white, chroma_spacing(source.coding), work, out)
