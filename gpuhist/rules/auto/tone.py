"""The tone curve of `auto_enhance`, and its local corrections. Levels run from 0 to 1."""

from math import sqrt

from ..gamut import TINY, unit_clip

#: The guided filter's epsilon: at this variance the edge weight is 0.5. Local corrections must not cross an edge.
EDGE_VARIANCE = 0.02
#: Backlight lifts neighbourhoods below this level, and lowers those above it.
BACKLIGHT_PIVOT = 0.6
#: The most that local corrections bend the curve: about a gain of 4, either way.
MOST_BEND = 1.2
#: The veil lies this many deviations below the local mean of the least channel, and never above `THICKEST_VEIL`.
VEIL_DEVIATIONS = 2.3
THICKEST_VEIL = 0.476
#: The share of a level that stays, however thick the veil. So a dark object in fog keeps its detail.
UNVEILED = 0.25
#: Under water, the shares of green's lead over red that red gains and that green loses.
RED_GAINED = 0.325
GREEN_LOST = 0.109


def fourth_power(value: float) -> float:
    return (value * value) * (value * value)


def toe(level: float, black: float) -> float:
    """Subtracts `black`, but rounds the corner off, so that nothing is clipped."""
    return level - black * level / sqrt(sqrt(fourth_power(level) + fourth_power(black) + TINY))


def above_black(level: float, black: float) -> float:
    return toe(level, black) / toe(1.0, black)


def shoulder(level: float, gain: float) -> float:
    """Multiplies by `gain`, but rolls off, so that 1 stays 1."""
    return gain * level / sqrt(sqrt(1.0 + (fourth_power(gain) - 1.0) * fourth_power(level)))


def bent(level: float, bend: float) -> float:
    """Multiplies the level's odds by `bend`. Dark levels gain that factor, and both ends stay."""
    return bend * level / (1.0 + (bend - 1.0) * level)


def curve(level: float, black: float, gain: float, bend: float) -> float:
    return bent(shoulder(above_black(level, black), gain), bend)


def chroma_gain(level: float, toned: float, black: float, chroma_floor: float) -> float:
    """Chroma gains what luma did, once black is taken off. Below `chroma_floor` it is mostly noise, and gains less."""
    return (toned + chroma_floor) / (toe(level, black) + chroma_floor)


def edge_share(mean: float, mean_square: float) -> float:
    """The slope of the guided filter: near 0 in a smooth neighbourhood, and near 1 across an edge."""
    variance = max(mean_square - mean * mean, 0.0)
    return variance / (variance + EDGE_VARIANCE)


def veil_of(mean: float, mean_square: float) -> float:
    """Estimate the veil from the least channel, which is near black somewhere in any neighbourhood that has no haze."""
    return min(max(mean - VEIL_DEVIATIONS * sqrt(max(mean_square - mean * mean, 0.0)), 0.0), THICKEST_VEIL)


def bend_offset(intercept: float, backlight: float, detail: float) -> float:
    """The local bend is backlight (1 - base / pivot) + detail (level - base), with base = slope level + intercept.

    That is linear in the level, with this offset and `bend_slope`.
    """
    return backlight * (1.0 - intercept / BACKLIGHT_PIVOT) - detail * intercept


def bend_slope(slope: float, backlight: float, detail: float) -> float:
    return detail * (1.0 - slope) - backlight * slope / BACKLIGHT_PIVOT


def unveiled(level: float, veil: float) -> float:
    return max(level - veil, UNVEILED * level)


def local_gain(level: float, veil: float, offset: float, slope: float) -> float:
    """What `unveiled` is multiplied by. It bends the curve, and brings white back to white."""
    bend = min(max(offset + slope * level, 0.0 - MOST_BEND), MOST_BEND)
    return (2.0 + bend) / ((2.0 + bend) * unveiled(level, veil) + (2.0 - bend) * (1.0 - level))


def water_cast(luma: float, red: float, green: float, blue: float, water: float) -> float:
    """Green's lead over red. It fades out in deep blue, which more red would turn purple."""
    return water * max(green - red, 0.0) * unit_clip(2.0 * (luma + green) / max(luma + blue, TINY) - 1.0)


def luma_of_cast(cast: float, red_weight: float, green_weight: float) -> float:
    """What taking the cast away would add to the luma. It comes off every channel, so that the luma stays."""
    return cast * (RED_GAINED * red_weight - GREEN_LOST * green_weight)
