"""One clock for all tracks of a recording, which starts at 0 and never jumps.

An MPEG stream counts from anywhere, wraps, and restarts where recordings were joined. The picture leads: each jump of
its timestamps begins an epoch, with an offset that closes the jump. The other tracks take the same offsets, and so
stay in step.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import av
from av import Packet
from av.format import Flags

#: In seconds. A longer step forward, or any step back beyond jitter, is a jump; a shorter one is a gap in the
#: recording.
_LONGEST_GAP, _JITTER = 10, Fraction(1, 10)
#: Frames are stored out of order by less than this, and tracks lie less far apart in the file.
_DISORDER = 2
#: Between decoding a frame and showing it, no codec has more frames than this.
_MOST_DELAY = 32
#: The seconds that are assumed for a file that declares no length.
_UNKNOWN_LENGTH = 3600
_WRAP = Fraction(1 << 33, 90000)


def track_of(packet: "Packet[Any]") -> Any:
    """The packet's track. A demuxer's packet always has one."""
    return packet.stream


def time_of(packet: "Packet[Any]") -> Fraction | None:
    """The packet's presentation time in seconds, or else its decoding time."""
    ticks = packet.dts if packet.pts is None else packet.pts
    return None if ticks is None else ticks * unit_of(packet)


def unit_of(packet: "Packet[Any]") -> Fraction:
    return Fraction(packet.time_base.numerator, packet.time_base.denominator)


def move(packet: "Packet[Any]", seconds: Fraction) -> "Packet[Any]":
    if seconds:
        ticks = round(seconds / unit_of(packet))
        packet.pts, packet.dts = (None if time is None else time + ticks for time in (packet.pts, packet.dts))
    return packet


def shown(seconds: Fraction | float) -> str:
    """A time as text, in the form that `--start` takes."""
    minutes, rest = divmod(round(max(seconds, 0) * 100), 6000)
    return f"{f'{minutes // 60}:{minutes % 60:02}' if minutes >= 60 else minutes}:{rest / 100:05.2f}"


def listed(places: list[str]) -> str:
    return ", ".join(places[:4]) + (f" and {len(places) - 4} more places" if len(places) > 4 else "")


@dataclass
class _Track:
    epoch: int = 0
    #: Where its last packet began and ended, by the file's own timestamps.
    last: Fraction | None = None
    end: Fraction = Fraction(0)
    #: The offset that closes jumps which this track made and the picture did not.
    shift: Fraction = Fraction(0)
    #: Packets past a jump that the picture has yet to make, and where the picture was at the first.
    waiting: list["Packet[Any]"] = field(default_factory=list)
    since: Fraction = Fraction(0)


class Clock:
    def __init__(self, container: Any, picture: int, frame_seconds: Fraction) -> None:
        start = Fraction(container.start_time or 0, av.time_base)
        self.may_jump = bool(container.format.flags & Flags.ts_discont.value)
        #: The file's own time that becomes 0. A small offset is part of a file's timing, and stays.
        self.origin = start if self.may_jump or start > 1 else Fraction(0)
        #: Where the first track starts, and where the clock jumped.
        self.start, self.jumps = start - self.origin, list[Fraction]()
        self._end = start + (Fraction(container.duration or 0, av.time_base) or _UNKNOWN_LENGTH)
        self._mended: list[Fraction] = []
        self._picture, self._frame_seconds, self._position = picture, frame_seconds, Fraction(0)
        self._offsets, self._tracks, self._wraps = [-self.origin], dict[int, _Track](), False

    def __call__(self, packet: "Packet[Any]") -> list["Packet[Any]"]:
        """The packets that are ready, with their new times. One with no data ends its track."""
        track = self._tracks.setdefault(track_of(packet).index, _Track(end=self.start + self.origin))
        self._reconcile(packet, track)
        if not self.may_jump:
            return [move(packet, self._correction(packet, track) - self.origin)]
        if track_of(packet).index == self._picture:
            self._lead(packet, track)
            return [packet, *(each for other in self._tracks.values() for each in self._released(other))]
        if not track.waiting:
            track.since = self._position
        track.waiting.append(packet)
        return self._released(track, at_end=not packet.size)

    def notes(self) -> list[str]:
        notes = ["the source's clock wraps around, and was followed through that"] if self._wraps else []
        if self.jumps:
            places = listed(list(dict.fromkeys(map(shown, self.jumps))))
            notes.append(f"the source's clock jumps at {places}, as where recordings were joined; the output runs on")
        if self._mended:
            places = listed(list(dict.fromkeys(map(shown, self._mended))))
            notes.append(f"the source's timestamps are damaged at {places}, and were counted on from those before")
        if self.origin and not self.may_jump:
            notes.append(f"the source starts at {shown(self.origin)} by its own clock, and the output at 0")
        return notes

    def _reconcile(self, packet: "Packet[Any]", track: _Track) -> None:
        """Repair a packet whose pts and dts lie far apart, by keeping the one that is nearer to its track's time."""
        if packet.pts is None or packet.dts is None or packet.pts == packet.dts:
            return
        unit = unit_of(packet)
        near, far = sorted((packet.pts, packet.dts), key=lambda ticks: abs(ticks * unit - track.end))
        is_possible = not self.may_jump and self.origin - _LONGEST_GAP <= far * unit <= self._end + _LONGEST_GAP
        longest = max(Fraction(_LONGEST_GAP), _MOST_DELAY * self._frame_seconds)
        if abs(far - near) * unit > longest and not is_possible:
            packet.pts = packet.dts = near
            self._mended.append(track.end + self._offsets[-1])

    def _correction(self, packet: "Packet[Any]", track: _Track) -> Fraction:
        """The offset that undoes a leap past the file's end.

        Such a leap is damage, and could be filled with days of silence.
        """
        if (time := _stored_at(packet)) is None or track_of(packet).type not in ("video", "audio"):
            return Fraction(0)
        if time <= max(self._end, track.end) + _LONGEST_GAP:
            track.shift = Fraction(0)
        elif track.last is None or not _follows(track, time + track.shift, _DISORDER):
            track.shift = track.end - time
            self._mended.append(track.end - self.origin)
        _advance(track, packet, time + track.shift, self._frame_seconds * (track_of(packet).index == self._picture))
        return track.shift

    def _lead(self, packet: "Packet[Any]", track: _Track) -> None:
        if (time := _stored_at(packet)) is not None:
            if track.last is not None:
                if not _follows(track, time, _JITTER if packet.dts is not None else _DISORDER):
                    self.jumps.append(track.end + self._offsets[-1])
                    self._offsets.append(self.jumps[-1] - time)
                elif track.last // _WRAP < time // _WRAP and (time > 1 or self.origin < -_JITTER):
                    self._wraps = True  # FFmpeg has unwrapped it, on one side or the other
            _advance(track, packet, time, self._frame_seconds)
            self._position = time + self._offsets[-1]
        move(packet, self._offsets[-1])

    def _released(self, track: _Track, at_end: bool = False) -> list["Packet[Any]"]:
        ready = []
        while track.waiting:
            packet = track.waiting[0]
            if (time := _stored_at(packet)) is not None:
                if not self._join_epoch(track, time):
                    if not at_end and self._position < track.since + _DISORDER:
                        break
                    if track.last is not None and track_of(packet).type == "audio":
                        track.shift += track.end - time
                        self.jumps.append(time + track.shift + self._offsets[track.epoch])
                _advance(track, packet, time, Fraction(0))
            ready.append(move(track.waiting.pop(0), self._offsets[track.epoch] + track.shift))
        return ready

    def _join_epoch(self, track: _Track, time: Fraction) -> bool:
        """Take the epoch that puts a packet nearest to the picture. False if there is none yet."""
        gaps = {
            epoch: abs(time + self._offsets[epoch] - self._position)
            for epoch in range(max(track.epoch, len(self._offsets) - 3), len(self._offsets))
            if epoch > track.epoch or track.last is None or time >= track.last - _JITTER
        }
        if track.last is not None and _follows(track, time, _JITTER) and gaps.keys() == {track.epoch}:
            return True
        epoch = min(gaps, key=gaps.__getitem__, default=None)
        if epoch is None or gaps[epoch] > _LONGEST_GAP:
            return False
        track.epoch, track.shift = epoch, track.shift * (epoch == track.epoch)
        return True


def _stored_at(packet: "Packet[Any]") -> Fraction | None:
    return time_of(packet) if packet.dts is None else packet.dts * unit_of(packet)


def _follows(track: _Track, time: Fraction, slack: Fraction | int) -> bool:
    assert track.last is not None
    return track.last - slack <= time <= track.end + _LONGEST_GAP


def _advance(track: _Track, packet: "Packet[Any]", time: Fraction, usual: Fraction) -> None:
    track.last, track.end = time, time + ((packet.duration or 0) * unit_of(packet) or usual)
