"""Large host arrays, in memory that is used again.

The system clears every page that it gives out, which takes longer than the fast operations do. So the memory of a
large array that was dropped waits a moment for the next call, which a loop over batches soon makes.
"""

import contextlib
import math
import os
import threading
import time
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..core.arrays import Array, address

#: Smaller blocks are left to the C library, which reuses them itself.
LEAST = 1 << 24
#: The most bytes that may wait, and the most seconds.
MOST, PATIENCE = 1 << 30, 1.0
#: A block starts with a cache line, so that kernels can write whole ones.
_LINE = 64


class _Shelf:
    """Blocks come back in any thread, even in the midst of `take`. So each move is atomic, and none waits on a lock."""

    def __init__(self) -> None:
        self.idle: dict[int, Array] = {}
        self.sweeping = False
        self._started, self._alarm = threading.Lock(), SimpleQueue[None]()

    def take(self, size: int) -> Array:
        """Where no block has this size, all are let go before a new one is made."""
        if self._started.acquire(blocking=False):
            with contextlib.suppress(RuntimeError):  # with no thread to let blocks go, none are kept
                threading.Thread(target=self._sweep, name="gpuhist-blocks", daemon=True).start()
                self.sweeping = True
        for key in [key for key, block in self.idle.copy().items() if block.size == size]:
            if (block := self.idle.pop(key, None)) is not None:
                return block
        self.idle.clear()
        block = np.empty(size + _LINE, np.uint8)
        return block[-address(block) % _LINE :][:size]

    def give(self, block: Array) -> None:
        if self.sweeping and block.size + sum(other.size for other in self.idle.copy().values()) <= MOST:
            self.idle[time.monotonic_ns()] = block
            if self._alarm.empty():
                self._alarm.put(None)

    def _sweep(self) -> None:
        while True:
            self._alarm.get()
            while times := list(self.idle.copy()):
                time.sleep(max(0, PATIENCE - (time.monotonic_ns() - min(times)) / 1e9))
                self.idle.pop(min(times), None)


class _Loan:
    """The base of an array and of all its views, so it ends only when the last of them does."""

    def __init__(self, shelf: _Shelf, block: Array) -> None:
        self._shelf, self._block, self.__array_interface__ = shelf, block, block.__array_interface__

    def __del__(self) -> None:
        self._shelf.give(self._block)


_shelf = _Shelf()


def _after_fork() -> None:
    global _shelf
    _shelf.sweeping = False
    _shelf.idle.clear()
    _shelf = _Shelf()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `numpy.empty`."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not LEAST <= size <= MOST:
        return np.empty(shape, dtype)
    return np.asarray(_Loan(_shelf, _shelf.take(size))).view(dtype).reshape(shape)
