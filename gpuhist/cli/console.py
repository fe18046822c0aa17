"""Messages and the progress bar, on standard error. Names are never read as markup."""

import contextlib
import logging
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ..io import settings
from ..io.places import redacted
from ..jobs.outcome import cause
from ..jobs.plan import Task

FAILED, USAGE, INTERRUPTED = 1, 2, 130

Backend = Annotated[
    str | None, typer.Option(metavar="NAME", help="auto (default), cuda for the GPU, cpu, cupy or numpy.")
]
Color = Annotated[
    str | None,
    typer.Option(
        metavar="MODE",
        help="luma changes brightness alone, gain scales colour with it, and channels treats R, G and B apart.",
    ),
]
Levels = Annotated[
    int | None, typer.Option(metavar="L", help="The grey levels of stills, such as 4096 for 12-bit data.")
]
MaxPixels = Annotated[int, typer.Option(metavar="N", help="Refuse frames with more pixels. Default: 2^30.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def time_option(help: str) -> Any:
    return typer.Option(metavar="TIME", parser=seconds_of, help=help)


def seconds_of(text: str) -> float:
    if (seconds := settings.seconds_of(text)) is not None:
        return seconds
    raise typer.BadParameter(f"{text!r} is not a time; write it as 90, 1:30 or 1m30s")


def say(message: str) -> None:
    """A terminal would break a long line in mid-word. Anything else gets it whole, for scripts to read."""
    message = redacted(message)
    print(wrapped(message, rest="  ") if sys.stderr.isatty() else message, file=sys.stderr, flush=True)


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    """`text` broken between words to fit the terminal, with these indents for its first line and the others."""
    width = min(shutil.get_terminal_size().columns, 110) - 1
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


@contextlib.contextmanager
def failing_with(status: int, subject: object = None) -> Iterator[None]:
    """Turn an expected error into one line and an exit status."""
    try:
        yield
    except typer.Exit:
        raise
    except (ValueError, TypeError, OSError, RuntimeError, ImportError, MemoryError) as error:
        say(f"error: {f'{subject}: ' if subject else ''}{cause(error)}")
        raise typer.Exit(status) from None


class CompileNotice(logging.Handler):
    """Explains the wait, the first time that this run has to compile a kernel."""

    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            say("compiling kernels that this work is the first to need; they are cached for next time")
        self.said = True


class ProgressBars:
    """A bar for the files, if there are several, and one for each video being worked on. Only a terminal shows them."""

    def __init__(self, files: int) -> None:
        self._bars: Any = None
        self._videos: dict[Task, Any] = {}
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

            name, rate = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[rate]}")
            columns = name, BarColumn(), MofNCompleteColumn(), rate, TimeRemainingColumn(), TextColumn("left")
            self._bars = Progress(
                *columns,
                console=Console(stderr=True, soft_wrap=True, emoji=False),
                transient=True,
                redirect_stdout=False,
            )
            self._files = self._bars.add_task("files", total=files, rate="", visible=files > 1)

    def __enter__(self) -> "ProgressBars":
        if self._bars:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._bars.stop()

    def frames(self, task: Task, done: int, total: int | None) -> None:
        if self._bars and total != 1:
            if task not in self._videos:
                self._videos[task] = self._bars.add_task(task.sources[0].name[-40:], total=total, rate="")
            self._bars.update(self._videos[task], completed=done, total=total and max(total, done))
            self._show_rate(self._videos[task], "frames")

    def file_done(self, task: Task) -> None:
        if self._bars:
            if task in self._videos:
                self._bars.remove_task(self._videos.pop(task))
            self._bars.advance(self._files)
            self._show_rate(self._files, "files")

    def _show_rate(self, bar: Any, unit: str) -> None:
        speed = next(each.speed for each in self._bars.tasks if each.id == bar)
        self._bars.update(bar, rate=f"{speed:.1f} {unit}/s" if speed else "")
