"""Doing one task, and the report of how each went."""

import contextlib
import functools
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..base.forking import delaying_fork
from ..io.places import redacted
from ..io.safe import check_free, whole_or_nothing
from ..io.settings import WriteOptions
from .file import FileResult, convert, kept_by
from .plan import Run, Task
from .settings import Settings

if TYPE_CHECKING:
    from .history import History

REPORT_VERSION = 1
#: Called with a task, the number of its frames that are done, and an estimate of their total.
Watcher = Callable[[Task, int, int | None], None]


class Outcome(NamedTuple):
    task: Task
    #: "done", "skipped", "failed" or "cancelled".
    status: str
    error: str | None = None
    frames: int = 0
    seconds: float = 0
    notes: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()


def cause(error: BaseException) -> str:
    """An error as one line."""
    if isinstance(error, MemoryError):
        text = str(error) or "there is not enough memory"
    elif isinstance(error, OSError) and error.strerror:
        named = error.filename and not os.fspath(error.filename).endswith(".part")
        text = f"{error.strerror}: {error.filename}" if named else error.strerror
    else:
        expected = isinstance(error, ValueError | TypeError | OSError | RuntimeError)
        text = str(error) if expected else f"{type(error).__name__}: {error}"
    return "; ".join([redacted(" ".join(text.splitlines())), *(error.__notes__[-1:] if kept_by(error) else [])])


def outcome_without_work(task: Task, options: WriteOptions) -> Outcome | None:
    """The outcome of a task that is skipped or cannot start; None if it is to be run."""
    if task.fault:
        return Outcome(task, "failed", task.fault)
    try:
        if options.skip_existing and task.is_done():
            return Outcome(task, "skipped")
        if task.last_output:
            check_free(task.last_output, options.overwrite)
    except (OSError, ValueError) as error:
        return Outcome(task, "failed", cause(error))
    return None


def perform(run: Run, settings: Settings, watch: Watcher) -> Iterator[Outcome]:
    """Do a run's tasks. An error becomes an outcome, so that one bad file does not stop the rest."""
    if len(run.tasks) == 1:
        began = time.perf_counter()
        try:
            yield _outcome(run.tasks[0], settings, watch, None)
        except KeyboardInterrupt as stop:
            if result := kept_by(stop):
                yield _outcome_of(run.tasks[0], "done", None, result, began)
            raise
        return
    with delaying_fork():
        from .history import History
        from .still import replay_still

    history, wanted = History(settings, [task.still for task in run.tasks]), set(run.wanted)
    for place, task in enumerate(run.tasks[: max(wanted) + 1]):
        if place in wanted:
            yield _outcome(task, settings, watch, history)
        else:
            watch(task, 0, 1)
            with contextlib.suppress(OSError, ValueError):  # then the first run did not see it either
                replay_still(task.still, settings, history)


def _outcome(task: Task, settings: Settings, watch: Watcher, history: "History | None") -> Outcome:
    began = time.perf_counter()
    try:
        result = convert(task, settings, functools.partial(watch, task), history)
    except Exception as error:
        return _outcome_of(task, "failed", cause(error), kept_by(error) or FileResult(0, ()), began)
    return _outcome_of(task, "done", None, result, began) if result.frames else Outcome(task, "skipped")


def _outcome_of(task: Task, status: str, error: str | None, result: FileResult, began: float) -> Outcome:
    return Outcome(task, status, error, result.frames, time.perf_counter() - began, result.notes, result.hints)


def write_report(path: Path, outcomes: Sequence[Outcome], settings: Settings, passed_over: Mapping[str, int]) -> None:
    files = [
        {
            "input": str(outcome.task.sources[0]),
            "output": str(outcome.task.destination),
            "status": outcome.status,
            "error": outcome.error,
            "frames": outcome.frames,
            "seconds": round(outcome.seconds, 3),
            "notes": outcome.notes,
            "hints": outcome.hints,
        }
        for outcome in outcomes
    ]
    with whole_or_nothing(path, overwrite=True) as scratch:
        report = {
            "format_version": REPORT_VERSION,
            "steps": [str(step) for step in settings.enhance.steps],
            "files": files,
        }
        scratch.write_text(json.dumps(report | {"passed_over": passed_over}, indent=2) + "\n")
