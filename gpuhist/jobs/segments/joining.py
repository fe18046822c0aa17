"""Joining a video's segments, and the source's other tracks, into the output. No frame is encoded again."""

import collections
import contextlib
import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from av import Packet

from ...io.notes import Notes
from ...io.safe import sync_folder, whole_or_nothing
from ...io.video.clock import time_of, track_of
from ...io.video.container import ContainerSink
from ...io.video.source import Decoded
from ..hints import Changes
from ..settings import Progress, pooling_notes
from ..video.opening import Opening, opened
from ..video.writing import Written, closing_notes, size_hints
from .split import Split
from .store import Record, Segment, SegmentLostError


@dataclass(frozen=True)
class Join:
    split: Split
    #: Those of all segments, in order.
    records: Sequence[Record]

    def __call__(self, progress: Progress) -> Written:
        split, settings, notes = self.split, self.split.settings, Notes(self.split.notes)
        frames = sum(record.frames for record in self.records)
        with (
            whole_or_nothing(split.destination, settings.write.overwrite) as scratch,
            opened(split.places, settings, split.pool, notes) as opening,
        ):
            with opening.sink(scratch, split.destination, settings) as sink:
                encoder = sink.start_for_encoded(opening.frame)
                with contextlib.closing(self._packets(encoder.header, progress)) as packets:
                    self._interleave(opening, sink, packets, encoder.choice.timing.unit)
                sink.finish()
            (enhancement,) = opening.job.enhancements.values()
            enhancement.effect.changes = Changes()
            for record in self.records:
                enhancement.effect.changes += record.changes
                notes += record.notes
            hints = opening.job.hints() + size_hints(sink, opening.source, frames, scratch, settings)
        sync_folder(split.folder.parent)  # before the segments go
        notes += opening.job.notes() + pooling_notes(split.pool) + closing_notes(opening.source, settings) + sink.notes
        return Written(frames, notes, hints)

    def _interleave(
        self, opening: Opening, sink: ContainerSink, packets: Iterator["Packet[Any]"], unit: Fraction
    ) -> None:
        """Read the source once more, and write our packets where its own picture's lie among the other tracks."""
        upcoming = next(packets, None)

        def write_up_to(ticks: float) -> None:
            nonlocal upcoming
            while upcoming is not None and (upcoming.dts or 0) <= ticks:
                sink.write_encoded(upcoming)
                upcoming = next(packets, None)

        if opening.job.stream.reader.stop_decoding([loss for record in self.records for loss in record.damage]):
            for item in (item for item in opening.rest if not isinstance(item, Decoded)):
                if track_of(item) is not opening.source.stream:
                    sink.copy(item)
                elif (time := time_of(item)) is not None:
                    write_up_to(time // unit)
        write_up_to(math.inf)

    def _packets(self, header: str, progress: Progress) -> Generator["Packet[Any]", None, None]:
        """All segments' packets, timed as one encoder would have timed them.

        Each encoder guessed the decoding times of its first packets. So they are made anew: the nth packet is decoded
        when the frame that is `delay` places before the nth is shown.
        """
        delay, last = max(record.delay for record in self.records), None
        decoding_times, previous = collections.deque[int](), None
        for record in self.records:
            with contextlib.closing(Segment(self.split.folder, self.split.key, record.index)) as segment:
                found = segment.record
                if found.header != header or found.delay > delay or not found.follows(previous):
                    raise SegmentLostError(record.index)
                previous = found
                # At a fixed rate, a crowd of frames may have been pushed into the next segment's ticks.
                times = {time: (last := time if last is None else max(time, last + 1)) for time in segment.times()}
                if record.index == 0:
                    first, second, *_ = *times.values(), (last or 0) + 1
                    decoding_times.extend(range(first - delay * (second - first), first, second - first))
                decoding_times.extend(times.values())
                for packet in segment.packets():
                    if packet.pts not in times or not decoding_times:  # its checksum is tested only at its end
                        raise SegmentLostError(record.index)
                    packet.pts, packet.dts = times[packet.pts], decoding_times.popleft()
                    yield packet
            progress(0, None)
