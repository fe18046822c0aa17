"""The other tracks: copied where the container can hold them, else converted, else left out with a note."""

import io
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import av
from av import Packet
from av.stream import Disposition

from .clock import unit_of
from .pyav import failure_of, fraction, open_container
from .source import Source
from .span import later_timecode

_SOUND = {"webm": "libopus", "avi": "pcm_s16le", "matroska": "flac"}
_SUBTITLES = {"mp4": "mov_text", "mov": "mov_text", "matroska": "ass", "webm": "webvtt"}
_MILLISECONDS = Fraction(1, 1000)
_STALE = (
    "ENCODER",
    "ALPHA_MODE",
    "DURATION",
    "BPS",
    "NUMBER_OF_",
    "_STATISTICS_",
    "MAJOR_BRAND",
    "MINOR_VERSION",
    "COMPATIBLE_BRANDS",
)
#: In seconds: what a decoder may need before the first sample that plays, and how far sound may stray from its
#: timestamps.
_PRIMING, _DRIFT = 0.1, 0.04
#: The sound that AVI holds, and is to count in frames.
_IN_FRAMES = ("mp3", "mp2", "ac3")
_AC3_SYNC = b"\x0b\x77"


def lasting_tags(owner: Any) -> dict[str, str]:
    """All tags but those that describe the old encoding."""
    return {key: value for key, value in owner.metadata.items() if not key.upper().startswith(_STALE)}


def copy_tags(old: Any, new: Any, source: Source) -> None:
    tags = lasting_tags(old)
    if isinstance(old, av.stream.Stream) and "name" in tags:  # an MP4's track title is read under this key
        tags.setdefault("title", tags.pop("name"))
    for key, value in tags.items():
        is_later = source.span and key.lower() == "timecode"
        new.metadata[key] = later_timecode(value, source.seconds_skipped, source.timecode_rate) if is_later else value


class Copy:
    def __init__(self, output: Any, old: Any, notes: list[str]) -> None:
        self.stream = output.add_stream_from_template(old, opaque=True)
        if old.type == "video" and old.codec_context.codec_tag == "hvc1" and output.format.name in ("mp4", "mov"):
            self.stream.codec_context.codec_tag = "hvc1"
        if output.format.name == "avi" and old.type == "audio" and old.codec_context.name.startswith(_IN_FRAMES):
            # With a block size, AVI would count this sound in bytes. PyAV sets options only as it opens a codec.
            self.stream.codec_context.options = {"block_align": "0"}
            self.stream.codec_context.open()
        self._label, self._is_sound, self._notes = label_of(old), old.type == "audio", notes
        self._has_edit_list, self._counts_packets = output.format.name in ("mp4", "mov"), output.format.name == "avi"
        self._last: tuple[int, int] | None = None
        self._is_parsed = self._is_sound and self._has_edit_list and old.codec_context.name in ("ac3", "eac3")

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        if packet is None or (self._is_sound and not self._takes_sound(packet)):
            return []
        packet.stream = self.stream
        return [packet]

    def _takes_sound(self, packet: "Packet[Any]") -> bool:
        if self._is_parsed and not bytes(packet).startswith(_AC3_SYNC):  # MP4's muxer would fail, and for good
            if self._last:
                self._notes.append(f"{self._label} is damaged, and what could not be read was dropped")
            return False
        if packet.dts is None:
            packet.dts = sum(self._last or (0, 0)) if packet.pts is None else packet.pts
        packet.pts = packet.dts if packet.pts is None else packet.pts
        time = packet.pts * unit_of(packet)
        # An edit list can hide the start. A decoder needs a little of that, and more would play.
        if (packet.is_discard and time > 0) or (time < -_PRIMING and not self._has_edit_list):
            self._notes.append(f"the sound that an edit list hides in {self._label} was dropped")
            return False
        if (self._counts_packets and not self._renumber(packet)) or (self._last and packet.dts <= self._last[0]):
            self._notes.append(f"{self._label} overlaps itself, and the sound that came twice was dropped")
            return False
        self._last = packet.dts, packet.duration or 1
        return True

    def _renumber(self, packet: "Packet[Any]") -> bool:
        """Keep timestamps rising. AVI's tick may be a whole packet, so that two times could round to one.

        False if the packet is too early for that.
        """
        tick = fraction(self.stream.time_base) or unit_of(packet)
        due, duration = (round((ticks or 0) * unit_of(packet) / tick) for ticks in (packet.dts, packet.duration))
        place = max(due, self._last[0] + 1) if self._last else due
        packet.time_base, packet.pts, packet.dts, packet.duration = tick, place, place, duration
        return place - due <= 1


class Sound:
    """Converts a sound track. It is timed by its sample count, with silence in any gap, so that it stays in step."""

    def __init__(self, output: Any, old: Any, codec: str) -> None:
        self._decoder = decoder = old.codec_context
        rates, channels = av.Codec(codec, "w").audio_rates, decoder.layout.nb_channels
        layout = decoder.layout.name if "channels" not in decoder.layout.name else f"{channels}c"
        rate = decoder.rate if not rates or decoder.rate in rates else 48000
        self.stream = output.add_stream(codec, rate=rate, layout=layout.replace("(side)", ""))
        self._encoder = encoder = self.stream.codec_context
        if codec in ("aac", "libopus"):
            encoder.bit_rate = min(128_000, 3 * decoder.rate) * channels
        elif decoder.format and decoder.format.bytes > 2 and codec in ("flac", "alac"):
            encoder.format = "s32" if codec == "flac" else "s32p"
        self._resampler: av.AudioResampler | None = None
        self._kind: tuple[str, str, int] | None = None
        self._position: int | None = 0 if output.format.name == "avi" else None  # AVI's tracks cannot start late

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        frames = [new for frame in self._decoder.decode(packet) for new in self._resampled(frame)]
        frames += self._resampler.resample(None) if packet is None and self._resampler else []
        made = [made for frame in frames for placed in self._placed(frame) for made in self.stream.encode(placed)]
        return made + self.stream.encode(None) if packet is None else made

    def _resampled(self, frame: av.AudioFrame) -> list[av.AudioFrame]:
        """Resample to the encoder's format. A broadcast may change its channels or rate between programmes."""
        rest, encoder = [], self._encoder
        if (kind := (frame.format.name, frame.layout.name, frame.rate)) != self._kind or not self._resampler:
            rest = self._resampler.resample(None) if self._resampler else []
            self._resampler, self._kind = av.AudioResampler(encoder.format, encoder.layout, encoder.rate), kind
        return rest + self._resampler.resample(frame)

    def _placed(self, frame: av.AudioFrame) -> Iterator[av.AudioFrame]:
        rate, unit = self._encoder.rate, fraction(frame.time_base)
        due = round(frame.pts * unit * rate) if frame.pts is not None and unit else self._position or 0
        self._position = due if self._position is None else self._position
        if self._position - due > _DRIFT * rate:
            return
        while due - self._position > _DRIFT * rate:
            silence = av.AudioFrame(frame.format.name, frame.layout.name, min(due - self._position, rate))
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            yield self._next(silence)
        yield self._next(frame)

    def _next(self, frame: av.AudioFrame) -> av.AudioFrame:
        frame.rate, frame.time_base, frame.pts = self._encoder.rate, Fraction(1, self._encoder.rate), self._position
        self._position = (self._position or 0) + frame.samples
        return frame


class Subtitles:
    def __init__(self, output: Any, old: Any, codec: str) -> None:
        self._decoder = old.codec_context
        self._decoder.open(strict=False)
        self.stream = output.add_stream(codec, time_base=_MILLISECONDS)
        self.stream.codec_context.subtitle_header = self._decoder.subtitle_header

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        cue = None if packet is None or packet.pts is None else self._decoder.decode2(packet)
        if not cue or packet is None or packet.pts is None:
            return []
        made = self.stream.codec_context.encode_subtitle(cue)
        made.stream, made.time_base = self.stream, _MILLISECONDS
        made.pts = made.dts = round(packet.pts * packet.time_base * 1000)
        made.duration = round((packet.duration or 0) * packet.time_base * 1000)
        return [made]


class Cover:
    """Matroska holds cover art as an attachment. As a track, it would become a video of one frame."""

    def __init__(self, output: Any, old: Any, picture: bytes) -> None:
        kind = old.codec_context.codec.canonical_name.replace("mjpeg", "jpeg")
        name, mimetype = old.metadata.get("filename", f"cover.{kind.replace('jpeg', 'jpg')}"), f"image/{kind}"
        self.stream = output.add_attachment(name, old.metadata.get("mimetype", mimetype), picture)

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        return []


Track = Copy | Sound | Subtitles | Cover


def label_of(track: Any) -> str:
    decoder = track.codec_context
    name = decoder.codec.canonical_name if decoder else track.name if track.type in ("data", "attachment") else None
    return f"{track.type} track {track.index} ({name or 'unknown'})"


def _failure(kind: str, add: Callable[[Any], object]) -> str | None:
    """Why the container refuses a track, or None. Only writing a trial header tells for sure."""

    def trial() -> None:
        with open_container(io.BytesIO(), "w", format=kind) as output:
            add(output)
            output.start_encoding()

    return failure_of(trial)


def _holds(kind: str, old: Any) -> bool:
    """Whether the container can hold this track as it is."""
    if old.codec_context is None:
        is_data = old.type == "data" and old.name == "bin_data" and kind in ("mp4", "mov")
        if not (is_data or (old.type == "attachment" and kind == "matroska")):
            return False
    elif kind in ("mp4", "avi"):  # FFmpeg would write some in a way that players do not read
        codec = old.codec_context.codec.canonical_name
        if codec.startswith("pcm_") if kind == "mp4" else not codec.startswith((*_IN_FRAMES, "pcm_", "adpcm_")):
            return False
    return not _failure(kind, lambda output: output.add_stream_from_template(old, opaque=True))


def _has_sound(decoder: Any, source: Source) -> bool:
    """Whether an audio track is real.

    A damaged FLV tag passes for a new track, which lacks the header that AAC needs.
    """
    if source.container.format.name == "flv" and decoder.name == "aac" and not decoder.extradata:
        return False
    return bool(decoder.rate and decoder.layout.nb_channels)


def add_track(
    output: Any, source: Source, old: Any, first: "Packet[Any] | None", lossless: bool, notes: list[str]
) -> Track | None:
    """`first` is the track's first packet, if that has come."""
    kind, decoder, label = output.format.name, old.codec_context, label_of(old)
    if old.type == "data" and ("timecode" in old.metadata or (old.name == "bin_data" and source.container.chapters())):
        return None  # the muxer makes these anew, from the tags and the chapters
    if old.type == "video" and source.span and not old.disposition & Disposition.attached_pic:
        notes.append(f"{label} was left out, as it cannot be cut without encoding it")
        return None
    if old.type == "audio" and decoder and not _has_sound(decoder, source):
        notes.append(f"{label} was left out, as no sound was found in it")
        return None
    track: Track
    if kind == "matroska" and decoder and first and old.disposition & Disposition.attached_pic:
        track = Cover(output, old, bytes(first))
    elif _holds(kind, old):
        track = Copy(output, old, notes)
        if kind == "avi" and decoder and decoder.name.startswith("adpcm_") and first and first.duration:
            # AVI times these blocks by the bit rate, which their source's header may state wrongly.
            track.stream.codec_context.bit_rate = round(8 * first.size / (first.duration * unit_of(first)))
    elif decoder and old.type == "audio":
        codec = _SOUND.get(kind, "alac" if lossless else "aac")
        if reason := _failure(kind, lambda trial: Sound(trial, old, codec)):
            raise ValueError(f"{label} cannot be written to {kind} as {codec} ({reason}); write .mkv or .mov")
        track = Sound(output, old, codec)
        rate = track.stream.codec_context.rate
        new_rate = "" if rate == decoder.rate else f" at {rate} Hz"
        notes.append(f"{label} was converted to {codec}{new_rate}, as {kind} cannot hold it")
    elif decoder and old.type == "subtitle" and decoder.codec.text_sub and kind in _SUBTITLES:
        track = Subtitles(output, old, _SUBTITLES[kind])
        notes.append(f"{label} was converted to {_SUBTITLES[kind]}, as {kind} cannot hold it")
    else:
        is_known = decoder or old.type in ("data", "attachment")
        reason = f"it cannot be written to {kind}" if is_known else "FFmpeg does not know its codec"
        notes.append(f"{label} was left out, as {reason}")
        return None
    copy_tags(old, track.stream, source)
    if not isinstance(track, Cover):
        track.stream.disposition = old.disposition
    return track
