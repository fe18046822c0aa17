"""Decoding a picture track through any damage, into frames whose times rise and whose size and format stay."""

import errno
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av import Packet, VideoFrame

from . import hardware, pixels
from .clock import time_of, unit_of
from .damage import PICTURE, Damage
from .source import Source
from .span import Span


class Decoding:
    def __init__(self, source: Source, decoder: Any, damage: Damage, notes: list[str]) -> None:
        self._source, self._decoder, self._damage, self._notes = source, decoder, damage, notes
        self._convert = pixels.Converter()
        self._is_avi = source.container.format.name == "avi"
        #: In AVI: the ticks by which a frame's decoding time lies after its display time.
        self._delay: int | None = None
        self._last: tuple[int, int] | None = None
        self._due: Fraction | None = None
        self._first: pixels.Kind | None = None
        #: Where the last frame began and ended.
        self.reached: Fraction | float = -math.inf
        self.end: Fraction | float = -math.inf

    def __call__(self, packet: "Packet[Any]") -> Iterator[VideoFrame]:
        if self._due is None and not packet.is_discard and not self._is_avi:
            self._due = time_of(packet)
        try:
            frames = self._decoder.decode(packet)
        except av.FFmpegError as error:
            if error.errno == errno.ENOMEM:
                raise MemoryError from error
            frames, time = [], time_of(packet)
            self._damage.fault(PICTURE, Fraction(max(self.end, time or 0) if self._last is None else self.end))
            self._damage.suspect(time)
        for frame in frames:
            is_first, (pts, duration) = self._last is None, self._stamp(frame)
            self.reached = time = pts * self._source.time_base
            self.end = time + (seconds := duration * self._source.time_base)
            if is_first and self._due is not None and time - self._due > seconds * 3 / 2:
                self._damage.lose(PICTURE, Span(self._due, time))  # it begins after a key frame
            if frame.is_corrupt:
                self._damage.fault(PICTURE, time)
            self._damage.advance(PICTURE, time, seconds)
            yield frame

    def pass_over(self, packet: "Packet[Any]") -> None:
        """Move on as if the packet had been decoded."""
        if (time := time_of(packet)) is not None:
            seconds = (packet.duration or 0) * unit_of(packet) or 1 / self._source.rate
            self.reached, self.end = max(self.reached, time), max(self.end, time + seconds)

    def take_after(self, other: "Decoding") -> None:
        """Treat frames as a decoding would that had begun where the other did."""
        self._first, self._delay = other._first, other._delay

    def _stamp(self, frame: VideoFrame) -> tuple[int, int]:
        """Give a frame its time and duration. AVI has no display times, so decoding times serve."""
        source, last = self._source, self._last
        pts = frame.dts if self._is_avi else frame.best_effort_timestamp
        if self._is_avi and pts is not None:
            if self._delay is None:
                is_first = self._decoder.has_b_frames and not source.span
                self._delay = pts if is_first else self._decoder.reorder_depth * self._usual()
            pts -= self._delay
        if pts is None:
            pts = 0 if last is None else last[0] + last[1]
        elif last is not None and pts <= last[0]:
            self._notes.append("some timestamps did not rise, and were moved forward so that no frame is lost")
            pts = last[0] + 1
        self._last = frame.pts, frame.duration = pts, frame.duration or self._usual()
        frame.time_base = source.time_base
        return self._last

    def _usual(self) -> int:
        return max(1, round(1 / (self._source.rate * self._source.time_base)))

    def like_the_first(self, frame: VideoFrame) -> VideoFrame:
        kind = pixels.Kind.of(frame)
        self._first = first = self._first or kind
        if kind == first or hardware.on_device(frame):
            return frame
        self._notes.append(f"the picture changes to {kind} in mid-stream, and was scaled to the first, {first}")
        return self._convert.to_kind(frame, first)
