"""A chunk: the frames of a call that are worked on at once, and which of their pixels count."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend
from ..base.arrays import Array, kernel_ready, pixels_ready
from ..base.per_frame import Each, PerFrame
from ..base.scale import Scale
from .format import Format
from .frames import Frames
from .pool import Share


class Chunk(NamedTuple):
    backend: Backend
    frames: Frames
    format: Format
    part: slice
    #: `frames.pixels[part]`, in the backend's memory.
    source: Array
    #: These three are as in `Findings`.
    scale: Scale
    may_have_nan: bool
    on_scale: bool
    #: Of shape (1 or frames, height, width); or None for all pixels.
    mask: Array | None
    #: Which samples are data, in the source's shape; or None for all.
    valid: Array | None
    pool: Share | None
    #: Which pixels lie between any black bars, which then hold a mirror image of those; or within a piece's margins.
    inside: Array | None = None

    @property
    def all_count(self) -> bool:
        """Whether there is no mask, and no missing data."""
        return self.mask is None and self.valid is None

    @property
    def is_pooled(self) -> bool:
        """Whether all frames are to share their statistics."""
        return self.pool is not None and self.pool.together

    def each(self, option: float | PerFrame, planes: int) -> Each:
        """An option's number; or its value for each of so many planes, which the frames share evenly."""
        if not isinstance(option, PerFrame):
            return option
        values = self.frames.for_each_frame(option.along(self.format.layout.batch), 0)
        values = np.broadcast_to(values, self.frames.count)[self.part]
        return values.repeat(planes // len(values))

    def missing(self, whole_pixels: bool) -> Array | None:
        """Which samples are no data, or None. With `whole_pixels`, a pixel that lacks one colour lacks them all."""
        if self.valid is None:
            return None
        return ~(self.valid[..., : self.format.colors].all(axis=3, keepdims=True) if whole_pixels else self.valid)

    def working_values(self, interleaved: bool) -> Array:
        """The source as kernels take it. Alpha is left out if the values have to be converted.

        Pixels that lie channels first stay so, unless they must be `interleaved`.
        """
        scale, backend, pixels = self.scale, self.backend, self.source
        if not scale.plain:
            pixels = backend.encode(pixels[..., : self.format.colors], scale)
        dtype = scale.dtype if scale.plain else scale.work
        if (kernel_ready if interleaved else pixels_ready)(pixels, dtype):
            return pixels
        values = backend.empty(pixels.shape, dtype) if interleaved else backend.empty_like(pixels, dtype)
        backend.copy_pixels(pixels, values)
        return values

    @property
    def needs_decoding(self) -> bool:
        """Whether working values differ from the image's own in type, offset or channels."""
        scale, format = self.scale, self.format
        return not scale.plain and (scale.dtype != scale.work or scale.offset != 0 or format.colors < format.channels)

    def pooled(self, count: Callable[[], Array], each_frame: bool = False) -> Array:
        """`count()`, with its frames or planes on the first axis, summed over all that shares a frame's statistics.

        With `each_frame`, that is only the frame's own pieces.
        """
        if not (self.pool and (self.pool.together or self.frames.piece)):
            return count()
        places = self.frames.places(self.part)
        groups = [None] * len(places) if self.pool.together and not each_frame else places

        def by_frame() -> Any:
            counts = count()
            return zip(groups, counts.reshape(len(groups), -1, *counts.shape[1:]), strict=True)

        sums = self.pool.next_sums(by_frame)
        return count() if sums is None else self.backend.put(np.concatenate([sums[group] for group in groups]))
