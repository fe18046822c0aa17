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
from av.video.frame import PictureType

from ..formats import PIPE
from ..safe import WriteBehind
from . import encoders, hardware, header_matroska, header_mp4, pixels, y4m
from .display import Display
from .pyav import fraction, open_container
from .source import Item, Source
from .tracks import Track, add_track, copy_tags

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


class ContainerSink:
    """The header needs the first frame, so packets that come before it wait."""

    def __init__(self, path: Path, kind: str, source: Source, quality: encoders.Quality) -> None:
        os.environ.setdefault("SVT_LOG", "1")  # else that encoder prints its settings
        self.notes: list[str] = []
        self._source, self._quality, self._kind, self._convert = source, quality, kind, pixels.Converter()
        options = {"avoid_negative_ts": "disabled"} if kind in ("matroska", "webm") else {}
        if kind in ("mp4", "mov"):
            tags = (
                source.container.metadata.keys() - {"encoder", "major_brand", "minor_version", "compatible_brands"}
                if source.container
                else set()
            )
            other_tags = {tag.lower() for tag in tags} - _MP4_TAGS
            options["movflags"] = "+write_colr+use_metadata_tags" if other_tags else "+write_colr"
            options["movie_timescale"] = str(source.time_base.denominator * -(-1000 // source.time_base.denominator))
        self._output = open_container(f"file:{path}", "w", format=kind, container_options=options)
        self._stream: Any = None
        self._tracks: dict[int, Track | None] = {}
        self._waiting: list[Item] = []
        self._durations: dict[int | None, int] = {}
        self._last, self._path, self._behind = -1, path, WriteBehind(path)
        self._amend: Callable[[], None] | None = None
        self._copied_format: str | None = None
        self._takes_device = False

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
            self._output.mux(track.packets(item))

    def _start(self, first: VideoFrame) -> None:
        source, output = self._source, self._output
        frame = self._convert.planar(first)
        choice = encoders.choose(output, source, frame, self._quality, self.notes)
        for old in source.container.streams if source.container else [None]:
            if old is None or old is source.stream:
                self._add_picture(choice, frame)
            else:
                self._tracks[old.index] = add_track(output, source, old, self._quality.lossless, self.notes)
        if source.container:
            copy_tags(source.container, output)
            copy_tags(source.stream, self._stream)
            self._stream.disposition = source.stream.disposition
            self._add_chapters()
            if self._kind == "avi" and "creation_time" in output.metadata:  # its one place for a date
                output.metadata.setdefault("date", output.metadata["creation_time"])
        self._plan_header(Display.of(frame, source.aspect, source.layout, source.brightened), choice.codec)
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
            if kind == "avi" and pixels.orientation(frame) != 1:
                note("avi cannot hold the rotation, so it will display as stored")
        dynamic = {"DOVI_METADATA", "DOVI_RPU_BUFFER", "DYNAMIC_HDR_PLUS", "DYNAMIC_HDR_VIVID"}
        if dynamic & {entry.name for entry in frame.side_data}:
            note("dynamic HDR metadata describes the old frames, so it was left out")

    def _plan_header(self, display: Display, codec: str) -> None:
        """What PyAV cannot set on a track is written into the finished file."""
        kind, layout = self._kind, display.layout
        mp4, matroska = kind in ("mp4", "mov"), kind in ("matroska", "webm")
        if matroska and header_matroska.needed(display):
            header_matroska.reserve(self._stream)
            self._amend = lambda: header_matroska.amend(self._path, display)
        elif mp4 and header_mp4.boxes(display):
            self._amend = lambda: header_mp4.amend(self._path, display)
        for lost, what in [
            (display.profile and not mp4, "ICC profile"),
            (layout.projection and kind == "avi", "spherical mapping"),
            (layout.stereo and not (matroska or (mp4 and header_mp4.holds_stereo(display))), "stereo layout"),
            (
                (display.mastering or display.light) and kind == "avi" and not encoders.keeps_light_levels(codec),
                "HDR light level",
            ),
        ]:
            if lost:
                self.notes.append(f"the {what} cannot be written to {kind}, and was left out")

    def _add_chapters(self) -> None:
        chapters, (start, stop) = [], self._source.span or (0, float("inf"))
        for chapter in self._source.container.chapters():
            unit = fraction(chapter["time_base"]) or Fraction(1, av.time_base)
            first, last = max(chapter["start"] * unit, start), min(chapter["end"] * unit, stop)
            if first < last or not self._source.span:
                chapters.append(chapter | {"start": round((first - start) / unit), "end": round((last - start) / unit)})
        if chapters and self._kind == "avi":
            self.notes.append("avi cannot hold the chapters, so they were left out")
        self._output.set_chapters(chapters)

    def _encode(self, frame: VideoFrame | None) -> list[Any]:
        unit = fraction(self._stream.codec_context.time_base) or self._source.time_base
        if frame is not None:
            if not self._takes_device:
                frame = self._convert(self._convert.planar(frame), self._stream.codec_context.pix_fmt)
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
        for track in filter(None, self._tracks.values()):
            self._output.mux(track.packets(None))
        self._output.close()
        if self._amend:
            self._amend()

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):
            self._output.close()


class Y4mSink:
    def __init__(self, path: Path, source: Source) -> None:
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
            if pixels.orientation(item) != 1 or item.color_trc not in (pixels.BT709, pixels.UNSPECIFIED):
                self.notes.append("Y4M cannot hold rotation or colour tags, so they were left out")
            self._first = item.pts or 0
        frame = self._convert(item, self._format)
        if abs(((item.pts or 0) - self._first) * source.time_base * source.rate - self._count) > 0.5:
            self.notes.append("Y4M has a fixed rate, so the varying timestamps were left out")
        if not self._count:
            self._file.write(y4m.header(frame, source.rate, source.aspect, source.field_order, source.layout.siting))
        self._file.writelines([b"FRAME\n", *(plane.tobytes() for plane in pixels.planes(frame))])
        self._count += 1

    def finish(self) -> None:
        self._file.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
