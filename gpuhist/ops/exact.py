"""Exact histogram specification (Coltuc, Bolon and Chassery, IEEE Trans. Image Processing 15, 2006)."""

import numpy as np

from ..backends import Window
from ..base.arrays import Array
from ..core.plane import Plane

POOL_SPLITS = 'pool keeps equal values equal, but "exact" splits them; drop one of the two'
#: Neighbours by squared distance. With the rings before it, each makes a neighbourhood of 5, 9, 13, 21, 25.
_RINGS = [[(y, x) for y in range(5) for x in range(5) if (y - 2) ** 2 + (x - 2) ** 2 == d] for d in (1, 2, 4, 5, 8)]


def specify_exactly(plane: Plane, target: Array, *, keep_flat: bool = False) -> Plane:
    """Sort the pixels into a strict order, and give each level the run of them that the cumulative `target` asks for.

    A pixel that does not count takes the level of the last counted pixel before it in that order. With `keep_flat`, a
    plane of one level is unchanged.
    """
    if plane.chunk.is_pooled:
        raise ValueError(POOL_SPLITS)
    backend, xp = plane.backend, plane.backend.xp
    planes, height, width = plane.shape
    size, codes, counted = height * width, plane.codes(), plane.counted()
    order = _order(plane)
    rows = xp.arange(planes)[:, None]
    if counted is None:
        ranks = xp.broadcast_to(xp.arange(size), order.shape)
        total = xp.full((planes, 1), size)
    else:
        counted = xp.broadcast_to(backend.repeat_shared(counted, planes), plane.shape).reshape(planes, size)
        seen = xp.cumsum(xp.take_along_axis(counted, order, axis=1), axis=1)
        ranks, total = xp.maximum(seen - 1, 0), seen[:, -1:]
    ends = xp.floor(target * total + 0.5).astype(np.int64)
    # The level of a rank is the number of levels that end at or before it.
    passed = backend.add_at(planes * (size + 1), rows * (size + 1) + ends).reshape(planes, -1).cumsum(axis=1)
    assigned = xp.empty((planes, size), codes.dtype)
    assigned[rows, order] = xp.take_along_axis(passed, ranks, axis=1).astype(codes.dtype)
    keep = ends[:, -1:] == 0
    if keep_flat:
        keep |= plane.histogram().max(axis=1, keepdims=True) == total
    return plane.with_codes(xp.where(keep[:, :, None], codes, assigned.reshape(plane.shape)))


def _order(plane: Plane) -> Array:
    """Pixel indices sorted by value, then by each ring's sum, then by position. The six keys fit two integers.

    In a ring, the pixel itself stands in for each neighbour that does not count.
    """
    xp, (planes, height, width) = plane.backend.xp, plane.shape
    reach = Window(5, 5, "reflect").indices(height, width)
    codes, counted = plane.codes(), plane.counted(bars=True)
    padded = plane.backend.pick(codes, *reach)
    known = None if counted is None else plane.backend.repeat_shared(plane.backend.pick(counted, *reach), planes)

    def key(start: Array, rings: list[list[tuple[int, int]]]) -> Array:
        for ring in rings:
            start <<= 20
            for y, x in ring:
                place = np.s_[:, y : y + height, x : x + width]
                start += padded[place] if known is None else xp.where(known[place], padded[place], codes)
        return start.reshape(planes, -1)

    fine = xp.argsort(key(xp.zeros(plane.shape, np.int64), _RINGS[2:]), axis=1, kind="stable")
    coarse = xp.take_along_axis(key(codes.astype(np.int64), _RINGS[:2]), fine, axis=1)
    return xp.take_along_axis(fine, xp.argsort(coarse, axis=1, kind="stable"), axis=1)
