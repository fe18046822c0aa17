"""Any input as a (frames, height, width, channels) stack with its scale, and results back in its shape."""

import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends import memory
from ..base import checks
from ..base.arrays import Array, address, as_array, as_image, is_masked, module_of, on_device, overlap, to_host
from ..base.scale import Scale, scale_of
from ..base.types import ChannelAxis
from .holes import Holes, checked_nodata
from .video import Video

#: An axis looks like one of channels if it is no longer than this, and the picture's sides are so many times as long.
_MOST_BANDS, _BANDS_TO_SIDE = 32, 4


class Layout(NamedTuple):
    """How the caller's image is laid out. Options that go with its frames, such as a reference, are read by this."""

    batch: tuple[int, ...]
    #: As the caller named it, but counted from the end, so that it also fits an array with no batch axes.
    channel_axis: ChannelAxis
    #: None if the image has no channel axis.
    channels: int | None


class Piece(NamedTuple):
    """Where a piece begins in its frame, and the size of that frame."""

    top: int
    left: int
    frame: tuple[int, int]


class Block(NamedTuple):
    """Where some frames, or pieces of frames, lie in a larger image such as a Dask array."""

    whole: Layout
    #: Their place on each of its batch axes.
    batch_slices: tuple[slice, ...]
    #: For pieces: the histograms of their whole frames, of shape (frames, planes a frame, L).
    histograms: Array | None = None
    piece: Piece | None = None


class FilePicture(NamedTuple):
    """A picture from a file: (height, width, channels) in RGB order, whatever the layout of the image it goes with."""

    pixels: Array


class Frames:
    """An image or batch, checked and viewed as `pixels`, of shape (count, height, width, channels)."""

    def __init__(
        self,
        image: Any,
        shared: Mapping[str, Any],
        name: str = "image",
        scale: Scale | None = None,
        block: Block | None = None,
        video: Video | None = None,
    ) -> None:
        """`name` is what errors call the image. A `scale` takes the place of the one that `shared` describes."""
        self.name, self.block, self.video = name, block, video
        array = as_image(image, name)
        self._masked = array if is_masked(array) else None
        self.array = array = array if self._masked is None else np.asarray(array)
        if array.ndim < 2:
            raise ValueError(f"{name} has shape {array.shape}; pass an array of shape (..., height, width)")
        self.scale = scale or scale_of(array.dtype, shared.get("levels"), shared.get("value_range"), name)
        if "levels_implied" in shared and not self.scale.floating:
            self.scale = replace(self.scale, advice="pass a table of {levels} entries, or clip=True")
        if "clip" in shared and checks.flag("clip", shared["clip"]):
            self.scale = replace(self.scale, clips=True)
        self.bgr = "bgr" in shared and checks.flag("bgr", shared["bgr"])
        self._named_axis = shared.get("channel_axis", "auto")
        self.axis = find_channel_axis(array.shape, self._named_axis, name)
        moved = self._channels_last(array)
        self.batch: tuple[int, ...] = moved.shape[:-3]
        self.height, self.width, self.channels = frame = moved.shape[-3:]
        if 0 in frame:
            raise ValueError(f"{name} has shape {array.shape}; a frame needs at least one pixel")
        self.count = math.prod(self.batch)
        alpha = shared.get("alpha")
        #: The channels that are not alpha.
        self.colors = self.channels - ((alpha is None or checks.flag("alpha", alpha)) and self.channels in (2, 4))
        self.pixels = moved.reshape(self.count, self.height, self.width, self.channels)
        self.holes: Holes | None = None
        if self._masked is not None or shared.get("nodata") is not None:
            self._fill_holes(checked_nodata(shared.get("nodata"), self.scale.dtype))

    def _fill_holes(self, nodata: Any) -> None:
        hidden = None
        if self._masked is not None:
            hidden = self._channels_last(np.ma.getmaskarray(self._masked)).reshape(self.pixels.shape)
        self.holes = Holes(self.pixels, self.colors, nodata, hidden)
        self.pixels = self.holes.filled(self.scale)

    @property
    def valid(self) -> Array | None:
        """Which samples of `pixels` are no holes, or None for all."""
        return self.holes.valid if self.holes else None

    def masked_alike(self, result: Array) -> Array:
        """A result of the image's shape has its mask, if that is a masked array."""
        if self._masked is None or result.shape != self.array.shape:
            return result
        fill = self._masked.fill_value if result.dtype == self.array.dtype else None
        return np.ma.array(result, mask=np.ma.getmaskarray(self._masked).copy(), fill_value=fill)

    def places(self, part: slice) -> list[int]:
        """The number of each of these frames in the whole image's batch."""
        if not (self.block and self.block.batch_slices):
            return list(range(self.count)[part])
        indices = np.ix_(*(np.arange(each.start, each.stop) for each in self.block.batch_slices))
        return np.ravel(np.ravel_multi_index(indices, self.layout.batch))[part].tolist()

    @property
    def layout(self) -> Layout:
        """That of the whole image, if these frames are a block of one."""
        return self.block.whole if self.block else layout_of(self.array.shape, self._named_axis, self.name)

    def for_each_frame(self, array: Array, own_axes: int) -> Array:
        """An option's entries for these frames, stacked on one axis; or its only entry, if all frames share that.

        An entry is the last `own_axes` axes. The axes before those broadcast against the whole image's batch.
        """
        entry = array.shape[array.ndim - own_axes :]
        if array.size != math.prod(entry):
            array = module_of(array).broadcast_to(array, self.layout.batch + entry)
            array = array[self.block.batch_slices] if self.block else array
        return array.reshape(-1, *entry)

    def _channels_last(self, array: Array) -> Array:
        if self.axis is None:
            return array[..., None]
        return array if self.axis == array.ndim - 1 else module_of(array).moveaxis(array, self.axis, -1)

    def mask(self, mask: Any) -> Array | None:
        """`mask` as booleans of shape (1 or count, height, width), where the image lives."""
        if mask is None:
            return None
        mask = as_array(mask.filled(0) if is_masked(mask) else mask, "mask")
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

    def result(
        self, dtype: Any, out: Any = None, shape: tuple[int, ...] | None = None, one_of_several: bool = False
    ) -> "Result":
        """Allocate a result, or check `out`. It has the image's shape, or else `shape` for each frame."""
        empty = module_of(self.array).empty if on_device(self.array) else memory.empty
        if one_of_several and empty is memory.empty:
            empty = functools.partial(empty, one_of_several=True)
        if out is None and shape is None and self.axis in (None, self.array.ndim - 1):
            array = empty(self.array.shape, dtype)
            return Result(array, array.reshape(self.pixels.shape))
        whole = self.array.shape if shape is None else self.batch + shape
        array = empty(whole, dtype) if out is None else self._check_out(out, whole, np.dtype(dtype))
        moved = self._channels_last(array) if shape is None else array
        stack = moved.reshape(self.count, *moved.shape[len(self.batch) :])
        if self.holes and out is not None:
            self.holes.save_from(array)
        # Each chunk is written before the next is read, so `out` may be the input but must not partly overlap it.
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
        array = np.asarray(out) if is_masked(out) else as_array(out, "out")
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
    """The engine writes frames to `stack`. `finish` returns the caller's array, and fills it if `stack` is a copy."""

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


def channel_warning(shape: tuple[int, ...]) -> str | None:
    """A warning, if "auto" finds no channel axis in a shape that probably has one."""
    if len(shape) < 3 or shape[-1] <= 4:
        return None
    if shape[-1] <= _MOST_BANDS and min(shape[-3:-1]) >= _BANDS_TO_SIDE * shape[-1]:
        axis = -1
    elif shape[-3] == 3 and min(shape[-2:]) >= _BANDS_TO_SIDE * 3:
        axis = -3
    else:
        return None
    return (
        f"an array of shape {shape} is read as grey frames of {shape[-2]} rows and {shape[-1]} columns; "
        f"pass channel_axis={axis} if it has {shape[axis]} channels, or channel_axis=None if that reading is right"
    )


def layout_of(shape: tuple[int, ...], named_axis: Any, name: str) -> Layout:
    axis = find_channel_axis(shape, named_axis, name)
    if axis is None:
        return Layout(shape[:-2], named_axis, None)
    batch = (shape[:axis] + shape[axis + 1 :])[:-2]
    return Layout(batch, "auto" if isinstance(named_axis, str) else axis - len(shape), shape[axis])
