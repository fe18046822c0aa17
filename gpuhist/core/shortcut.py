"""The short way for a call that repeats an earlier one on another array like it, and so needs no checks.

On a small frame, or on a GPU, working out the way takes longer than the kernels do.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..backends import Backend, memory
from ..backends.select import choice_of_backends
from ..base.arrays import Array, on_device
from ..base.recent import key_of
from .call import Call, Inputs, TemporalState
from .chunk import Chunk
from .frames import Frames
from .plane import Plane
from .stage import OnPlanes, Work
from .values import Findings


def shortcut_key(image: Any, shared: Mapping[str, Any]) -> Any:
    """All that decides the way of a call but its options. None unless it is a contiguous array, with plain keywords."""
    if type(image) is np.ndarray:
        if not ((flags := image.flags).c_contiguous and flags.aligned):
            return None
    elif type(image).__module__ != "cupy" or not image.flags.c_contiguous:
        return None
    keywords = key_of([*shared, *shared.values()]) if shared else ()
    return None if keywords is None else (type(image), image.shape, image.dtype, keywords, choice_of_backends())


class Shortcut:
    """For integers that need no check of their values, lie where the backend is, and make one chunk."""

    def __init__(
        self, works: Sequence[Work], call: Call, backend: Backend, frames: Frames, shared: Mapping[str, Any]
    ) -> None:
        """`call` was prepared from `works`."""
        format, (count, height, width, channels) = frames.format, frames.pixels.shape
        # The stages ask the frames only for their layout. These hold none of the caller's memory.
        self._inputs = Inputs(backend, Frames(np.broadcast_to(format.dtype.type(0), frames.array.shape), shared), None)
        self._works, self._call, self._part, self._findings = works, call, slice(0, count), Findings(format.scale)
        self._empty: Any = (
            memory.empty if backend.is_on_host and frames.array.nbytes * 8 >= memory.SMALLEST_KEPT else backend.xp.empty
        )
        self._is_planar = format.axis == len(format.batch)
        self._shape = (count, channels, height, width) if self._is_planar else frames.pixels.shape
        #: If one stage takes the array as grey planes just as it lies: their shape.
        self._planes: tuple[int, ...] | None = None
        if len(call.stages) == 1 and isinstance(call.stages[0].apply, OnPlanes) and format.colors == channels:
            if call.modes[0] == "samples" and not self._is_planar:
                self._planes = count, height, width * channels
            elif channels == 1 or (self._is_planar and call.modes[0] in ("samples", "channels")):
                self._planes = count * channels, height, width
        self._chunk = Chunk(
            backend, self._inputs.frames, format, self._part, None, format.scale, False, True, None, None, None
        )

    @staticmethod
    def fits(call: Call, backend: Backend, frames: Frames, shared: Mapping[str, Any]) -> bool:
        format = frames.format
        is_plain = (
            format.dtype.isnative
            and format.scale.full
            and format.scale.plain
            and format.nodata is None
            and not shared.get("pool")
        )
        lies_well = on_device(frames.array) != backend.is_on_host and format.axis in (
            None,
            len(format.batch),
            frames.array.ndim - 1,
        )
        is_whole = not call.passes(False) and 0 < frames.count <= backend.chunk_frames(call.cost, False)
        return is_plain and lies_well and is_whole and len(call.outputs) == 1

    def __call__(self, image: Array, works: Sequence[Work], state: TemporalState | None) -> Array:
        """`works` may be those of other options, if they differ from the first only in their `apply`."""
        call: Any = self._call if works is self._works else self._call.applying(works)
        if self._planes and not state:
            plane = Plane(self._chunk, image.reshape(self._planes))
            plane.target = result = self._empty(self._planes, image.dtype)
            if (values := call.stages[0].apply.function(plane).values(result)) is not result:
                result[...] = values
            return result.reshape(image.shape)
        (output,), batch = call.outputs, self._chunk.format.batch
        result = self._empty(image.shape if output.shape is None else batch + output.shape, output.dtype)
        stack = self._as_pixels(result) if output.shape is None else result.reshape(self._part.stop, *output.shape)
        inputs = self._inputs._replace(state=state) if state else self._inputs
        call.run_chunk(inputs, self._part, self._findings, self._as_pixels(image), [stack], True)
        return result

    def _as_pixels(self, array: Array) -> Array:
        return array.reshape(self._shape).transpose(0, 2, 3, 1) if self._is_planar else array.reshape(self._shape)

    def failed_for_memory(self, error: BaseException) -> bool:
        return self._inputs.backend.is_out_of_memory(error)
