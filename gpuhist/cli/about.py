"""`gpuhist steps`, `gpuhist doctor` and `gpuhist demo`."""

import inspect
import itertools
import json
import platform
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__
from ..backends import BackendUnavailableError, get_backend
from ..backends.select import NAMES, backend_info, requested
from ..batch.plan import Task
from ..files.settings import DEFAULT_STEPS, Settings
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


def doctor(
    as_json: console.Json = False,
    selftest: Annotated[
        bool, Option("--selftest", help="Check every operation on each working backend against numpy.")
    ] = False,
) -> None:
    """Say which backend runs, and why.

    \b
    Example:
      gpuhist doctor --selftest
    """
    with failing_with(USAGE):
        info, asked = backend_info(), requested()
    faults = {name: _fault(name) for name in NAMES[1:]}
    found: dict[str, Any] = {
        "format_version": 1,
        "backend": info.name if asked == "auto" else asked,
        "reason": info.reason if asked == "auto" else faults[asked] or "GPUHIST_BACKEND names it",
        "device": info.device,
        "threads": info.threads,
        "available": [name for name, fault in faults.items() if not fault],
        "versions": {"gpuhist": __version__, "python": platform.python_version()}
        | {name: metadata.version(name) for name in ("numpy", "numba", "av")},
    }
    if selftest:
        from ..selftest import selftest as check

        found["selftest"] = {name: check(name) for name in found["available"] if name != "numpy"}
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        found |= {
            "available": ", ".join(found["available"]),
            "versions": ", ".join(map(" ".join, found["versions"].items())),
        }
        for key in ("backend", "reason", "device", "threads", "available", "versions"):
            print(f"{key:<10} {found[key] or 'none'}")
        for name, wrong in found.get("selftest", {}).items():
            print(
                f"selftest   {name}: {'FAILED' if wrong else 'every operation agrees with numpy'}",
                *wrong,
                sep="\n           ",
            )
    if any(found.get("selftest", {}).values()) or faults.get(asked):
        raise typer.Exit(FAILED)


def _fault(name: str) -> str | None:
    try:
        get_backend(name)
    except BackendUnavailableError as error:
        return str(error)
    return None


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
