"""The reference image of `match`: reading it in the image's layout, and its histogram on the image's scale."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Array, as_image, device_of
from ..base.scale import Scale, scale_of
from ..base.types import ChannelAxis, ColorMode
from ..core.call import Inputs
from ..core.chain import Chain
from ..core.endings import HISTOGRAM
from ..core.format import Format, Layout, broadcasts, layout_of
from ..core.frames import FileImage, Frames
from ..core.plane import Plane
from ..core.stage import Stage

_COUNTING = Chain([HISTOGRAM])


class Reference:
    def __init__(self, reference: Any, levels: int | None) -> None:
        self._from_file = isinstance(reference, FileImage)
        self.array = as_image(reference.pixels if self._from_file else reference, "reference")
        self._levels = levels
        self._shares: dict[tuple[Any, ...], Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy for a Dask worker leaves out what was worked out on this process's backends."""
        return vars(self) | {"_shares": {}}

    def fit(self, stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        self._channel_axis(format.layout)
        return stage

    def shares(self, plane: Plane) -> Array:
        """Cumulative shares of shape (1 or frames, 1 or planes a frame, L)."""
        block, image = plane.chunk.frames.block, plane.chunk.format
        where = plane.backend, plane.backend.current_stream_key(), repr(block and block.batch_slices)
        key = (*where, image.scale, image.layout, image.bgr, image.colors, image.nodata, plane.per_frame)
        if key not in self._shares:
            with plane.backend.lasting():
                self._shares[key] = self._count(plane)
        return self._shares[key]

    def _channel_axis(self, image: Layout) -> ChannelAxis:
        """The reference's channel axis: the image's own, or the usual one if the reference does not fit that way."""
        if self._from_file:
            return -1
        shape = self.array.shape
        named = image.channel_axis
        if isinstance(named, int) and not 3 <= len(shape) >= -named:
            named = None
        readings: list[ChannelAxis] = [named, "auto"]
        for axis in readings:
            own = layout_of(shape, axis, "reference")
            batch_fits = math.prod(own.batch) == 1 or (0 not in own.batch and broadcasts(own.batch, image.batch))
            if batch_fits and (own.channels or 1) in (1, 2, 3, 4, image.channels):
                return axis
        raise ValueError(
            f"reference has shape {shape}; pass one frame with the image's channels, or a batch of {image.batch}"
        )

    def _count(self, plane: Plane) -> Array:
        backend, frames, image = plane.backend, plane.chunk.frames, plane.chunk.format
        options: dict[str, Any] = {
            "channel_axis": self._channel_axis(image.layout),
            "bgr": image.bgr and not self._from_file,
        }
        scale = self._scale(image.scale)
        if not self._from_file:
            options["nodata"] = image.nodata if scale.dtype == image.scale.dtype else None
        if image.colors == image.channels in (2, 4):
            options["alpha"] = False
        own = Frames(self.array, options, "reference", scale)
        if plane.per_frame > 1 and own.format.colors not in (1, plane.per_frame):
            raise ValueError(
                f"reference has {own.format.colors} colour channels; pass 1 or {plane.per_frame}, like the image"
            )
        if frames.block and own.count > 1:  # count only the references of this block's frames
            shape = (*own.format.batch, *own.pixels.shape[1:])
            pixels = frames.for_each_frame(own.pixels.reshape(shape), 3)
            if own.valid is not None:
                pixels = np.ma.array(pixels, mask=~frames.for_each_frame(own.valid.reshape(shape), 3))
            own = Frames(pixels, options | {"channel_axis": -1}, "reference", own.format.scale)
        levels = own.format.scale.levels
        call = _COUNTING.prepared(own.format, "luma" if plane.per_frame == 1 else "channels")
        with device_of(own.array):
            (counts,) = call.run(Inputs(backend, own, None))
        counts = backend.put(counts).reshape(own.count, -1, levels)[:, : own.format.colors]
        if self._from_file and image.bgr:
            counts = counts[:, ::-1]
        rows = backend.xp.ascontiguousarray(counts.reshape(-1, levels))
        if levels != image.scale.levels:
            top = image.scale.levels - 1
            nearest = (backend.xp.arange(levels)[None] * (2 * top) + levels - 1) // (2 * (levels - 1))
            rows = backend.remap_counts(rows, nearest.astype(np.uint16), top + 1)
        shares = backend.shares(rows).reshape(*own.format.batch, counts.shape[1], -1)
        return shares.reshape(-1, *shares.shape[-2:]) if frames.block else frames.for_each_frame(shares, 2)

    def _scale(self, image: Scale) -> Scale:
        """`levels` and `value_range` are the image's, so an error about the reference needs other advice."""
        dtype = self.array.dtype.newbyteorder("=")
        if self._levels is None and image.named and dtype == image.dtype:
            scale = image
        elif self._levels is None and dtype.kind in "iu" and dtype not in (np.uint8, np.uint16, np.int16):
            raise TypeError(f"reference has dtype {dtype}, which has no default scale; pass reference_levels")
        else:
            scale = scale_of(dtype, self._levels, None, "reference")
        rescale = f"rescale the reference to {scale.low:g}..{scale.high:g}"
        counts_from_0 = dtype.kind == "u" and dtype.itemsize <= 2
        return replace(scale, advice="pass reference_levels={levels}" if counts_from_0 else rescale)
