"""Encoding a video's frames into the packets of one track."""

import hashlib
import os
from typing import Any

from av import VideoFrame
from av.video.frame import PictureType

from ..settings import WriteOptions
from . import codecs, hardware, pixels
from .declared import CAPTIONS, DYNAMIC_HDR
from .source import Source

#: The codecs whose frames may carry closed captions.
_CAPTIONED = ("h264", "hevc", "mpeg2video", "av1")


class Encoder:
    def __init__(self, output: Any, source: Source, first: VideoFrame, options: WriteOptions, notes: list[str]) -> None:
        """It adds its `track` to the `output` container, and is set up for frames like `first`."""
        os.environ.setdefault("SVT_LOG", "1")  # else that encoder prints its settings
        self._source, self._kind, self._notes = source, output.format.name, notes
        self._convert = pixels.Converter()
        frame = self._convert.planar(first)
        self.choice = choice = codecs.choose(output, source, frame, options, notes)
        self.track: Any = output.add_stream(choice.codec, rate=source.rate)
        context = self.track.codec_context
        codecs.configure(context, choice, source, frame)
        self.track.time_base = context.time_base
        if choice.codec in ("libx265", "hevc_nvenc") and self._kind in ("mp4", "mov"):
            context.codec_tag = "hvc1"  # Apple's players read no other
        if (matrix := pixels.side_data(frame, "DISPLAYMATRIX")) is not None:
            self.track.set_display_matrix(matrix.tolist())
        if DYNAMIC_HDR & {entry.name for entry in frame.side_data}:
            notes.append("dynamic HDR metadata describes the old frames, so it was left out")
        self._takes_device = hardware.on_device(first) and choice.codec in hardware.ENCODERS
        if self._takes_device:
            context.pix_fmt = "cuda"
        #: The duration of each frame that the encoder still holds, by its time.
        self._durations: dict[int | None, int] = {}
        self._is_flushed = False

    @property
    def header(self) -> str:
        """Once a frame has been given: all that two encoders must share, for their packets to make one track."""
        choice, context = self.choice, self.track.codec_context
        digest = hashlib.sha256(context.extradata or b"").hexdigest()[:16]
        return f"{choice.codec} {context.width} x {context.height} {choice.format} {choice.timing.unit} {digest}"

    def takes_borrowed(self, frame: VideoFrame) -> bool:
        """x264 copies a picture at once.

        Other encoders may free theirs in their own thread, which would deadlock on the GIL as we close them. They also
        read frame tags that PyAV cannot set.
        """
        copies = self.choice.codec == "libx264" and self._source.field_order < 2
        return copies and frame.format.name == self.choice.format and pixels.is_plain(frame)

    def converted(self, frame: VideoFrame) -> VideoFrame:
        """The frame on the host, in the encoder's pixel format and range."""
        choice, frame = self.choice, self._convert.planar(frame)
        if choice.narrows:
            return self._convert.to_kind(frame, pixels.Kind(frame.width, frame.height, choice.format, False))
        return self._convert(frame, choice.format)

    def packets(self, frame: VideoFrame | None) -> list[Any]:
        """Encode a frame, and return the packets that are ready. None flushes the encoder."""
        if self._is_flushed:
            return []
        self._is_flushed = frame is None
        packets = self._encode(None if frame is None else self._prepared(frame))
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, packet.duration)
        return packets

    def _encode(self, frame: VideoFrame | None) -> list[Any]:
        return self.track.encode(frame)

    def _prepared(self, frame: VideoFrame) -> VideoFrame:
        source = self._source
        if not self._takes_device:
            frame = self.converted(frame)
        if not self.choice.holds_captions and source.codec in _CAPTIONED and frame.side_data.get(CAPTIONS):
            self._notes.append(f"{self.choice.codec} cannot hold the closed captions; --codec libx264 keeps them")
        frame.pict_type = PictureType.NONE  # else the source's frame types would be forced
        self.choice.timing.stamp(frame, self._notes)
        self._durations[frame.pts] = frame.duration
        return frame
