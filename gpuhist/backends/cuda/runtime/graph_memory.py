"""The device memory of a CUDA graph."""

from collections.abc import Callable
from typing import Any

#: CuPy's pool hands out multiples of this.
_UNIT = 512


class GraphMemory:
    """An allocator for work on one stream. It never gives back what it takes, since a graph goes on using that.

    It reuses its own memory, and the same work always takes the same blocks. So after a rehearsal under another such
    allocator, CuPy's pool has them all. A second pool of CuPy's would do, but one that is dropped keeps its blocks.
    """

    def __init__(self, cupy: Any, source: Callable[[int], Any]) -> None:
        self._cupy, self._source, self._blocks = cupy, source, list[Any]()
        self._place = self._current_place()
        #: Free runs, as their block's number, their start and their stop.
        self._free: list[tuple[int, int, int]] = []

    def _current_place(self) -> tuple[int, int]:
        return self._cupy.cuda.Device().id, self._cupy.cuda.get_current_stream().ptr

    def __call__(self, size: int) -> Any:
        if not size or self._current_place() != self._place:
            self._blocks.append(self._source(size))
            return self._blocks[-1]
        self._merge()
        size = -(-size // _UNIT) * _UNIT
        if fitting := [run for run in self._free if run[2] - run[1] >= size]:
            self._free.remove(run := min(fitting, key=lambda run: run[2] - run[1]))
        else:
            self._blocks.append(self._source(size))
            run = len(self._blocks) - 1, 0, size
        number, start, stop = run
        if start + size < stop:
            self._free.append((number, start + size, stop))
        block, cuda = self._blocks[number], self._cupy.cuda
        lease = _Lease(self._free, (number, start, start + size), block)
        return cuda.MemoryPointer(cuda.UnownedMemory(block.ptr + start, size, lease, block.device_id), 0)

    def _merge(self) -> None:
        runs: list[tuple[int, int, int]] = []
        for number, start, stop in sorted(self._free):
            if runs and runs[-1][::2] == (number, start):
                start = runs.pop()[1]
            runs.append((number, start, stop))
        self._free[:] = runs


class _Lease:
    """Keeps a run's block alive, and frees the run when its array goes."""

    def __init__(self, free: list[tuple[int, int, int]], run: tuple[int, int, int], block: Any) -> None:
        self._free, self._run, self._block = free, run, block

    def __del__(self) -> None:
        self._free.append(self._run)
