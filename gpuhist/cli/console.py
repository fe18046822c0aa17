"""Messages, on standard error. Names are never read as markup."""

import contextlib
import json
import logging
import shutil
import sys
import textwrap
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from ..base import checks
from ..base.types import KINDS
from ..io import settings
from ..io.names import printable
from ..io.places import redacted
from ..jobs.outcome import cause

FAILED, USAGE, INTERRUPTED = 1, 2, 130
_EXPECTED = (ValueError, TypeError, OSError, RuntimeError, ImportError, MemoryError)
#: Whether messages are for a program, as one JSON object a line.
_as_json = False

Backend = Annotated[
    str | None, typer.Option(metavar="NAME", help="auto (default), cuda for the GPU, cpu, cupy or numpy.")
]
Color = Annotated[
    str | None,
    typer.Option(
        metavar="MODE",
        help="luma changes brightness alone, gain scales colour with it, channels treats R, G and B apart, "
        "and lab changes CIELAB's lightness.",
    ),
]
Levels = Annotated[
    int | None, typer.Option(metavar="L", help="The grey levels of stills, such as 4096 for 12-bit data.")
]
Steps = Annotated[
    list[str] | None,
    typer.Option(
        "--step", "-s", metavar="STEP", help="NAME or NAME:key=value,...; repeat it for a chain. See 'gpuhist steps'."
    ),
]
Kind = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Correct more strongly, as night, backlit, fog, underwater, faded or document."),
]
MaxPixels = Annotated[int, typer.Option(metavar="N", help="Refuse frames with more pixels. Default: 2^30.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def steps_with(kind: str | None, steps: list[str] | None) -> list[str] | None:
    first = [] if kind is None else [f"auto_enhance:kind={checks.choice('--kind', kind, KINDS)}"]
    return [*first, *(steps or [])] or None


def time_option(help: str) -> Any:
    return typer.Option(metavar="TIME", parser=seconds_of, help=help)


def seconds_of(text: str) -> float:
    if (seconds := settings.seconds_of(text)) is not None:
        return seconds
    raise typer.BadParameter(f"{text!r} is not a time; write it as 90, 1:30 or 1m30s")


def say(message: str) -> None:
    """A terminal would break a long line in mid-word. Anything else gets it whole, for scripts to read."""
    message = redacted(message)
    if _as_json:
        emit("message", text=message)
    else:
        _print(wrapped(printable(message), rest="  ") if sys.stderr.isatty() else printable(message))


def emit(event: str, **fields: object) -> None:
    _print(json.dumps({"event": event} | fields))


def _print(line: str) -> None:
    """In one write, so that the lines of two threads do not mix. A log that is full or gone does not stop the work."""
    with contextlib.suppress(OSError):
        print(f"{line}\n", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def messages_as_json(wanted: bool) -> Iterator[None]:
    global _as_json
    _as_json = wanted
    try:
        yield
    finally:
        _as_json = False


def size_text(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.1f} TB"


def sizes_text(output_bytes: int | None, input_bytes: int | None) -> list[str]:
    """Such as "2.4 MB from 1.2 MB"; or nothing, for a pipe."""
    if not output_bytes:
        return []
    return [f"{size_text(output_bytes)} from {size_text(input_bytes)}" if input_bytes else size_text(output_bytes)]


def wrapped(text: str, first: str = "", rest: str = "") -> str:
    """`text` broken between words to fit the terminal, with these indents for its first line and the others."""
    width = min(shutil.get_terminal_size().columns, 110) - 1
    return textwrap.fill(
        text, width, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


@contextlib.contextmanager
def failing_with(status: int, subject: object = None) -> Iterator[None]:
    """Turn an expected error into one line and an exit status. Of a `subject`, such as a file, any is expected."""
    try:
        yield
    except typer.Exit:
        raise
    except Exception as error:
        if not (subject or isinstance(error, _EXPECTED)):
            raise
        say(f"error: {f'{subject}: ' if subject else ''}{cause(error)}")
        raise typer.Exit(status) from None


class CompileNotice(logging.Handler):
    """Explains the wait, the first time that this run has to compile a kernel."""

    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            say("compiling kernels that this work is the first to need; they are cached for next time")
        self.said = True
