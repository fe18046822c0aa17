"""TIFF's L*a*b* samples, shown as sRGB and changed as their sRGB changes."""

import numpy as np

from ...base.arrays import Array

#: In CIELAB, a and b are signed. ICCLAB adds half the type's range to them.
KINDS = ("cielab", "icclab")
#: From linear sRGB to XYZ under D50, with each row divided by that white.
_TO_XYZ = np.array(
    [[0.4360747, 0.3850649, 0.1430804], [0.2225045, 0.7168786, 0.0606169], [0.0139322, 0.0971045, 0.7141733]]
)
_TO_XYZ /= _TO_XYZ.sum(axis=1, keepdims=True)
#: From the cube roots of X, Y and Z to L + 16, a and b.
_TO_LAB = np.array([[0, 116, 0], [500, -500, 0], [0, 200, -200]], np.float64)
_KNEE = 6 / 29


def _units(samples: Array, kind: str) -> Array:
    """The size of one stored level of L, a and b, in Lab units."""
    step = 256 / (1 << 8 * samples.itemsize)
    return np.array([100 / 255 * step if kind == "icclab" else 100 / np.iinfo(samples.dtype).max, step, step])


def _numbers(samples: Array, kind: str) -> Array:
    """The stored L, a and b as signed numbers of levels."""
    half, numbers = 1 << 8 * samples.itemsize - 1, samples.astype(np.float64)
    numbers[..., 1:] = (numbers[..., 1:] + half * (kind == "cielab")) % (2 * half) - half
    return numbers


def shown(samples: Array, kind: str) -> Array:
    """Convert Lab samples to sRGB from 0 to 1, clipped to its gamut."""
    roots = (_numbers(samples, kind) * _units(samples, kind) + (16, 0, 0)) @ np.linalg.inv(_TO_LAB).T
    light = (np.where(roots > _KNEE, roots**3, 3 * _KNEE**2 * (roots - 4 / 29)) @ np.linalg.inv(_TO_XYZ).T).clip(0, 1)
    return np.where(light > 0.0031308, 1.055 * light ** (1 / 2.4) - 0.055, 12.92 * light)


def _of_srgb(colors: Array) -> Array:
    xyz = np.where(colors > 0.04045, ((colors + 0.055) / 1.055) ** 2.4, colors / 12.92) @ _TO_XYZ.T
    return np.where(xyz > _KNEE**3, np.cbrt(xyz), xyz / (3 * _KNEE**2) + 4 / 29) @ _TO_LAB.T


def moved(samples: Array, kind: str, old: Array, new: Array) -> Array:
    """The samples plus the change from one sRGB picture to another, so that colours beyond sRGB are not cut to it."""
    half = 1 << 8 * samples.itemsize - 1
    numbers = np.rint(_numbers(samples, kind) + (_of_srgb(new) - _of_srgb(old)) / _units(samples, kind))
    numbers = numbers.clip((0, -half, -half), (2 * half - 1, half - 1, half - 1))
    numbers[..., 1:] = (numbers[..., 1:] + half * (kind == "icclab")) % (2 * half)
    return numbers.astype(samples.dtype)
