"""`gpuhist demo`."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Option

from ..jobs.plan import Task
from ..jobs.report import Report
from ..jobs.settings import Settings
from . import console
from .batch import run
from .console import FAILED, failing_with, say
from .progress import progress_for


def demo(
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FOLDER", help="Default: a new gpuhist-demo folder.")
    ] = None,
    overwrite: console.Overwrite = False,
) -> None:
    """Draw a dim, unevenly lit clip, and enhance it.

    \b
    Example:
      gpuhist demo -o demo
    """
    from ..views import demo as scene

    names = (Path(f"gpuhist-demo-{number}" if number > 1 else "gpuhist-demo") for number in itertools.count(1))
    folder = output or next(name for name in names if overwrite or not name.exists())
    before, after, picture = folder / "before.mp4", folder / "after.mp4", folder / "before-after.png"
    with failing_with(FAILED):
        scene.write_clip(before, overwrite)
        say(f"wrote {before}, and now: gpuhist enhance {before} -o {after}")
        tasks, settings = [Task((before,), after)], Settings.of(overwrite=overwrite)
        run(tasks, settings, Report(None, tasks, settings, {}), progress_for(None))
        scene.write_picture(before, after, picture, overwrite)
    say(f"wrote {picture}: open it to see the difference")
