"""Exact percentiles of floats of any size, from histograms alone, so that they can be pooled or taken in pieces.

A float's bits are turned into a key of the same order. The keys at the wanted ranks are then found 16 bits at a time.
"""

import functools
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.scale import Scale
from ..core.plane import Plane

_BITS = 16


def digits_of(scale: Scale) -> int:
    """How many passes of counting it takes to find a percentile of these floats."""
    return 8 * scale.work.itemsize // _BITS


def summed_over_channels(plane: Plane, counts: Array) -> Array:
    """Replace each plane's counts by their sum over all planes of its frame."""
    sums = counts.reshape(-1, plane.per_frame, *counts.shape[1:]).sum(axis=1)
    return plane.backend.xp.repeat(sums, plane.per_frame, axis=0)


def exact_percentiles(plane: Plane, shares: tuple[float, float], jointly: bool) -> Array:
    """NumPy's linear quantiles of the finite pixels that count, of shape (planes, 2). `jointly` joins channels."""
    backend, xp, values = plane.backend, plane.backend.xp, plane.values()
    key: Any = np.dtype(f"u{values.itemsize}").type
    sign, unmasked = key(1 << 8 * values.itemsize - 1), plane.unmasked()
    keys = xp.where(xp.signbit(values), ~values.view(key), values.view(key) | sign)
    counted = xp.isfinite(values) if unmasked is None else xp.isfinite(values) & unmasked
    #: The digits found so far, of the two values around each of the two percentiles.
    found = xp.zeros((len(values), 4), key)

    def count(shift: int, is_first: bool) -> Array:
        digits = (keys >> key(shift)).astype(np.uint16)
        if is_first:
            return xp.repeat(backend.histogram(digits, 1 << _BITS, counted)[:, None], 4, axis=1)
        before = keys >> key(shift + _BITS)
        masks = (counted & (before == own[:, None, None]) for own in found.T)
        return xp.stack([backend.histogram(digits, 1 << _BITS, mask) for mask in masks], axis=1)

    for index, shift in enumerate(range(8 * values.itemsize - _BITS, -1, -_BITS)):
        counts = plane.chunk.pooled(functools.partial(count, shift, index == 0))
        running = (summed_over_channels(plane, counts) if jointly else counts).cumsum(axis=2).reshape(-1, 1 << _BITS)
        if index == 0:
            total = running[::4, -1:]
            last = xp.maximum(total - 1, 0)
            places = xp.concatenate([last * share for share in shares], axis=1)
            ranks = xp.concatenate([places.astype(np.int64), xp.minimum(places.astype(np.int64) + 1, last)], axis=1)
        digit = backend.search(running, ranks.reshape(-1, 1) + 1)
        below = xp.where(digit > 0, xp.take_along_axis(running, xp.maximum(digit - 1, 0), axis=1), 0)
        ranks, found = ranks - below.reshape(-1, 4), found << key(_BITS) | digit.reshape(-1, 4).astype(key)
    around = xp.where(total > 0, xp.where(found >= sign, found ^ sign, ~found), key(0)).view(values.dtype)
    with np.errstate(invalid="ignore"):  # while a pool is being filled, the keys may be those of no number
        around = around.astype(np.float64)
        return xp.nan_to_num(around[:, :2] + (places - xp.floor(places)) * (around[:, 2:] - around[:, :2]))
