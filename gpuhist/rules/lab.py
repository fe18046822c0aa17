"""CIELAB of sRGB, under D65. Levels, light and lightness run from 0 to 1.

Powers round differently on each backend. So each is a polynomial here, through Chebyshev's points, that errs by under
3e-6. Each curve is a line up to its knee, and then rises by that polynomial. Its terms are taken in pairs (Estrin's
scheme), since in Horner's each operation would wait for the last.
"""

from math import sqrt


def light_of(level: float) -> float:
    """((level + 0.055) / 1.055)^2.4"""
    x = max(level - 0.04045, 0.0)
    square = x * x
    high = 0.814070495 - 0.673039437 * x + square * (0.327666166 - 0.0693649676 * x)
    low = 0.0786412473 + 0.581224829 * x + square * (0.742857064 - 0.710687924 * x)
    return min(level, 0.04045) * 0.0773993808 + x * (low + square * square * high)


def level_of(light: float) -> float:
    """The inverse of `light_of`, clipped."""
    x = sqrt(sqrt(min(max(light, 0.0031308), 1.0))) - 0.236545032
    square = x * x
    high = 0.33637835 * x - 0.39216279 + square * (0.0648733282 * x - 0.216585878)
    low = 0.672670464 + 0.94285684 * x + square * high
    return min(max(min(light, 0.0031308) * 12.92 + x * low, 0.0), 1.0)


def perceived(light: float) -> float:
    """1.16 light^(1/3) - 0.16. Of Y, that is the lightness; a and b are its differences from those of X and Z."""
    x = sqrt(sqrt(max(light, 0.00885645168))) - 0.30677145
    square = x * x
    high = 0.243036641 * x - 0.373701848 - 0.0720906012 * square
    low = 0.899260947 + 0.487658839 * x + square * (0.376937934 * x - 0.340070307)
    return min(light, 0.00885645168) * 9.03296296 + 1.16 * x * (low + square * square * high)


def unperceived(value: float) -> float:
    root = (max(value, 0.08) + 0.16) * 0.862068966
    return min(value - 0.08, 0.0) * 0.110705646 + root * root * root


def x_of(red: float, green: float, blue: float) -> float:
    return green + 0.43395276 * (red - green) + 0.18982783 * (blue - green)


def y_of(red: float, green: float, blue: float) -> float:
    return green + 0.212671 * (red - green) + 0.072169 * (blue - green)


def z_of(red: float, green: float, blue: float) -> float:
    return green + 0.017757914 * (red - green) + 0.87276557 * (blue - green)


def red_light(x: float, y: float, z: float) -> float:
    return y + 3.0799349 * (x - y) - 0.54278342 * (z - y)


def green_light(x: float, y: float, z: float) -> float:
    return y - 0.92123418 * (x - y) + 0.045244181 * (z - y)


def blue_light(x: float, y: float, z: float) -> float:
    return y + 0.052889682 * (x - y) + 1.1511517 * (z - y)
