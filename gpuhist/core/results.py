"""The arrays that a call writes to: new ones, or the caller's `out`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..backends import memory
from ..base.arrays import Array, address, as_array, is_masked, module_of, on_device, overlap
from .frames import Frames


class Output(NamedTuple):
    """The type and shape of one result."""

    dtype: np.dtype[Any]
    #: Its shape for each frame; or None for the image's own shape, with the channels where the image has them.
    shape: tuple[int, ...] | None = None


class Result(NamedTuple):
    #: What the caller gets.
    returned: Any
    #: What chunks write to. It has the frames on its first axis, and any channels on its last.
    stack: Array
    #: If `stack` is no view of the returned array: the view that it is copied to at the end.
    copy_to: Array | None = None

    def finish(self) -> Any:
        if self.copy_to is not None:
            self.copy_to[...] = self.stack.reshape(self.copy_to.shape)
        return self.returned


def new_result(frames: Frames, output: Output, one_of_several: bool) -> Result:
    """A result of the image's shape is a masked array if the image is."""
    format, masked = frames.format, frames.masked
    array = _empty(frames, _shape_of(frames, output), output.dtype, one_of_several)
    returned = array
    if masked is not None and output.shape is None:
        fill = masked.fill_value if output.dtype == format.dtype else None
        returned = np.ma.array(array, mask=np.ma.getmaskarray(masked).copy(), fill_value=fill)
    if output.shape is None and format.axis in (None, array.ndim - 1):
        return Result(returned, array.reshape(frames.pixels.shape))
    return _result_in(frames, output, returned, array, ())


def result_in(frames: Frames, output: Output, out: Any, also_read: Iterable[Array]) -> Result:
    """`out` may share memory with the image, and with the call's other arrays, which are `also_read`."""
    array = checked_out(frames, out, _shape_of(frames, output), output.dtype)
    if frames.valid is not None and overlap(array, frames.original):
        frames.original = frames.original.copy()
    return _result_in(frames, output, out, array, also_read)


def _result_in(frames: Frames, output: Output, returned: Any, array: Array, also_read: Iterable[Array]) -> Result:
    moved = frames.channels_last(array) if output.shape is None else array
    stack = moved.reshape(frames.count, *moved.shape[len(frames.format.batch) :])
    is_view = len(frames.format.batch) < 2 or overlap(stack, array)
    # Each chunk is written before the next is read. So `out` may be the image itself, but overlap nothing else.
    clashes = overlap(stack, frames.pixels) and not _is_same(stack, frames.pixels)
    if is_view and not clashes and not any(overlap(array, other) for other in also_read):
        return Result(returned, stack)
    return Result(returned, _empty(frames, stack.shape, output.dtype, False), moved)


def _shape_of(frames: Frames, output: Output) -> tuple[int, ...]:
    return frames.array.shape if output.shape is None else frames.format.batch + output.shape


def _empty(frames: Frames, shape: tuple[int, ...], dtype: np.dtype[Any], one_of_several: bool) -> Array:
    if on_device(frames.array):
        return module_of(frames.array).empty(shape, dtype)
    return memory.empty(shape, dtype, one_of_several)


def _is_same(first: Array, second: Array) -> bool:
    layouts = [(address(each), each.shape, each.strides, each.dtype) for each in (first, second)]
    return layouts[0] == layouts[1]


def checked_out(frames: Frames, out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    if not any(hasattr(out, protocol) for protocol in ("__dlpack__", "__cuda_array_interface__")):
        raise TypeError(f"out is a {type(out).__name__}; pass an array of shape {shape} and dtype {dtype}")
    array, image = np.asarray(out) if is_masked(out) else as_array(out, "out"), frames.array
    if array.shape != shape or array.dtype.newbyteorder("=") != dtype.newbyteorder("="):
        raise ValueError(f"out has shape {array.shape} and dtype {array.dtype}; pass shape {shape} and dtype {dtype}")
    if on_device(array) != on_device(image) or array.device != image.device:
        raise ValueError(f"out is on {array.device}; pass an array on {image.device}, like the image")
    if not on_device(array) and not array.flags.writeable:
        raise ValueError("out is read-only; pass a writable array")
    return array
