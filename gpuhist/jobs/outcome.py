"""Doing the tasks of one run, and how each went."""

import contextlib
import functools
import os
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ..base.forking import delaying_fork
from ..io.places import redacted
from .file import FileResult, begin, convert, kept_by
from .plan import Run, Task
from .settings import Settings

if TYPE_CHECKING:
    from .history import History
    from .segments.split import Split


class Outcome(NamedTuple):
    task: Task
    #: "done", "skipped", "failed" or "cancelled".
    status: str
    error: str | None = None
    frames: int = 0
    seconds: float = 0
    notes: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    input_bytes: int | None = None
    output_bytes: int | None = None


def _ignore(*_: object) -> None:
    pass


class Watcher(NamedTuple):
    """What is told of the work as it goes, from any thread."""

    #: The number of a task's frames that are done, and an estimate of their total.
    frames: Callable[[Task, int, int | None], None] = _ignore
    #: A note on where a task resumes, and the number of its frames that were kept.
    resumed: Callable[[Task, str, int], None] = _ignore
    finished: Callable[[Outcome], None] = _ignore


def cause(error: BaseException) -> str:
    """An error as one line, with what was kept in spite of it."""
    if isinstance(error, MemoryError):
        text = str(error) or "there is not enough memory"
    elif isinstance(error, OSError) and error.strerror:
        named = error.filename and not os.fspath(error.filename).endswith(".part")
        text = f"{error.strerror}: {error.filename}" if named else error.strerror
    else:
        expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError)
        text = str(error) if expected else f"{type(error).__name__}: {error}"
    return "; ".join([redacted(" ".join(text.splitlines())), *getattr(error, "__notes__", [])[-1:]])


class Attempt:
    """A task that has been begun. Its source is measured now, since it may still grow."""

    def __init__(self, task: Task) -> None:
        self.task, self._began, self._input_bytes = task, time.perf_counter(), task.input_bytes()

    def done(self, result: FileResult) -> Outcome:
        return self._outcome("done", None, result) if result.frames else Outcome(self.task, "skipped")

    def failed(self, error: BaseException) -> Outcome:
        return self._outcome("failed", cause(error), kept_by(error) or FileResult(0, ()))

    def _outcome(self, status: str, error: str | None, result: FileResult) -> Outcome:
        seconds = time.perf_counter() - self._began
        sizes = self._input_bytes, self.task.output_bytes() if result.frames else None
        return Outcome(self.task, status, error, result.frames, seconds, result.notes, result.hints, *sizes)


def perform(run: Run, settings: Settings, shares: bool, watcher: Watcher) -> "Split | None":
    """Do a run's tasks. An error becomes an outcome, so that one bad file does not stop the rest.

    Where workers share a video, a long one is only split, and has no outcome yet.
    """
    if len(run.tasks) == 1:
        return _perform(run.tasks[0], settings, shares, watcher, None)
    with delaying_fork():
        from .history import History
        from .still import replay_still

    history, wanted = History(settings, [task.still for task in run.tasks]), set(run.wanted)
    for place, task in enumerate(run.tasks[: max(wanted) + 1]):
        if place in wanted:
            _perform(task, settings, False, watcher, history)
        else:
            watcher.frames(task, 0, 1)
            with contextlib.suppress(Exception):  # then the first run did not see it either
                replay_still(task.still, settings, history)
    return None


def _perform(
    task: Task, settings: Settings, shares: bool, watcher: Watcher, history: "History | None"
) -> "Split | None":
    attempt, progress = Attempt(task), functools.partial(watcher.frames, task)
    progress(0, None)
    try:
        if shares:
            result = begin(task, settings, progress)
        else:
            result = convert(task, settings, progress, history, functools.partial(watcher.resumed, task))
    except Exception as error:
        watcher.finished(attempt.failed(error))
        return None
    except KeyboardInterrupt as stop:
        if kept := kept_by(stop):
            watcher.finished(attempt.done(kept))
        raise
    if not isinstance(result, FileResult):
        return result
    watcher.finished(attempt.done(result))
    return None
