"""CIELAB of sRGB, under D65. Levels, light and lightness run from 0 to 1.

Powers round differently on each backend. So each is a polynomial here, through Chebyshev's points, that errs by under
3e-6. Each curve is a line up to its knee, and then rises by that polynomial.
"""

from math import sqrt


def light_of(level: float) -> float:
    """((level + 0.055) / 1.055)^2.4"""
    x = max(level - 0.04045, 0.0)
    high = 0.814070495 + x * (-0.673039437 + x * (0.327666166 + x * -0.0693649676))
    low = 0.0786412473 + x * (0.581224829 + x * (0.742857064 + x * (-0.710687924 + x * high)))
    return min(level, 0.04045) * 0.0773993808 + x * low


def level_of(light: float) -> float:
    """The inverse of `light_of`, clipped."""
    x = sqrt(sqrt(min(max(light, 0.0031308), 1.0))) - 0.236545032
    high = 0.33637835 + x * (-0.216585878 + x * 0.0648733282)
    low = 0.672670464 + x * (0.94285684 + x * (-0.39216279 + x * high))
    return min(max(min(light, 0.0031308) * 12.92 + x * low, 0.0), 1.0)


def perceived(light: float) -> float:
    """1.16 light^(1/3) - 0.16. Of Y, that is the lightness; a and b are its differences from those of X and Z."""
    x = sqrt(sqrt(max(light, 0.00885645168))) - 0.30677145
    high = 0.376937934 + x * (-0.373701848 + x * (0.243036641 + x * -0.0720906012))
    low = 0.899260947 + x * (0.487658839 + x * (-0.340070307 + x * high))
    return min(light, 0.00885645168) * 9.03296296 + 1.16 * x * low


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
