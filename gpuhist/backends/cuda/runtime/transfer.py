"""Host frames to a device, and their results back, while the device works on others."""

from collections.abc import Sequence
from typing import Any

from ....base.arrays import Array
from ...transfer import Transfer


class DeviceTransfer(Transfer):
    """One batch's upload, work and download, each on its own stream. It must be waited for before it is dropped.

    Until then it holds every buffer, since CuPy's pools would hand out one that another stream still uses.
    """

    def __init__(self, xp: Any, upload: Any, download: Any) -> None:
        super().__init__()
        self._xp, self._upload, self._compute, self._download = xp, upload, xp.cuda.get_current_stream(), download
        self._held: list[Array] = []
        self._spare: list[Array] = []
        self._done: Any = None

    def send(self, planes: Sequence[Array]) -> Array:
        """The planes as one stack on the device. Each is copied once on the host, into pinned memory."""
        staged = _pinned((len(planes), *planes[0].shape), planes[0].dtype)
        for place, plane in zip(staged, planes, strict=True):
            place[...] = plane
        with self._upload:  # a buffer from this stream's own pool need not wait for the compute stream
            moved = self._xp.empty(staged.shape, staged.dtype)
        self._held += [staged, moved]
        moved.set(staged, stream=self._upload)
        self._compute.wait_event(self._upload.record())
        return moved

    def reserve(self, like: Array) -> None:
        self._spare.append(_pinned(like.shape, like.dtype))

    def fetch(self, arrays: Sequence[Array]) -> None:
        self._held += arrays
        self._download.wait_event(self._compute.record())
        for array in arrays:
            fits = [
                at for at, each in enumerate(self._spare) if (each.nbytes, each.dtype) == (array.nbytes, array.dtype)
            ]
            self._results.append(
                self._spare.pop(fits[0]).reshape(array.shape) if fits else _pinned(array.shape, array.dtype)
            )
            array.get(stream=self._download, out=self._results[-1], blocking=False)
        self._done = self._download.record()

    def wait(self) -> list[Array]:
        """What was fetched, in pinned memory."""
        for pending in [self._done] if self._done else [self._compute, self._download]:
            pending.synchronize()
        self._held.clear()
        return self._results


def _pinned(shape: tuple[int, ...], dtype: Any) -> Array:
    from cupyx import empty_pinned

    return empty_pinned(shape, dtype.newbyteorder("="))
