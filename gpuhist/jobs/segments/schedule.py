"""What is left to do of one video, given the segments that are kept and those in hand.

One worker takes the segments in a row, each going on from the saved state of the last, so its frames are exactly those
of an unbroken run. Several workers cannot wait for that state. Each begins a segment with a lead-in, and the seam is
checked once the segment before is final. If it would show, as inside a long fade, the segment is done again from the
saved state. No choice depends on which worker finishes first, so a resumed run gives the same frames.
"""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from ...io.notes import Notes
from ...io.safe import KeptFolder
from ...io.video.clock import shown
from ...io.video.reading import reader_for
from ...io.video.source import Request
from ..settings import Progress
from ..video.writing import Written
from .encoding import Encode
from .joining import Join
from .split import Split
from .store import Record, SegmentLostError, indices_in, path_of, whole_record

Work: TypeAlias = Encode | Join
#: How often a segment is made again, before its disk or its worker is blamed.
_MOST_LOSSES = 2
KEPT = "the finished segments are kept, and the same command carries on from them"


class Schedule:
    """Call `close` at the end, however that comes. The methods are for one thread, but `advance` is for any."""

    def __init__(self, split: Split, is_shared: bool) -> None:
        self.split, self._folder = split, KeptFolder(split.destination, split.key)
        self._can_seek = is_shared and split.count > 1 and _can_seek(split)
        found = {index: whole_record(split.folder, split.key, index) for index in indices_in(split.folder)}
        self._kept = {index: record for index, record in found.items() if record}
        #: The segments from the first on that follow each other; and those that have been begun with a lead-in.
        self._final: list[Record] = []
        self._tried = set(self._kept)
        #: The work in hand, by its identity, with the number of frames that it has done.
        self._in_hand: dict[int, tuple[Work, int]] = {}
        self._losses = collections.Counter[int]()
        #: The result, once the output is complete.
        self.written: Written | None = None
        self._settle()
        self.notes = Notes()
        if self._kept:
            last = self._final[-1].following if self._final else None
            where = "its end" if self._is_complete else shown(last.time if last else split.origin)
            damaged = f"; {len(found) - len(self._kept)} more were damaged" if len(found) > len(self._kept) else ""
            self.notes.append(f"resumed at {where}, with {len(self._kept)} segment(s) kept from before{damaged}")

    def close(self, error: BaseException | None) -> None:
        """Remove the segments, unless an error has left something to resume. Another run may have finished it."""
        self._folder.close(keep=self.written is None and not isinstance(error, FileExistsError))
        if error and indices_in(self.split.folder) and KEPT not in getattr(error, "__notes__", []):
            error.add_note(KEPT)

    @property
    def _is_complete(self) -> bool:
        return bool(self._final) and self._final[-1].following is None

    @property
    def _next(self) -> int:
        """The first segment that is not final."""
        following = self._final[-1].following if self._final else None
        return self.split.index_at(following.time) if following else 0

    def _settle(self) -> None:
        """Bring what is final up to date with what is kept."""
        self.kept_frames = sum(record.frames for record in self._kept.values())
        self._final = list(itertools.takewhile(lambda record: self._kept.get(record.index) is record, self._final))
        while not self._is_complete and (record := self._kept.get(self._next)):
            if not record.follows(self._final[-1] if self._final else None):
                return
            self._final.append(record)

    def take(self) -> Work | None:
        """Work that can begin now. None if all that is left has to wait for the work in hand."""
        in_hand = [work for work, _ in self._in_hand.copy().values()]
        work: Work | None
        if self._is_complete:
            work = None if in_hand or self.written else Join(self.split, tuple(self._final))
        else:
            work = self._encoding([each for each in in_hand if isinstance(each, Encode)])
        if work:
            self._in_hand[id(work)] = work, 0
        return work

    def _encoding(self, in_hand: list[Encode]) -> Encode | None:
        def is_free(index: int) -> bool:
            return not any(each.start <= index and (each.stop is None or index < each.stop) for each in in_hand)

        split, index, after = self.split, self._next, self._final[-1].index if self._final else None
        if not self._can_seek:
            stop = min((later for later in self._kept if later > index), default=None)
            return None if in_hand else Encode(split, index, stop, after, can_seek=False)
        # The last one runs to the end, since a file's length is only an estimate.
        last = split.count - 1
        if is_free(index) and (index == 0 or index in self._tried or index > last):
            self._tried.add(index)
            return Encode(split, index, index + 1 if index < last else None, after, can_seek=True)
        for later in range(max(index, 1), last + 1):
            if later not in self._tried and is_free(later):
                self._tried.add(later)
                return Encode(split, later, later + 1 if later < last else None, None, can_seek=True)
        return None

    def advance(self, work: Work, frames: int) -> tuple[int, int | None]:
        """Take the number of frames that some work has done, and return those of the video, done and in all."""
        self._in_hand[id(work)] = work, frames
        return self.progress()

    def progress(self) -> tuple[int, int | None]:
        return self.kept_frames + sum(frames for _, frames in self._in_hand.copy().values()), self.split.frames

    def finish(self, work: Work, result: "list[Record] | Written | SegmentLostError") -> None:
        del self._in_hand[id(work)]
        if isinstance(result, SegmentLostError):
            self._lose(result.args[0])
        elif isinstance(result, Written):
            self.written = result._replace(notes=self.notes + result.notes)
        else:
            self._kept |= {record.index: record for record in result}
        self._settle()

    def _lose(self, index: int) -> None:
        self._losses[index] += 1
        if self._losses[index] > _MOST_LOSSES:
            raise OSError(
                f"the segment at {shown(self.split.time_of(index))} was made {_MOST_LOSSES + 1} times, and cannot be "
                "joined; check the disk, and that all workers have the same FFmpeg and encoders"
            )
        self._kept.pop(index, None)
        self._tried.discard(index)
        path_of(self.split.folder, index).unlink(missing_ok=True)


def attempt(work: Work, progress: Progress) -> "list[Record] | Written | SegmentLostError":
    """What `Schedule.finish` takes."""
    try:
        return work(progress)
    except SegmentLostError as error:
        return SegmentLostError(*error.args)


def finish_alone(split: Split, progress: Progress, announce: Callable[[str, int], None]) -> Written:
    """Do all the work in this thread. `announce` is told at once where it resumes, and with how many frames."""
    schedule = Schedule(split, is_shared=False)

    def advance(work: Work, done: int, total: int | None) -> None:
        progress(*schedule.advance(work, done))

    try:
        for note in schedule.notes:
            announce(note, schedule.kept_frames)
        while work := schedule.take():
            schedule.finish(work, attempt(work, functools.partial(advance, work)))
    except BaseException as error:
        schedule.close(error)
        raise
    schedule.close(None)
    assert schedule.written
    return schedule.written


def _can_seek(split: Split) -> bool:
    if split.settings.read.counts_frames:
        return False
    read = replace(split.settings.read, hardware=False)
    with contextlib.closing(reader_for(split.places, read, Request(), Notes())) as reader:
        return reader.can_seek()
