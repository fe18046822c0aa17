"""`gpuhist warm`."""

import logging
import tempfile
import time
from typing import Annotated

from typer import Argument, Exit

from ..backends import get_backend
from ..base.cache import cache_folder
from ..jobs.warming import warming_runs
from . import console
from .console import FAILED, USAGE, failing_with, say


def warm(
    steps: Annotated[
        list[str] | None, Argument(metavar="[STEP]...", help="Each alone, and all as a chain. Default: auto_enhance.")
    ] = None,
    backend: console.Backend = None,
) -> None:
    """Compile the kernels of some steps ahead of time.

    \b
    Example:
      gpuhist warm auto_enhance clahe median:size=5
    """
    logging.getLogger("gpuhist.compile").setLevel(logging.WARNING)
    chains = [[step] for step in steps or ["auto_enhance"]] + ([steps] if steps and len(steps) > 1 else [])
    with failing_with(USAGE):
        get_backend(backend)
        runs = {" ".join(chain): list(warming_runs(chain, backend)) for chain in chains}
    with failing_with(FAILED, cache_folder()):
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        tempfile.TemporaryFile(dir=cache_folder()).close()
    for name, own in runs.items():
        began, refused = time.perf_counter(), {}
        for what, run in own:
            try:
                run()
            except (ValueError, TypeError) as error:  # such as levels that only 16 bits have
                refused[what] = error
        if len(refused) == len(own):
            say(f"error: {name}: {next(iter(refused.values()))}")
            raise Exit(FAILED)
        say(
            f"{name}: ready in {time.perf_counter() - began:.1f} s"
            + (f"; it refuses {', '.join(refused)}" if refused else "")
        )
