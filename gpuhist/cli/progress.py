"""How far a batch has come, as bars for a terminal, lines for a log, or JSON for a program."""

import collections
import datetime
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from ..base import checks
from ..io.names import printable
from ..jobs.outcome import Outcome
from ..jobs.plan import Task
from ..jobs.report import entry_of
from .console import emit, say, sizes_text

MODES = ("bar", "lines", "json", "none")
#: The rate is that of about so many of the last seconds.
_RECENT = 60


class Count(NamedTuple):
    """Frames. The total is an estimate, and None if there is none."""

    done: int
    total: int | None

    def seconds_left(self, rate: float | None) -> float | None:
        return (self.total - self.done) / rate if rate and self.total else None


class Progress:
    """It counts frames, from any thread, and shows nothing. A subclass shows them."""

    def __init__(self, tasks: Sequence[Task], estimate: Callable[[Task], int | None]) -> None:
        """`estimate` gives the frames of a task that has yet to start. It is called in the background."""
        self._lock, self.files, self.files_done = threading.RLock(), len(tasks), 0
        self._waiting: dict[Task, int | None] = dict.fromkeys(tasks)
        self.in_hand: dict[Task, Count] = {}
        #: The frames of finished files; and those that this run has worked on, now and at some earlier times.
        self._finished = self._worked = 0
        self._history = collections.deque[tuple[float, int]]()
        self._shown_at = self._began = 0.0
        self._is_over = threading.Event()
        self._counter = threading.Thread(target=self._count, args=[tasks, estimate], name="gpuhist-count", daemon=True)

    def __enter__(self) -> Self:
        if self.files > 1 and type(self) is not Progress:
            self._counter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over.set()
        if self._counter.is_alive():
            self._counter.join(2)

    def _count(self, tasks: Sequence[Task], estimate: Callable[[Task], int | None]) -> None:
        for task in tasks:
            if task in self._waiting and not self._is_over.is_set():
                total = estimate(task)
                with self._lock:
                    if task in self._waiting:
                        self._waiting[task] = total

    def frames(self, task: Task, done: int, total: int | None) -> None:
        with self._lock:
            if task not in self.in_hand and task not in self._waiting:  # it is only read, for those that follow it
                return
            old = self.in_hand.get(task) or Count(0, self._waiting.pop(task))
            total = total or old.total
            self.in_hand[task] = Count(max(done, old.done), total and max(total, done, old.done))
            self._advance(done - old.done)

    def resumed(self, task: Task, frames: int) -> None:
        """The frames that were kept say nothing of the rate."""
        with self._lock:
            self.in_hand[task] = Count(frames, None)
            self._waiting.pop(task, None)

    def finished(self, outcome: Outcome) -> None:
        with self._lock:
            self._waiting.pop(outcome.task, None)
            seen = self.in_hand.pop(outcome.task, Count(0, None)).done
            self.files_done += 1
            self._finished += outcome.frames
            self._show_file(outcome)
            self._advance(outcome.frames - seen)

    def _advance(self, frames: int) -> None:
        if frames <= 0:
            return
        now, self._worked = time.monotonic(), self._worked + frames
        if not self._history:
            self._began = self._shown_at = now
        if not self._history or now - self._history[-1][0] > 1:
            self._history.append((now, self._worked))
        while len(self._history) > 2 and now - self._history[1][0] > _RECENT:
            self._history.popleft()
        if now - self._shown_at >= self._pause(now - self._began) and self.files_done < self.files:
            self._shown_at, (then, worked) = now, self._history[0]
            self._show(self._whole(), (self._worked - worked) / (now - then) if now > then else None)

    def _whole(self) -> Count:
        """A file of unknown length counts as an average one."""
        totals = [*self._waiting.values(), *(count.total for count in self.in_hand.values())]
        done = self._finished + sum(count.done for count in self.in_hand.values())
        if not (known := [total for total in totals if total]):
            return Count(done, None)
        return Count(done, max(done, self._finished + round(sum(known) * len(totals) / len(known))))

    def _pause(self, elapsed: float) -> float:
        """The seconds between two calls of `_show`."""
        return float("inf")

    def _show(self, whole: Count, rate: float | None) -> None:
        pass

    def _show_file(self, outcome: Outcome) -> None:
        pass


class _Lines(Progress):
    def _pause(self, elapsed: float) -> float:
        return min(max(elapsed / 5, 3), 60)

    def _show(self, whole: Count, rate: float | None) -> None:
        parts = [f"{self.files_done} of {self.files} files"] if self.files > 1 else []
        parts.append(f"{whole.done} of about {whole.total} frames" if whole.total else f"{whole.done} frames")
        say(f"progress: {', '.join([*parts, *_pace(whole, rate)])}")

    def _show_file(self, outcome: Outcome) -> None:
        """A failure has its error, and a lone file its summary."""
        if outcome.status == "done" and self.files > 1:
            parts = [f"{outcome.frames} frames"] if outcome.frames > 1 else []
            parts += [*sizes_text(outcome.output_bytes, outcome.input_bytes), f"{outcome.seconds:.1f} s"]
            task = outcome.task
            say(f"[{self.files_done}/{self.files}] {task.name} -> {task.destination}: {', '.join(parts)}")


class _Json(Progress):
    def _pause(self, elapsed: float) -> float:
        return 1 if elapsed else 0

    def _show(self, whole: Count, rate: float | None) -> None:
        left = whole.seconds_left(rate)
        emit(
            "progress",
            files_done=self.files_done,
            files=self.files,
            frames=whole.done,
            total_frames=whole.total,
            frames_per_second=rate and round(rate, 2),
            seconds_left=left and round(left, 1),
            working_on=[
                {"input": str(task.sources[0]), "frames": count.done, "total_frames": count.total}
                for task, count in self.in_hand.items()
            ],
        )

    def _show_file(self, outcome: Outcome) -> None:
        emit("file", **entry_of(outcome))


class _Bars(Progress):
    """A bar for the files, if there are several, and one for each video in hand."""

    def __enter__(self) -> Self:
        from rich import progress
        from rich.console import Console

        name, pace = (progress.TextColumn(f"{{task.{each}}}", markup=False) for each in ("description", "fields[pace]"))
        console = Console(stderr=True, soft_wrap=True, emoji=False, force_terminal=True)
        columns = name, progress.BarColumn(), progress.MofNCompleteColumn(), pace
        self._bars: Any = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._whole_bar = self._bars.add_task(self._title(), total=None, pace="", visible=self.files > 1)
        self._videos: dict[Task, Any] = {}
        self._bars.start()
        return super().__enter__()

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        self._bars.stop()

    def _title(self) -> str:
        return f"{self.files_done}/{self.files} files"

    def _pause(self, elapsed: float) -> float:
        return 0.05

    def _show(self, whole: Count, rate: float | None) -> None:
        self._update(self._whole_bar, whole, rate, description=self._title())
        for task, count in self.in_hand.items():
            if count.total != 1 and count.done:
                if task not in self._videos:
                    self._videos[task] = self._bars.add_task(
                        printable(task.sources[0].name)[-40:], total=count.total, pace=""
                    )
                self._update(self._videos[task], count, rate and rate / len(self.in_hand))

    def _update(self, bar: Any, count: Count, rate: float | None, **fields: str) -> None:
        self._bars.update(bar, completed=count.done, total=count.total, pace=" ".join(_pace(count, rate)), **fields)

    def _show_file(self, outcome: Outcome) -> None:
        if outcome.task in self._videos:
            self._bars.remove_task(self._videos.pop(outcome.task))


def _pace(count: Count, rate: float | None) -> list[str]:
    parts = [f"{rate:.1f} frames/s"] if rate else []
    if (left := count.seconds_left(rate)) is not None:
        parts.append(f"{datetime.timedelta(seconds=round(left))} left")
    return parts


def progress_for(mode: str | None) -> type[Progress]:
    mode = checks.choice("progress", mode or ("bar" if sys.stderr.isatty() else "lines"), MODES)
    return {"bar": _Bars, "lines": _Lines, "json": _Json, "none": Progress}[mode]
