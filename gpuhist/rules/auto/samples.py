"""What `auto_enhance` measures at each sample of its survey: four neighbouring pixels, with levels from 0 to 1."""

from math import sqrt

from ..gamut import unit_clip

#: Histograms count square roots, so that the dark levels, which may be amplified most, have the finest bins.
LAST_BIN = 1023.0
#: The weight of a sample with a picture in it. One that is flat black has 1.
FULL_WEIGHT = 16.0


def stretched(code: float, step: float, floor: float, stretch: float) -> float:
    return unit_clip((code * step - floor) * stretch)


def root_bin(level: float) -> float:
    return sqrt(unit_clip(level)) * LAST_BIN + 0.5


def grain_of(first: float, second: float, third: float, fourth: float) -> float:
    """The size of Haar's diagonal detail, which has the noise's deviation and little of the picture."""
    return 0.5 * max((first + fourth) - (second + third), (second + third) - (first + fourth))


def emptiness(first: float, second: float, third: float, fourth: float) -> float:
    """1 where all four are alike, and within 4 levels of black, as a codec leaves them. A sensor's noise never is."""
    highest = max(max(first, second), max(third, fourth))
    lowest = min(min(first, second), min(third, fourth))
    return unit_clip(2.0 - 63.75 * highest) * unit_clip(1.0 - 1020.0 * (highest - lowest))


def weight_of(empty: float) -> float:
    return FULL_WEIGHT + 0.5 - (FULL_WEIGHT - 1.0) * empty


def burnt_out(luma: float) -> float:
    """From 0 at level 246 of 255, to 1 at 254."""
    return unit_clip(31.875 * luma - 30.75)
