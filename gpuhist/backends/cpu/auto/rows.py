"""The stages that a row goes through as a look is applied to it.

Each works on rows of singles that stay in the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from ....base.arrays import Array
from ....codegen.records import numbers_of
from ....rules.auto.records import Look
from ....rules.auto.whole import is_local
from ...portable.chroma import Coding
from ..chroma import LANES, codes_of, real
from ..color import Layout, laid_out
from ..runtime.jit import inline
from ..simd.basic import all_lanes, cast, load, minimum, peek, poke, store
from ..simd.gather import look_up_entries
from ..simd.rules import rules
from ..simd.vector import Vector
from .denoise import repeat_ends


class Tones(NamedTuple):
    """The numbers of a `Look` that apply to pixels."""

    floor: float
    stretch: float
    mixes: tuple[float, float]
    curves: tuple[tuple[float, float, float], ...]
    saturations: tuple[float, float]
    noise: float
    is_local: bool
    is_paper: bool


class Row(NamedTuple):
    """A row on its way to the curves."""

    #: Each channel's levels; or where there are tables, their places among the steps of those.
    levels: Array
    places: Array
    steps: int
    #: From `widen`, and the weight of the next row of cells.
    maps: Array
    weight: float


def tones_of(look: Look) -> Tones:
    curves: Any = tuple(numbers_of(each) for each in (look.red, look.green, look.blue))
    mixes, saturations = (look.red_mix, look.blue_mix), (look.shadow_saturation, look.saturation)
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
def level_at(values: Vector, black: float | None, white: float) -> Vector:
    """`level_of`, in fewer steps for codes, whose `black` is None."""
    if black is None:
        return cast(minimum(values, int(white)), np.float32) * (1 / white)
    return level_of(values, (black, 1 / (white - black)))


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
def _prepared(level: Vector, which: int, x: int, tones: Tones, wide: Array, weight: float) -> Vector:
    """Stretch deep data, and even out the paper."""
    if tones.stretch != 1 or tones.floor != 0:
        level = rules.stretched(level, tones.floor, tones.stretch)
    return rules.unit_clip(level * _map_at(wide, which, x, weight)) if tones.is_paper else level


@inline
def _keep(level: Vector, which: int, x: int, tables: Array | None, row: Row) -> None:
    if tables is None:
        store(row.levels[which], x, level)
    else:
        store(row.places[which], x, codes_of(level * row.steps, row.steps, row.places))


@inline
def take_grey(level: Vector, x: int, tones: Tones, tables: Array | None, row: Row) -> None:
    _keep(_prepared(level, 0, x, tones, row.maps, row.weight), 0, x, tables, row)


@inline
def take_colors(red: Vector, green: Vector, blue: Vector, x: int, tones: Tones, tables: Array | None, row: Row) -> None:
    """The first stage: all that comes before the curves."""
    red, green, blue = (
        _prepared(red, 0, x, tones, row.maps, row.weight),
        _prepared(green, 1, x, tones, row.maps, row.weight),
        _prepared(blue, 2, x, tones, row.maps, row.weight),
    )
    _keep(rules.between(red, green, tones.mixes[0]), 0, x, tables, row)
    _keep(green, 1, x, tables, row)
    _keep(rules.between(blue, green, tones.mixes[1]), 2, x, tables, row)


@inline
def curve_colors(colors: Array, width: int, tones: Tones) -> None:
    """A short loop for each part keeps the divider busier than one long one."""
    for which in range(3):
        row, (black, gain, bend) = colors[which], tones.curves[which]
        for x in range(0, width if black else 0, LANES):
            store(row, x, rules.above_black(load(row, x, LANES), real(black), real(gain)))
        for x in range(0, width, LANES):
            store(row, x, rules.bent(rules.shoulder(load(row, x, LANES), real(gain)), real(bend)))


@inline
def _curved(which: int, x: int, tables: Array | None, row: Row) -> Vector:
    if tables is None:
        return load(row.levels[which], x, LANES)
    return look_up_entries(tables[which], 0, row.places[which], x, LANES)


@inline
def finish(
    count: int, width: int, tones: Tones, coding: Coding, tables: Array | None, row: Row, ring: Array, at: int
) -> None:
    """The second stage, for `count` channels: the curves and the local corrections.

    The ring has planes of luma; and where chroma is wanted, of red and blue, and perhaps of power.
    """
    wide, weight = row.maps, row.weight
    if tables is None:
        curve_colors(row.levels, width, tones)
    for x in range(0, width, LANES):
        red = blue = level = _curved(0, x, tables, row)
        if count == 3:
            blue = _curved(2, x, tables, row)
            level = rules.weighted_luma(red, _curved(1, x, tables, row), blue, coding.red_weight, coding.green_weight)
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
            if len(ring) == 4:
                store(ring[3], at + x, rules.power_of(luma, red, blue))
    if tones.noise:
        repeat_ends(ring, at, width)
