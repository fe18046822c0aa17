"""Running the tasks of `gpuhist enhance`, or only rehearsing them, and telling how they went."""

import collections
import functools
import threading
import time
from collections.abc import Mapping, Sequence

import typer

from ..io.formats import READ_ONLY_STILLS, STILLS, missing_extra
from ..io.names import printable
from ..io.places import redacted
from ..io.safe import identity, sweep
from ..jobs.file import kept_by
from ..jobs.local import run_locally
from ..jobs.outcome import Outcome, Watcher, cause
from ..jobs.plan import Task, runs_of
from ..jobs.preview import frames_in, rehearse
from ..jobs.report import Report
from ..jobs.settings import Settings
from .console import FAILED, INTERRUPTED, failing_with, say, sizes_text
from .progress import Progress

_TOO_LATE = "it was finished just as the run was stopped, so its frames and notes were not recorded"


def run(
    tasks: Sequence[Task],
    settings: Settings,
    report: Report,
    display: type[Progress],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> None:
    began, progress = time.perf_counter(), display(tasks, functools.partial(frames_in, settings=settings))
    log = _Log(tasks, report, progress)
    try:
        with failing_with(FAILED), progress:
            for task in tasks:
                if outcome := report.outcome_without_work(task):
                    log.add(outcome)
            report.save()
            wanted = log.note_outputs()
            runs = runs_of(tasks, wanted, settings.enhance.needs_order)
            if settings.enhance.pool == "all" and len(tasks) > 1 and runs:
                from ..jobs.pool_all import with_all_inputs

                settings = with_all_inputs([task for task in tasks if not task.fault], settings)
            watcher = Watcher(progress.frames, log.resumed, log.finished)
            if scheduler:
                from ..jobs.cluster import run_on_cluster

                run_on_cluster(runs, settings, scheduler, watcher)
            else:
                run_locally(runs, settings, jobs, watcher)
    except KeyboardInterrupt as stop:
        log.add_late_outputs()
        say(_interrupted(stop, len(tasks)))
        raise typer.Exit(INTERRUPTED) from None
    finally:
        sweep(task.destination for task, outcome in log.outcomes.items() if outcome.status in ("done", "skipped"))
        with failing_with(FAILED, "the report"):
            report.close()
    if report.passed_over:
        say(passed_over_text(report.passed_over))
    _summarize(list(log.outcomes.values()), time.perf_counter() - began)


class _Log:
    """Takes outcomes from any thread to the report and the user."""

    def __init__(self, tasks: Sequence[Task], report: Report, progress: Progress) -> None:
        self.outcomes = {task: Outcome(task, "cancelled") for task in tasks}
        self._report, self._progress, self._lock = report, progress, threading.RLock()
        self._said = set[tuple[Task, str]]()
        #: For the tasks that are to be run, the identity that their output had before.
        self._before: dict[Task, object] = {}

    def note_outputs(self) -> set[Task]:
        """Return the tasks that have no outcome yet."""
        wanted = {task for task, outcome in self.outcomes.items() if outcome.status == "cancelled"}
        self._before = {task: identity(task.last_output) for task in wanted if task.last_output}
        return wanted

    def add_late_outputs(self) -> None:
        """An interrupt may fall between an output's appearing and its outcome."""
        for task, before in self._before.items():
            if self.outcomes[task].status == "cancelled" and task.last_output and identity(task.last_output) != before:
                self.outcomes[task] = Outcome(task, "done", notes=(_TOO_LATE,), output_bytes=task.output_bytes())
                self._report.add(self.outcomes[task])

    def resumed(self, task: Task, note: str, frames: int) -> None:
        self._progress.resumed(task, frames)
        self._said.add((task, note))
        say(f"note: {task.name}: {note}")

    def add(self, outcome: Outcome) -> None:
        with self._lock:
            self._report.add(outcome)
            self.outcomes[outcome.task] = outcome
            for kind, text in [("error", outcome.error), *(("note", note) for note in outcome.notes)]:
                if text and (outcome.task, text) not in self._said:
                    say(f"{kind}: {outcome.task.name}: {text}")
            self._progress.finished(outcome)

    def finished(self, outcome: Outcome) -> None:
        self.add(outcome)
        self._report.save_soon()


def _interrupted(stop: KeyboardInterrupt, files: int) -> str:
    notes = getattr(stop, "__notes__", [])[-1:]
    if kept_by(stop):
        return f"stopped; {notes[0]}"
    if files > 1 or not notes:
        notes.insert(0, "the finished files are complete, and --skip-existing will resume with the rest")
    return "; ".join(["interrupted", *notes])


def dry_run(tasks: Sequence[Task], settings: Settings, report: Report) -> None:
    """Print what would become of each task."""
    counts = collections.Counter[str]()
    for task in tasks:
        outcome = report.outcome_without_work(task)
        try:
            outcome = outcome or Outcome(task, "done", notes=tuple(rehearse(task, settings)))
        except Exception as error:
            outcome = Outcome(task, "failed", cause(error))
        verb = {"done": "write", "skipped": "skip", "failed": "refuse"}[outcome.status]
        counts[verb] += 1
        lines = [": ".join(filter(None, [f"{verb} {task.name} -> {task.destination}", outcome.error]))]
        lines += [f"  note: {note}" for note in outcome.notes]
        print(*(printable(redacted(line)) for line in lines), sep="\n", flush=True)
    if report.passed_over:
        say(passed_over_text(report.passed_over))
    say(f"dry run: it would {', '.join(f'{verb} {count}' for verb, count in counts.items())}; nothing was written")
    if counts["refuse"]:
        raise typer.Exit(FAILED)


def passed_over_text(counts: Mapping[str, int]) -> str:
    kinds = ", ".join(f"{count} {suffix or 'with no suffix'}" for suffix, count in counts.items())
    cures = dict.fromkeys(filter(None, (missing_extra((STILLS | READ_ONLY_STILLS).get(suffix)) for suffix in counts)))
    return ". ".join([f"passed over {kinds}", *cures])


def _summarize(outcomes: list[Outcome], seconds: float) -> None:
    counts, first = collections.Counter(outcome.status for outcome in outcomes), outcomes[0]
    for hint in dict.fromkeys(hint for outcome in outcomes for hint in outcome.hints):
        name, *others = (outcome.task.name for outcome in outcomes if hint in outcome.hints)
        say(f"hint: {name} and {len(others)} more: {hint}" if others else f"hint: {name}: {hint}")
    done = [outcome for outcome in outcomes if outcome.status == "done"]
    sizes = sizes_text(sum(each.output_bytes or 0 for each in done), sum(each.input_bytes or 0 for each in done))
    if len(outcomes) > 1 or counts["skipped"]:
        counted = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
        say("; wrote ".join([f"{counted} in {seconds:.1f} s", *sizes]))
    elif done:
        rate = [f"{first.frames} frames, {first.frames / seconds:.1f} frames/s"] if first.frames > 1 else []
        what = "numbered stills like " if first.task.numbered else ""
        say(": ".join(filter(None, [f"wrote {what}{first.task.destination}", ", ".join(rate + sizes)])))
    if counts["failed"]:
        raise typer.Exit(FAILED)
