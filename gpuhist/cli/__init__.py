"""The `gpuhist` command: arguments, progress and messages. It holds no image logic."""

import atexit
import gc
import logging
import signal
import warnings
from typing import Annotated

import typer

from .. import __version__
from .console import CompileNotice, say
from .demo import demo
from .doctor import doctor
from .enhance import enhance
from .fit import fit
from .help import PlainCommand
from .look import compare, inspect
from .steps import steps
from .warm import warm

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (enhance, inspect, compare, fit, steps, doctor, warm, demo):
    app.command(cls=PlainCommand)(_command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"gpuhist {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Enhance the contrast of images and video, on a CUDA GPU or the CPU.

    \b
    Example:
      gpuhist enhance dull.mp4 -o better.mp4
    """


def main() -> None:
    logging.getLogger().addHandler(logging.NullHandler())  # the file libraries log what they also raise
    compiling = logging.getLogger("gpuhist.compile")
    compiling.setLevel(logging.INFO)
    compiling.addHandler(CompileNotice())
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed, as on Ctrl-C
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup has it
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    gc.set_threshold(100_000)  # importing Numba makes many objects but little garbage, so collect rarely
    atexit.register(gc.freeze)  # collecting Numba's objects would only delay the exit
    app(prog_name="gpuhist", windows_expand_args=False)  # else shot[1].png would be taken for a pattern
