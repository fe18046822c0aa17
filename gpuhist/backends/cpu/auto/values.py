"""A channel's values before the curves: float32 levels; or where there are tables, 16-bit places in those.

Each helper has a form for both, and takes the tables, or None, as its last argument.
"""

import numpy as np

from ....base.arrays import Array
from ...portable.chroma import Coding
from ..chroma import LANES, all_in_gamut, colors_at, real
from ..runtime.jit import either, inline
from ..simd.basic import all_lanes, cast, load, minimum, splat
from ..simd.gather import look_up_entries
from ..simd.rules import rules
from ..simd.vector import Vector

Colors = tuple[Vector, Vector, Vector]


@inline
def level_of(samples: Vector, scale: tuple[float, float]) -> Vector:
    """`scale` is black, and the step of a level. NaN gives 0."""
    return rules.unit_clip((cast(samples, np.float32) - scale[0]) * scale[1])


@inline
def share_in_gamut(luma: Vector, red: Vector, green: Vector, blue: Vector) -> Vector:
    return real(1.0) if all_in_gamut(luma, red, green, blue) else rules.share_in_gamut(luma, red, green, blue, 0.0)


def _level_of(samples: Vector, black: float | None, white: float, per_code: int, tables: None) -> Vector:
    if black is None:
        return cast(minimum(samples, int(white)), np.float32) * (1 / white)
    return level_of(samples, (black, 1 / (white - black)))


def _place_of(samples: Vector, black: None, white: float, per_code: int, tables: Array) -> Vector:
    return cast(minimum(samples, int(white)), np.int16) * per_code


def _colors_at(chroma: Array, index: int, coding: Coding, steps: int, tables: None) -> Colors:
    return colors_at(chroma, index, coding)


def _offsets_at(chroma: Array, index: int, coding: Coding, steps: int, tables: Array) -> Colors:
    red, green, blue = colors_at(chroma, index, coding)
    return (
        cast(rules.table_offset(red, steps), np.int16),
        cast(rules.table_offset(green, steps), np.int16),
        cast(rules.table_offset(blue, steps), np.int16),
    )


def _levels_in_gamut(luma: Vector, added: Colors, steps: int, tables: None) -> Colors:
    share = share_in_gamut(luma, *added)
    red, green, blue = luma + share * added[0], luma + share * added[1], luma + share * added[2]
    return rules.unit_clip(red), rules.unit_clip(green), rules.unit_clip(blue)


@inline
def _share_of(offset: Vector, share: Vector) -> Vector:
    return cast(share * cast(offset, np.float32), np.int16)


def _places_in_gamut(luma: Vector, added: Colors, steps: int, tables: Array) -> Colors:
    (red, green, blue), above, below = added, rules.above_luma(*added), rules.below_luma(*added)
    if not all_lanes((luma + above <= steps) & (below <= luma)):
        share = rules.share_in_table(cast(luma, np.float32), cast(above, np.float32), cast(below, np.float32), steps)
        red, green, blue = _share_of(red, share), _share_of(green, share), _share_of(blue, share)
    return luma + red, luma + green, luma + blue


def _mixed_levels(own: Vector, green: Vector, mix: float, whole_mix: int, tables: None) -> Vector:
    return rules.between(own, green, mix)


def _mixed_places(own: Vector, green: Vector, mix: float, whole_mix: int, tables: Array) -> Vector:
    """The upper half of a product takes one instruction."""
    twice = cast((green - own) * 4, np.int32) * cast(splat(whole_mix, np.int16, LANES), np.int32) >> 16
    return own + (cast(twice, np.int16) + 1 >> 1)


def _same(level: Vector, steps: int, tables: None) -> Vector:
    return level


def _level_at(place: Vector, steps: int, tables: Array) -> Vector:
    return cast(cast(place, np.uint16), np.float32) * (1 / steps)


def _place_for(level: Vector, steps: int, tables: Array) -> Vector:
    return cast(level * steps + 0.5, np.int16)


def _loaded(values: Array, which: int, x: int, tables: None) -> Vector:
    return load(values[which], x, LANES)


def _looked_up(values: Array, which: int, x: int, tables: Array) -> Vector:
    return look_up_entries(tables[which], 0, values[which], x, LANES)


#: Of samples. `black` is None for codes.
value_of = either(_level_of, _place_of)
#: What chroma adds to a luma, for each channel; and the channels, with as much of that as the gamut holds.
added_at = either(_colors_at, _offsets_at)
in_gamut = either(_levels_in_gamut, _places_in_gamut)
mixed = either(_mixed_levels, _mixed_places)
level_in = either(_same, _level_at)
value_for = either(_same, _place_for)
#: From a row of values. Without tables, those have been through the curves already.
curved = either(_loaded, _looked_up)
