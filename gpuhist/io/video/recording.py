"""Reading a video file: the frames of its first picture track, and the packets of the others."""

import contextlib
import errno
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import av
from av import Packet, VideoFrame
from av.codec.context import Flags as CodecFlags
from av.format import Flags
from av.stream import Disposition

from ...backends.threads import thread_count
from ..formats import check_size
from ..places import OpenFile, Place, Url
from ..settings import ReadOptions
from . import hardware
from .clock import Clock, move, shown, time_of, track_of
from .connection import Connection
from .damage import Damage, Loss
from .decoding import Decoding
from .display import geometry_of, has_second_view
from .pyav import fraction, late_tracks, open_container
from .source import Decoded, Item, Reader, Request, Source, exact_rate
from .span import Cutter, Preroll, Span
from .truncation import TruncatedError, has_broken_fragments, outer_boxes, truncation_of

Found = TypeVar("Found")

#: Playlists and image patterns are not among these, so a file cannot make FFmpeg open another file or a URL.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mxf,flv,asf,nut,ogg,rm,dv,ivf,h264,hevc,m4v,mpegvideo,obu"
FILE_OPTIONS = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "file"}
#: Cameras and programs send pictures one after another, too.
_STREAMED = "mpjpeg,mjpeg,jpeg_pipe,png_pipe,ppm_pipe,pgm_pipe"
#: In microseconds: how much of a live source FFmpeg may hold back at its start, to learn about the tracks.
_BRIEF_ANALYSIS = 100_000
#: These state their length in a header, and have no index by which a missing end would be seen.
_WITH_LENGTH = ("matroska,webm", "avi", "flv", "asf", "rm", "mxf")
#: These need not list their tracks at the start.
_HEADLESS = ("mpegts", "mpeg", "flv")
#: These round times to a clock of their own, and their rates with them.
_ROUNDING = ("matroska,webm", "flv", "asf", "rm", "mpegts", "mpeg")
#: Reading ends after so many errors in a row.
_MOST_ERRORS = 100
#: A recording may begin so many packets before its first key frame.
_TRIAL_PACKETS = 600
#: In seconds: what is read before the frames that a part needs, for a filter that looks at their neighbours; how far
#: before a time a seek is tried, until it lands before a key frame; and more than any error of rounding.
_MARGIN, _SEEK_MARGINS, _INSTANT = 1, (1, 4, 16, 64), 1e-7
_ALL = Span(Fraction(-(10**9)))


class RecordingReader(Reader):
    def __init__(self, place: Place, options: ReadOptions, request: Request, notes: list[str]) -> None:
        super().__init__(options, request, notes)
        self._place, self._on_device = place, False
        #: A regular file can be opened again, to try a seek or a GPU.
        self._is_file = isinstance(place, Path) and place.is_file()
        self._truncation = self._examined(truncation_of)
        boxes = self._examined(outer_boxes) or []
        self._container_options = FILE_OPTIONS | ({"export_xmp": "1"} if boxes else {})
        self._connection: Connection | None = None
        self._is_live = not (self._is_file or (isinstance(place, OpenFile) and place.seekable()))
        if not self._is_file:
            self._container_options["format_whitelist"] += f",{_STREAMED}"
        if self._is_live and request.promptly:
            self._container_options["analyzeduration"] = str(_BRIEF_ANALYSIS)
        try:
            if isinstance(place, Url):
                self._connection = Connection(place, self._container_options, options.timeout, request.stop, notes)
                self._container, self._is_live = self._connection.container, self._connection.is_live
            else:
                self._container = self._open()
        except av.FFmpegError as error:
            if self._truncation:
                raise ValueError(f"{self._truncation.finding}, and lacks the index to its frames") from error
            if error.errno == errno.EINVAL:  # FFmpeg knows the format, but it is not on the list
                raise ValueError("it is in a format that gpuhist does not read; convert it with ffmpeg") from error
            raise ValueError(
                f"it is no image or video that gpuhist reads, or it is damaged or truncated ({error.strerror})"
            ) from error
        try:
            source = self._choose_track()
            if options.hardware and self._reopen_on_device():
                source = self._choose_track()
        except BaseException:
            self.close()
            raise
        index_first = [name for name in boxes if name in (b"moov", b"mdat")][:1] == [b"moov"]
        self.source = replace(source, index_first=index_first).limited(options.start, options.duration)
        self._decoding = Decoding(self.source, self._decoder, self._damage, notes)
        self._is_decoding = True

    def _examined(self, examine: Callable[[Any], Found]) -> Found | None:
        """What `examine` finds in the file's own bytes; or None if it cannot seek."""
        place = self._place
        if isinstance(place, Path):
            with place.open("rb") if self._is_file else contextlib.nullcontext() as file:
                return examine(file) if file else None
        if isinstance(place, Url) or not place.seekable():
            return None
        position = place.tell()
        try:
            return examine(place)
        finally:
            place.seek(position)

    def _open(self, **options: Any) -> Any:
        place = f"file:{self._place.absolute()}" if isinstance(self._place, Path) else self._place
        return open_container(place, container_options=dict(self._container_options), **options)

    def _reopen_on_device(self) -> bool:
        """PyAV takes an accelerator only as it opens a file, and then hides the pixel format."""
        if obstacle := hardware.obstacle(self._track.codec_context):
            self._notes.append(f"{obstacle} cannot stay on the GPU, so they were decoded on the CPU")
            return False
        if self._decoder is not self._track.codec_context:
            self._notes.append("frames with alpha cannot stay on the GPU, so they were decoded on the CPU")
            return False
        if not self._is_file:
            self._notes.append("a pipe or URL cannot be opened again for the GPU, so it was decoded on the CPU")
            return False
        try:
            on_gpu, on_cpu = self._trial_frame(on_device=True), self._trial_frame(on_device=False)
        except av.FFmpegError as error:
            self._notes.append(f"FFmpeg cannot use the GPU ({error.strerror}), so the video was decoded on the CPU")
            return False
        if on_gpu is None or on_cpu is None or not hardware.on_device(on_gpu):
            self._note_decoded_on_cpu()
            return False
        if obstacle := hardware.difference(on_gpu, on_cpu):
            self._notes.append(f"{obstacle} cannot stay on the GPU, so they were decoded on the CPU")
            return False
        again = self._open(hwaccel=hardware.accelerator())
        self.close()
        self._container, self._on_device = again, True
        return True

    def _trial_frame(self, on_device: bool) -> VideoFrame | None:
        """The first frame that can be decoded, if one comes soon."""
        with self._open(hwaccel=hardware.accelerator() if on_device else None) as trial:
            track = trial.streams[self._track.index]
            decoder = hardware.decoder_for(track.codec_context) if on_device else track.codec_context
            decoder.flags |= CodecFlags.unaligned
            for packet in itertools.islice(trial.demux(track), _TRIAL_PACKETS):
                with contextlib.suppress(av.FFmpegError):
                    if frames := decoder.decode(packet):
                        return frames[0]
        return None

    def _note_decoded_on_cpu(self) -> None:
        codec = self._track.codec_context.codec.canonical_name
        self._notes.append(f"the GPU does not decode this {codec}, so the CPU did")

    def _choose_track(self) -> Source:
        container, max_pixels = self._container, self._options.max_pixels
        tracks = [track for track in container.streams.video if not track.disposition & Disposition.attached_pic]
        if not tracks or tracks[0].codec_context is None:
            raise ValueError("it has no video track that can be decoded")
        self._track = track = tracks[0]
        self._decoder = decoder = track.codec_context
        check_size(decoder.width, decoder.height, max_pixels)
        codec, tags = decoder.codec.canonical_name, {key.lower(): value for key, value in track.metadata.items()}
        if codec in ("vp8", "vp9") and tags.get("alpha_mode") == "1":  # FFmpeg's own decoders drop the alpha
            self._decoder = av.CodecContext.create("libvpx-vp9" if codec == "vp9" else "libvpx", "r")
        elif self._on_device:
            self._decoder = hardware.decoder_for(decoder)
        geometry = geometry_of(track)
        # Each thread that takes whole frames holds one back.
        self._decoder.thread_type = "SLICE" if self._is_live and self._request.promptly else "AUTO"
        self._decoder.thread_count = min(thread_count(), 8)
        self._decoder.flags |= CodecFlags.unaligned  # else a crop at the left is cut back to keep the rows aligned
        self._decoder.options |= {"max_pixels": str(min(max_pixels, 2**31 - 1))}
        rates = [rate for rate in map(fraction, (track.average_rate, track.guessed_rate)) if rate]
        rate = min(rates, key=lambda rate: rate > 1000, default=Fraction(25))  # DV gives its clock as the average
        if self._is_live and rate > 1000:  # too few frames were seen to tell
            rate = fraction(decoder.framerate) or Fraction(25)
        nominal = None if self._is_live else fraction(track.guessed_rate)
        if rounds_times := container.format.name in _ROUNDING:
            rate, nominal = exact_rate(rate), nominal and exact_rate(nominal)
        self._clock, self._damage = Clock(container, track.index, 1 / rate), Damage(container)
        return Source(
            rate=rate,
            time_base=fraction(track.time_base) or 1 / rate,
            count=track.frames or round((container.duration or 0) / av.time_base * rate) or None,
            nominal_rate=nominal,
            rounds_times=rounds_times,
            is_live=self._is_live,
            aspect=fraction(track.sample_aspect_ratio),
            field_order=decoder.field_order,
            codec=codec,
            geometry=geometry,
            container=container,
            stream=track,
            origin=self._clock.origin,
            start=self._clock.start,
        )

    def close(self) -> None:
        (self._connection or self._container).close()
        if isinstance(self._place, OpenFile):
            self._place.close()

    def can_seek(self) -> bool:
        """A clock that may jump is followed through the whole file, to see that it does not."""
        if not self._is_file or self._container.format.flags & Flags.no_timestamps.value:
            return False
        return not (self._clock.may_jump and any(self._clock.jumps for _ in self._packets()))

    def picture_damage(self, start: float, stop: float) -> list[Loss]:
        start, stop = (time + self.source.start + _INSTANT for time in (start, stop))
        return self._damage.picture_losses(start, stop)

    def stop_decoding(self, damage: Sequence[Loss]) -> bool:
        self._damage.replace_picture_losses(damage)
        self._is_decoding = False
        return True

    def __iter__(self) -> Iterator[Item]:
        source, container, request, decoding = self.source, self._container, self._request, self._decoding
        span = source.span or _ALL
        if self._truncation and not self._options.salvage and span.stop == math.inf and not request.roughly:
            raise self._truncation
        begin = span.start - Fraction(request.lead_in)
        if is_late := request.skip_to is not None and request.skip_to - _MARGIN > source.seconds_skipped:
            yield from self._first_frame()
            begin = source.start + Fraction(request.skip_to or 0) - _MARGIN
        skipped = self._seek(begin) if source.span or is_late else None
        if has_second_view(self._track):
            self._notes.append("the picture has a second layer, such as the other eye's view; only the first was kept")
        preroll, cutter = Preroll(begin), Cutter(span)
        number, has_begun = 0, False
        for packet in self._packets():
            time, is_picture = time_of(packet), track_of(packet).index == self._track.index
            is_past = time is not None and time > span.stop + (5 if is_picture else 1)  # tracks lie apart in the file
            if decoding.reached >= span.stop and (is_past or len(container.streams) == 1):
                break
            if is_picture and not self._is_decoding:
                decoding.pass_over(packet)
            if not (is_picture and self._is_decoding):
                if packet.size and not request.is_part:
                    yield from cutter(packet) if source.span else [packet]
            elif decoding.reached < span.stop:
                for frame in (frame for each in preroll(packet) for frame in decoding(each)):
                    if begin <= decoding.reached < span.stop:
                        if not has_begun and (skipped is not None or preroll.dropped_any):
                            number = (skipped or 0) + preroll.frames_before  # not all of them were decoded
                        has_begun, is_lead_in = True, decoding.reached < span.start
                        yield from [] if is_lead_in else cutter.cues_on_show()
                        seconds = float(decoding.reached - source.start)
                        yield Decoded(self._finished(frame, decoding, is_lead_in), number, seconds, is_lead_in)
                    number += 1
                    if not self._is_decoding:
                        break
        else:
            if decoding.end < span.stop and not request.is_part:
                self._check_end(decoding.end)
        if not request.is_part:
            self._notes += self._closing_notes(span)

    def _first_frame(self) -> list[Decoded]:
        """Read the span's first frame apart. It sets the size, the format and the field order of all that follow."""
        request = replace(self._request, lead_in=0, skip_to=None)
        with contextlib.closing(RecordingReader(self._place, self._options, request, self._notes)) as reader:
            first = next((item for item in reader if isinstance(item, Decoded)), None)
            self._decoding.take_after(reader._decoding)
        return [first] if first else []

    def _closing_notes(self, span: Span) -> list[str]:
        notes = self._clock.notes() + self._damage.notes(span, self._clock.jumps, self.source.rate)
        if self._container.format.name in _HEADLESS and (kinds := ", ".join(sorted(set(late_tracks(self._container))))):
            notes.insert(0, f"tracks that begin in mid-stream ({kinds}) were left out; cut the file there to keep them")
        return notes

    def _finished(self, frame: VideoFrame, decoding: Decoding, is_lead_in: bool) -> VideoFrame:
        source = self.source
        if self._on_device and not hardware.on_device(frame):
            self._note_decoded_on_cpu()
        frame.pts = (frame.pts or 0) - round(source.span.start / source.time_base if source.span else 0)
        frame = self._in_range(frame if hardware.on_device(frame) else self._convert.planar(frame))
        return frame if is_lead_in else decoding.like_the_first(frame)

    def _seek(self, start: Fraction) -> int | None:
        """Seek to before `start`, and return how many frames that skips. None if it does not seek.

        Where a seek may miss a part of the span, the file is read from its beginning, though not decoded. Timestamps
        that may jump are no guide, and a cue that is on show may have begun at any time.
        """
        source, request = self.source, self._request
        is_safe = request.can_seek or not (self._clock.may_jump or self._container.streams.subtitles)
        if start - 1 <= source.start or not self._is_file or not (is_safe or request.roughly):
            return None
        with contextlib.suppress(av.FFmpegError, StopIteration), self._open() as trial:
            track = trial.streams[self._track.index]
            for margin in (margin for margin in _SEEK_MARGINS if start - margin > source.start):
                place = int((start - margin + source.origin) / source.time_base)
                trial.seek(place, stream=track)
                first = next(
                    each for each in trial.demux(track) if each.is_keyframe or not each.size or request.roughly
                )
                if (time := time_of(first)) is not None and (request.roughly or time - source.origin <= start):
                    skipped = _frames_before(self._track, first) if request.numbered else 0
                    if skipped is not None:
                        self._container.seek(place, stream=self._track)
                    return skipped
        return None

    def _packets(self) -> Iterator["Packet[Any]"]:
        """On the source's clock. Each track ends with an empty one."""
        errors, is_cut_short = 0, False
        while errors < _MOST_ERRORS:
            try:
                for read in (self._connection or self._container).demux():
                    if read.size:
                        errors, is_cut_short = 0, read.is_corrupt
                    elif read.pts is not None or read.dts is not None:
                        self._damage.repeat(move(read, -self.source.origin))
                        continue  # a frame that repeats the last, which a decoder would take for the end
                    yield from filter(self._damage.is_usable, self._clock(read))
                break
            except IndexError:  # PyAV 18, as it ends a track that it has passed over
                break
            except av.FFmpegError:
                errors, is_cut_short = errors + 1, True
                self._damage.suspect()
        if self._connection or errors == _MOST_ERRORS:
            for track in self._container.streams if self._connection else [self._track]:
                yield from self._clock(_last_packet(track))
        if is_cut_short:
            self._truncation = self._truncation or TruncatedError("the file is truncated: its last packet is cut short")

    def _check_end(self, end: Fraction | float) -> None:
        if self._connection and (failure := self._connection.failure):
            if not self._options.salvage:
                raise failure
            self._notes.append(str(failure))
            return
        if self._truncation:
            self._note_truncation(self._truncation, shown(end if math.isfinite(end) else 0))
            return
        name, reached = self._container.format.name, self._damage.latest + self.source.origin
        is_guessed = name == "matroska,webm" and self._track.duration is not None
        declared = Fraction(self._container.duration or 0, av.time_base)
        if name in _WITH_LENGTH and not is_guessed and declared > reached + max(Fraction(1, 2), 2 / self.source.rate):
            self._notes.append(f"the source ends at {shown(reached)}, though it declares a length of {shown(declared)}")
        elif (
            name == "avi"
            and (missing := self._track.frames - self._damage.last_ticks.get(self._track.index, 0) - 1) > 0
        ):
            self._notes.append(f"the source is damaged, and lacks {missing} of the frames that it declares")
        elif self._examined(has_broken_fragments):
            self._notes.append(f"the source is damaged, and could not be read past {shown(reached)}")
        if self._container.format.flags & Flags.no_timestamps.value:
            self._notes.append(
                f"the source has no timestamps, so its frames were timed at {float(self.source.rate):g} a second"
            )


def _last_packet(stream: Any) -> "Packet[Any]":
    packet: Packet[Any] = Packet()
    packet.stream, packet.time_base = stream, stream.time_base
    return packet


def _frames_before(track: Any, packet: "Packet[Any]") -> int | None:
    """How many frames lie before this packet, if the file has an index of them all, as an MP4 has."""
    if not track.frames or len(track.index_entries) != track.frames:
        return None
    count = 0
    for entry in track.index_entries:
        if entry.pos == packet.pos:
            return count
        count += not entry.is_discard
    return None
