"""The other tracks: copied where the container can hold them, else converted, else left out with a note."""

import io
from fractions import Fraction
from typing import Any

import av
from av import Packet
from av.stream import Disposition

from .pyav import open_container
from .source import Source

_SOUND = {"webm": "libopus", "avi": "pcm_s16le", "matroska": "flac"}
_SUBTITLES = {"mp4": "mov_text", "mov": "mov_text", "matroska": "ass", "webm": "webvtt"}
_MILLISECONDS = Fraction(1, 1000)


def copy_tags(old: Any, new: Any) -> None:
    """Copy all tags but those that describe the old encoding."""
    stale = (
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
    new.metadata.update({key: value for key, value in old.metadata.items() if not key.upper().startswith(stale)})


class Copy:
    def __init__(self, output: Any, old: Any) -> None:
        self.stream = output.add_stream_from_template(old, opaque=True)
        if old.type == "video" and old.codec_context.codec_tag == "hvc1" and output.format.name in ("mp4", "mov"):
            self.stream.codec_context.codec_tag = "hvc1"
        # Without an edit list, sound that the source hides would play.
        self._hide = old.type == "audio" and output.format.name not in ("mp4", "mov")

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        if packet is None or (self._hide and packet.pts is not None and packet.pts * packet.time_base < -0.1):
            return []
        packet.stream = self.stream
        return [packet]


class Sound:
    def __init__(self, output: Any, old: Any, codec: str) -> None:
        self._decoder = decoder = old.codec_context
        rates, channels = av.Codec(codec, "w").audio_rates, decoder.layout.nb_channels
        layout = decoder.layout.name if "channels" not in decoder.layout.name else f"{channels}c"
        rate = decoder.rate if not rates or decoder.rate in rates else 48000
        self.stream = output.add_stream(codec, rate=rate, layout=layout.replace("(side)", ""))
        if codec in ("aac", "libopus"):
            self.stream.codec_context.bit_rate = min(128_000, 3 * decoder.rate) * channels
        elif decoder.format.bytes > 2 and codec in ("flac", "alac"):
            self.stream.codec_context.format = "s32" if codec == "flac" else "s32p"

    def packets(self, packet: "Packet[Any] | None") -> list["Packet[Any]"]:
        frames = self._decoder.decode(packet)
        if packet is None:
            frames.append(None)  # flushes the encoder
        return [made for frame in frames for made in self.stream.encode(frame)]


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


Track = Copy | Sound | Subtitles


def _holds(kind: str, old: Any) -> bool:
    """Whether the container can hold this track. Only writing a trial header tells for sure."""
    codec = old.codec_context.codec.canonical_name if old.codec_context else old.name
    # FFmpeg would write these in a way that players do not read.
    if (kind == "mp4" and str(codec).startswith("pcm_")) or (
        old.type == "data" and (codec != "bin_data" or kind not in ("mp4", "mov"))
    ):
        return False
    if kind == "avi" and (
        old.type != "audio" or not (codec in ("mp3", "mp2", "ac3") or str(codec).startswith(("pcm_", "adpcm_")))
    ):
        return False
    try:
        with open_container(io.BytesIO(), "w", format=kind) as trial:
            trial.add_stream_from_template(old, opaque=True)
            trial.start_encoding()
    except (ValueError, av.FFmpegError):
        return False
    return old.type != "attachment" or kind == "matroska"


def add_track(output: Any, source: Source, old: Any, lossless: bool, notes: list[str]) -> Track | None:
    kind, decoder = output.format.name, old.codec_context
    label = f"{old.type} track {old.index} ({decoder.codec.canonical_name if decoder else old.name or 'unknown'})"
    if old.type == "data" and ("timecode" in old.metadata or (old.name == "bin_data" and source.container.chapters())):
        return None  # the muxer makes these anew, from the tags and the chapters
    if old.type == "video" and source.span and not old.disposition & Disposition.attached_pic:
        notes.append(f"{label} was left out, as it cannot be cut without encoding it")
        return None
    track: Track
    if _holds(kind, old):
        track = Copy(output, old)
    elif decoder and old.type == "audio":
        codec = _SOUND.get(kind, "alac" if lossless else "aac")
        track = Sound(output, old, codec)
        notes.append(f"{label} was converted to {codec}, as {kind} cannot hold it")
    elif decoder and old.type == "subtitle" and decoder.codec.text_sub and kind in _SUBTITLES:
        track = Subtitles(output, old, _SUBTITLES[kind])
        notes.append(f"{label} was converted to {_SUBTITLES[kind]}, as {kind} cannot hold it")
    else:
        notes.append(f"{label} was left out, as it cannot be written to {kind}")
        return None
    copy_tags(old, track.stream)
    track.stream.disposition = old.disposition
    return track
