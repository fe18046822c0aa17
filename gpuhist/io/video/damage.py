"""What a damaged recording has lost, and when.

A gap in the timestamps may be a varying frame rate, and a packet that is flagged as corrupt may only lie at a join. So
a loss is a gap beside some other sign of damage.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import av
from av import Packet

from .clock import listed, shown, time_of, track_of, unit_of
from .span import Span

PICTURE = "picture"
#: In seconds: how far a sign of damage may lie from a gap, for the gap to count as a loss.
_NEAR = 1
#: These demuxers skip what they cannot read, and say nothing. Their packets otherwise lie less than so many bytes
#: apart.
_SKIPPING, _MOST_BETWEEN = ("matroska,webm", "flv"), 256
#: These demuxers skip damage without any sign, so every gap is reported.
_BLIND = ("asf", "ogg", "rm", "mxf")
#: In these, encoders also skip frames, so a gap is called damage only beside other signs.
_GAPPY = ("asf", "rm")
#: In seconds. PyAV 18's FFmpeg mistimes a Vorbis packet where long blocks give way to short ones.
_VORBIS_SLACK = Fraction(1, 40)

#: Where frames are missing, in seconds. If the two times are equal, a frame did not decode well there.
Loss: TypeAlias = tuple[float, float]


class Damage:
    def __init__(self, container: Any) -> None:
        self._skips = container.format.name in _SKIPPING
        self._previous: tuple[Packet[Any], int] | None = None
        self._is_blind, self._is_ogg = container.format.name in _BLIND, container.format.name == "ogg"
        self._is_gappy = container.format.name in _GAPPY
        self._suspect_until: Fraction | float = math.inf if self._is_blind else -math.inf
        self._repeats: set[Fraction | None] = set()
        #: Each track's last decoding time, in its own ticks.
        self.last_ticks: dict[int, int] = {}
        self._ends: dict[str, Fraction] = {}
        #: For the picture and each sound track: the spans that are missing, and the times of what did not decode well.
        self._lost: dict[str, list[Span]] = {}
        self._faults: dict[str, list[Fraction]] = {}
        #: The latest time that any track has reached.
        self.latest = Fraction(0)

    def is_usable(self, packet: "Packet[Any]") -> bool:
        """Look at each packet of the file in turn."""
        time = time_of(packet)
        if packet.is_corrupt or (self._skips and self._skipped_before(packet)):
            self.suspect(time)
        if time is None:
            return True
        self.last_ticks[track_of(packet).index] = packet.dts or 0
        seconds = (packet.duration or 0) * unit_of(packet)
        self.latest = max(self.latest, time + seconds)
        if track_of(packet).type == "audio":
            label = f"sound of track {track_of(packet).index}"
            if packet.is_corrupt and not _decodes(packet):
                self.fault(label, time)
                return False
            self.advance(label, time, seconds)
        return True

    def repeat(self, packet: "Packet[Any]") -> None:
        """Record an empty packet, which shows the last frame for longer, and so leaves no gap."""
        self._repeats.add(time_of(packet))

    def _skipped_before(self, packet: "Packet[Any]") -> bool:
        previous, end = self._previous or (None, 0)
        if packet.pos is None:
            return False
        self._previous = packet, max(packet.pos, end * (packet.pos == (previous and previous.pos))) + packet.size
        if previous is None or packet.pos - end < _MOST_BETWEEN:
            return False
        return packet.pos - end - sum(each.buffer_size for each in previous.iter_sidedata()) >= _MOST_BETWEEN

    def suspect(self, time: Fraction | None = None) -> None:
        self._suspect_until = max(self._suspect_until, (self.latest if time is None else time) + _NEAR)

    def fault(self, label: str, time: Fraction) -> None:
        self.suspect(time)
        faults = self._faults.setdefault(label, [])
        if not faults or abs(time - faults[-1]) > _NEAR:
            faults.append(time)

    def advance(self, label: str, time: Fraction, seconds: Fraction) -> None:
        """Record that a frame or packet has arrived, and any loss before it."""
        end = self._ends.pop(label, time)
        while label == PICTURE and self._repeats and end in self._repeats:  # Python caches each hash of a Fraction
            self._repeats.remove(end)
            end += seconds
        slack = _VORBIS_SLACK if label != PICTURE and self._is_ogg else 0
        if time - end - slack > seconds / 2 > 0 and end <= self._suspect_until:
            self.lose(label, Span(end, time))
        if seconds:
            self._ends[label] = time + seconds

    def lose(self, label: str, span: Span) -> None:
        self._lost.setdefault(label, []).append(span)

    def picture_losses(self, start: Fraction | float, stop: Fraction | float) -> list[Loss]:
        """Those that follow a frame of this span."""
        gaps = [(float(first), float(last)) for first, last in self._lost.get(PICTURE, []) if start < last <= stop]
        return gaps + [(float(time),) * 2 for time in self._faults.get(PICTURE, []) if start <= time < stop]

    def replace_picture_losses(self, losses: Sequence[Loss]) -> None:
        self._lost[PICTURE], self._faults[PICTURE] = [], []
        for start, stop in losses:
            if start == stop:
                self.fault(PICTURE, Fraction(start))
            else:
                self.lose(PICTURE, Span(Fraction(start), Fraction(stop)))

    def notes(self, wanted: Span, jumps: list[Fraction], rate: Fraction) -> list[str]:
        """Notes on the damage within the wanted span. A gap beside a jump of the clock is a join, and no loss."""
        notes = []
        for label in sorted({*self._lost, *self._faults}):
            cut = (Span(max(start, wanted.start), min(stop, wanted.stop)) for start, stop in self._lost.get(label, []))
            lost = [span for span in cut if span.start < span.stop and not any(_is_near(jump, span) for jump in jumps)]
            unexplained = [span for span in lost if label == PICTURE and self._is_gappy and not self._has_sign(span)]
            if damaged := [span for span in lost if span not in unexplained]:
                amount, places = _amount(label, damaged, rate), _places(damaged)
                notes.append(f"the source is damaged, and {amount} could not be read: {places}")
            if unexplained:
                amount, places = _amount(label, unexplained, rate), _places(unexplained)
                notes.append(f"the source has gaps, where its encoder skipped {amount} or they are lost: {places}")
            faults = [time for time in self._faults.get(label, []) if wanted.start <= time < wanted.stop]
            if places := listed([shown(time) for time in faults if not any(_is_near(time, span) for span in lost)]):
                notes.append(
                    f"the source's {label} is damaged at {places}; what the decoder could not patch is missing"
                )
        return notes

    def _has_sign(self, gap: Span) -> bool:
        """Whether something failed to decode beside a gap in the picture, or the sound has a gap too."""
        gaps_in_sound = (span.start for label, spans in self._lost.items() if label != PICTURE for span in spans)
        return any(_is_near(time, gap) for times in (*self._faults.values(), gaps_in_sound) for time in times)


def _amount(label: str, spans: list[Span], rate: Fraction) -> str:
    seconds = sum(stop - start for start, stop in spans)
    if label == PICTURE:
        return f"{max(1, round(seconds * rate))} of its frames"
    return f"{float(seconds):.2f} s of the {label}"


def _places(spans: list[Span]) -> str:
    return listed([f"{shown(start)} to {shown(stop)}" for start, stop in spans])


def _is_near(time: Fraction, span: Span) -> bool:
    return span.start - _NEAR <= time <= span.stop + _NEAR


def _decodes(packet: "Packet[Any]") -> bool:
    """Whether a packet can be decoded. It uses a new decoder, since the track's may be at work in another thread."""
    known = track_of(packet).codec_context
    if known is None:
        return True
    decoder: Any = av.CodecContext.create(known.codec, "r")
    decoder.extradata = known.extradata
    try:
        decoder.open()
    except av.FFmpegError:  # it needs more of the track's header than can be handed over
        return True
    try:
        decoder.decode(packet)
    except av.FFmpegError:
        return False
    return True
