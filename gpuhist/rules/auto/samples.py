"""What `auto_enhance` measures at the samples of its survey, and gives to its model. Levels run from 0 to 1."""

from math import sqrt

from ..gamut import unit_clip, weighted_luma

#: Histograms count square roots, so that the dark levels, which may be amplified most, have the finest bins.
LAST_BIN = 1023.0
#: The weight of a sample within the picture. One at its edge has 1.
FULL_WEIGHT = 1024.0
#: A row or column of cells is a black edge below the first share of the frame's mean, and picture above the second.
UNLIT = 1 / 32
LIT = 5 / 64
#: Keeps ratios of the darkest levels from being all rounding.
FAINT = 1 / 8192


def ramp(value: float, start: float, stop: float) -> float:
    return unit_clip((value - start) / (stop - start))


def luma_of(red: float, green: float, blue: float) -> float:
    return weighted_luma(red, green, blue, 0.299, 0.587)


def stretched(level: float, floor: float, stretch: float) -> float:
    return unit_clip((level - floor) * stretch)


def root_bin(level: float) -> float:
    return sqrt(unit_clip(level)) * LAST_BIN + 0.5


def mean_of_four(first: float, second: float, third: float, fourth: float) -> float:
    """Of 2 x 2 pixels. The rows are added first, which vectors do most cheaply."""
    return ((first + third) + (second + fourth)) * 0.25


def grain_of(first: float, second: float, third: float, fourth: float) -> float:
    """The size of Haar's diagonal detail, which has the noise's deviation and little of the picture."""
    return 0.5 * max((first + fourth) - (second + third), (second + third) - (first + fourth))


def depth_of(luma: float, lightest: float) -> float:
    return (lightest - luma) / (lightest + FAINT)


def line_weight(before: float, own: float, after: float, frame: float) -> float:
    """From the mean levels of a line of cells, its neighbours and the frame. Beyond the frame lies black."""
    return ramp(min(min(before, own), after) / (frame + 1e-6), UNLIT, LIT)


def weight_of(row: float, column: float) -> float:
    return 1.5 + (FULL_WEIGHT - 1.0) * row * column


def absolute_feature(level: float) -> float:
    return sqrt(level)


def relative_feature(level: float, low: float, high: float) -> float:
    """Where a level lies between the picture's ends, whatever its exposure. Far beyond them it tends to -2 and 2."""
    place = (2.0 * level - low - high) / (high - low + FAINT)
    return 2.0 * place / sqrt(4.0 + place * place)
