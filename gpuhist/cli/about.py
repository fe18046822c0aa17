"""`gpuhist steps` and `gpuhist demo`."""

import inspect
import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..jobs.plan import Task
from ..jobs.settings import DEFAULT_STEPS, Settings
from ..steps import FILE_OPTIONS, find_step, option_text, step_names
from . import console
from .console import FAILED, USAGE, failing_with, say
from .enhance import run


def steps(name: Annotated[str | None, Argument(metavar="[NAME]", help="A step to describe in full.")] = None) -> None:
    """List the steps and their options.

    \b
    Example:
      gpuhist steps clahe
    """
    with failing_with(USAGE):
        operations = {each: find_step(each) for each in ([name] if name else step_names())}
    for each, operation in operations.items():
        options = [f"{key}={_default(option)}" for key, option in operation.options.items()]
        text = inspect.cleandoc(operation.function.__doc__ or "").partition(">>>")[0].strip().splitlines() or [""]
        print(
            each + ":" * bool(options) + ",".join(options),
            *(f"    {line}".rstrip() for line in (text if name else text[:1])),
            sep="\n",
        )
    print("\nWrite pairs as 4x8 or 0..0.4, and points as 60x20/180x240. Add color=gain to set one step's colour mode.")
    if not name:
        print(f"The default chain is: {' '.join(f'-s {step}' for step in DEFAULT_STEPS)}")


def _default(option: inspect.Parameter) -> str:
    if option.default is option.empty:
        return "FILE" if option.name in FILE_OPTIONS else "..."
    return option_text(option.default)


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

    names = (Path("gpuhist-demo" + f"-{number}" * (number > 1)) for number in itertools.count(1))
    folder = output or next(name for name in names if overwrite or not name.exists())
    before, after, picture = folder / "before.mp4", folder / "after.mp4", folder / "before-after.png"
    with failing_with(FAILED):
        scene.write_clip(before, overwrite)
        say(f"wrote {before}, and now: gpuhist enhance {before} -o {after} -s {' -s '.join(scene.STEPS)}")
        run([Task((before,), after)], Settings(scene.STEPS, overwrite=overwrite))
        scene.write_picture(before, after, picture, overwrite)
    say(f"wrote {picture}: open it to see the difference")
