"""Writing a container: the picture's packets, and the source's other tracks, tags and chapters."""

import contextlib
import io
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import av
from av.stream import Disposition

from ..safe import WriteBehind
from . import header_avi, header_matroska, header_mp4
from .clock import listed, shown, time_of, track_of
from .display import Display
from .pyav import fraction, open_container
from .source import Source
from .tracks import Track, add_track, copy_tags, label_of, lasting_tags

Added = TypeVar("Added")

#: The tags that MP4 has atoms for.
_MP4_TAGS = {
    "title", "artist", "album", "album_artist", "comment", "composer", "copyright", "creation_time", "date",
    "description", "genre", "location", "location-eng", "synopsis", "track", "timecode",
}  # fmt: skip


def _is_attached(track: Any) -> bool:
    return track.type == "attachment" or bool(track.disposition & Disposition.attached_pic)


def _container_options(kind: str, source: Source) -> dict[str, str]:
    if kind in ("matroska", "webm"):
        return {"avoid_negative_ts": "disabled"}
    if kind not in ("mp4", "mov"):
        return {}
    flags = "+write_colr"
    if source.container and {tag.lower() for tag in lasting_tags(source.container)} - _MP4_TAGS - {"xmp"}:
        flags += "+use_metadata_tags"
    if source.index_first:
        flags += "+faststart"
    ticks = source.time_base.denominator
    return {"movflags": flags, "movie_timescale": str(ticks * -(-1000 // ticks))}


class Muxer:
    """Call `add_tracks` and `describe`; then `start`, write the packets, and `finish`."""

    def __init__(self, path: Path, kind: str, source: Source, notes: list[str], is_trial: bool = False) -> None:
        """A trial writes to memory, and cannot be finished."""
        self._path, self._kind, self._source, self._notes = path, kind, source, notes
        options = {} if is_trial else _container_options(kind, source)
        file = io.BytesIO() if is_trial else f"file:{path}"
        self._output = open_container(file, "w", format=kind, container_options=options)
        self._behind = WriteBehind(path)
        #: What takes the packets of each of the source's other tracks, by its index. None if it is left out.
        self._tracks: dict[int, Track | None] = {}
        #: For each other track, the times of packets that could not be converted or written.
        self._dropped: dict[str, list[Fraction]] = {}
        self._amend: Callable[[], None] | None = None
        self._xmp = ""
        self.chapter_count = 0

    def add_tracks(
        self, add_picture: Callable[[Any], Added], early: Sequence["av.Packet[Any]"], lossless: bool
    ) -> Added:
        """In the source's order. `add_picture` is given the container. `early` are the packets so far."""
        source, output = self._source, self._output
        # Matroska's muxer numbers its tracks by place, and so needs attachments to come last.
        for old in sorted(source.container.streams, key=_is_attached) if source.container else [None]:
            if old is None or old is source.stream:
                picture = add_picture(output)
            else:
                first = next((packet for packet in early if track_of(packet) is old), None)
                self._tracks[old.index] = add_track(output, source, old, first, lossless, self._notes)
        return picture

    @property
    def kept_tracks(self) -> list[Any]:
        """Those of the source's other tracks that are written."""
        return [self._source.container.streams[index] for index, track in self._tracks.items() if track]

    def describe(self, picture: Any, display: Display) -> None:
        """Give the file, and its `picture` track, the source's tags and chapters."""
        source, output = self._source, self._output
        if source.container:
            copy_tags(source.container, output, source)
            copy_tags(source.stream, picture, source)
            picture.disposition = source.stream.disposition & ~Disposition.multilayer
            if not source.geometry.stereo:
                picture.metadata.pop("stereo_mode", None)
            self._add_chapters()
            if self._kind == "avi" and "creation_time" in output.metadata:  # its one place for a date
                output.metadata.setdefault("date", output.metadata["creation_time"])
        self._plan_header(picture, display)

    def _plan_header(self, picture: Any, display: Display) -> None:
        """What PyAV cannot set on a track is written into the finished file."""
        if self._kind in ("matroska", "webm") and header_matroska.needed(display):
            header_matroska.reserve(picture)
            self._amend = lambda: header_matroska.amend(self._path, display)
        elif self._kind == "avi" and display.aspect:
            self._amend = lambda: header_avi.amend(self._path, display, self._source.rate)
        elif self._kind in ("mp4", "mov"):
            for key in [key for key in self._output.metadata if key.lower() == "xmp"]:
                self._xmp = self._output.metadata.pop(key)
            if header_mp4.boxes(display):
                header_mp4.reserve(picture, display)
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
        self.chapter_count = len(chapters)

    def start(self) -> None:
        self._output.start_encoding()

    def write_picture(self, packets: Sequence["av.Packet[Any]"]) -> None:
        for packet in packets:
            self._behind.grew(packet.size)
            self._output.mux(packet)

    def copy(self, packet: "av.Packet[Any]") -> None:
        """Write a packet of one of the source's other tracks."""
        if packet.stream is not None and (track := self._tracks.get(packet.stream.index)):
            self._pass_on(track, packet.stream, packet)

    def _pass_on(self, track: Track, old: Any, packet: "av.Packet[Any] | None") -> None:
        """One bad packet does not stop the rest."""
        time, is_muxing = None if packet is None else time_of(packet), False
        try:
            made, is_muxing = track.packets(packet), True
            self._output.mux(made)
        except av.FFmpegError as error:
            # A decoder may give any error for bad data. From the muxer, an OSError is the disk's.
            if isinstance(error, MemoryError) or (is_muxing and isinstance(error, OSError)):
                raise
            self._dropped.setdefault(label_of(old), []).extend([] if time is None else [time])

    def finish(self) -> None:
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
            self._notes.append(f"{label} is damaged near {places}, and what could not be read there was dropped")

    def close(self) -> None:
        with contextlib.suppress(av.FFmpegError):
            self._output.close()
