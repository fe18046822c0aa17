"""Order statistics of large windows, at a cost that grows only with the logarithm of the frame's width.

This walks a two-dimensional wavelet matrix (Moroto and Umetani, 2022) without storing it. The pixels are
sorted stably by one bit of their key at a time, from the top. A window's rows stay one run in that order,
and the same walk over the bits of the column number counts the pixels of the run that lie in its columns.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ..geometry import Window


def descend(xp: Any, keys: Array, window: Window, bits: int, choose: Callable[[int, Array], Array]) -> None:
    """Walk down the bits of the keys, for every whole window of a padded band at once.

    `choose(bit, zeros)` learns how many pixels of each window match its choices so far and have a 0 in this
    bit. It answers True for the windows that follow the 1s.
    """
    planes, height, width = keys.shape
    shape = (planes, height - window.rows + 1, width - window.columns + 1)
    index = np.int32 if keys.size < 2**31 else np.int64
    first_rows = xp.arange(planes, dtype=index)[:, None, None] * height + xp.arange(shape[1], dtype=index)[:, None]
    start = xp.broadcast_to(first_rows * width, shape)
    stop = start + window.rows * width
    left = xp.arange(shape[2], dtype=index)
    columns = xp.broadcast_to(xp.arange(width, dtype=np.min_scalar_type(width)), keys.shape).ravel()
    keys = keys.ravel()
    for bit in reversed(range(bits)):
        split = _Split(xp, (keys >> bit) & 1 == 0, index)
        keys, columns = split.reorder(keys), split.reorder(columns)
        zero_run = split.zeros[start], split.zeros[stop]
        before_right, before_left = (
            _count_before(xp, columns, *zero_run, edge, width.bit_length()) for edge in (left + window.columns, left)
        )
        ones = choose(bit, before_right - before_left)
        start, stop = split.follow(start, ones)[0], split.follow(stop, ones)[0]


def _count_before(xp: Any, columns: Array, start: Array, stop: Array, edge: Array, bits: int) -> Array:
    """How many of `columns[start:stop]` are below `edge`."""
    count = xp.zeros(start.shape, start.dtype)
    for bit in reversed(range(bits)):
        split = _Split(xp, (columns >> bit) & 1 == 0, start.dtype)
        columns, ones = split.reorder(columns), (edge >> bit) & 1 == 1
        (start, zeros_to_start), (stop, zeros_to_stop) = split.follow(start, ones), split.follow(stop, ones)
        count += (zeros_to_stop - zeros_to_start) * ones
    return count


class _Split:
    """A stable partition, with the 0s first. `zeros[i]` counts the 0s before place i."""

    def __init__(self, xp: Any, is_zero: Array, index: Any) -> None:
        self.xp, self.is_zero = xp, is_zero
        self.zeros = xp.zeros(len(is_zero) + 1, index)
        self.zeros[1:] = xp.cumsum(is_zero, dtype=index)

    def reorder(self, values: Array) -> Array:
        xp, zeros = self.xp, self.zeros[:-1]
        moved = xp.empty_like(values)
        moved[xp.where(self.is_zero, zeros, xp.arange(len(zeros), dtype=zeros.dtype) - zeros + self.zeros[-1])] = values
        return moved

    def follow(self, places: Array, ones: Array) -> tuple[Array, Array]:
        """Where places land among the 1s or the 0s, and how many 0s were before them."""
        zeros = self.zeros[places]
        return self.xp.where(ones, places - zeros + self.zeros[-1], zeros), zeros
