"""The times that frames get in the written track."""

import math
from fractions import Fraction

from av import VideoFrame

from .source import Source

#: These take their frame rate from the unit of time, and so have a frame or a gap for every tick.
_FIXED_RATE = ("mpeg1video", "mpeg2video")
#: The most ticks a second that MPEG-4 part 2 can count; and that we give an MP4, whose durations have 32 bits.
_MPEG4_TICKS, _MOST_TICKS = 65535, 1_000_000


class Timing:
    """Gives each frame its time in the track's `unit`."""

    def __init__(self, source: Source, first: VideoFrame, kind: str, codec: str) -> None:
        self._kind, self._old_unit, self._origin, self._last = kind, source.time_base, first.pts or 0, -1
        self.unit, self._is_fixed = source.time_base, False
        #: The length of a frame, where the source's times are rounded multiples of it, and the track can do better.
        self._step: Fraction | None = None
        step = 1 / (source.nominal_rate or source.rate)
        finer = Fraction(1, math.lcm(step.denominator, self.unit.denominator))
        if source.rounds_times and kind in ("mp4", "mov") and step % self.unit and finer * _MOST_TICKS >= 1:
            self.unit, self._step = finer, step
        if codec in _FIXED_RATE or (kind == "avi" and source.stream is not None):
            self.unit, self._is_fixed = step, True
        if codec == "mpeg4" and self.unit.denominator > _MPEG4_TICKS:
            self.unit, self._is_fixed = 1 / source.rate.limit_denominator(1001), True

    def stamp(self, frame: VideoFrame, notes: list[str]) -> None:
        if self.unit == self._old_unit:
            return
        start, length = self._origin * self._old_unit, frame.duration * self._old_unit
        time = start + self._unrounded((frame.pts or 0) * self._old_unit - start)
        self._last = max(round(time / self.unit), self._last + 1)
        if self._is_fixed and abs(self._last * self.unit - time) > 0.001:
            notes.append(f"timestamps were rounded to the fixed rate that {self._kind} or its codec needs")
        duration = 1 if self._is_fixed else round(self._unrounded(length) / self.unit)
        frame.pts, frame.duration, frame.time_base = self._last, duration, self.unit

    def _unrounded(self, seconds: Fraction) -> Fraction:
        """The whole number of frames that a span of time stands for, if it is within a tick of one."""
        exact = round(seconds / self._step) * self._step if self._step else 0
        return Fraction(exact) if exact and abs(exact - seconds) <= self._old_unit else seconds
