"""A stream's decoded frames as the engine takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from av import VideoFrame

from ..backends import Backend
from ..core.arrays import Array
from ..core.frames import Frames
from ..core.scale import MAX_LEVELS
from ..core.video import Video
from ..io.video import pixels
from ..io.video.hdr import Hdr


class Stacker:
    """For planar frames like `first`. Of YUV it takes the luma; and the chroma if that is wanted, or is HDR's."""

    def __init__(self, first: VideoFrame, hdr: Hdr | None, wants_chroma: bool) -> None:
        self.scale = full = pixels.scale_of_frame(first)
        displayed = None
        if hdr:
            white = hdr.white(full.levels)
            if first.format.is_rgb and full.levels == MAX_LEVELS:  # FFmpeg takes 255 x 256 for white, on the way to YUV
                white = white * 255 // 256
            self.scale = replace(full, levels=white + 1, high=full.low + white)
            displayed = _rising(hdr.displayed(np.arange(white + 1) / (full.levels - 1)))
        has_chroma = (wants_chroma or hdr) and pixels.layout(first.format) not in ("rgb", "gray")
        coding = pixels.coding_of(first, self.scale.white / full.white) if has_chroma else None
        self._video, self._full = Video(coding=coding, displayed=displayed), full

    def __call__(self, frames: Sequence[VideoFrame], backend: Backend) -> Frames:
        """It holds no view of a frame, since PyAV 19 will not make a frame writable while there is one."""
        stack, scale = backend.stack_pictures(list(map(pixels.picture, frames)), self.scale)
        video = self._video
        if video.coding:
            chroma = np.stack([plane for frame in frames for plane in pixels.planes(frame)[1:3]])
            chroma = chroma.reshape(len(frames), 2, *chroma.shape[1:])
            video = video._replace(chroma=chroma, chroma_out=np.empty_like(chroma))
        return Frames(stack, {"channel_axis": -1}, "it", scale, video=video)

    def keep_highlights(self, frame: VideoFrame, picture: Array) -> None:
        """Where HDR is brighter than it declares, add that excess to the result, so that it is not clipped away."""
        if self.scale.high < self._full.high and (source := pixels.picture(frame)).max() > self.scale.high:
            peak, top = (source.dtype.type(scale.high) for scale in (self.scale, self._full))
            picture += np.clip(source, peak, top) - peak


def _rising(levels: Array) -> Array:
    """Levels from 0 to 1 as 16-bit codes that all differ, so that the table can be undone."""
    steps = np.arange(len(levels))
    return (np.rint(levels / levels[-1] * (MAX_LEVELS - len(levels))) + steps).astype(np.uint16)
