"""A stream's decoded frames as the engine takes them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from av import VideoFrame

from ...backends import Backend
from ...backends.transfer import Transfer
from ...base.arrays import Array, module_of, on_device
from ...base.scale import MAX_LEVELS
from ...core.format import Signal
from ...core.frames import Frames
from ...io.video import hardware, pixels
from ...io.video.hdr import Hdr
from ..hints import sample


class Stacker:
    """For planar frames like `first`. Of YUV it takes the luma; and the chroma if that is wanted, or is HDR's."""

    def __init__(self, first: VideoFrame, hdr: Hdr | None, wants_chroma: bool, wraps: bool = False) -> None:
        self.scale = full = pixels.scale_of_frame(first)
        displayed = None
        if hdr:
            white = hdr.white(full.levels)
            if first.format.is_rgb and full.levels == MAX_LEVELS:  # FFmpeg takes 255 x 256 for white, on the way to YUV
                white = white * 255 // 256
            self.scale = replace(full, levels=white + 1, high=full.low + white)
            displayed = _rising(hdr.displayed(np.arange(white + 1) / (full.levels - 1)))
        is_yuv = pixels.layout(first.format) not in ("rgb", "gray")
        coding = pixels.coding_of(first, self.scale.white / full.white) if is_yuv and (wants_chroma or hdr) else None
        self._signal, self._full, self.size = Signal(coding, displayed, wraps=wraps), full, (first.width, first.height)
        #: That of the frames' chroma over their whole scale, whether or not the steps get it.
        self.own_coding = pixels.coding_of(first) if is_yuv else None
        #: Whether levels lie above the scale, as they do above the peak that HDR declares.
        self.has_headroom = self.scale.high < full.high

    def __call__(
        self, frames: Sequence[VideoFrame], times: Sequence[float], backend: Backend, transfer: Transfer | None = None
    ) -> Frames:
        """With a transfer, the stack is on the device.

        It holds no view of a frame, since PyAV 19 will not make a frame writable while there is one.
        """
        scale, coding, xp = self.scale, self._signal.coding, backend.xp if transfer else np
        if hardware.on_device(frames[0]):
            lumas, chromas, shifts = zip(*map(hardware.planes, frames), strict=True)
            stack = xp.stack(lumas) >> shifts[0]
            chroma = xp.stack(chromas) >> shifts[0] if coding else None
        else:
            pictures = list(map(pixels.picture, frames))
            planes = [plane for frame in frames for plane in pixels.planes(frame)[1:3]] if coding else []
            if transfer:
                stack, chroma = transfer.send(pictures), transfer.send(planes) if planes else None
                for each in [stack] if chroma is None else [stack, chroma]:
                    transfer.reserve(each)
            else:
                (stack, scale), chroma = backend.stack_pictures(pictures, scale), np.stack(planes) if planes else None
        if chroma is not None:
            chroma = xp.ascontiguousarray(chroma.reshape(len(frames), 2, *chroma.shape[-2:]))
        return Frames(
            stack, {"channel_axis": -1}, "it", scale, signal=self._signal, chroma=chroma, times=np.array(times)
        )

    def add_excess(self, source: Array, result: Array) -> None:
        """Add to the result what its source has above the scale."""
        peak, top = (source.dtype.type(scale.high) for scale in (self.scale, self._full))
        if on_device(source) or source.max() > peak:
            result += source.clip(peak, top) - peak

    def write_in_place(
        self, frames: Sequence[VideoFrame], stack: Frames, pictures: Array, chroma: Array | None = None
    ) -> list[Array]:
        """Put results into frames on a device. It returns samples of the first: old and new luma, and old chroma."""
        xp, (_, old_chroma, shift) = module_of(pictures), hardware.planes(frames[0])
        samples = [sample(stack.pixels[0]), sample(pictures[0]), *(sample(each) / 2**shift for each in old_chroma)]
        for index, frame in enumerate(frames):
            luma, colors, _ = hardware.planes(frame)
            xp.left_shift(pictures[index], shift, out=luma)
            if chroma is not None:
                xp.left_shift(chroma[index], shift, out=colors)
        return samples


def _rising(levels: Array) -> Array:
    """Levels from 0 to 1 as 16-bit codes that all differ, so that the table can be undone."""
    steps = np.arange(len(levels))
    return (np.rint(levels / levels[-1] * (MAX_LEVELS - len(levels))) + steps).astype(np.uint16)
