"""The stages that a row goes through as a look is applied to it.

Each works on rows of singles that stay in the cache.
"""

from typing import Any, NamedTuple

from ....base.arrays import Array
from ....codegen.records import numbers_of
from ....rules.auto.records import Look
from ....rules.auto.whole import is_local, prepares
from ...portable.auto.maps import whole_mixes
from ...portable.chroma import Coding
from ..chroma import LANES, real
from ..color import Layout, laid_out
from ..runtime.jit import either, inline
from ..simd.basic import load, peek, poke, store
from ..simd.rules import rules
from ..simd.vector import Vector
from .denoise import repeat_ends
from .values import curved, level_in, mixed, value_for


class Tones(NamedTuple):
    """The numbers of a `Look` that apply to pixels."""

    floor: float
    stretch: float
    mixes: tuple[float, float]
    whole_mixes: tuple[int, int]
    curves: tuple[tuple[float, float, float], ...]
    saturations: tuple[float, float]
    noise: float
    is_local: bool
    is_paper: bool
    prepares: bool


class Row(NamedTuple):
    """A row on its way to the curves."""

    #: Each channel's levels; or where there are tables, its places among their `steps`.
    values: Array
    steps: int
    #: From `widen`, and the weight of the next row of cells.
    maps: Array
    weight: float


def tones_of(look: Look) -> Tones:
    curves: Any = tuple(numbers_of(each) for each in (look.red, look.green, look.blue))
    mixes, saturations = (look.red_mix, look.blue_mix), (look.shadow_saturation, look.saturation)
    flags = bool(is_local(look) and not look.paper), bool(look.paper), bool(prepares(look))
    return Tones(look.floor, look.stretch, mixes, whole_mixes(look), curves, saturations, look.noise, *flags)


def laid_out_frame(pixels: Array) -> tuple[Array, Layout]:
    """`laid_out` for one frame, as a flat array."""
    flat, layout = laid_out(pixels[None])
    return flat.reshape(-1), layout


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
def take_colors(red: Vector, green: Vector, blue: Vector, x: int, tones: Tones, tables: Array | None, row: Row) -> None:
    """The first stage."""
    store(row.values[0], x, mixed(red, green, tones.mixes[0], tones.whole_mixes[0], tables))
    store(row.values[1], x, green)
    store(row.values[2], x, mixed(blue, green, tones.mixes[1], tones.whole_mixes[1], tables))


@inline
def _prepare(which: int, width: int, tones: Tones, tables: Array | None, row: Row) -> None:
    """Stretch deep data, and even out the paper."""
    values = row.values[which]
    for x in range(0, width, LANES):
        level = rules.stretched(level_in(load(values, x, LANES), row.steps, tables), tones.floor, tones.stretch)
        if tones.is_paper:
            level = rules.unit_clip(level * _map_at(row.maps, which, x, row.weight))
        store(values, x, value_for(level, row.steps, tables))


@inline
def curve_colors(colors: Array, width: int, tones: Tones) -> None:
    """A short loop for each part keeps the divider busier than one long one."""
    for which in range(3):
        row, (black, gain, bend) = colors[which], tones.curves[which]
        for x in range(0, width if black else 0, LANES):
            store(row, x, rules.above_black(load(row, x, LANES), real(black), real(gain)))
        for x in range(0, width, LANES):
            store(row, x, rules.bent(rules.shoulder(load(row, x, LANES), real(gain)), real(bend)))


#: Where there are tables, `curved` looks levels up as they are needed.
_work_out_curves = either(lambda colors, width, tones, _: curve_colors(colors, width, tones), lambda *_: None)


@inline
def finish(
    count: int, width: int, tones: Tones, coding: Coding, tables: Array | None, row: Row, ring: Array, at: int
) -> None:
    """The second stage, for `count` channels: the curves and the local corrections.

    The ring has planes of luma; and where chroma is wanted, of red and blue, and perhaps of power.
    """
    wide, weight = row.maps, row.weight
    for which in range(count if tones.prepares else 0):
        _prepare(which, width, tones, tables, row)
    _work_out_curves(row.values, width, tones, tables)
    for x in range(0, width, LANES):
        red = blue = level = curved(row.values, 0, x, tables)
        if count == 3:
            blue = curved(row.values, 2, x, tables)
            level = rules.weighted_luma(
                red, curved(row.values, 1, x, tables), blue, coding.red_weight, coding.green_weight
            )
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
