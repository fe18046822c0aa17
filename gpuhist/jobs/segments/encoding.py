"""Enhancing and encoding some segments of a video, one after another."""

import contextlib
import functools
import io
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from av import VideoFrame

from ...io.formats import VIDEOS
from ...io.notes import Notes
from ...io.video import pixels
from ...io.video.encoder import Encoder
from ...io.video.pyav import open_container
from ...io.video.sink import Sink
from ...io.video.source import Decoded, Request
from ..hints import Changes, sample
from ..settings import Progress
from ..video.batches import Enhanced
from ..video.job import VideoJob, ffmpeg_stream
from ..video.lead_in import settling_time
from ..video.opening import Opening, opened
from ..video.writing import needs_playable, of_one_kind, writer
from .split import Split
from .store import Mark, Record, Seam, Segment, SegmentWriter, whole_record

#: In seconds: the least lead-in that gives the scene rules a past.
_LEAST_LEAD_IN = 1


class _MissedError(Exception):
    """Skipping ahead did not give the frame that reading on had given."""


@dataclass(frozen=True)
class Encode:
    """The segments from `start` up to `stop`, or to the end.

    They go on from the saved state of the segment `after`. With none, a lead-in stands in for all that came before,
    which the schedule has to check.
    """

    split: Split
    start: int
    stop: int | None
    after: int | None
    can_seek: bool

    def __call__(self, progress: Progress) -> list[Record]:
        split, start, records = self.split, self.start, list[Record]()
        previous = None if self.after is None else self._record_and_state(self.after)[0]
        # A worker that was lost, or another run, may have done some of them.
        while (previous or start == 0) and (self.stop is None or start < self.stop):
            if not (kept := whole_record(split.folder, split.key, start)) or not kept.follows(previous):
                break
            records.append(previous := kept)
            if kept.following is None:
                return records
            start = split.index_at(kept.following.time)
        if self.stop is not None and start >= self.stop:
            return records
        with opened(split.places, split.settings, split.pool, Notes()) as opening:
            pass
        try:
            return records + self._encode(opening, start, self.stop, previous, progress, skips=True)
        except _MissedError:  # each later seek might miss too, so this goes on to the end
            return records + self._encode(opening, start, None, previous, progress, skips=False)

    def _record_and_state(self, index: int) -> tuple[Record, dict[str, np.ndarray]]:
        with contextlib.closing(Segment(self.split.folder, self.split.key, index)) as segment:
            return segment.record, segment.state()

    def _encode(
        self, opening: Opening, start: int, stop: int | None, previous: Record | None, progress: Progress, skips: bool
    ) -> list[Record]:
        split, settings, notes = self.split, self.split.settings, Notes()
        begin = self._begin(start, previous)
        request = Request(
            lead_in=split.lead_in if begin is None else 0,
            is_part=True,
            skip_to=begin if skips else None,
            can_seek=self.can_seek,
        )
        with (
            ffmpeg_stream(settings),
            contextlib.closing(VideoJob(split.places, settings, notes, "encoded", request, split.pool)) as job,
        ):
            run = _Run(split, job, opening, notes, progress)
            if begin is not None:
                run.skip_to(begin)
            if previous:
                if skips and run.mark != previous.following:
                    raise _MissedError
                run.restore(previous, self._record_and_state(previous.index)[1])
            elif start:
                run.lead_in_to(start)
            return run.encode_to(stop)

    def _begin(self, start: int, previous: Record | None) -> float | None:
        """The time of the first frame that the steps must see; or None for the very beginning, lead-in and all."""
        split = self.split
        if previous and previous.following:
            return previous.following.time
        begin = split.time_of(start) - max(settling_time(split.settings.enhance, split.rate), _LEAST_LEAD_IN)
        return begin if begin > split.origin else None


class _Run:
    """One pass along the frames."""

    def __init__(self, split: Split, job: VideoJob, opening: Opening, notes: list[str], progress: Progress) -> None:
        self._split, self._job, self._notes, self._progress = split, job, notes, progress
        (self._enhancement,) = job.enhancements.values()
        self._sink = sink = _SegmentSink(split, opening)
        job.files.callback(sink.close)
        to_playable = needs_playable(job.source, split.settings)
        self._put = job.flow.write_behind(writer(sink, job, to_playable, split.destination))
        self._frames = of_one_kind(job.read())
        self._seam, self._count = Seam([], []), 0
        self._advance()
        if self._upcoming:
            self._enhancement.prepare(self._upcoming)

    def _advance(self) -> None:
        self._upcoming = next(self._frames, None)
        vars(self).pop("mark", None)
        if self._upcoming is None:
            self._job.flow.check_reading()

    def _take(self, is_wanted: Callable[[float], bool]) -> Iterator[Decoded]:
        """The next frames, as long as their times are wanted."""
        while self._upcoming and is_wanted(self._upcoming.time):
            yield self._upcoming
            self._advance()

    @functools.cached_property
    def mark(self) -> Mark | None:
        """That of the next frame."""
        if self._upcoming is None:
            return None
        planes = pixels.planes(pixels.Converter().planar(self._upcoming.frame))
        return Mark(self._upcoming.time, zlib.crc32(b"".join(plane.tobytes() for plane in planes)))

    def skip_to(self, begin: float) -> None:
        for _ in self._take(lambda time: time < begin):
            self._progress(0, None)

    def restore(self, record: Record, state: dict[str, np.ndarray]) -> None:
        """Go on from a segment's end. A damaged frame need not decode alike twice, so only its time must agree."""
        if not (self.mark and record.following and self.mark.time == record.following.time):
            raise ValueError("the source changed while it was being read; run the command again")
        self._seam, self.mark = record.closing, record.following
        if self._enhancement.timeline:
            self._enhancement.timeline.restore(state)

    def lead_in_to(self, index: int) -> None:
        self._enhance(index, lambda each: None)

    def encode_to(self, stop: int | None) -> list[Record]:
        split, timeline = self._split, self._enhancement.timeline
        while (first := self.mark) and (index := split.index_at(first.time)) < (math.inf if stop is None else stop):
            opening, before = self._seam, self._count
            self._enhancement.effect.changes = Changes()
            self._enhance(index + 1, self._write)
            following = self.mark
            span = first.time if index else -math.inf, following.time if following else math.inf
            record = Record(
                key=split.key,
                index=index,
                frames=self._count - before,
                first=first,
                following=following,
                opening=opening,
                closing=self._seam,
                notes=list(self._notes),
                changes=self._enhancement.effect.changes,
                damage=self._job.stream.reader.picture_damage(*span),
            )
            self._put(functools.partial(self._sink.end_segment, record, timeline.save() if timeline else {}))
        self._job.flow.finish_writing()
        return self._sink.records

    def _write(self, each: Enhanced) -> None:
        self._put(each)
        self._count += 1

    def _enhance(self, stop: int, use: Callable[[Enhanced], None]) -> None:
        """Take the frames before a segment through the steps."""
        frames, last = self._take(lambda time: self._split.index_at(time) < stop), None
        with contextlib.closing(self._job.enhanced(frames, as_images=False)) as enhanced:
            for last in enhanced:
                use(last)
                self._progress(self._count, None)
        if last:
            timeline = self._enhancement.timeline
            self._seam = Seam(timeline.outline() if timeline else [], _samples_of(last))


def _samples_of(each: Enhanced) -> list[float]:
    planes = each.planes or pixels.planes(pixels.Converter().planar(each.frame))
    unit = 2 ** (pixels.depth(each.frame.sw_format or each.frame.format) - 8)
    return np.concatenate([sample(plane).ravel() / unit for plane in planes]).tolist()


class _SegmentSink(Sink):
    """Each segment gets a new encoder, which is set up as the whole video's would be."""

    def __init__(self, split: Split, opening: Opening) -> None:
        super().__init__(opening.source)
        self._split, self._model = split, opening.frame
        self._open: tuple[Encoder, SegmentWriter] | None = None
        self.records: list[Record] = []

    def takes_borrowed(self, frame: VideoFrame) -> bool:
        return self._open is not None and self._open[0].takes_borrowed(frame)

    def write(self, frame: VideoFrame | None) -> None:
        if self._open is None:
            split = self._split
            container = open_container(io.BytesIO(), "w", format=VIDEOS[split.destination.suffix.lower()])
            encoder = Encoder(container, self._source, self._model, split.settings.write, self.notes)
            self._open = encoder, SegmentWriter(split.folder)
        for packet in self._open[0].packets(frame):
            self._open[1].add(packet)

    def end_segment(self, record: Record, state: dict[str, np.ndarray]) -> None:
        self.write(None)
        assert self._open
        encoder, file = self._open
        self.records.append(file.finish(replace(record, header=encoder.header, notes=record.notes + self.notes), state))
        self.close()

    def close(self) -> None:
        if self._open:
            (encoder, file), self._open = self._open, None
            file.close()
            encoder.track.container.close()  # else the two would hold each other, and the encoder's frames
