"""Any input as a stack of shape (frames, height, width, channels)."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, as_array, as_image, is_masked, module_of, on_device, to_host
from ..base.scale import Scale
from . import nodata
from .format import Layout, Signal, broadcasts, format_of


class Piece(NamedTuple):
    """Where a piece begins in its frame, and the size of that frame."""

    top: int
    left: int
    frame: tuple[int, int]
    #: If it has margins, which are other pieces' pixels: the rows and columns within them.
    own: tuple[slice, slice] | None = None

    @property
    def is_first(self) -> bool:
        return not (self.top or self.left or any(each.start for each in self.own or ()))


class Block(NamedTuple):
    """Where some frames, or pieces of frames, lie in a larger image such as a Dask array."""

    whole: Layout
    #: Their place on each of its batch axes.
    batch_slices: tuple[slice, ...]
    #: For pieces: the histograms of their whole frames, of shape (frames, planes a frame, L).
    histograms: Array | None = None
    piece: Piece | None = None


class FileImage(NamedTuple):
    """An option that was read from a file: (height, width, channels) in RGB order, whatever the image's layout."""

    pixels: Array


class Frames:
    """The input of one call: the caller's `array`, its `format`, and a view of it as `pixels`."""

    def __init__(
        self,
        image: Any,
        shared: Mapping[str, Any],
        name: str = "image",
        scale: Scale | None = None,
        *,
        block: Block | None = None,
        signal: Signal | None = None,
        chroma: Array | None = None,
        times: Array | None = None,
    ) -> None:
        """`chroma` has shape (frames, 2, rows, columns), and goes with the signal's coding. `times` has one a frame."""
        self.block, self.chroma, self.times = block, chroma, times
        array = as_image(image, name)
        #: The caller's array, if it is one of NumPy's masked arrays.
        self.masked = array if is_masked(array) else None
        self.array = array = array if self.masked is None else np.asarray(array)
        self.format = format = format_of(array.shape, array.dtype, shared, name, scale, signal, block and block.whole)
        self.count = math.prod(format.batch)
        shape = self.count, format.height, format.width, format.channels
        #: `pixels` is what kernels get: it has a stand-in wherever `original` has no data.
        self.original = self.pixels = self.channels_last(array).reshape(shape)
        #: Which samples are data, or None for all.
        self.valid: Array | None = None
        if self.masked is not None or format.nodata is not None:
            hidden = None if self.masked is None else self.channels_last(np.ma.getmaskarray(self.masked)).reshape(shape)
            valid = nodata.valid_samples(self.original, format.colors, format.nodata, hidden)
            # Looking would wait for a device, and a piece cannot tell for its whole frame.
            if on_device(valid) or self.piece or not valid.all():
                self.valid, self.pixels = valid, nodata.filled(self.original, valid, format.scale)

    @property
    def piece(self) -> Piece | None:
        return None if self.block is None else self.block.piece

    def channels_last(self, array: Array) -> Array:
        """A view of an array of the image's shape, with a channel axis at the end."""
        axis = self.format.axis
        if axis is None:
            return array[..., None]
        return array if axis == array.ndim - 1 else module_of(array).moveaxis(array, axis, -1)

    def places(self, part: slice) -> list[int]:
        """The number of each of these frames in the whole image's batch."""
        if not (self.block and self.block.batch_slices):
            return list(range(self.count)[part])
        indices = np.ix_(*(np.arange(each.start, each.stop) for each in self.block.batch_slices))
        return np.ravel(np.ravel_multi_index(indices, self.format.layout.batch))[part].tolist()

    def for_each_frame(self, array: Array, own_axes: int) -> Array:
        """An option's entries for these frames, stacked on one axis; or its only entry, if all frames share that.

        An entry is the last `own_axes` axes. The axes before those broadcast against the whole image's batch.
        """
        entry = array.shape[array.ndim - own_axes :]
        if array.size != math.prod(entry):
            array = module_of(array).broadcast_to(array, self.format.layout.batch + entry)
            array = array[self.block.batch_slices] if self.block else array
        return array.reshape(-1, *entry)

    def checked_mask(self, mask: Any) -> Array | None:
        """`mask` as booleans of shape (1 or count, height, width), where the image lives."""
        if mask is None:
            return None
        mask = as_array(mask.filled(0) if is_masked(mask) else mask, "mask")
        frame, batch = (self.format.height, self.format.width), self.format.batch
        if mask.shape[-2:] != frame or not broadcasts(mask.shape[:-2], batch):
            each = f", or {batch + frame} for one a frame" if batch else ""
            raise ValueError(f"mask has shape {mask.shape}; pass shape {frame}{each}")
        xp = module_of(self.array)
        mask = xp.asarray(mask if on_device(self.array) else to_host(mask))
        if mask.dtype != bool:
            mask = mask != 0
        if mask.size != math.prod(frame):
            mask = xp.broadcast_to(mask, batch + frame)
        return mask.reshape(-1, *frame)
