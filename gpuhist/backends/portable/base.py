"""What all primitives share: the array module, chunks of frames, and slabs of rows."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, on_device, to_host
from ...base.per_frame import Each
from .. import memory
from ..transfer import Transfer


class Cost(NamedTuple):
    """For one frame: the size of its largest scratch array, and about the bytes of all of them for each element."""

    elements: int
    bytes_each: int
    #: The same where CUDA kernels do the work, rather than array code.
    tuned_bytes: int


class Base:
    #: Elements in a chunk of frames, and in a slab of rows within one. They bound the scratch memory.
    chunk_size = 1 << 21
    slab_size = 1 << 17
    #: How many pixels of a video are batched for one call.
    video_batch = 1

    def __init__(self, name: str, xp: Any) -> None:
        self.name, self.xp, self.is_on_host = name, xp, xp is np

    def put(self, array: Array) -> Array:
        """The array in this backend's memory: on the host, or on the current device."""
        return to_host(array)

    def current_stream_key(self) -> Any:
        """Identifies the current device and stream. A cached array may only be used under the key it was made under."""
        return None

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Allocate a scratch array as large as a chunk.

        The host reuses memory, since new pages would cost more than the work.
        """
        return memory.scratch(shape, dtype) if self.is_on_host else self.xp.empty(shape, dtype)

    def empty_like(self, pixels: Array, dtype: Any = None) -> Array:
        """For (frames, height, width, channels). It lies channels first if they do."""
        (frames, height, width, channels), dtype = pixels.shape, dtype or pixels.dtype
        if not pixels.flags.c_contiguous and (width == 1 or pixels.strides[3] > pixels.strides[2]):
            return self.empty((frames, channels, height, width), dtype).transpose(0, 2, 3, 1)
        return self.empty(pixels.shape, dtype)

    def constant(self, array: Array) -> Array:
        """`put`, for a table that is only read. A device keeps recent ones, so that a warm call uploads nothing."""
        return self.put(array)

    def column(self, setting: Each, dtype: Any = np.float64) -> Any:
        """A setting in a form that broadcasts against planes."""
        return self.constant(setting.astype(dtype))[:, None, None] if isinstance(setting, np.ndarray) else setting

    def lasting(self) -> AbstractContextManager[None]:
        """For arrays that outlast a call. One that was cut from scratch memory would leave the next call short."""
        return nullcontext()

    def is_capturing(self) -> bool:
        """Whether work is being recorded in a CUDA graph, rather than done."""
        return False

    def holding(self, held: list[Any]) -> AbstractContextManager[None]:
        """Adds to `held` all the device memory that work in this context uses, as a graph goes on using it."""
        return nullcontext()

    def chunk_frames(self, cost: Cost, moved: bool) -> int:
        """How many frames to work on at once. `moved` says that they come from outside this backend's memory."""
        return max(1, self.chunk_size // cost.elements)

    def transfer(self) -> Transfer:
        return Transfer()

    def is_out_of_memory(self, error: BaseException) -> bool:
        """Whether a smaller chunk may succeed. The host's chunks are small already."""
        return False

    def no_room(self, error: BaseException, width: int, height: int) -> MemoryError:
        """The error to raise when even one frame is too much."""
        return MemoryError(f"there is too little memory for one frame of {width} x {height}")

    def mask_of(self, mask: Array, part: slice) -> Array:
        """The mask for some of a call's frames. One of length 1 serves all frames."""
        return self.xp.ascontiguousarray(self.constant(mask) if len(mask) == 1 else self.put(mask[part]))

    def repeat_shared(self, shared: Array, count: int) -> Array:
        """Repeat rows that neighbouring planes share, so that they broadcast against `count` planes."""
        return shared if len(shared) in (1, count) else self.xp.repeat(shared, count // len(shared), axis=0)

    def slabs(self, height: int, row_size: int, multiple: int = 1) -> Iterator[slice]:
        """Runs of rows that hold about `slab_size` elements each."""
        step = max(1, self.slab_size // row_size // multiple) * multiple
        return (slice(top, min(top + step, height)) for top in range(0, height, step))

    def row_slabs(self, planes: Array) -> Iterator[tuple[slice, slice]]:
        """`slabs`, as indices into a stack of planes."""
        count, height, width = planes.shape
        return ((slice(None), slab) for slab in self.slabs(height, count * width))

    def pick(self, planes: Array, rows: Array, columns: Array) -> Array:
        """The given rows and columns of each plane."""
        return self.xp.take(self.xp.take(planes, self.put(rows), axis=1), self.put(columns), axis=2)

    def add_at(self, size: int, indices: Array, amounts: Array | None = None) -> Array:
        """Sums of `amounts` (ones by default) by index. CuPy's `bincount` would wait for the device."""
        sums = self.xp.zeros(size, np.uint64)
        added = np.uint64(1) if amounts is None else amounts.astype(np.uint64).ravel()
        self.xp.add.at(sums, indices.ravel(), added)
        return sums.view(np.int64)

    def search(self, rows: Array, values: Array) -> Array:
        """For each value, the first place in its sorted row that holds at least as much, else the last."""
        xp, size = self.xp, rows.shape[1]
        starts = xp.arange(len(rows))[:, None] * size
        flat, found = rows.ravel(), xp.zeros(np.broadcast_shapes(starts.shape, values.shape), np.int64)
        for bit in reversed(range((size - 1).bit_length())):
            ahead = xp.minimum(found + (1 << bit), size - 1)
            found = xp.where(flat[starts + ahead - 1] < values, ahead, found)
        return found

    def known_all_false(self, flags: Array) -> bool:
        """True only if no flag is set and that is known without waiting for a device. It is for skipping work."""
        return not on_device(flags) and not flags.any()
