"""EXIF's eight orientations: between pixels as stored and as shown."""

import numpy as np

from ..base.arrays import Array

#: For each orientation: whether rows and columns swap, and then the direction of the rows and of the columns.
_TURNS = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1), 7: (1, -1, -1), 8: (1, -1, 1)}


def as_shown(pixels: Array, orientation: int) -> Array:
    swap, down, across = _TURNS.get(orientation, (0, 1, 1))
    return (pixels.swapaxes(0, 1) if swap else pixels)[::down, ::across]


def as_stored(pixels: Array, orientation: int) -> Array:
    """The inverse of `as_shown`."""
    return as_shown(pixels, {6: 8, 8: 6}.get(orientation, orientation))


def of_matrix(matrix: Array) -> int:
    """The orientation nearest a video's display matrix."""
    a, b, _, c, d = (int(entry) for entry in matrix[:5])
    turn = (1, np.sign(b), np.sign(c)) if abs(b) > abs(a) else (0, np.sign(d), np.sign(a))
    return next((orientation for orientation, known in _TURNS.items() if known == turn), 1)


def fit_mask(mask: Array | None, shape: tuple[int, ...], orientation: int) -> Array | None:
    """Turn a mask that was drawn on the upright picture to fit the stored pixels, unless only the unturned one fits."""
    if mask is None:
        return None
    for turned in (as_stored(mask, orientation), mask):
        if turned.shape == shape[:2]:
            return np.ascontiguousarray(turned)
    height, width = as_shown(np.broadcast_to(0, shape[:2]), orientation).shape
    raise ValueError(
        f"the mask is {mask.shape[1]} x {mask.shape[0]}, but the picture is {width} x {height}; resize the mask"
    )
