"""`gpuhist fit`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..io.safe import check_free, check_no_input, identity
from ..jobs.settings import Settings
from . import console
from .console import FAILED, USAGE, failing_with, say


def fit(
    source: Annotated[Path, Argument(metavar="INPUT", help="A still, a video, or a folder of them.")],
    output: Annotated[Path, Option("--output", "-o", metavar="LOOK.cube", help="Where to write the table.")],
    step: console.Steps = None,
    kind: console.Kind = None,
    to: Annotated[
        Path | None, Option(metavar="INPUT", help="Match the look of these pictures, such as another camera's.")
    ] = None,
    at: Annotated[float | None, console.time_option("Take only this frame of a video, such as 12.5 or 1:30.")] = None,
    backend: console.Backend = None,
    color: console.Color = None,
    levels: console.Levels = None,
    overwrite: console.Overwrite = False,
) -> None:
    """Freeze a correction as a .cube file, for color_lut or an editor.

    \b
    Examples:
      gpuhist fit dull.mp4 -o look.cube --at 0:12
      gpuhist fit phone.mp4 --to camera.mp4 -o match.cube
    """
    from ..jobs.freezing.tables import frozen

    with failing_with(USAGE):
        steps = console.steps_with(kind, step)
        options = Settings.of(steps=steps, backend=backend, color=color, levels=levels).enhance
        check_no_input(output, [identity(each) for each in (source, to or source, *options.input_files)])
        if output.suffix.lower() != ".cube":
            raise ValueError(f"{output} is no name for a table; end it in .cube")
    with failing_with(FAILED):
        check_free(output, overwrite)
    with failing_with(FAILED, source):
        lut, notes = frozen(
            source, steps and options.steps, to, at, {"backend": backend, "color": color, "levels": levels}
        )
        lut.save(output, overwrite=overwrite)
    for note in notes:
        say(f"note: {source}: {note}")
    say(f"wrote {output}")
