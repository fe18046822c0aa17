"""Taking a span of time out of a recording."""

import math
import re
from fractions import Fraction
from typing import Any, NamedTuple

from av import Packet
from av.stream import Disposition

from .clock import move, time_of, track_of, unit_of

#: A key frame may only begin a refresh of the picture, which is complete within so many seconds.
_REFRESH = 2
_MOST_HELD_BYTES = 64 << 20


class Span(NamedTuple):
    """In seconds of the source's clock. Its start becomes time 0."""

    start: Fraction
    stop: Fraction | float = math.inf


class Preroll:
    """Holds back the picture's packets until the span starts, and drops those that none of its frames needs."""

    def __init__(self, start: Fraction) -> None:
        self._start, self._bytes = start, 0
        self._held: list[Packet[Any]] | None = []
        #: How many frames lie before the start, by their packets; and whether any of those were dropped.
        self.frames_before, self.dropped_any = 0, False

    def __call__(self, packet: "Packet[Any]") -> list["Packet[Any]"]:
        time = time_of(packet)
        self.frames_before += time is not None and time < self._start and not packet.is_discard
        if self._held is None:
            return [packet]
        if packet.is_keyframe and time is not None and time <= self._start - _REFRESH:
            self.dropped_any |= bool(self._held)
            self._held, self._bytes = [], 0
        self._held.append(packet)
        self._bytes += packet.size
        if time is not None and time < self._start and self._bytes < _MOST_HELD_BYTES:
            return []
        held, self._held, self._bytes = self._held, [] if time is not None and time < self._start else None, 0
        return held


class Cutter:
    """Cuts the tracks that are copied."""

    def __init__(self, span: Span) -> None:
        self._span = span
        #: For each track, the last cue before the span that has no duration, and so lasts until the next.
        self._on_show: dict[int, Packet[Any]] = {}

    def __call__(self, packet: "Packet[Any]") -> list["Packet[Any]"]:
        (start, stop), time = self._span, time_of(packet)
        if track_of(packet).disposition & Disposition.attached_pic:
            return [packet]
        if time is None or time >= stop:
            return []
        if track_of(packet).type == "subtitle":
            if time <= start:
                self._on_show.pop(track_of(packet).index, None)
            if packet.duration:
                end = min(time + packet.duration * unit_of(packet), stop)
                packet.duration = round((end - max(time, start)) / unit_of(packet))
                return [*self._cues(time), move(packet, -min(time, start))] if packet.duration > 0 else []
            if time < start:
                self._on_show[track_of(packet).index] = move(packet, -time)
        return [*self._cues(time), move(packet, -start)] if time >= start else []

    def _cues(self, time: Fraction) -> list["Packet[Any]"]:
        return self.cues_on_show() if time > self._span.start else []

    def cues_on_show(self) -> list["Packet[Any]"]:
        """Once the span has begun."""
        cues, self._on_show = list(self._on_show.values()), {}
        return cues


def later_timecode(timecode: str, seconds: Fraction, rate: Fraction) -> str:
    """That of the first frame so many seconds on. A semicolon or a dot before the frames marks drop-frame counting."""
    if not (found := re.fullmatch(r"(\d+):(\d\d):(\d\d)([:;.])(\d+)", timecode)):
        return timecode
    hours, minutes, whole, frames = (int(found[group]) for group in (1, 2, 3, 5))
    base = max(round(rate), 1)
    skipped = base // 15 if found[4] != ":" and base % 30 == 0 else 0  # numbers a minute, in nine minutes of ten
    minutes += 60 * hours
    count = (60 * minutes + whole) * base + frames - skipped * (minutes - minutes // 10) + math.ceil(seconds * rate)
    tens, rest = divmod(count, 600 * base - 9 * skipped)
    count += skipped * (9 * tens + max(rest - skipped, 0) // (60 * base - skipped))
    whole, frames = divmod(count, base)
    return f"{whole // 3600 % 24:02}:{whole // 60 % 60:02}:{whole % 60:02}{found[4]}{frames:0{len(found[5])}}"
