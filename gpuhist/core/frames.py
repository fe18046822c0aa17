"""Any input as a (frames, height, width, channels) stack with its scale, and results back in its shape."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..backends import memory
from . import checks
from .arrays import Array, address, adopt, module_of, on_device, overlap, to_host
from .scale import Scale, scale_of


class Frames:
    """An image or batch, checked and viewed as `pixels`, of shape (count, height, width, channels)."""

    def __init__(self, image: Any, shared: Mapping[str, Any], name: str = "image", scale: Scale | None = None) -> None:
        self.name = name
        self.array = array = adopt(image, name)
        if array.ndim < 2:
            raise ValueError(f"{name} has shape {array.shape}; pass an array of shape (..., height, width)")
        self.scale = scale or scale_of(array.dtype, shared.get("levels"), shared.get("value_range"), name)
        self.bgr = "bgr" in shared and checks.flag("bgr", shared["bgr"])
        self.axis = find_channel_axis(array.shape, shared.get("channel_axis", "auto"), name)
        moved = self._channels_last(array)
        self.batch: tuple[int, ...] = moved.shape[:-3]
        self.height, self.width, self.channels = frame = moved.shape[-3:]
        if 0 in frame:
            raise ValueError(f"{name} has shape {array.shape}; a frame needs at least one pixel")
        self.count = math.prod(self.batch)
        #: The channels that are not alpha.
        self.colors = self.channels - (self.channels in (2, 4))
        self.pixels = moved.reshape(self.count, self.height, self.width, self.channels)

    def _channels_last(self, array: Array) -> Array:
        if self.axis is None:
            return array[..., None]
        return array if self.axis == array.ndim - 1 else module_of(array).moveaxis(array, self.axis, -1)

    def mask(self, mask: Any) -> Array | None:
        """`mask` as booleans of shape (1 or count, height, width), where the image lives."""
        if mask is None:
            return None
        mask = adopt(mask, "mask")
        frame = (self.height, self.width)
        if mask.shape[-2:] != frame or not broadcasts(mask.shape[:-2], self.batch):
            each = f", or {self.batch + frame} for one a frame" if self.batch else ""
            raise ValueError(f"mask has shape {mask.shape}; pass shape {frame}{each}")
        xp = module_of(self.array)
        mask = xp.asarray(mask if on_device(self.array) else to_host(mask))
        if mask.dtype != bool:
            mask = mask != 0
        if mask.size != self.height * self.width:
            mask = xp.broadcast_to(mask, self.batch + frame)
        return mask.reshape(-1, *frame)

    def result(self, dtype: Any, out: Any = None, shape: tuple[int, ...] | None = None) -> "Result":
        """Room for a result: of the image's shape, or else of `shape` for each frame."""
        empty = module_of(self.array).empty if on_device(self.array) else memory.empty
        if out is None and shape is None and self.axis in (None, self.array.ndim - 1):
            array = empty(self.array.shape, dtype)
            return Result(array, array.reshape(self.pixels.shape))
        whole = self.array.shape if shape is None else self.batch + shape
        array = empty(whole, dtype) if out is None else self._check_out(out, whole, np.dtype(dtype))
        moved = self._channels_last(array) if shape is None else array
        stack = moved.reshape(self.count, *moved.shape[len(self.batch) :])
        # Frames are written as they are done, so only the very same memory can be shared with the input.
        clash = out is not None and overlap(stack, self.pixels) and not self._is_input(stack)
        if clash or (len(self.batch) > 1 and not overlap(stack, array)):
            return Result(array if out is None else out, empty(stack.shape, dtype), moved)
        return Result(array if out is None else out, stack)

    def _is_input(self, stack: Array) -> bool:
        mine = self.pixels
        return (address(stack), stack.strides, stack.dtype) == (address(mine), mine.strides, mine.dtype)

    def _check_out(self, out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        if not any(hasattr(out, protocol) for protocol in ("__dlpack__", "__cuda_array_interface__")):
            raise TypeError(f"out is a {type(out).__name__}; pass an array of shape {shape} and dtype {dtype}")
        array = adopt(out, "out")
        if array.shape != shape or array.dtype.newbyteorder("=") != dtype.newbyteorder("="):
            raise ValueError(
                f"out has shape {array.shape} and dtype {array.dtype}; pass shape {shape} and dtype {dtype}"
            )
        if on_device(array) != on_device(self.array) or array.device != self.array.device:
            raise ValueError(f"out is on {array.device}; pass an array on {self.array.device}, like the image")
        if not on_device(array) and not array.flags.writeable:
            raise ValueError("out is read-only; pass a writable array")
        return array


class Result:
    """Where frames are written (`stack`), and what the caller gets back (`finish`)."""

    def __init__(self, returned: Any, stack: Array, copy_to: Array | None = None) -> None:
        self._returned, self.stack, self._copy_to = returned, stack, copy_to

    def finish(self) -> Any:
        if self._copy_to is not None:
            self._copy_to[...] = self.stack.reshape(self._copy_to.shape)
        return self._returned


def broadcasts(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    """Whether an array of `shape` can be broadcast to `onto`."""
    pairs = zip(shape[::-1], onto[::-1], strict=False)
    return len(shape) <= len(onto) and all(mine in (1, theirs) for mine, theirs in pairs)


def find_channel_axis(shape: tuple[int, ...], axis: Any, name: str) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str):
        if axis != "auto":
            raise ValueError(f"channel_axis is {axis!r}; pass 'auto', None or the number of an axis")
        return len(shape) - 1 if len(shape) >= 3 and 1 <= shape[-1] <= 4 else None
    if len(shape) < 3:
        raise ValueError(f"channel_axis is {axis!r}, but {name} has shape {shape}; pass channel_axis=None")
    return checks.integer("channel_axis", axis, -len(shape), len(shape) - 1) % len(shape)
