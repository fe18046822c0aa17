"""Reusing the memory of large host results, and of scratch arrays.

The system zeroes every new page, which takes longer than the fast operations do. So when a large result is dropped, its
memory is kept for a moment, for the next call of a loop over batches.
"""

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..base.arrays import Array, address

#: Smaller blocks are left to the C library, which reuses them itself.
SMALLEST_KEPT = 1 << 24
MOST_IDLE_BYTES, MOST_IDLE_SECONDS = 1 << 30, 1.0
#: A call drops several scratch arrays at once, and the C library would then hand even small ones back to the system.
_SMALLEST_SCRATCH, _MOST_IDLE_SCRATCH = 1 << 20, 1 << 27
#: Blocks are aligned to a cache line, so that kernels can write whole ones.
_LINE = 64


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `numpy.empty`, but it starts at a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + _LINE, np.uint8)
    return np.ndarray(shape, dtype, block, -address(block) % _LINE)


class _FreeList:
    """Idle blocks of memory.

    The garbage collector may return one at any time, even during `take`, so no lock may block.
    """

    def __init__(self, spare_bytes: int = 0) -> None:
        """`spare_bytes` may stay idle while a block of another size is allocated."""
        self._spare_bytes = spare_bytes
        #: The idle blocks, by the time at which each was returned.
        self.idle: dict[tuple[int, int], Array] = {}
        self.sweeping = False
        self._started, self._alarm = threading.Lock(), SimpleQueue[None]()

    def take(self, size: int) -> Array:
        """Return an idle block of `size` bytes, or else allocate one."""
        if self._started.acquire(blocking=False):
            with contextlib.suppress(RuntimeError):  # with no thread to free idle blocks, none are kept
                threading.Thread(target=self._sweep, name="gpuhist-blocks", daemon=True).start()
                self.sweeping = True
        idle = self.idle.copy()
        for key in [key for key in reversed(idle) if idle[key].size == size]:  # the newest may still be in the cache
            if (block := self.idle.pop(key, None)) is not None:
                return block
        if sum(block.size for block in idle.values()) > self._spare_bytes:
            self.idle.clear()
        del idle
        return aligned((size,), np.uint8)

    def give(self, block: Array) -> None:
        if self.sweeping and block.size + sum(other.size for other in self.idle.copy().values()) <= MOST_IDLE_BYTES:
            self.idle[time.monotonic_ns(), id(block)] = block  # a clock may tick too seldom to tell them apart
            if self._alarm.empty():
                self._alarm.put(None)

    def _sweep(self) -> None:
        while True:
            self._alarm.get()
            while times := list(self.idle.copy()):
                time.sleep(max(0, MOST_IDLE_SECONDS - (time.monotonic_ns() - min(times)[0]) / 1e9))
                self.idle.pop(min(times), None)


class _Lease:
    """The `base` of an array and of all its views. It returns the block when the last of them is dropped."""

    def __init__(self, free: _FreeList, block: Array) -> None:
        self._owner, self._block, self.__array_interface__ = free, block, block.__array_interface__

    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        if not is_finalizing():  # at exit, this module's globals may be gone
            self._owner.give(self._block)


_result_pool, _scratch_pool = _FreeList(), _FreeList(_MOST_IDLE_SCRATCH)


def _after_fork() -> None:
    global _result_pool, _scratch_pool
    for free in (_result_pool, _scratch_pool):
        free.sweeping = False
        free.idle.clear()
    _result_pool, _scratch_pool = _FreeList(), _FreeList(_MOST_IDLE_SCRATCH)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def empty(shape: tuple[int, ...], dtype: Any, one_of_several: bool = False) -> Array:
    """Like `numpy.empty`, for a result. Several results are dropped at once, as scratch arrays are."""
    return _leased(_result_pool, _SMALLEST_SCRATCH if one_of_several else SMALLEST_KEPT, shape, dtype)


def scratch(shape: tuple[int, ...], dtype: Any) -> Array:
    """Like `numpy.empty`, for an array that a call drops before it returns."""
    return _leased(_scratch_pool, _SMALLEST_SCRATCH, shape, dtype)


def _leased(free: _FreeList, smallest: int, shape: tuple[int, ...], dtype: Any) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not smallest <= size <= MOST_IDLE_BYTES:
        return np.empty(shape, dtype)
    return np.asarray(_Lease(free, free.take(size))).view(dtype).reshape(shape)
