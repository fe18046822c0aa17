"""Doing one task, and the report of how each went."""

import json
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.formats import PIPE, numbered
from ..io.safe import check_free, whole_or_nothing
from .file import convert
from .plan import Task
from .settings import Progress, Settings

REPORT_VERSION = 1


class Outcome(NamedTuple):
    task: Task
    #: "done", "skipped", "failed" or "cancelled".
    status: str
    error: str | None = None
    frames: int = 0
    seconds: float = 0
    notes: tuple[str, ...] = ()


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
    return " ".join(text.splitlines())


def outcome_without_work(task: Task, overwrite: bool, skip_existing: bool) -> Outcome | None:
    """The outcome of a task that is skipped or cannot start; None if it is to be run."""
    if task.fault:
        return Outcome(task, "failed", task.fault)
    if task.destination == PIPE:
        return None
    path = numbered(task.destination, 1) if task.numbered else task.destination
    try:
        if skip_existing and path.is_file():
            return Outcome(task, "skipped")
        check_free(path, overwrite)
    except (OSError, ValueError) as error:
        return Outcome(task, "failed", cause(error))
    return None


def perform(task: Task, settings: Settings, progress: Progress) -> Outcome:
    """Run a task. An error becomes its outcome, so that one bad file does not stop the rest."""
    began = time.perf_counter()
    try:
        result = convert(task.sources, task.destination, settings, progress)
    except Exception as error:
        return Outcome(task, "failed", cause(error), seconds=time.perf_counter() - began)
    return Outcome(task, "done", None, result.frames, time.perf_counter() - began, result.notes)


def write_report(path: Path, outcomes: Sequence[Outcome], settings: Settings) -> None:
    files = [
        {
            "input": str(outcome.task.sources[0]),
            "output": str(outcome.task.destination),
            "status": outcome.status,
            "error": outcome.error,
            "frames": outcome.frames,
            "seconds": round(outcome.seconds, 3),
            "notes": outcome.notes,
        }
        for outcome in outcomes
    ]
    with whole_or_nothing(path, overwrite=True) as scratch:
        report = {"format_version": REPORT_VERSION, "steps": [str(step) for step in settings.steps], "files": files}
        scratch.write_text(json.dumps(report, indent=2) + "\n")
