"""Sharing out runs, and the segments of long videos, among workers: threads or a cluster."""

import collections
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any, Protocol

from ..base.forking import delaying_fork
from .file import result_of
from .interrupts import Interrupts
from .outcome import Attempt, Outcome, Watcher, cause, perform
from .plan import Run, Task
from .settings import Settings

if TYPE_CHECKING:
    from .segments.schedule import Work
    from .segments.split import Split

#: The longest that `Workers.wait` takes, in seconds.
PATIENCE = 0.05


class Workers(Protocol):
    #: How many calls to keep in hand.
    slots: int

    def submit(self, call: Callable[[Watcher], Any], watcher: Watcher, is_segment: bool = False) -> Future[Any]:
        """The call can be pickled, and the watcher cannot. It is told of every outcome, but need not be of frames."""

    def wait(self, futures: Sequence[Future[Any]]) -> list[Future[Any]]:
        """Some that are done; or none, after a while."""

    def stop(self) -> None:
        """Make the calls in hand end soon, and wait for them if they are in this process."""


def share_out(runs: Sequence[Run], settings: Settings, workers: Workers, watcher: Watcher) -> None:
    batch = _Batch(runs, settings, workers, watcher)
    # Ctrl-C at the wrong moment would leave the lock of a future held, and its worker waiting for ever.
    with Interrupts() as interrupts:
        interrupts.defer(lambda: None)
        try:
            while not batch.is_over:
                if interrupts.received:
                    raise KeyboardInterrupt
                batch.hand_out()
                batch.collect()
        except BaseException as error:
            batch.stop(error)
            raise


class _Batch:
    def __init__(self, runs: Sequence[Run], settings: Settings, workers: Workers, watcher: Watcher) -> None:
        self._settings, self._workers, self._watcher = settings, workers, watcher
        self._waiting, self._videos = collections.deque(runs), list[_Video]()
        #: What is to be done with each call's future.
        self._in_hand: dict[Future[Any], Callable[[Future[Any]], None]] = {}

    @property
    def is_over(self) -> bool:
        return not (self._waiting or self._in_hand or self._videos)

    def hand_out(self) -> None:
        """A video that has been begun goes before the runs that wait, so that little is ever half done."""
        workers, in_hand = self._workers, self._in_hand
        for video in self._videos:
            while len(in_hand) < workers.slots and (work := video.take()):
                call = functools.partial(_attempt, video.task, work)
                future = workers.submit(call, video.watcher_for(work), is_segment=True)
                in_hand[future] = functools.partial(video.finish, work)
        while self._waiting and len(in_hand) < workers.slots:
            run = self._waiting.popleft()
            finish = functools.partial(self._finish, run, Attempt(run.tasks[0]))
            in_hand[workers.submit(functools.partial(perform, run, self._settings, True), self._watcher)] = finish

    def collect(self) -> None:
        for future in self._workers.wait(list(self._in_hand)):
            self._in_hand.pop(future)(future)
        self._videos = [video for video in self._videos if not video.is_over]

    def _finish(self, run: Run, attempt: Attempt, future: Future[Any]) -> None:
        try:
            if split := future.result():
                self._videos.append(_Video(attempt, split, self._watcher))
        except Exception as error:  # a worker was lost too often, or the segments' folder cannot be made
            for task in run.wanted_tasks:
                self._watcher.finished(Outcome(task, "failed", cause(error)))

    def stop(self, error: BaseException) -> None:
        self._workers.stop()
        for future, finish in self._in_hand.items():  # a join may just have ended
            if future.done() and not future.cancelled() and not future.exception():
                finish(future)
        for video in self._videos:
            video.close(error)


def _attempt(task: Task, work: "Work", watcher: Watcher) -> Any:
    from .segments.schedule import attempt

    return attempt(work, functools.partial(watcher.frames, task))


class _AbandonedError(Exception):
    """Another segment of the video has failed."""


class _Video:
    """A long video, from its split to its outcome."""

    def __init__(self, attempt: Attempt, split: "Split", watcher: Watcher) -> None:
        with delaying_fork():
            from .segments.schedule import Schedule

        self.task, self._attempt, self._watcher = attempt.task, attempt, watcher
        self._schedule = Schedule(split, is_shared=True)
        self._error: BaseException | None = None
        self._in_hand, self.is_over = 0, False
        for note in self._schedule.notes:
            watcher.resumed(self.task, note, self._schedule.kept_frames)

    def take(self) -> "Work | None":
        work = None if self._error else self._schedule.take()
        self._in_hand += work is not None
        return work

    def watcher_for(self, work: "Work") -> Watcher:
        def frames(task: Task, done: int, total: int | None) -> None:
            if self._error:
                raise _AbandonedError
            self._watcher.frames(task, *self._schedule.advance(work, done))

        return Watcher(frames)

    def finish(self, work: "Work", future: Future[Any]) -> None:
        self._in_hand -= 1
        try:
            self._schedule.finish(work, future.result())
        except Exception as error:
            self._error = self._error or error
        if written := self._schedule.written:
            self.close(None)
            self._watcher.finished(self._attempt.done(result_of(self.task, written)))
        elif not self._error:
            self._watcher.frames(self.task, *self._schedule.progress())
        elif not self._in_hand:
            self.close(self._error)
            self._watcher.finished(self._attempt.failed(self._error))

    def close(self, error: BaseException | None) -> None:
        if not self.is_over:
            self.is_over = True
            self._schedule.close(error)
