"""Between a video's frames and images: upright, full-range RGB or grey with any alpha, of 8 or 16 bits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from av import VideoFrame

from ...backends import Backend
from ...backends.portable.rgb import Yuv
from ...backends.select import best_on_cpu
from ...base.arrays import Array, to_host
from ...io.orientation import as_shown, as_stored
from ...io.video import hardware, pixels
from ...io.video.source import Source
from .batches import Enhanced


class Imager:
    """For one video, in one thread. Images have shape (height, width, channels)."""

    def __init__(self, source: Source, backend: Backend, on_device: bool) -> None:
        """Images lie in the backend's memory if `on_device`, and else on the host."""
        self._source, self._backend, self._convert = source, backend, pixels.Converter()
        self._maker = backend if on_device or backend.is_on_host else best_on_cpu()
        self._orientation = 0
        #: A frame on the host that is like the latest on a device, and the size and format of that.
        self._model: VideoFrame | None = None
        self._kind: object = None

    def _model_of(self, frame: VideoFrame) -> VideoFrame:
        self._orientation = self._orientation or pixels.orientation(frame)
        if not hardware.on_device(frame):
            return frame
        kind = frame.width, frame.height, frame.sw_format and frame.sw_format.name
        if self._model is None or kind != self._kind:
            self._model, self._kind = pixels.blank_like(frame), kind
        return self._model

    def _upright(self, stored: Array) -> Array:
        (height, width), (top, bottom, left, right) = stored.shape[:2], self._source.geometry.crop
        return as_shown(stored[top : height - bottom, left : width - right], self._orientation)

    def empty(self, count: int, frame: VideoFrame) -> Array:
        """Room for the images of so many frames like this."""
        model = self._model_of(frame)
        shape = self._upright(np.broadcast_to(0, (model.height, model.width))).shape
        channels = 1 if pixels.layout(model.format) == "gray" else 3 + pixels.has_alpha(model.format)
        dtype = np.uint8 if pixels.depth(model.format) == 8 else np.uint16
        return self._maker.xp.empty((count, *shape, channels), dtype)

    def stack(self, frames: Sequence[Enhanced]) -> Array:
        images = self.empty(len(frames), frames[0].frame)
        for each, image in zip(frames, images, strict=True):
            self.fill(each, image)
        return images

    def fill(self, each: Enhanced, out: Array) -> None:
        model = self._model_of(each.frame)
        if each.image is not None:
            image = each.image
        elif pixels.layout(model.format) in ("rgb", "gray"):
            image = self._upright(self._convert.shown(each.copied()))
        else:
            maker = self._backend if hardware.on_device(each.frame) else self._maker
            is_direct = maker is self._maker and self._orientation == 1 and not any(self._source.geometry.crop)
            stored = out if is_direct else maker.xp.empty((model.height, model.width, out.shape[2]), out.dtype)
            self._fill_from_yuv(maker, each, model, stored)
            if is_direct:
                return
            image = self._upright(stored)
        out[...] = self._maker.put(image)

    def _fill_from_yuv(self, maker: Backend, each: Enhanced, model: VideoFrame, out: Array) -> None:
        if hardware.on_device(each.frame):
            luma, chroma, shift = hardware.planes(each.frame)
            planes = [luma[..., 0] >> shift, *(chroma >> shift)]
        else:
            planes = [maker.put(plane) for plane in [*each.planes, *pixels.planes(each.frame)[len(each.planes) :]]]
        scale, siting = pixels.scale_of_frame(model), self._source.geometry.siting or "left"
        is_interlaced = self._source.field_order > 1
        yuv = Yuv(scale.low, scale.high, pixels.coding_of(model), "top" in siting, "left" in siting, is_interlaced)
        maker.yuv_to_rgb(planes[0], planes[1], planes[2], yuv, out[..., :3])
        if len(planes) > 3:
            opaque = (1 << pixels.depth(model.format)) - 1
            out[..., 3] = (planes[3].astype(np.uint32) * np.iinfo(out.dtype).max + opaque // 2) // opaque

    def redraw(self, frame: VideoFrame, old: Array, new: Array) -> None:
        """Change a frame on the host from showing one image to another. Samples under no changed pixel stay exact."""
        differs = to_host(old != new)
        if not differs.any():
            return
        top, bottom, left, right = self._source.geometry.crop

        def stored(image: Array, mode: Any) -> Array:
            return np.pad(as_stored(image, self._orientation), [(top, bottom), (left, right), (0, 0)], mode)

        drawn, differs = self._frame_showing(stored(to_host(new), "edge"), frame), stored(differs, "constant")
        colored = np.logical_or.reduce([differs[..., at] for at in range(min(3, differs.shape[2]))])
        frame.make_writable()
        for at, (plane, values) in enumerate(zip(pixels.planes(frame), pixels.planes(drawn), strict=True)):
            np.copyto(plane, values, where=differs[..., 3] if at == 3 else _any_under(colored, plane.shape))

    def _frame_showing(self, stored: Array, like: VideoFrame) -> VideoFrame:
        layout = pixels.layout(like.format)
        if layout == "gray":
            return self._convert.to_kind(pixels.frame_of(stored), pixels.Kind.of(like))
        if layout != "rgb" and stored.itemsize == 2:  # FFmpeg takes 255 x 256 for white, on the way to YUV
            stored[..., :3] -= stored[..., :3] >> 8
        return self._convert(pixels.frame_of(stored), like.format.name, like=like)


def _any_under(flags: Array, shape: tuple[int, ...]) -> Array:
    """For each sample of a plane that may be subsampled: whether a pixel that it covers is flagged."""
    if flags.shape == shape:
        return flags
    down, across = (1 << (-(-whole // part) - 1).bit_length() for whole, part in zip(flags.shape, shape, strict=True))
    under = np.zeros(shape, bool)
    for row, column in np.ndindex(down, across):
        part = flags[row::down, column::across]
        under[: part.shape[0], : part.shape[1]] |= part
    return under
