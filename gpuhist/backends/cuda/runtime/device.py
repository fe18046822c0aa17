"""Getting frames to a CUDA device and back. With the portable primitives, this is the `cupy` backend."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from typing import Any

from ....base.arrays import Array, on_device
from ....base.forking import delaying_fork
from ...portable import Backend
from ...portable.base import Cost
from .graph_memory import GraphMemory
from .transfer import DeviceTransfer

#: The device memory that a chunk's scratch arrays may take, unless it is one frame.
_SCRATCH_BYTES = 192 << 20
#: Kept tables and plans may take so many bytes, and so many times the largest of the recent ones: one call may
#: need a plan each way, for both its whole chunks and its last.
_KEPT_BYTES, _LARGE_KEPT, _RECENT = 64 << 20, 4, 16
_MOST_KEPT = 64
#: Host frames are in flight three chunks at a time, each with its results.
_BYTES_IN_FLIGHT = 64


class _NoRoomError(MemoryError):
    """Smaller chunks have been tried, so an outer loop must not try again."""


@functools.cache
def _lasting_pool(cupy: Any) -> Any:
    return cupy.cuda.MemoryPool()


class DeviceBackend(Backend):
    chunk_size = 1 << 23
    slab_size = 1 << 19
    video_batch = 3 << 23

    def __init__(self, name: str, xp: Any) -> None:
        super().__init__(name, xp)
        self._local, self._lock = threading.local(), threading.Lock()
        self._kept = collections.OrderedDict[Hashable, tuple[Any, int]]()

    def put(self, array: Array) -> Array:
        if not on_device(array) or array.device.id == self.xp.cuda.Device().id:
            return self.xp.asarray(array)
        with array.device:  # CuPy would copy it without waiting for that device's work, or holding that back
            theirs, array = self.xp.cuda.get_current_stream(), self.xp.ascontiguousarray(array)
            ready = theirs.record()
        mine = self.xp.cuda.get_current_stream()
        mine.wait_event(ready)
        moved, copied = self.xp.asarray(array), mine.record()
        with array.device:
            theirs.wait_event(copied)
        return moved

    def current_stream_key(self) -> Any:
        return self.xp.cuda.Device().id, self.xp.cuda.get_current_stream().ptr

    def constant(self, array: Array) -> Array:
        if on_device(array) or array.nbytes > _SCRATCH_BYTES:
            return self.put(array)
        return self.kept((array.shape, array.dtype, array.tobytes()), lambda: (self.put(array), array.nbytes))

    def kept(self, key: Hashable, make: Callable[[], tuple[Any, int]]) -> Any:
        """A cached value for this key on the current stream.

        On a miss, `make` returns the value and its size in bytes.
        """
        key = key, self.current_stream_key()
        with self._lock:
            if entry := self._kept.get(key):
                self._kept.move_to_end(key)
        if not entry:
            with self.lasting():
                entry = make()
            self._keep(key, entry)
        getattr(self._local, "held", []).append(entry)
        return entry[0]

    def _keep(self, key: Hashable, entry: tuple[Any, int]) -> None:
        with self._lock:
            self._kept[key] = entry
            sizes = [size for _, size in self._kept.values()]
            while len(sizes) > _MOST_KEPT or sum(sizes) > _KEPT_BYTES + _LARGE_KEPT * max(sizes[-_RECENT:]):
                self._kept.popitem(last=False)
                del sizes[0]

    def lasting(self) -> AbstractContextManager[None]:
        pool, usual = _lasting_pool(self.xp), self.xp.cuda.get_allocator()
        if pool.free_bytes() > _KEPT_BYTES and not self.is_capturing():
            pool.free_all_blocks()

        def allocate(size: int) -> Any:
            try:
                return pool.malloc(size)
            except MemoryError:  # the usual pool may have room that it can give up
                return usual(size)

        return self.xp.cuda.using_allocator(allocate)

    def is_capturing(self) -> bool:
        return bool(self.xp.cuda.get_current_stream().is_capturing())

    @contextlib.contextmanager
    def holding(self, held: list[Any]) -> Iterator[None]:
        held.append(memory := GraphMemory(self.xp, self.xp.cuda.get_allocator()))
        self._local.held = held
        try:
            with self.xp.cuda.using_allocator(memory):
                yield
        finally:
            del self._local.held

    def transforms(self, size: int) -> tuple[Any, dict[str, Any]]:
        """CuPy shares a plan and its work area among a thread's streams, so each waits for the one that came before."""
        with delaying_fork(once="cupyx.scipy.fft"):
            import cupyx.scipy.fft

        stream, key = self.xp.cuda.get_current_stream(), f"transforms {self.xp.cuda.Device().id}"
        last, vars(self._local)[key] = vars(self._local).get(key, stream), stream
        if last.ptr != stream.ptr:
            stream.wait_event(last.record())
        return cupyx.scipy.fft, {}

    def chunk_frames(self, cost: Cost, moved: bool) -> int:
        count = _SCRATCH_BYTES // (cost.elements * (cost.tuned_bytes if self.name == "cuda" else cost.bytes_each))
        if moved:
            count = min(count, min(self.chunk_size, self.free_bytes() // _BYTES_IN_FLIGHT) // cost.elements)
        return max(count, 1)

    def is_out_of_memory(self, error: BaseException) -> bool:
        """cuFFT and pinned memory do not raise `MemoryError`."""
        if isinstance(error, RuntimeError):
            return "ALLOC_FAILED" in str(error) or "MemoryAllocation" in str(error)
        return isinstance(error, MemoryError) and not isinstance(error, _NoRoomError)

    def no_room(self, error: BaseException, width: int, height: int) -> MemoryError:
        what = "the host has too little pinned" if "MemoryAllocation" in str(error) else "the GPU has too little free"
        return _NoRoomError(f"{what} memory for one frame of {width} x {height}; free some, or use the cpu backend")

    def free_bytes(self) -> int:
        return self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()

    def transfer(self) -> DeviceTransfer:
        """A new transfer. Its streams are kept for each thread and device, as CuPy keeps its free memory by stream."""
        streams, device = vars(self._local), f"device {self.xp.cuda.Device().id}"
        if device not in streams:
            streams[device] = self.xp.cuda.Stream(non_blocking=True), self.xp.cuda.Stream(non_blocking=True)
        return DeviceTransfer(self.xp, *streams[device])
