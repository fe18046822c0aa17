"""Getting frames to a CUDA device and back. With the portable primitives, this is the `cupy` backend."""

import collections
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ....core.arrays import Array, on_device
from ....core.forking import delaying_fork
from ...portable import Backend

#: A generous guess at the device memory that one element of a chunk needs, in bytes, with three in flight.
_BYTES_EACH = 128


class _InFlight(NamedTuple):
    done: Any
    pinned: list[Array]
    targets: list[Array]
    #: Buffers that other streams still use. If they were freed early, CuPy's pool would hand them out again.
    held: Any


class DeviceBackend(Backend):
    chunk_size = 1 << 23
    band_size = 1 << 19
    video_batch = 3 << 23
    #: Whether a batch that is already on the device is first tried as one chunk.
    whole_batches = False

    def __init__(self, name: str, xp: Any) -> None:
        super().__init__(name, xp)
        self._local = threading.local()

    def put(self, array: Array) -> Array:
        return self.xp.asarray(array)

    def current_stream_key(self) -> Any:
        return self.xp.cuda.Device().id, self.xp.cuda.get_current_stream().ptr

    def transforms(self, size: int) -> tuple[Any, dict[str, Any]]:
        with delaying_fork(once="cupyx.scipy.fft"):
            import cupyx.scipy.fft

        return cupyx.scipy.fft, {}

    def map_frames(
        self, work: Callable[..., None], pixels: Array, mask: Array | None, outputs: Sequence[Array], cost: int
    ) -> None:
        """When device memory runs out, the chunk is halved and tried again."""
        if on_device(pixels):
            step = len(pixels) if self.whole_batches else self.chunk_size // cost
        else:
            free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
            step = min(self.chunk_size, free // _BYTES_EACH) // cost
        start, in_flight = 0, collections.deque[_InFlight]()
        try:
            while start < len(pixels):
                part = slice(start, min(start + max(step, 1), len(pixels)))
                try:
                    if on_device(pixels):
                        work(part, pixels[part], self.mask_of(mask, part), *(out[part] for out in outputs))
                    else:
                        in_flight.append(self._send(work, part, pixels[part], mask, [out[part] for out in outputs]))
                except (MemoryError, RuntimeError) as error:
                    if not isinstance(error, MemoryError) and "ALLOC_FAILED" not in str(error):  # how cuFFT reports it
                        raise
                    if part.stop - start == 1 and not in_flight:
                        raise MemoryError(
                            "the GPU has too little free memory for one frame of "
                            f"{pixels.shape[2]} x {pixels.shape[1]}; free some, or use the cpu backend"
                        ) from error
                    step = (part.stop - start) // 2
                    self._finish_transfers(in_flight, 0)
                    continue
                start = part.stop
                self._finish_transfers(in_flight, 2)
            self._finish_transfers(in_flight, 0)
        finally:
            for flight in in_flight:
                flight.done.synchronize()

    def _send(
        self, work: Callable[..., None], part: slice, pixels: Array, mask: Array | None, targets: list[Array]
    ) -> _InFlight:
        """Queue one chunk's upload, work and download, each on its own stream."""
        from cupyx import empty_pinned

        xp, compute = self.xp, self.xp.cuda.get_current_stream()
        upload, download = self._streams()
        staged, *pinned = (empty_pinned(array.shape, array.dtype.newbyteorder("=")) for array in (pixels, *targets))
        staged[...] = pixels
        with upload:  # a buffer from this stream's own pool need not wait for the compute stream
            moved = xp.empty(staged.shape, staged.dtype)
        moved.set(staged, stream=upload)
        compute.wait_event(upload.record())
        try:
            results = [xp.empty(array.shape, array.dtype) for array in pinned]
            work(part, moved, self.mask_of(mask, part), *results)
        except BaseException:
            compute.synchronize()  # the buffers are about to be freed
            raise
        download.wait_event(compute.record())
        for result, array in zip(results, pinned, strict=True):
            result.get(stream=download, out=array, blocking=False)
        return _InFlight(download.record(), pinned, targets, (staged, moved, results))

    def _finish_transfers(self, in_flight: collections.deque[_InFlight], leave: int) -> None:
        while len(in_flight) > leave:
            in_flight[0].done.synchronize()
            flight = in_flight.popleft()
            for target, array in zip(flight.targets, flight.pinned, strict=True):
                target[...] = array

    def _streams(self) -> tuple[Any, Any]:
        """Kept for each thread and device, as CuPy pools memory by stream."""
        streams, device = vars(self._local), f"device {self.xp.cuda.Device().id}"
        if device not in streams:
            streams[device] = self.xp.cuda.Stream(non_blocking=True), self.xp.cuda.Stream(non_blocking=True)
        return streams[device]
