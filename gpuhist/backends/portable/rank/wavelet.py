"""Order statistics of large windows on deep data, at a cost that hardly grows with the window.

This walks a two-dimensional wavelet matrix (Moroto and Umetani, 2022) without storing it. The pixels are
sorted stably by one bit of their key at a time, from the top. A window's rows stay one run in that order,
and the same walk over the bits of the column number counts the pixels of the run that lie in its columns.

A block is no wider than a window. So its middle columns lie in every window, and need no second walk.
"""

from collections.abc import Callable

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ..base import Base


def widest(window: Window) -> int:
    """The most windows that a block may have in a row."""
    return min(window.columns, 128)


def descend(backend: Base, keys: Array, window: Window, bits: int, choose: Callable[[int, Array], Array]) -> None:
    """Walk down the bits of the keys, for every whole window of a padded block at once.

    `choose(bit, zeros)` learns how many pixels of each window match its choices so far and have a 0 in this
    bit. It answers True for the windows that follow the 1s.
    """
    side = keys.shape[2] - window.columns
    walks = [_Walk(backend, keys[:, :, side : window.columns], window.rows, side + 1, None)]
    if side:
        place = backend.xp.arange(side + 1, dtype=np.uint8)
        walks.append(_Walk(backend, keys[:, :, :side][:, :, ::-1], window.rows, side + 1, side - place))
        walks.append(_Walk(backend, keys[:, :, window.columns :], window.rows, side + 1, place))
    for bit in reversed(range(bits)):
        ones = choose(bit, sum(walk.zeros(bit) for walk in walks))
        for walk in walks:
            walk.step_down(ones)


class _Walk:
    """Some columns of a block. Each window in a row holds the first `reach` of them, or else all."""

    def __init__(self, backend: Base, keys: Array, tall: int, across: int, reach: Array | None) -> None:
        xp, (planes, height, width) = backend.xp, keys.shape
        self._backend, self._keys, self._reach, self._bits = backend, keys.ravel(), reach, width.bit_length()
        if reach is not None:
            self._columns = xp.broadcast_to(xp.arange(width, dtype=np.uint8), keys.shape).ravel()
        tops = (xp.arange(planes)[:, None, None] * height + xp.arange(height - tall + 1)[:, None]).astype(np.int32)
        #: Where each window's run starts and stops.
        self._run = xp.broadcast_to(xp.stack([tops, tops + tall]) * width, (2, planes, height - tall + 1, across))

    def zeros(self, bit: int) -> Array:
        """Sort by this bit, and count each window's 0s."""
        split = _Split(self._backend, self._keys, bit)
        self._keys, self._zeros, self._total = split.reorder(self._keys), split.zeros[self._run], split.total
        if self._reach is None:
            return self._zeros[1] - self._zeros[0]
        columns = self._columns = split.reorder(self._columns)
        run, count = self._zeros, 0
        for place in reversed(range(self._bits)):
            split, ones = _Split(self._backend, columns, place), (self._reach >> place) & 1 == 1
            columns, zeros = split.reorder(columns), split.zeros[run]
            count += (zeros[1] - zeros[0]) * ones
            run = self._backend.xp.where(ones, run - zeros + split.total, zeros)
        return count

    def step_down(self, ones: Array) -> None:
        self._run = self._backend.xp.where(ones, self._run - self._zeros + self._total, self._zeros)


class _Split:
    """A stable partition by one bit, with the 0s first. `zeros[i]` counts the 0s before place i."""

    def __init__(self, backend: Base, keys: Array, bit: int) -> None:
        self._xp, self._pieces = backend.xp, list(backend.slabs(len(keys), 1))
        self.zeros = self._xp.zeros(len(keys) + 1, np.int32)
        for piece in self._pieces:
            running = self._xp.cumsum((keys[piece] >> bit) & 1 == 0, dtype=np.int32)
            self.zeros[1:][piece] = running + self.zeros[piece.start]
        self.total = self.zeros[-1].copy()

    def reorder(self, values: Array) -> Array:
        xp, moved = self._xp, self._xp.empty_like(values)
        for piece in self._pieces:
            before, places = self.zeros[piece], xp.arange(piece.start, piece.stop, dtype=np.int32)
            moved[xp.where(self.zeros[1:][piece] > before, before, places - before + self.total)] = values[piece]
        return moved
