"""The stages that a row goes through as a look is applied to it.

Each works on rows of singles that stay in the cache. A short loop for each keeps the divider busier than one long one.
"""

from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import Array
from ....codegen.records import numbers_of
from ....rules.auto.records import Look
from ....rules.auto.whole import is_local
from ...portable.chroma import Coding
from ..chroma import LANES, real
from ..color import Layout, laid_out
from ..runtime.jit import inline
from ..simd.basic import all_lanes, cast, load, peek, poke, store
from ..simd.gather import look_up_entries
from ..simd.rules import rules
from ..simd.vector import Vector

#: The rows in a ring: enough for 5 that lie 2 apart. And the columns beside a row, which repeat its ends.
RING, MARGIN = 9, 4


class Tones(NamedTuple):
    """The numbers of a `Look` that apply to pixels."""

    floor: float
    stretch: float
    mixes: tuple[float, float, float]
    curves: tuple[tuple[float, float, float], ...]
    saturations: tuple[float, float]
    noise: float
    is_local: bool
    is_paper: bool


def tones_of(look: Look) -> Tones:
    curves: Any = tuple(numbers_of(each) for each in (look.red, look.green, look.blue))
    mixes, saturations = (look.red_mix, 0.0, look.blue_mix), (look.shadow_saturation, look.saturation)
    has_maps = bool(is_local(look) and not look.paper), bool(look.paper)
    return Tones(look.floor, look.stretch, mixes, curves, saturations, look.noise, *has_maps)


def laid_out_frame(pixels: Array) -> tuple[Array, Layout]:
    """`laid_out` for one frame, as a flat array."""
    flat, layout = laid_out(pixels[None])
    return flat.reshape(-1), layout


@inline
def level_of(values: Vector, scale: tuple[float, float]) -> Vector:
    """`scale` is black, and the step of a level. NaN gives 0."""
    return rules.unit_clip((cast(values, np.float32) - scale[0]) * scale[1])


@inline
def share_in_gamut(luma: Vector, red: Vector, green: Vector, blue: Vector) -> Vector:
    if all_lanes((rules.above_luma(red, green, blue) <= 1.0 - luma) & (rules.below_luma(red, green, blue) <= luma)):
        return real(1.0)
    return rules.share_in_gamut(luma, red, green, blue, 0.0)


@inline
def widen(maps: Array, row: int, starts: Array, weights: Array, wide: Array) -> None:
    """Each map at the centre of a row of cells, and its rise to the next. `starts` has the column after each centre."""
    for which in range(3):
        upper, lower, own, rise = maps[which, row], maps[which, row + 1], wide[2 * which], wide[2 * which + 1]
        for cell in range(len(starts) - 1):
            above, across_above = upper[cell], upper[cell + 1] - upper[cell]
            below, across_below = lower[cell], lower[cell + 1] - lower[cell]
            for x in range(starts[cell], starts[cell + 1]):
                here = above + peek(weights, x) * across_above
                poke(own, x, here)
                poke(rise, x, below + peek(weights, x) * across_below - here)


@inline
def _map_at(wide: Array, which: int, x: int, weight: float) -> Vector:
    return load(wide[2 * which], x, LANES) + load(wide[2 * which + 1], x, LANES) * weight


@inline
def prepare(colors: Array, width: int, tones: Tones, wide: Array, weight: float) -> None:
    """Stretch deep data, and even out the paper."""
    if tones.stretch == 1 and tones.floor == 0 and not tones.is_paper:
        return
    for which in range(len(colors)):
        for x in range(0, width, LANES):
            level = rules.stretched(load(colors[which], x, LANES), tones.floor, tones.stretch)
            store(
                colors[which], x, rules.unit_clip(level * _map_at(wide, which, x, weight)) if tones.is_paper else level
            )


@inline
def curve_colors(colors: Array, width: int, tones: Tones) -> None:
    for turn in range(3):
        which = (2 * turn) % 3  # green goes last, as the others are mixed with it
        row, mix, (black, gain, bend) = colors[which], tones.mixes[which], tones.curves[which]
        for x in range(0, width, LANES):
            level = rules.between(load(row, x, LANES), load(colors[1], x, LANES), mix)
            store(row, x, rules.above_black(level, real(black), real(gain)) if black else level)
        for x in range(0, width, LANES):
            level = load(row, x, LANES)
            store(row, x, rules.bent(level if gain == 1 else rules.shoulder(level, real(gain)), real(bend)))


@inline
def curve_grey(row: Array, width: int, table: Array, codes: Array) -> None:
    for x in range(0, width, LANES):
        store(codes, x, cast(rules.unit_clip(load(row, x, LANES)) * (len(table) - 1) + 0.5, codes))
    for x in range(0, width, LANES):
        store(row, x, look_up_entries(table, 0, codes, x, LANES))


@inline
def finish(
    colors: Array, width: int, tones: Tones, coding: Coding, wide: Array, weight: float, ring: Array, at: int
) -> None:
    """The local corrections. The ring has planes of luma; and where chroma is wanted, of red, blue and power."""
    for x in range(0, width, LANES):
        red = blue = level = load(colors[0], x, LANES)
        if len(colors) == 3:
            blue = load(colors[2], x, LANES)
            level = rules.weighted_luma(red, load(colors[1], x, LANES), blue, coding.red_weight, coding.green_weight)
        luma, gain = level, real(1.0)
        if tones.is_local:
            veil = _map_at(wide, 0, x, weight)
            gain = rules.local_gain(level, veil, _map_at(wide, 1, x, weight), _map_at(wide, 2, x, weight))
            luma = gain * rules.unveiled(level, veil)
        store(ring[0], at + x, luma)
        if len(ring) > 1:
            gain = gain * rules.saturation_at(luma, real(tones.saturations[0]), real(tones.saturations[1]))
            red, blue = (red - level) * gain, (blue - level) * gain
            store(ring[1], at + x, red)
            store(ring[2], at + x, blue)
            if tones.noise:
                store(ring[3], at + x, rules.power_of(luma, red, blue))
    if tones.noise:
        for plane in ring:
            for step in range(1, MARGIN + 1):
                poke(plane, at - step, peek(plane, at))
                poke(plane, at + width - 1 + step, peek(plane, at + width - 1))


@inline
def five_rows(middle: int, spacing: int, stride: int) -> tuple[int, int, int, int, int]:
    """Where the five rows around this one start in a ring."""
    middle += 2 * RING
    return (
        (middle - 2 * spacing) % RING * stride,
        (middle - spacing) % RING * stride,
        middle % RING * stride,
        (middle + spacing) % RING * stride,
        (middle + 2 * spacing) % RING * stride,
    )


@inline
def _five(values: Array, index: int, at: tuple[int, int, int, int, int]) -> Any:
    return (
        load(values, index + at[0], LANES),
        load(values, index + at[1], LANES),
        load(values, index + at[2], LANES),
        load(values, index + at[3], LANES),
        load(values, index + at[4], LANES),
    )


@inline
def _sum_across(sums: Array, x: int, spacing: int) -> Vector:
    return rules.sum_of_five(*_five(sums, MARGIN + x, (-2 * spacing, -spacing, 0, spacing, 2 * spacing)))


@inline
def denoise_luma(luma: Array, rows: Any, width: int, noise: float, sums: Array, out: Array) -> None:
    """`sums` is for the columns' sums: of three, of five, and of five squares."""
    for x in range(0, width + 2 * MARGIN, LANES):
        a, b, c, d, e = _five(luma, x, rows)
        store(sums[0], x, b + c + d)
        store(sums[1], x, rules.sum_of_five(a, b, c, d, e))
        store(sums[2], x, rules.sum_of_five(a * a, b * b, c * c, d * d, e * e))
    for x in range(0, width, LANES):
        _, b, c, d, _ = _five(sums[0], MARGIN + x, (0, -1, 0, 1, 0))
        level, wide = load(luma, rows[2] + MARGIN + x, LANES), _sum_across(sums[1], x, 1)
        store(out, x, rules.denoised_luma(level, b + c + d, wide, _sum_across(sums[2], x, 1), real(noise)))


@inline
def denoise_chroma(ring: Array, rows: Any, across: int, width: int, noise: float, sums: Array, out: Array) -> None:
    """`out` gets a smooth luma, red and blue."""
    for plane in range(4):
        for x in range(0, width + 2 * MARGIN, LANES):
            store(sums[plane], x, rules.sum_of_five(*_five(ring[plane], x, rows)))
    for x in range(0, width, LANES):
        means = (
            _sum_across(sums[0], x, across) * rules.TWENTY_FIFTH,
            _sum_across(sums[1], x, across) * rules.TWENTY_FIFTH,
            _sum_across(sums[2], x, across) * rules.TWENTY_FIFTH,
        )
        kept = rules.chroma_kept(*means, _sum_across(sums[3], x, across) * rules.TWENTY_FIFTH, real(noise))
        for plane in range(3):
            store(out[plane], x, rules.between(means[plane], load(ring[plane], rows[2] + MARGIN + x, LANES), kept))
