"""The curves of `auto_enhance`, and its local corrections. Levels run from 0 to 1."""

from math import sqrt

from ..gamut import TINY, between, unit_clip

#: The toe leaves the level `black` at about this, or an eighth of what it would have been.
TOE = 0.06
#: The shoulder leaves what the gain takes to white at about 1 less the root of this.
SHOULDER = 0.015
#: Saturation goes from that of the shadows, at black, to its full value at this level.
SHADOWS = 0.25
#: The guided filter's epsilon: at this variance the edge weight is 0.5. Local corrections must not cross an edge.
EDGE_VARIANCE = 0.02
#: Backlight lifts neighbourhoods below this level, and lowers those above it.
BACKLIGHT_PIVOT = 0.6
#: The most that local corrections bend the curve: about a gain of 4, either way.
MOST_BEND = 1.2
#: The veil lies this many deviations below the local mean of the least channel, and never above `THICKEST_VEIL`.
VEIL_DEVIATIONS = 2.3
THICKEST_VEIL = 0.55
#: The share of a level that stays, however thick the veil. So a dark object in fog keeps its detail.
UNVEILED = 0.25


def above_black(level: float, black: float, gain: float) -> float:
    """Takes `black` off, along a hyperbola, so that nothing is clipped and both ends stay."""
    softness = 1.0 / (8.0 + black * gain / TOE)
    knee = 4.0 * softness * softness * black
    above = level - black
    scale = 1.0 / (1.0 - black + sqrt((1.0 - black) * (1.0 - black) + knee))
    return unit_clip((above + sqrt(above * above + knee * level)) * scale)


def shoulder(level: float, gain: float) -> float:
    """Multiplies by `gain`, along a hyperbola, so that nothing is clipped and both ends stay."""
    gained = gain * level
    over = gained - 1.0
    knee = 4.0 * SHOULDER * max(1.0 - 1.0 / gain, 0.0)
    return gained - 0.5 * (over + sqrt(over * over + knee * gained * (1.0 - level)))


def bent(level: float, bend: float) -> float:
    """Multiplies the level's odds by `bend`. Dark levels gain that factor, and both ends stay."""
    return bend * level / (1.0 + (bend - 1.0) * level)


def curve(level: float, black: float, gain: float, bend: float) -> float:
    """With a black of 0, and a gain and bend of 1, every level stays exactly as it is."""
    return bent(shoulder(above_black(level, black, gain), gain), bend)


def table_offset(color: float, steps: float) -> float:
    """A colour less the luma, in steps of a table. Half a step is added away from 0, so that truncating it rounds."""
    offset = min(max(color, -2.0), 2.0) * steps
    return offset + min(max(offset, -0.5), 0.5)


def share_in_table(place: float, above: float, below: float, steps: float) -> float:
    """`share_in_gamut`, for whole steps. It is exactly 1 where the colour fits; else the truncated share of it fits."""
    return min(min((steps - place + 0.5) / (above + 0.5), (place + 0.5) / (below + 0.5)), 1.0)


def saturation_at(level: float, shadow_saturation: float, saturation: float) -> float:
    return between(shadow_saturation, saturation, min(level * (1.0 / SHADOWS), 1.0))


def deviation_of(mean: float, mean_square: float) -> float:
    return sqrt(max(mean_square - mean * mean, 0.0) + TINY)


def edge_share(deviation: float) -> float:
    """The slope of the guided filter: near 0 in a smooth neighbourhood, and near 1 across an edge."""
    return deviation * deviation / (deviation * deviation + EDGE_VARIANCE)


def veil_of(red: float, green: float, blue: float) -> float:
    """From each channel's local floor. Where there is no haze, one of them is near black in any neighbourhood."""
    return min(min(red, green), min(blue, THICKEST_VEIL))


def paper_gain(level: float, paper: float, dimmest: float) -> float:
    return between(1.0, 1.0 / max(level, dimmest), paper)


def bend_offset(intercept: float, backlight: float, detail: float, contrast: float) -> float:
    """The local bend is backlight (1 - base / pivot) + detail (level - base) + contrast (level - 0.5).

    With base = slope level + intercept, that is linear in the level, with this offset and `bend_slope`.
    """
    return backlight * (1.0 - intercept / BACKLIGHT_PIVOT) - detail * intercept - 0.5 * contrast


def bend_slope(slope: float, backlight: float, detail: float, contrast: float) -> float:
    return detail * (1.0 - slope) - backlight * slope / BACKLIGHT_PIVOT + contrast


def unveiled(level: float, veil: float) -> float:
    return max(level - veil, UNVEILED * level)


def local_gain(level: float, veil: float, offset: float, slope: float) -> float:
    """What `unveiled` is multiplied by. It bends the curve, and brings white back to white."""
    bend = min(max(offset + slope * level, 0.0 - MOST_BEND), MOST_BEND)
    return (2.0 + bend) / ((2.0 + bend) * unveiled(level, veil) + (2.0 - bend) * (1.0 - level))
