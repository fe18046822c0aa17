"""The report of a batch, which is true at every moment; and what is known of outputs that an earlier run wrote."""

import contextlib
import json
import os
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..io.safe import check_free, sweep, whole_or_nothing
from .outcome import Outcome, cause
from .plan import Task
from .settings import Settings

VERSION = 1
#: A report that takes longer than so many seconds to write is not written after every file, but when so many times
#: that long has passed.
_QUICK, _REST = 0.02, 10
_STALE = "the output is out of date, since {}; --overwrite makes it again"

Entry: TypeAlias = dict[str, Any]


class Report:
    """With no `path`, it keeps nothing. A file that has no outcome yet is "cancelled", as it would be after a kill."""

    def __init__(
        self, path: Path | None, tasks: Sequence[Task], settings: Settings, passed_over: Mapping[str, int]
    ) -> None:
        """Raises FileExistsError unless a file at the path may be replaced, or is the report of a run to resume."""
        self._path, self._write, self.passed_over = path, settings.write, passed_over
        self._steps = [str(step) for step in settings.enhance.steps]
        self._entries = {_key_of(task): self._entry_of(Outcome(task, "cancelled")) for task in tasks} if path else {}
        earlier = _entries_in(path) if path and not settings.write.overwrite else {}
        #: Whether this is the same command as that of an earlier run which did not finish.
        self._resumes = (
            earlier.keys() == self._entries.keys()
            and any(entry["status"] in ("cancelled", "failed") for entry in earlier.values())
            and all(entry["steps"] == self._steps for entry in earlier.values())
        )
        if path:
            check_free(path, settings.write.overwrite or settings.write.skip_existing or self._resumes)
        self._done = {key: entry for key, entry in earlier.items() if entry["status"] == "done"}
        self._entries |= {key: entry for key, entry in earlier.items() if key not in self._entries}
        self._lock, self._cost = threading.RLock(), 0.0
        self._timer: threading.Timer | None = None

    def outcome_without_work(self, task: Task) -> Outcome | None:
        """The outcome of a task that is skipped or cannot start; None if it is to be run."""
        if task.fault:
            return Outcome(task, "failed", task.fault)
        try:
            is_resumed = self._resumes and _key_of(task) in self._done
            if (self._write.skip_existing or is_resumed) and task.is_done():
                notes = (_STALE.format(reason),) if (reason := self._what_changed(task)) else ()
                return Outcome(task, "skipped", None, 0, 0, notes, (), task.input_bytes(), task.output_bytes())
            if task.last_output:
                check_free(task.last_output, self._write.overwrite)
        except (OSError, ValueError) as error:
            return Outcome(task, "failed", cause(error))
        return None

    def _what_changed(self, task: Task) -> str | None:
        assert task.last_output
        entry, written = self._done.get(_key_of(task), {}), task.last_output.stat().st_mtime_ns
        if (size := task.input_bytes()) is None:
            return None
        if entry.get("input_bytes") not in (None, size):
            return f"its source has changed from {entry['input_bytes']} to {size} bytes"
        if any(place.stat().st_mtime_ns > written for place in task.sources if isinstance(place, Path)):
            return "its source has changed since it was written"
        if entry.get("steps", self._steps) != self._steps:
            return f"it was made with other steps: {', '.join(entry['steps'])}"
        return None

    def add(self, outcome: Outcome) -> None:
        """Of a file that is skipped, what an earlier run said stays."""
        if not self._path:
            return
        key, entry = _key_of(outcome.task), self._entry_of(outcome)
        if outcome.status == "skipped" and (done := self._done.get(key)):
            lasting = [note for note in done.get("notes", []) if not note.startswith(_STALE.partition("{")[0])]
            entry = entry | done | {"notes": [*lasting, *outcome.notes]}
        with self._lock:
            self._entries[key] = entry

    def _entry_of(self, outcome: Outcome) -> Entry:
        return entry_of(outcome) | {"steps": self._steps}

    def save_soon(self) -> None:
        """At once, unless the report is huge. A failure is left for the last `save` to raise."""
        with self._lock:
            if self._cost <= _QUICK:
                self._try_to_save()
            elif not self._timer:
                self._timer = threading.Timer(_REST * self._cost, self._try_to_save)
                self._timer.start()

    def _try_to_save(self) -> None:
        with contextlib.suppress(OSError):
            self.save()

    def save(self) -> None:
        if not self._path:
            return
        with self._lock:
            if self._timer:
                self._timer.cancel()
            self._timer, began = None, time.thread_time()
            files = list(self._entries.values())
            report = {"format_version": VERSION, "steps": self._steps, "files": files, "passed_over": self.passed_over}
            text = json.dumps(report, indent=2) + "\n"
            self._cost = time.thread_time() - began
            with whole_or_nothing(self._path, overwrite=True) as scratch:
                scratch.write_text(text)

    def close(self) -> None:
        self.save()
        sweep([self._path] if self._path else [])


def entry_of(outcome: Outcome) -> Entry:
    entry = {"input": str(outcome.task.sources[0]), "output": str(outcome.task.destination)} | outcome._asdict()
    del entry["task"]
    return entry | {"seconds": round(outcome.seconds, 3)}


def _key_of(task: Task) -> tuple[str, str]:
    return os.path.abspath(str(task.sources[0])), os.path.abspath(task.destination)


def _entries_in(path: Path) -> dict[tuple[str, str], Entry]:
    """Nothing, unless the file is a report."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        report = json.loads(path.read_bytes() if path.is_file() else b"")
        if report["format_version"] == VERSION:
            entries = (
                each | {"status": each["status"], "steps": each.get("steps", report["steps"])}
                for each in report["files"]
            )
            return {(os.path.abspath(each["input"]), os.path.abspath(each["output"])): each for each in entries}
    return {}
