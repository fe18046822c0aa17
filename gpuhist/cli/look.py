"""`gpuhist inspect` and `gpuhist compare`."""

import collections
import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from ..base.arrays import Array
from ..io.formats import MAX_PIXELS, is_video_name
from ..io.names import printable
from ..io.safe import check_free, check_no_input, identity
from ..jobs.hints import kind_hint
from ..jobs.inputs import find
from ..jobs.outcome import cause
from ..jobs.settings import Settings
from ..steps import chain_in
from . import console
from .batch import passed_over_text
from .console import FAILED, USAGE, failing_with, say

Input = Annotated[Path, Argument(metavar="INPUT", help="A still or a video.")]


def _check_plot(path: Path, inputs: list[Path], overwrite: bool) -> Any:
    """The plotting module, once it is clear that a plot can be written."""
    with failing_with(FAILED):
        from ..views import plots
    with failing_with(USAGE):
        if identity(path) in map(identity, inputs):
            raise ValueError(f"{path} is an input, and inputs are never overwritten; name another output")
        if path.suffix.lower() not in (".png", ".jpg", ".jpeg", ".svg", ".pdf"):
            raise ValueError(f"{path} has no suffix that a plot can take; use .png, .jpg, .svg or .pdf")
    with failing_with(FAILED):
        check_free(path, overwrite)
    return plots


def inspect(
    source: Annotated[Path, Argument(metavar="INPUT", help="A still, a video, or a folder of them.")],
    as_json: console.Json = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the histogram, and a video's brightness and cuts.")
    ] = None,
    levels: console.Levels = None,
    backend: console.Backend = None,
    overwrite: console.Overwrite = False,
    max_pixels: console.MaxPixels = MAX_PIXELS,
) -> None:
    """Show a file's statistics, and what enhancing would do.

    \b
    Example:
      gpuhist inspect dull.mp4 --plot dull.png
    """
    from ..views.summary import summarize

    with failing_with(USAGE):
        Settings.of(backend=backend, levels=levels, max_pixels=max_pixels)
        if plot and source.is_dir():
            raise ValueError("--plot draws one file; name that in place of the folder")
    summary_of = functools.partial(summarize, levels=levels, max_pixels=max_pixels, backend=backend)
    if source.is_dir():
        _inspect_folder(source, summary_of, as_json)
        return
    plots = plot and _check_plot(plot, [source], overwrite)
    with failing_with(FAILED, source):
        summary = summary_of(source)
        statistics = summary.statistics()
        if plots:
            plots.save(plots.overview(summary, source.name), plot, overwrite)
    print(
        json.dumps({"format_version": 1, "input": str(source)} | statistics, indent=2)
        if as_json
        else _text(statistics, summary.binned(64))
    )


def _inspect_folder(folder: Path, summary_of: Callable[[Path], Any], as_json: bool) -> None:
    found, files = find(str(folder), None, allow_urls=False), []
    for each in (each for each in found if each.is_taken):
        entry: dict[str, Any] = {"format_version": 1, "input": str(each.place)}
        try:
            if each.fault:
                raise ValueError(each.fault)
            summary = summary_of(Path(str(each.place)))
            entry |= summary.statistics()
        except Exception as error:
            entry["error"] = cause(error)
            say(f"error: {each.place}: {entry['error']}")
        files.append(entry)
        if not as_json and "error" not in entry:
            print(printable(each.place), _text(entry, summary.binned(64)), "", sep="\n", flush=True)
    passed_over = collections.Counter(each.relative.suffix.lower() for each in found if not each.is_taken)
    if as_json:
        whole = {"format_version": 1, "input": str(folder), "files": files, "passed_over": passed_over}
        print(json.dumps(whole, indent=2))
    if passed_over:
        say(passed_over_text(passed_over))
    if any("error" in entry for entry in files):
        raise Exit(FAILED)


def _text(statistics: dict[str, Any], counts: Array) -> str:
    rate = " at {fps:g} a second" if "fps" in statistics else ""
    rows = {
        "size": "{width} x {height}, {channels} channel(s), {frames} frame(s)" + rate,
        "depth": "{bits} bits ({format}), on a scale of {scale[0]:g}..{scale[1]:g}",
        "levels in use": "{levels_used} of {levels}, from {min:g} to {max:g}",
        "mean": "{mean:.6g}",
        "deviation": "{std:.6g}",
        "entropy": "{entropy:.3f} bits",
        "contrast": "{contrast:.6g}",
        "clipped": "{clipped_black:.2%} black, {clipped_white:.2%} white",
        "auto_enhance": "{auto_enhance}",
    }
    lines = [f"{name:<14} {text.format(**statistics)}" for name, text in rows.items()]
    if kind := statistics["suggested_kind"]:
        lines.append(f"{'suggestion':<14} {kind_hint(kind)}")
    if "cuts" in statistics:
        lines.append(f"{'cuts':<14} {', '.join(f'{time:.2f} s' for time in statistics['cuts']) or 'none'}")
    if len(scenes := statistics.get("scenes", [])) > 1:
        lines += [
            f"{f'from {start:.2f} s':<14} {words}"
            for start, words in ((each["start"], each["auto_enhance"]) for each in scenes)
        ]
    blocks = " ▁▂▃▄▅▆▇█" if "utf" in (sys.stdout.encoding or "").lower() else " ..--==##"
    heights = -(-counts * 48 // counts.max())
    bars = ["".join(blocks[part] for part in (heights - floor).clip(0, 8)).rstrip() for floor in range(40, -1, -8)]
    low, high = (f"{end:g}" for end in statistics["scale"])
    return "\n".join([*lines, "", *bars, low + high.rjust(max(len(counts) - len(low), len(high) + 1))])


def compare(
    source: Input,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="SHEET.png", help="A sheet; or a video, to play the results side by side."),
    ],
    step: Annotated[
        list[str] | None,
        Option(
            "--step",
            "-s",
            metavar="STEP",
            help="A step to show, or a chain such as 'stretch + clahe'; repeat it for more. Default: a useful set.",
        ),
    ] = None,
    at: Annotated[
        list[float] | None,
        console.time_option("A video's frame, such as 12.5 or 1:30; repeat it for more. Default: a typical one."),
    ] = None,
    duration: Annotated[
        float | None, console.time_option("For a video as the output: its length, from --at on.")
    ] = None,
    backend: console.Backend = None,
    color: console.Color = None,
    levels: console.Levels = None,
    overwrite: console.Overwrite = False,
) -> None:
    """Show a picture beside what each step makes of it.

    \b
    Examples:
      gpuhist compare dull.mp4 -o sheet.png -s 'stretch + clahe' --at 5 --at 12
      gpuhist compare dull.mp4 -o both.mp4 --at 0:05 --duration 3
    """
    shared = {"backend": backend, "color": color, "levels": levels}
    with failing_with(USAGE):
        each = [Settings.of(steps=text and chain_in(text), **shared).enhance for text in step or [None]]  # type: ignore[list-item]
        inputs = [source, *(path for options in each for path in options.input_files)]
        check_no_input(output, list(map(identity, inputs)))
        if (is_video := is_video_name(output)) and len(at or []) > 1:
            raise ValueError("a video has one start; give --at once")
        if duration is not None and not is_video:
            raise ValueError("--duration is for a video as the output; drop it, or repeat --at")
    chains = [options.steps for options in each]
    if is_video:
        from ..views.side_by_side import write_side_by_side

        with failing_with(FAILED, source):
            for note in write_side_by_side(source, output, chains, at[0] if at else None, duration, overwrite, shared):
                say(f"note: {source}: {note}")
    else:
        plots = _check_plot(output, inputs, overwrite)
        with failing_with(FAILED, source):
            plots.save(plots.sheet(source, chains if step else None, at or None, shared), output, overwrite)
    say(f"wrote {output}")
