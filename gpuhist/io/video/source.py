"""What every source of video has in common, and Y4M as a source."""

import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeAlias

from av import Packet, VideoFrame

from ..formats import check_size
from . import y4m
from .display import Geometry
from .pixels import Converter
from .pyav import fraction
from .span import Span
from .truncation import TruncatedError

Item: TypeAlias = "VideoFrame | Packet[Any]"


class Source:
    """What a sink needs to know of any source. Frames are planar or on a device, and have times in `time_base`."""

    rate: Fraction
    time_base: Fraction
    #: About how many frames there are, if that is known.
    count: int | None = None
    aspect: Fraction | None = None
    field_order = 0
    codec = ""
    layout = Geometry()
    #: Set by whoever changes its frames: whether HDR's brightest frame mean may rise.
    brightened = False
    #: The input container and its picture track, where there is one.
    container: Any = None
    stream: Any = None
    span: Span | None = None
    #: The time by the container's own clock that is 0 by the source's.
    origin = Fraction(0)
    #: Whether an MP4's index lies before its frames, so that it plays while it loads.
    index_first = False
    #: If set: "full" or "limited", whatever the frames' own tag says.
    color_range: str | None = None
    #: Whether to take what there is of a truncated file.
    salvage = False
    #: Whether any frame near the span's start will do, and the other tracks do not matter.
    roughly = False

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
            first = Fraction(start or 0).limit_denominator(10**6) + self._start()
            self.span = Span(first, first + Fraction(duration).limit_denominator(10**6) if duration else math.inf)
            if self.count:
                self.count = max(
                    1, round(min(self.count - (start or 0) * self.rate, (duration or math.inf) * self.rate))
                )

    @property
    def seconds_skipped(self) -> Fraction:
        return self.span.start - self._start() if self.span else Fraction(0)

    @property
    def timecode_rate(self) -> Fraction:
        """The nominal rate, where `rate` is an average."""
        return (self.stream and fraction(self.stream.guessed_rate)) or self.rate

    def _start(self) -> Fraction:
        return Fraction(0)

    def _in_range(self, frame: VideoFrame, convert: Converter) -> VideoFrame:
        if self.color_range and frame.format.is_rgb:
            self.notes.append("--range is for YUV and grey, so this RGB video was taken as it is")
        elif self.color_range:
            return convert.retagged(frame, self.color_range == "full")
        return frame

    def _note_truncation(self, error: TruncatedError, reached: str) -> None:
        if not self.salvage:
            raise error
        self.notes.append(f"{error.finding}; it was taken up to {reached}")

    def _counted(self, frames: Iterator[VideoFrame]) -> Iterator[VideoFrame]:
        """For a source at a steady rate: time the frames, and keep those in the span."""
        start, stop = self.span or (0, math.inf)
        first = math.ceil(start / self.time_base)
        for index, frame in enumerate(frames):
            if first <= index < stop / self.time_base:
                frame.pts, frame.duration, frame.time_base = index - first, 1, self.time_base
                yield frame
            if (index + 1) * self.time_base >= stop:
                return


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
        self.time_base, self.geometry = 1 / self.rate, Geometry(self._reader.siting)

    def __iter__(self) -> Iterator[Item]:
        convert, count = Converter(), 0
        try:
            if not self.salvage and (self.span is None or self.span.stop == math.inf):
                self._reader.check_length()
            for frame in self._counted(iter(self._reader)):
                yield self._in_range(frame, convert)
                count += 1
        except TruncatedError as error:
            self._note_truncation(error, f"frame {count}")

    def close(self) -> None:
        self._reader.close()
