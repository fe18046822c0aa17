"""Writing a video: to a container, or as Y4M."""

import contextlib
import os
import sys
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any, Protocol

import av
from av import VideoFrame
from av.stream import Disposition
from av.video.frame import PictureType

from ..formats import PIPE
from ..safe import WriteBehind
from . import encoders, hardware, header_matroska, header_mp4, pixels, y4m
from .clock import listed, shown, time_of, track_of
from .declared import CAPTIONS, DYNAMIC_HDR, beyond, differences, facts_of
from .display import Display
from .pyav import fraction, open_container
from .recording import FileSource
from .source import Item, Source
from .tracks import Track, add_track, copy_tags, label_of, lasting_tags

#: The tags that MP4 has atoms for.
_MP4_TAGS = {
    "title",
    "artist",
    "album",
    "album_artist",
    "comment",
    "composer",
    "copyright",
    "creation_time",
    "date",
    "description",
    "genre",
    "location",
    "location-eng",
    "synopsis",
    "track",
    "timecode",
}

_IN_Y4M = ("alpha", "colour range", "chroma siting", "pixel aspect ratio", "scan")
#: The codecs whose frames may carry closed captions.
_CAPTIONED = ("h264", "hevc", "mpeg2video", "av1")


class Sink(Protocol):
    notes: list[str]

    def write(self, item: Item) -> None: ...

    def finish(self) -> None:
        """Flush what is buffered. Only after this is the output complete."""

    def close(self) -> None: ...


def other_tracks(source: Source, where: str) -> list[str]:
    kinds = (
        sorted({track.type for track in source.container.streams if track is not source.stream})
        if source.container
        else []
    )
    return [f"other tracks ({', '.join(kinds)}) were left out, as {where} cannot hold them"] if kinds else []


def _is_attached(track: Any) -> bool:
    return track.type == "attachment" or bool(track.disposition & Disposition.attached_pic)


class ContainerSink:
    """The header needs the first frame, so packets that come before it wait."""

    def __init__(self, path: Path, kind: str, source: Source, quality: encoders.Quality) -> None:
        os.environ.setdefault("SVT_LOG", "1")  # else that encoder prints its settings
        self.notes: list[str] = []
        self._source, self._quality, self._kind, self._convert = source, quality, kind, pixels.Converter()
        options = {"avoid_negative_ts": "disabled"} if kind in ("matroska", "webm") else {}
        if kind in ("mp4", "mov"):
            tags = lasting_tags(source.container) if source.container else {}
            other_tags = {tag.lower() for tag in tags} - _MP4_TAGS - {"xmp"}
            options["movflags"] = (
                "+write_colr" + "+use_metadata_tags" * bool(other_tags) + "+faststart" * source.index_first
            )
            options["movie_timescale"] = str(source.time_base.denominator * -(-1000 // source.time_base.denominator))
        self._output = open_container(f"file:{path}", "w", format=kind, container_options=options)
        self._stream: Any = None
        self._tracks: dict[int, Track | None] = {}
        self._waiting: list[av.Packet[Any]] = []
        self._durations: dict[int | None, int] = {}
        self._last, self._path, self._behind = -1, path, WriteBehind(path)
        self._amend: Callable[[], None] | None = None
        self._copied_format: str | None = None
        self._takes_device, self._xmp, self._chapters = False, "", 0
        #: For each other track, the times of packets that could not be converted or written.
        self._dropped: dict[str, list[Fraction]] = {}

    def takes_borrowed(self, frame: VideoFrame) -> bool:
        """Whether `pixels.with_planes` may stand in for this frame.

        x264 copies a picture at once. Other encoders may free theirs in their own thread, which would deadlock on the
        GIL as we close them. They also read frame tags that PyAV cannot set.
        """
        return frame.format.name == self._copied_format and pixels.is_plain(frame)

    def write(self, item: Item) -> None:
        if isinstance(item, VideoFrame):
            if self._stream is None:
                self._start(item)
            else:
                self._mux(self._encode(item))
        elif self._stream is None:
            self._waiting.append(item)
        elif item.stream is not None and (track := self._tracks.get(item.stream.index)):
            self._pass_on(track, item.stream, item)

    def _pass_on(self, track: Track, old: Any, packet: "av.Packet[Any] | None") -> None:
        """One bad packet does not stop the rest."""
        time, is_muxing = packet and time_of(packet), False
        try:
            made, is_muxing = track.packets(packet), True
            self._output.mux(made)
        except av.FFmpegError as error:
            # A decoder may give any error for bad data. From the muxer, an OSError is the disk's.
            if isinstance(error, MemoryError) or (is_muxing and isinstance(error, OSError)):
                raise
            self._dropped.setdefault(label_of(old), []).extend([] if time is None else [time])

    def _start(self, first: VideoFrame) -> None:
        source, output = self._source, self._output
        frame = self._convert.planar(first)
        self._choice = choice = encoders.choose(output, source, frame, self._quality, self.notes)
        # Matroska's muxer numbers its tracks by place, and so needs attachments to come last.
        for old in sorted(source.container.streams, key=_is_attached) if source.container else [None]:
            if old is None or old is source.stream:
                self._add_picture(choice, frame)
            else:
                packet = next((each for each in self._waiting if track_of(each) is old), None)
                self._tracks[old.index] = add_track(output, source, old, packet, self._quality.lossless, self.notes)
        if source.container:
            copy_tags(source.container, output, source)
            copy_tags(source.stream, self._stream, source)
            self._stream.disposition = source.stream.disposition & ~Disposition.multilayer
            if not source.geometry.stereo:
                self._stream.metadata.pop("stereo_mode", None)
            self._add_chapters()
            if self._kind == "avi" and "creation_time" in output.metadata:  # its one place for a date
                output.metadata.setdefault("date", output.metadata["creation_time"])
        self._plan_header(Display.of(frame, source.aspect, source.geometry, source.brightened))
        kept = [source.container.streams[index] for index, track in self._tracks.items() if track]
        self._expected = facts_of(source, self._for_encoder(frame), kept)
        if source.span and not self._chapters:
            self._expected.pop("chapters", None)
        if hardware.on_device(first) and choice.codec in hardware.ENCODERS:
            self._stream.codec_context.pix_fmt, self._takes_device = "cuda", True
        packets = self._encode(first)  # before the header, since an encoder joins a frame's device only as it opens
        output.start_encoding()
        for packet in self._waiting:
            self.write(packet)
        self._waiting.clear()
        self._mux(packets)
        if choice.codec == "libx264" and source.field_order < 2:
            self._copied_format = choice.format

    def _add_picture(self, choice: encoders.Choice, frame: VideoFrame) -> None:
        source, kind, note = self._source, self._kind, self.notes.append
        stream: Any = self._output.add_stream(choice.codec, rate=source.rate)
        self._stream = stream
        encoders.configure(stream.codec_context, choice, source, frame)
        if kind == "avi" and source.stream is not None:  # AVI stores a frame, or a gap, for every tick of its time base
            stream.codec_context.time_base = 1 / (fraction(source.stream.guessed_rate) or source.rate)
        stream.time_base = stream.codec_context.time_base
        if choice.codec in ("libx265", "hevc_nvenc") and kind in ("mp4", "mov"):
            stream.codec_context.codec_tag = "hvc1"  # Apple's players read no other
        if (matrix := pixels.side_data(frame, "DISPLAYMATRIX")) is not None:
            stream.set_display_matrix(matrix.tolist())
        if DYNAMIC_HDR & {entry.name for entry in frame.side_data}:
            note("dynamic HDR metadata describes the old frames, so it was left out")

    def _plan_header(self, display: Display) -> None:
        """What PyAV cannot set on a track is written into the finished file."""
        if self._kind in ("matroska", "webm") and header_matroska.needed(display):
            header_matroska.reserve(self._stream)
            self._amend = lambda: header_matroska.amend(self._path, display)
        elif self._kind in ("mp4", "mov"):
            for key in [key for key in self._output.metadata if key.lower() == "xmp"]:
                self._xmp = self._output.metadata.pop(key)
            if header_mp4.boxes(display):
                header_mp4.reserve(self._stream, display)
                self._amend = lambda: header_mp4.amend(self._path, display)

    def _add_chapters(self) -> None:
        chapters, (start, stop) = [], self._source.span or (0, float("inf"))
        origin = self._source.origin
        for chapter in self._source.container.chapters():
            unit = fraction(chapter["time_base"]) or Fraction(1, av.time_base)
            first, last = max(chapter["start"] * unit - origin, start), min(chapter["end"] * unit - origin, stop)
            if first < last or not self._source.span:
                chapters.append(
                    chapter | {"start": round((first - start) / unit), "end": round((max(first, last) - start) / unit)}
                )
        self._output.set_chapters(chapters)
        self._chapters = len(chapters)

    def _for_encoder(self, frame: VideoFrame) -> VideoFrame:
        choice, frame = self._choice, self._convert.planar(frame)
        if choice.narrows:
            return self._convert.to_kind(frame, pixels.Kind(frame.width, frame.height, choice.format, False))
        return self._convert(frame, choice.format)

    def _encode(self, frame: VideoFrame | None) -> list[Any]:
        unit = fraction(self._stream.codec_context.time_base) or self._source.time_base
        if frame is not None:
            if not self._takes_device:
                frame = self._for_encoder(frame)
            if not self._choice.holds_captions and self._source.codec in _CAPTIONED and frame.side_data.get(CAPTIONS):
                self.notes.append(f"{self._choice.codec} cannot hold the closed captions; --codec libx264 keeps them")
            frame.pict_type = PictureType.NONE  # else the source's frame types would be forced
            if unit != self._source.time_base:
                exact = (frame.pts or 0) * self._source.time_base / unit
                self._last = max(round(exact), self._last + 1)
                if abs(self._last - exact) * unit > 0.001:
                    self.notes.append(f"timestamps were rounded to the fixed rate that {self._kind} or its codec needs")
                frame.pts, frame.duration, frame.time_base = self._last, 1, unit
            self._durations[frame.pts] = frame.duration
        return self._packets_of(frame)

    def _packets_of(self, frame: VideoFrame | None) -> list[Any]:
        return self._stream.encode(frame)

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, packet.duration)
            self._behind.grew(packet.size)
            self._output.mux(packet)

    def finish(self) -> None:
        self._mux(self._encode(None))
        for index, track in self._tracks.items():
            if track:
                self._pass_on(track, self._source.container.streams[index], None)
        self._output.close()
        if self._amend:
            self._amend()
        if self._xmp:
            header_mp4.append_xmp(self._path, self._xmp)
        for label, times in self._dropped.items():
            places = listed(list(dict.fromkeys(shown(int(time)) for time in times)) or ["its end"])
            self.notes.append(f"{label} is damaged near {places}, and what could not be read there was dropped")
        self._compare()

    def _compare(self) -> None:
        """Note whatever the finished file does not declare as the source did."""
        try:
            with contextlib.closing(FileSource(self._path, 1 << 62)) as written:
                frame = next(written.frames())
                others = [track for track in written.container.streams if track is not written.stream]
                found = facts_of(written, frame, others)
        except (ValueError, StopIteration):
            self.notes.append("the output could not be read back, so its tags were not checked")
        else:
            self.notes += differences(self._expected, found, f"{self._kind} with {self._choice.codec}")

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):
            self._output.close()


class Y4mSink:
    def __init__(self, path: Path, source: Source, lossless: bool) -> None:
        self._lossless = lossless
        self._file = os.fdopen(os.dup(sys.stdout.fileno()), "wb") if path == PIPE else path.open("wb")
        self._source, self._convert, self._format = source, pixels.Converter(), ""
        self.notes = other_tracks(source, "Y4M")
        self._count = self._first = 0

    def write(self, item: Item) -> None:
        if not isinstance(item, VideoFrame):
            return
        source = self._source
        if not self._count:
            kind = pixels.layout(item.format)
            self._format = pixels.planar_name(
                "444" if kind in ("rgb", "440", "410") else kind, pixels.depth(item.format), False
            )
            if self._format != item.format.name.replace("yuvj", "yuv"):
                self.notes.append(f"{item.format.name} became {self._format} for Y4M")
                if self._lossless and (pixels.has_alpha(item.format) or kind in ("rgb", "440", "410")):
                    raise ValueError(
                        f"Y4M cannot keep every sample of {item.format.name}; write .mkv, or drop --lossless"
                    )
            self.notes += beyond(source, item, _IN_Y4M, "Y4M")
            self._first = item.pts or 0
        frame = self._convert(item, self._format)
        if abs(((item.pts or 0) - self._first) * source.time_base * source.rate - self._count) > 0.5:
            self.notes.append("Y4M has a fixed rate, so the varying timestamps were left out")
        if not self._count:
            self._file.write(y4m.header(frame, source.rate, source.aspect, source.field_order, source.geometry.siting))
        self._file.writelines([b"FRAME\n", *(plane.tobytes() for plane in pixels.planes(frame))])
        self._count += 1

    def finish(self) -> None:
        self._file.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
