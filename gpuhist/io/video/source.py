"""What is known of a video before its frames, and what every reader of video has in common."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from av import Packet, VideoFrame

from ..settings import ReadOptions
from .damage import Loss
from .display import Geometry
from .pixels import Converter
from .pyav import fraction
from .span import Span
from .truncation import TruncatedError


def exact_rate(rate: float | Fraction) -> Fraction:
    """29.97 and its like stand for the rates of television."""
    television = Fraction(round(rate) * 1000, 1001)
    if television and abs(float(television - rate)) < 0.002 < abs(round(rate) - float(rate)):
        return television
    return rate if isinstance(rate, Fraction) else Fraction(rate).limit_denominator(1001)


@dataclass(frozen=True, kw_only=True)
class Source:
    """All that later stages may know of a video. A stage that changes the video passes on a changed copy."""

    rate: Fraction
    #: The unit of the frames' times, which count from the start of the span.
    time_base: Fraction
    #: About how many frames there are, if that is known.
    count: int | None = None
    aspect: Fraction | None = None
    field_order: int = 0
    codec: str = ""
    geometry: Geometry = Geometry()  # noqa: RUF009
    is_stills: bool = False
    #: Whether frames arrive as they are made, and cannot be had again.
    is_live: bool = False
    #: The rate that the track's timestamps are multiples of, where `rate` is an average.
    nominal_rate: Fraction | None = None
    #: Whether the container rounds times to a clock of its own, as Matroska does to milliseconds.
    rounds_times: bool = False
    #: The width and height before any resizing; and whether that was asked to change the pixels' shape.
    resized_from: tuple[int, int] | None = None
    is_squeezed: bool = False
    #: Whether HDR's brightest frame mean may have risen.
    brightened: bool = False
    #: The input container and its picture track, where there is one.
    container: Any = None
    stream: Any = None
    #: The time by the container's own clock that is 0 by the source's; and the source's time at which it starts.
    origin: Fraction = Fraction(0)
    start: Fraction = Fraction(0)
    #: The part that is taken, or None for all.
    span: Span | None = None
    #: Whether an MP4's index lies before its frames, so that it plays while it loads.
    index_first: bool = False

    def limited(self, start: float | None, duration: float | None) -> "Source":
        if not (start or duration):
            return self
        first = Fraction(start or 0).limit_denominator(10**6) + self.start
        span = Span(first, first + Fraction(duration).limit_denominator(10**6) if duration else math.inf)
        left = self.count and min(self.count - (start or 0) * self.rate, (duration or math.inf) * self.rate)
        return replace(self, span=span, count=max(1, round(left)) if self.count else self.count)  # type: ignore[arg-type]

    def at_rate(self, rate: Fraction) -> "Source":
        if rate == self.rate:
            return self
        return replace(
            self, rate=rate, nominal_rate=None, count=self.count and math.ceil(self.count * rate / self.rate)
        )

    @property
    def seconds_skipped(self) -> Fraction:
        return self.span.start - self.start if self.span else Fraction(0)

    @property
    def timecode_rate(self) -> Fraction:
        """That of the track as it was recorded."""
        return (self.stream and fraction(self.stream.guessed_rate)) or self.rate


class Decoded(NamedTuple):
    """A frame that is planar, or lies on a device."""

    frame: VideoFrame
    #: Its number among all the source's frames, from 0.
    number: int
    #: Its time in seconds from the source's start.
    time: float
    #: It lies before the span. The steps see it, so that their averages are ready, but it is not written.
    is_lead_in: bool = False


#: What a reader yields: frames, and the packets of the other tracks.
Item: TypeAlias = "Decoded | Packet[Any]"


@dataclass(frozen=True)
class Request:
    """What a job asks of a reader, besides the user's options."""

    #: The seconds before the span whose frames are wanted as lead-in.
    lead_in: float = 0
    #: Whether the frames' numbers must be right. That may forbid seeking.
    numbered: bool = False
    #: Whether any frame near the span's start will do, and the other tracks do not matter.
    roughly: bool = False
    #: The rate of stills that have none, and are given none. If this is None too, they are an error.
    stills_a_second: float | None = None
    #: Whether each frame of a live source is wanted at once, at some cost in speed and in finding other tracks.
    promptly: bool = False
    #: Whether these frames are for some segments of a video. What only its end can tell is then left unsaid.
    is_part: bool = False
    #: For a part: the `Decoded.time` before which frames may be left out.
    skip_to: float | None = None
    #: Whether `can_seek` was found to be true.
    can_seek: bool = False
    #: Once this is set, the frames end.
    stop: threading.Event = field(default_factory=threading.Event)


class Reader:
    source: Source

    def __init__(self, options: ReadOptions, request: Request, notes: list[str]) -> None:
        self._options, self._request, self._notes = options, request, notes
        self._convert = Converter()

    def __iter__(self) -> Iterator[Item]:
        raise NotImplementedError

    def close(self) -> None:
        pass

    def can_seek(self) -> bool:
        """Whether `skip_to` costs little, however late it is. Finding out may use the reader up."""
        return False

    def picture_damage(self, start: float, stop: float) -> list[Loss]:
        """What decoding has found between two times, as `Decoded.time` counts them."""
        return []

    def stop_decoding(self, damage: Sequence[Loss]) -> bool:
        """Yield the picture's packets from now on, as those of other tracks are, and take this as their `damage`.

        False if there are no packets, and so no need to read on.
        """
        return False

    def _in_range(self, frame: VideoFrame) -> VideoFrame:
        if self._options.range and frame.format.is_rgb:
            self._notes.append("--range is for YUV and grey, so this RGB video was taken as it is")
        elif self._options.range:
            return self._convert.retagged(frame, self._options.range == "full")
        return frame

    def _note_truncation(self, error: TruncatedError, reached: str) -> None:
        if not self._options.salvage:
            raise error
        self._notes.append(f"{error.finding}; it was taken up to {reached}")

    def _timed(self, frames: Iterator[VideoFrame | None], durations: Iterator[int]) -> Iterator[Decoded]:
        """For frames with no timestamps: time them by their durations, and keep those of the span and its lead-in.

        None stands for a frame that is missing.
        """
        unit, (start, stop) = self.source.time_base, self.source.span or (0, math.inf)
        ticks, first = 0, math.ceil(start / unit)
        for number, (frame, duration) in enumerate(zip(frames, durations, strict=False)):
            if frame is not None and start - self._request.lead_in <= ticks * unit < stop:
                frame.pts, frame.duration, frame.time_base = ticks - first, duration, unit
                yield Decoded(frame, number, float(ticks * unit), ticks < first)
            ticks += duration
            if ticks * unit >= stop:
                return
