"""Reading a video: the frames of its first picture track, and the packets of the others."""

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

import av
from av import Packet, VideoFrame
from av.stream import Disposition

from ...backends.threads import thread_count
from ..formats import PIPE, check_size
from . import hardware, y4m
from .display import Layout, layout_of
from .pixels import Converter
from .pyav import fraction, open_container
from .truncation import check_length

Item: TypeAlias = "VideoFrame | Packet[Any]"

#: Playlists and image patterns are not among these, so a file cannot make FFmpeg open another file or a URL.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mxf,flv,asf,nut"


class Source:
    """What a sink needs to know of any source. Frames are planar or on a device, and have times in `time_base`."""

    rate: Fraction
    time_base: Fraction
    #: About how many frames there are, if that is known.
    count: int | None = None
    aspect: Fraction | None = None
    field_order = 0
    codec = ""
    layout = Layout()
    #: Set by whoever changes its frames: whether HDR's brightest frame mean may rise.
    brightened = False
    #: The input container and its picture track, where there is one.
    container: Any = None
    stream: Any = None
    #: The part that is wanted, in the source's seconds. Its start becomes time 0.
    span: tuple[Fraction, float] | None = None

    def __init__(self) -> None:
        self.notes: list[str] = []

    def __iter__(self) -> Iterator[Item]:
        raise NotImplementedError

    def close(self) -> None:
        pass

    def frames(self) -> Iterator[VideoFrame]:
        return (item for item in self if isinstance(item, VideoFrame))

    def limit(self, start: float | None, duration: float | None) -> None:
        if start or duration:
            first = Fraction(start or 0).limit_denominator(10**6) + self._origin()
            self.span = first, first + Fraction(duration).limit_denominator(10**6) if duration else math.inf  # type: ignore[assignment]
            if self.count:
                self.count = max(
                    1, round(min(self.count - (start or 0) * self.rate, (duration or math.inf) * self.rate))
                )

    def _origin(self) -> Fraction:
        return Fraction(0)

    def _counted(self, frames: Iterator[VideoFrame]) -> Iterator[VideoFrame]:
        """For a source at a steady rate: time the frames, and keep those in the span."""
        start, stop = self.span or (0, math.inf)
        first = math.ceil(start / self.time_base)
        for index, frame in enumerate(frames):
            if index * self.time_base >= stop:
                return
            if index >= first:
                frame.pts, frame.duration, frame.time_base = index - first, 1, self.time_base
                yield frame


class Y4mSource(Source):
    def __init__(self, path: Path, max_pixels: int) -> None:
        super().__init__()
        self._reader = y4m.Reader(path)
        try:
            check_size(self._reader.width, self._reader.height, max_pixels)
        except ValueError:
            self.close()
            raise
        self.rate, self.aspect, self.field_order = (self._reader.rate, self._reader.aspect, self._reader.field_order)
        self.time_base, self.layout = 1 / self.rate, Layout(self._reader.siting)

    def __iter__(self) -> Iterator[Item]:
        return self._counted(iter(self._reader))

    def close(self) -> None:
        self._reader.close()


class FileSource(Source):
    def __init__(self, path: Path, max_pixels: int, wants_device: bool = False) -> None:
        super().__init__()
        if path.is_file():
            check_length(path)
        self._limit = {"max_pixels": str(min(max_pixels, 2**31 - 1))}
        self._max_pixels, self._wants_device = max_pixels, False
        allowed = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
        try:
            self.container = open_container(f"file:{path.absolute()}", container_options=allowed)
        except av.FFmpegError as error:
            raise ValueError(
                f"it is no image or video that gpuhist reads, or it is damaged or truncated ({error.strerror})"
            ) from error
        try:
            self._choose_track()
            if wants_device:
                self._reopen_on_device(path, allowed)
        except BaseException:
            self.close()
            raise

    def _reopen_on_device(self, path: Path, allowed: dict[str, str]) -> None:
        """PyAV takes an accelerator only as it opens a file, and then hides the pixel format."""
        if obstacle := hardware.obstacle(self.stream.codec_context):
            self.notes.append(f"{obstacle} cannot stay on the GPU, so they were decoded on the CPU")
            return
        if not path.is_file():
            self.notes.append("a pipe cannot be opened again for the GPU, so it was decoded on the CPU")
            return
        try:
            again = open_container(f"file:{path.absolute()}", container_options=allowed, hwaccel=hardware.accelerator())
        except av.FFmpegError as error:
            self.notes.append(f"FFmpeg cannot use the GPU ({error.strerror}), so the video was decoded on the CPU")
            return
        self.close()
        self.container, self._wants_device = again, True
        self._choose_track()

    def _decoded(self, packet: "Packet[Any]") -> list[VideoFrame]:
        return self._decoder.decode(packet)

    def _choose_track(self) -> None:
        tracks = [track for track in self.container.streams.video if not track.disposition & Disposition.attached_pic]
        if not tracks or tracks[0].codec_context is None:
            raise ValueError("it has no video track that can be decoded")
        self.stream = stream = tracks[0]
        decoder = stream.codec_context
        check_size(decoder.width, decoder.height, self._max_pixels)
        self.codec, self.field_order, self.aspect = (
            decoder.codec.canonical_name,
            decoder.field_order,
            fraction(stream.sample_aspect_ratio),
        )
        if self.codec in ("vp8", "vp9") and "1" in (
            stream.metadata.get("alpha_mode"),
            stream.metadata.get("ALPHA_MODE"),
        ):
            decoder = av.CodecContext.create(
                "libvpx-vp9" if self.codec == "vp9" else "libvpx", "r"
            )  # FFmpeg's own decoder drops alpha
        decoder.thread_type, decoder.thread_count = "AUTO", min(thread_count(), 8)
        decoder.options |= self._limit
        self._decoder, self.layout = decoder, layout_of(stream)
        self.rate = fraction(stream.average_rate) or fraction(stream.guessed_rate) or Fraction(25)
        self.time_base = fraction(stream.time_base) or 1 / self.rate
        self.count = stream.frames or round((self.container.duration or 0) / av.time_base * self.rate) or None

    def _origin(self) -> Fraction:
        return Fraction(self.container.start_time or 0, av.time_base)

    def close(self) -> None:
        self.container.close()

    def __iter__(self) -> Iterator[Item]:
        start, stop = self.span or (None, math.inf)
        if start is not None and start - 1 > self._origin():
            with contextlib.suppress(av.FFmpegError):  # what cannot seek is read from its beginning
                self.container.seek(int((start - 1) / self.time_base), stream=self.stream)
        convert, count = Converter(), 0
        reached: Fraction | float = -math.inf
        last: tuple[int, int] | None = None
        try:
            for packet in self.container.demux():
                if packet.is_corrupt:
                    raise ValueError(f"it is truncated or damaged after {count} frames")
                time = None if packet.pts is None else packet.pts * packet.time_base
                if packet.stream.index != self.stream.index:
                    if packet.size and (start is None or (time is not None and start <= time < stop)):
                        yield packet if start is None else _moved(packet, start)
                    if time is not None and time > stop + 1 and reached >= stop:
                        return
                    continue
                if reached >= stop:
                    if len(self.container.streams) == 1:
                        return
                    continue
                for frame in self._decoded(packet):
                    last = self._stamp(frame, last)
                    reached = last[0] * self.time_base
                    if frame.is_corrupt:
                        self.notes.append("some frames are damaged in the source, and were patched by the decoder")
                    if start is None or start <= reached < stop:
                        shift = 0 if start is None else round(start / self.time_base)
                        frame.pts, count = last[0] - shift, count + 1
                        if self._wants_device and count == 1 and not hardware.on_device(frame):
                            self.notes.append(f"the GPU does not decode this {self.codec}, so the CPU did")
                        yield frame if hardware.on_device(frame) else convert.planar(frame)
        except av.FFmpegError as error:
            raise ValueError(f"it is truncated or damaged after {count} frames ({error.strerror})") from error

    def _stamp(self, frame: VideoFrame, last: tuple[int, int] | None) -> tuple[int, int]:
        """The frame's timestamp, made to rise, and its duration. AVI has no display times, so decoding times serve."""
        usual = max(1, round(1 / (self.rate * self.time_base)))
        pts = frame.best_effort_timestamp if self.container.format.name != "avi" else frame.dts
        if last is None and self.container.format.name == "avi":
            self._delay = pts or 0 if self._decoder.has_b_frames else 0
        if pts is not None and self.container.format.name == "avi":
            pts -= self._delay
        if pts is None:
            pts = 0 if last is None else last[0] + last[1]
        elif last is not None and pts <= last[0]:
            self.notes.append("some timestamps did not rise, and were moved forward so that no frame is lost")
            pts = last[0] + 1
        frame.duration, frame.time_base = frame.duration or usual, self.time_base
        return pts, frame.duration


def _moved(packet: "Packet[Any]", start: Fraction) -> "Packet[Any]":
    shift = round(start / packet.time_base)
    packet.pts, packet.dts = (None if time is None else time - shift for time in (packet.pts, packet.dts))
    return packet


def open_video(path: Path, max_pixels: int, wants_device: bool = False) -> Source:
    if path == PIPE or path.suffix.lower() == ".y4m":
        return Y4mSource(path, max_pixels)
    return FileSource(path, max_pixels, wants_device)
