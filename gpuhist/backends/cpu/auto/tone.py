"""Applying the looks of `auto_enhance`.

Where a frame is denoised, each thread keeps its last rows in a ring of floats, so the frame is read and written once.
"""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...memory import aligned
from ...portable import Backend
from ...portable.auto import chroma_spacing
from ...portable.auto.maps import between_cells, is_local
from ...portable.auto.survey import CELLS_ACROSS, CELLS_DOWN
from ...portable.chroma import Coding, LumaChroma
from ...threads import parts_for, run_parts
from ..chroma import LANES, colors_at, fits, luma_under, real, real_at, store_chroma
from ..runtime.jit import inline, kernel, read_only
from ..simd.basic import cast, load, peek, poke, store
from ..simd.gather import look_up_entries
from ..simd.rules import rules
from ..simd.vector import Vector

#: The rows in a ring: enough for 5 that lie 2 apart. And the columns beside a row, which repeat its ends.
_RING, _MARGIN = 9, 4
_CELLS = np.arange(CELLS_ACROSS, dtype=np.int32)

#: The maps, widened to (cells down - 1, 6, width): each at a cell's centre, then its rise to the next cell. And for
#: each row, the cell above it and the weight of the next. A look with no local corrections has no cells.
Widened = tuple[Array, Array, Array]


@kernel
def widen(maps: Array, starts: Array, weights: Array, wide: Array) -> None:
    """`starts` has the first column after each cell's centre."""
    for row in range(len(wide)):
        for which in range(3):
            upper, lower = maps[which, row], maps[which, row + 1]
            own, rise = wide[row, 2 * which], wide[row, 2 * which + 1]
            for cell in range(len(starts) - 1):
                above, across_above = upper[cell], upper[cell + 1] - upper[cell]
                below, across_below = lower[cell], lower[cell + 1] - lower[cell]
                for x in range(starts[cell], starts[cell + 1]):
                    here = above + peek(weights, x) * across_above
                    poke(own, x, here)
                    poke(rise, x, below + peek(weights, x) * across_below - here)


@inline
def _entries(tables: Array, which: int, codes: Array, index: int) -> Vector:
    return look_up_entries(tables, which * tables.shape[1], codes, index, LANES)


@inline
def _map_at(wide: Array, index: int, weight: Vector) -> Vector:
    return load(wide, index, LANES) + weight * load(wide, index + wide.shape[2], LANES)


@inline
def _locally(level: Vector, wide: Array, index: int, weight: Vector) -> tuple[Vector, Vector]:
    """The level after the local corrections, and their gain."""
    if not len(wide):
        return level, real(1.0)
    veil, apart = _map_at(wide, index, weight), 2 * wide.shape[2]
    gain = rules.local_gain(level, veil, _map_at(wide, index + apart, weight), _map_at(wide, index + 2 * apart, weight))
    return gain * rules.unveiled(level, veil), gain


@inline
def _repeat_ends(ring: Array, start: int, width: int) -> None:
    for step in range(1, _MARGIN + 1):
        poke(ring, start - step, peek(ring, start))
        poke(ring, start + width - 1 + step, peek(ring, start + width - 1))


@inline
def _five_rows(row: int, spacing: int, stride: int) -> tuple[int, int, int, int, int]:
    """Where the five rows that end with this one start in a ring."""
    row += 2 * _RING
    return (
        (row - 4 * spacing) % _RING * stride,
        (row - 3 * spacing) % _RING * stride,
        (row - 2 * spacing) % _RING * stride,
        (row - spacing) % _RING * stride,
        row % _RING * stride,
    )


@inline
def _five(ring: Array, index: int, at: tuple[int, int, int, int, int]) -> Any:
    return (
        load(ring, index + at[0], LANES),
        load(ring, index + at[1], LANES),
        load(ring, index + at[2], LANES),
        load(ring, index + at[3], LANES),
        load(ring, index + at[4], LANES),
    )


@inline
def _sum_across(ring: Array, index: int, spacing: int) -> Vector:
    return rules.sum_of_five(*_five(ring, index, (-2 * spacing, -spacing, 0, spacing, 2 * spacing)))


@kernel
def tone_luma(
    part: int, parts: int, luma: Array, tables: Array, maps: Widened, noise: float, rings: Array, out: Array
) -> None:
    (height, width), (wide, above, weights), top = luma.shape, maps, tables.shape[1] - 1
    ring, stride, reach = rings[part], rings.shape[2], 2 if noise else 0
    sums = _RING * stride  # after the ring come the columns' sums: of three, of five, and of five squares
    for row in range(height * part // parts - reach, height * (part + 1) // parts + reach):
        y, rows = min(max(row, 0), height - 1), _five_rows(row, 1, stride)
        cells, weight = 6 * width * above[y], real(weights[y])
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            level = _locally(_entries(tables, 0, luma, y * width + x), wide, cells + x, weight)[0]
            if noise:
                store(ring, rows[4] + _MARGIN + x, level)
            else:
                store(out, y * width + x, cast(rules.unit_clip(level) * top + 0.5, out))
        if not noise:
            continue
        _repeat_ends(ring, rows[4] + _MARGIN, width)
        if row - reach < height * part // parts:
            continue
        for x in range(0, width + 2 * _MARGIN, LANES):
            a, b, c, d, e = _five(ring, x, rows)
            store(ring, sums + x, b + c + d)
            store(ring, sums + stride + x, rules.sum_of_five(a, b, c, d, e))
            store(ring, sums + 2 * stride + x, rules.sum_of_five(a * a, b * b, c * c, d * d, e * e))
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            at = sums + _MARGIN + x
            level = rules.denoised_luma(
                load(ring, rows[2] + _MARGIN + x, LANES),
                load(ring, at - 1, LANES) + load(ring, at, LANES) + load(ring, at + 1, LANES),
                _sum_across(ring, at + stride, 1),
                _sum_across(ring, at + 2 * stride, 1),
                real(noise),
            )
            store(out, (row - reach) * width + x, cast(rules.unit_clip(level) * top + 0.5, out))


@inline
def _denoise_chroma(ring: Array, rows: Any, across: int, noise: float, coding: Coding, out: Array, y: int) -> None:
    """The ring has planes of luma, red, blue and power. Each ends with its columns' sums."""
    width, stride = out.shape[2], ring.shape[1]
    plane, sums = (_RING + 1) * stride, _RING * stride
    for first in range(0, 4 * plane, plane):
        for x in range(first, first + width + 2 * _MARGIN, LANES):
            store(ring, sums + x, rules.sum_of_five(*_five(ring, x, rows)))
    for start in range(0, width, LANES):
        x = min(start, width - LANES)
        own, at = rows[2] + _MARGIN + x, sums + _MARGIN + x
        mean = _sum_across(ring, at, across) * rules.TWENTY_FIFTH
        mean_red = _sum_across(ring, at + plane, across) * rules.TWENTY_FIFTH
        mean_blue = _sum_across(ring, at + 2 * plane, across) * rules.TWENTY_FIFTH
        power = _sum_across(ring, at + 3 * plane, across) * rules.TWENTY_FIFTH
        kept = rules.chroma_kept(mean, mean_red, mean_blue, power, real(noise))
        store_chroma(
            rules.between(mean, load(ring, own, LANES), kept),
            rules.between(mean_red, load(ring, own + plane, LANES), kept),
            rules.between(mean_blue, load(ring, own + 2 * plane, LANES), kept),
            real(0.0),
            coding,
            out,
            y * width + x,
        )


@kernel
def tone_chroma(
    part: int,
    parts: int,
    luma: Array,
    chroma: Array,
    coding: Coding,
    tables: Array,
    maps: Widened,
    amounts: tuple[float, float],
    spacing: tuple[int, int],
    scratch: tuple[Array, Array],
    out: Array,
) -> None:
    (_, height, width), (wide, above, weights), (water, noise) = chroma.shape, maps, amounts
    ring, codes, stride, reach = scratch[0][part], scratch[1][part], scratch[0].shape[2], 2 * spacing[0] if noise else 0
    plane, step = (_RING + 1) * stride, 1 / (tables.shape[1] - 1)
    for row in range(height * part // parts - reach, height * (part + 1) // parts + reach):
        y, rows = min(max(row, 0), height - 1), _five_rows(row, spacing[0], stride)
        cells, weight, newest = 6 * width * above[y], real(weights[y]), rows[4] + _MARGIN
        luma_under(luma, coding, y, width, codes)
        for start in range(0, width, LANES):
            x = min(start, width - LANES)
            level, gain = _locally(_entries(tables, 0, codes, x), wide, cells + x, weight)
            gain, source = gain * _entries(tables, 1, codes, x), colors_at(chroma, y * width + x, coding)
            red, blue = source[0] * gain, source[2] * gain
            if water:
                excess = rules.water_cast(level, red, source[1] * gain, blue, water)
                shift = rules.luma_of_cast(excess, real(coding.red_weight), real(coding.green_weight))
                red, blue = red + rules.RED_GAINED * excess - shift, blue - shift
            if noise:
                store(ring, newest + x, level)
                store(ring, plane + newest + x, red)
                store(ring, 2 * plane + newest + x, blue)
                store(ring, 3 * plane + newest + x, rules.power_of(level, red, blue))
            else:
                slack = rules.overshoot(real_at(codes, x) * step, level, *source)
                store_chroma(level, red, blue, slack, coding, out, y * width + x)
        if noise:
            for which in range(4):
                _repeat_ends(ring, which * plane + newest, width)
            if row - reach >= height * part // parts:
                _denoise_chroma(ring, rows, spacing[1], noise, coding, out, row - reach)


def _widened(maps: Array, look: Look, height: int, width: int) -> Widened:
    wide = aligned(((CELLS_DOWN - 1) * is_local(look), 6, width), np.float32)
    if len(wide):
        before, weights = between_cells(width, CELLS_ACROSS)
        widen(maps, before.searchsorted(_CELLS), weights, wide)
    return wide, *between_cells(height, CELLS_DOWN)


def _rings(parts: int, rows: int, width: int, look: Look) -> Array:
    """A ring buffer for each thread.

    It is zeroed, since its padding is summed too, and denormals there would be slow.
    """
    rings = aligned((parts, rows if look.noise else 0, (width // LANES + 3) * LANES), np.float32)
    rings[...] = 0
    return rings


class Tone(Backend):
    def tone_luma(self, luma: Array, look: Look, tables: Array, maps: Array, out: Array) -> None:
        height, width = luma.shape
        if not (look.noise or is_local(look)):
            self.lookup(luma[None], (tables[:1] * (tables.shape[1] - 1) + 0.5).astype(out.dtype), out[None])
            return
        if width < LANES:
            super().tone_luma(luma, look, tables, maps, out)
            return
        parts = parts_for(2 * luma.size)
        rings, widened = _rings(parts, _RING + 3, width, look), _widened(maps, look, height, width)
        run_parts(tone_luma, parts, read_only(luma), tables, widened, look.noise, rings, out)

    def tone_chroma(self, picture: LumaChroma, look: Look, tables: Array, maps: Array, out: Array) -> None:
        if not fits(picture):
            super().tone_chroma(picture, look, tables, maps, out)
            return
        assert picture.chroma is not None
        (height, width), parts, coding = out.shape[2:], parts_for(4 * out.size), picture.coding
        scratch = _rings(parts, 4 * (_RING + 1), width, look), np.empty((parts, width + 64), out.dtype)
        planes = read_only(picture.luma[0]), read_only(picture.chroma[0])
        given = *planes, coding, tables, _widened(maps, look, height, width)
        run_parts(tone_chroma, parts, *given, (look.water, look.noise), chroma_spacing(coding), scratch, out[0])
