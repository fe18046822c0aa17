"""Reading a video file: the frames of its first picture track, and the packets of the others."""

import contextlib
import errno
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av import Packet, VideoFrame
from av.format import Flags
from av.stream import Disposition

from ...backends.threads import thread_count
from ..formats import PIPE, check_size
from . import hardware
from .clock import Clock, move, shown, time_of, track_of
from .damage import Damage
from .decoding import Decoding
from .display import geometry_of, has_second_view
from .pyav import fraction, late_tracks, open_container
from .source import Item, Source, Y4mSource
from .span import Cutter, LeadIn, Span
from .truncation import TruncatedError, has_broken_fragments, outer_boxes, truncation_of

#: Playlists and image patterns are not among these, so a file cannot make FFmpeg open another file or a URL.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mxf,flv,asf,nut,ogg,rm,dv,ivf,h264,hevc,m4v,mpegvideo,obu"
_OPTIONS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
#: These state their length in a header, and have no index by which a missing end would be seen.
_WITH_LENGTH = ("matroska,webm", "avi", "flv", "asf", "rm", "mxf")
#: These need not list their tracks at the start.
_HEADLESS = ("mpegts", "mpeg", "flv")
#: Reading ends after so many errors in a row.
_MOST_ERRORS = 100
_ALL = Span(Fraction(-(10**9)))


class FileSource(Source):
    def __init__(self, path: Path, max_pixels: int, wants_device: bool = False) -> None:
        super().__init__()
        self._path, self._max_pixels, self._wants_device = path, max_pixels, False
        self._truncation = truncation_of(path) if path.is_file() else None
        boxes = outer_boxes(path) if path.is_file() else []
        self.index_first = [name for name in boxes if name in (b"moov", b"mdat")][:1] == [b"moov"]
        self._options = _OPTIONS | ({"export_xmp": "1"} if boxes else {})
        try:
            self.container = self._open()
        except av.FFmpegError as error:
            if self._truncation:
                raise ValueError(f"{self._truncation.finding}, and lacks the index to its frames") from error
            if error.errno == errno.EINVAL:  # FFmpeg knows the format, but it is not on the list
                raise ValueError("it is in a format that gpuhist does not read; convert it with ffmpeg") from error
            raise ValueError(
                f"it is no image or video that gpuhist reads, or it is damaged or truncated ({error.strerror})"
            ) from error
        try:
            self._choose_track()
            if wants_device:
                self._reopen_on_device()
        except BaseException:
            self.close()
            raise

    def _open(self, **options: Any) -> Any:
        return open_container(f"file:{self._path.absolute()}", container_options=dict(self._options), **options)

    def _reopen_on_device(self) -> None:
        """PyAV takes an accelerator only as it opens a file, and then hides the pixel format."""
        if obstacle := hardware.obstacle(self.stream.codec_context):
            self.notes.append(f"{obstacle} cannot stay on the GPU, so they were decoded on the CPU")
            return
        if not self._path.is_file():
            self.notes.append("a pipe cannot be opened again for the GPU, so it was decoded on the CPU")
            return
        try:
            again = self._open(hwaccel=hardware.accelerator())
        except av.FFmpegError as error:
            self.notes.append(f"FFmpeg cannot use the GPU ({error.strerror}), so the video was decoded on the CPU")
            return
        self.close()
        self.container, self._wants_device = again, True
        self._choose_track()

    def _choose_track(self) -> None:
        tracks = [track for track in self.container.streams.video if not track.disposition & Disposition.attached_pic]
        if not tracks or tracks[0].codec_context is None:
            raise ValueError("it has no video track that can be decoded")
        self.stream = stream = tracks[0]
        decoder = stream.codec_context
        check_size(decoder.width, decoder.height, self._max_pixels)
        self.codec, self.field_order = decoder.codec.canonical_name, decoder.field_order
        self.aspect, self.geometry = fraction(stream.sample_aspect_ratio), geometry_of(stream)
        tags = {key.lower(): value for key, value in stream.metadata.items()}
        if self.codec in ("vp8", "vp9") and tags.get("alpha_mode") == "1":  # FFmpeg's own decoders drop the alpha
            decoder = av.CodecContext.create("libvpx-vp9" if self.codec == "vp9" else "libvpx", "r")
        decoder.thread_type, decoder.thread_count = "AUTO", min(thread_count(), 8)
        decoder.options |= {"max_pixels": str(min(self._max_pixels, 2**31 - 1))}
        rates = [rate for rate in map(fraction, (stream.average_rate, stream.guessed_rate)) if rate]
        self.rate = min(rates, key=lambda rate: rate > 1000, default=Fraction(25))  # DV gives its clock as the average
        self._decoder, self.time_base = decoder, fraction(stream.time_base) or 1 / self.rate
        self.count = stream.frames or round((self.container.duration or 0) / av.time_base * self.rate) or None
        self._clock, self._damage = Clock(self.container, stream.index, 1 / self.rate), Damage(self.container)
        self.origin = self._clock.origin

    def _start(self) -> Fraction:
        return self._clock.start

    def close(self) -> None:
        self.container.close()

    def __iter__(self) -> Iterator[Item]:
        span = self.span or _ALL
        if self._truncation and not self.salvage and span.stop == math.inf and not self.roughly:
            raise self._truncation
        if self.span:
            self._seek(span.start)
        if has_second_view(self.stream):
            self.notes.append("the picture has a second layer, such as the other eye's view; only the first was kept")
        lead_in, cutter, frames = (
            LeadIn(span.start),
            Cutter(span),
            Decoding(self, self._decoder, self._decoded, self._damage),
        )
        for packet in self._packets():
            time, is_picture = time_of(packet), track_of(packet).index == self.stream.index
            is_past = time is not None and time > span.stop + (5 if is_picture else 1)  # tracks lie apart in the file
            if frames.reached >= span.stop and (is_past or len(self.container.streams) == 1):
                break
            if not is_picture and packet.size:
                yield from cutter(packet) if self.span else [packet]
            elif is_picture and frames.reached < span.stop:
                for frame in (frame for each in lead_in(packet) for frame in frames(each)):
                    if span.start <= frames.reached < span.stop:
                        yield from cutter.cues_on_show()
                        yield self._finished(frame, frames)
        else:
            if frames.end < span.stop:
                self._check_end(frames.end)
        if self.container.format.name in _HEADLESS and (kinds := ", ".join(sorted(set(late_tracks(self.container))))):
            self.notes.append(
                f"tracks that begin in mid-stream ({kinds}) were left out; cut the file there to keep them"
            )
        self.notes += self._clock.notes() + self._damage.notes(span, self._clock.jumps, self.rate)

    def _finished(self, frame: VideoFrame, frames: Decoding) -> VideoFrame:
        if self._wants_device and frames.first is None and not hardware.on_device(frame):
            self.notes.append(f"the GPU does not decode this {self.codec}, so the CPU did")
        frame.pts = (frame.pts or 0) - round(self.span.start / self.time_base if self.span else 0)
        return frames.like_the_first(self._in_range(frames.planar(frame), frames.convert))

    def _seek(self, start: Fraction) -> None:
        """Where that is not sure to find all of the span, the file is read from its beginning, but not decoded.

        Timestamps that may jump are no guide, and a cue that is on show may have begun at any time.
        """
        is_safe = not self._clock.may_jump and not self.container.streams.subtitles
        if start - 1 <= self._clock.start or not self._path.is_file() or not (is_safe or self.roughly):
            return
        place = int((start - 1 + self.origin) / self.time_base)
        with contextlib.suppress(av.FFmpegError), self._open() as trial:
            trial.seek(place, stream=(track := trial.streams[self.stream.index]))
            time = time_of(first := next(trial.demux(track)))
            if time is not None and (self.roughly or (first.is_keyframe and time - self.origin <= start)):
                self.container.seek(place, stream=self.stream)

    def _packets(self) -> Iterator["Packet[Any]"]:
        """On the source's clock. Each track ends with an empty one."""
        errors, is_cut_short = 0, False
        while errors < _MOST_ERRORS:
            try:
                for read in self.container.demux():
                    if read.size:
                        errors, is_cut_short = 0, read.is_corrupt
                    elif read.pts is not None or read.dts is not None:
                        self._damage.repeat(move(read, -self.origin))
                        continue  # a frame that repeats the last, which a decoder would take for the end
                    yield from filter(self._damage.is_usable, self._clock(read))
                break
            except IndexError:  # PyAV 18, as it ends a track that it has passed over
                break
            except av.FFmpegError:
                errors, is_cut_short = errors + 1, True
                self._damage.suspect()
        else:
            yield from self._clock(_last_packet(self.stream))
        if is_cut_short:
            self._truncation = self._truncation or TruncatedError("the file is truncated: its last packet is cut short")

    def _decoded(self, packet: "Packet[Any]") -> list[VideoFrame]:
        return self._decoder.decode(packet)

    def _check_end(self, end: Fraction | float) -> None:
        if self._truncation:
            self._note_truncation(self._truncation, shown(end if math.isfinite(end) else 0))
            return
        name, reached = self.container.format.name, self._damage.latest + self.origin
        is_guessed = name == "matroska,webm" and self.stream.duration is not None
        declared = Fraction(self.container.duration or 0, av.time_base)
        if name in _WITH_LENGTH and not is_guessed and declared > reached + max(Fraction(1, 2), 2 / self.rate):
            self.notes.append(f"the source ends at {shown(reached)}, though it declares a length of {shown(declared)}")
        elif (
            name == "avi"
            and (missing := self.stream.frames - self._damage.last_ticks.get(self.stream.index, 0) - 1) > 0
        ):
            self.notes.append(f"the source is damaged, and lacks {missing} of the frames that it declares")
        elif self._path.is_file() and has_broken_fragments(self._path):
            self.notes.append(f"the source is damaged, and could not be read past {shown(reached)}")
        if self.container.format.flags & Flags.no_timestamps.value:
            self.notes.append(
                f"the source has no timestamps, so its frames were timed at {float(self.rate):g} a second"
            )


def _last_packet(stream: Any) -> "Packet[Any]":
    packet: Packet[Any] = Packet()
    packet.stream = stream
    return packet


def open_video(path: Path, max_pixels: int, wants_device: bool = False) -> Source:
    if path == PIPE or path.suffix.lower() == ".y4m":
        return Y4mSource(path, max_pixels)
    return FileSource(path, max_pixels, wants_device)
