"""`gpuhist enhance`."""

import collections
import contextlib
import sys
import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..backends import get_backend
from ..io.formats import MAX_PIXELS, READ_ONLY_STILLS, STILLS, missing_extra
from ..io.places import PIPE
from ..io.safe import check_free, sweep
from ..jobs.file import kept_by
from ..jobs.local import run_locally
from ..jobs.outcome import Outcome, outcome_without_work, write_report
from ..jobs.plan import Task, plan, runs_of
from ..jobs.settings import Settings
from . import console
from .console import FAILED, INTERRUPTED, USAGE, ProgressBars, failing_with, say


def enhance(
    inputs: Annotated[
        list[str], Argument(metavar="INPUT...", help="Files, folders, globs or URLs; - is a video on standard input.")
    ],
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="OUTPUT",
            help="A file, a folder that mirrors the inputs, or - for Y4M. In curly braces, stem is the input's name, "
            "and frame or frame:06 is the index of a frame that becomes a still.",
        ),
    ],
    step: Annotated[
        list[str] | None,
        Option(
            "--step",
            "-s",
            metavar="STEP",
            help="NAME or NAME:key=value,...; repeat it for a chain. See 'gpuhist steps'.",
        ),
    ] = None,
    backend: console.Backend = None,
    color: console.Color = None,
    levels: console.Levels = None,
    mask: Annotated[
        Path | None, Option(metavar="FILE", help="An image that is black where pixels should not count.")
    ] = None,
    nodata: Annotated[
        float | None, Option(metavar="VALUE", help="The value in stills that means no data. Default: the file's tag.")
    ] = None,
    pool: Annotated[
        str | None,
        Option(metavar="file|all|none", help="Give one curve to all pages or frames of each file, or of all inputs."),
    ] = None,
    depth: Annotated[int | None, Option(metavar="8|16", help="The bits of the stills that are written.")] = None,
    smoothing: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Average the statistics over this time, against flicker. Default: 0.5 for video, 0 for stills.",
        ),
    ] = None,
    no_bars: Annotated[
        bool, Option("--no-bars", help="Never look for black bars: enhance a video's whole frame.")
    ] = False,
    start: Annotated[float | None, console.time_option("Begin the video here, such as 12.5 or 1:30.")] = None,
    duration: Annotated[float | None, console.time_option("Take only this much of the video.")] = None,
    every: Annotated[
        str | None, Option(metavar="N|TIME", help="Take every nth frame, or one for each span such as 2s.")
    ] = None,
    size: Annotated[str | None, Option(metavar="N|WxH", help="Resize video to this longer side, or this size.")] = None,
    deinterlace: Annotated[bool, Option("--deinterlace", help="Make whole frames of interlaced ones.")] = False,
    filter: Annotated[
        str | None, Option(metavar="GRAPH", help="An FFmpeg filter graph, to run before the steps.")
    ] = None,
    allow_urls: Annotated[bool, Option("--allow-urls", help="Open RTSP, HTTP, UDP and the like.")] = False,
    timeout: Annotated[float | None, console.time_option("Wait this long for a stalled URL. Default: 10 s.")] = None,
    range: Annotated[
        str | None, Option(metavar="full|limited", help="The range of a video's samples, where its tag is wrong.")
    ] = None,
    salvage: Annotated[
        bool, Option("--salvage", help="Take what there is of a truncated video or of bad stills.")
    ] = False,
    fps: Annotated[
        str | None, Option(metavar="RATE", help="The frame rate of a sequence of stills, such as 24 or 30000/1001.")
    ] = None,
    codec: Annotated[
        str | None, Option(metavar="NAME", help="An FFmpeg encoder, such as libx265 or h264_nvenc.")
    ] = None,
    crf: Annotated[float | None, Option(metavar="N", help="The encoder's quality; lower is better.")] = None,
    preset: Annotated[str | None, Option(metavar="NAME", help="The encoder's speed, such as ultrafast.")] = None,
    lossless: Annotated[bool, Option("--lossless", help="Keep every sample (FFV1 in .mkv).")] = False,
    hardware: Annotated[
        bool, Option("--hardware", help="Decode and encode video on the GPU. Not yet tried on real hardware.")
    ] = False,
    overwrite: console.Overwrite = False,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Skip outputs that exist, to resume a batch.")
    ] = False,
    jobs: Annotated[
        int | None, Option("--jobs", "-j", metavar="N", min=1, help="How many files to work on at once.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Spread the files over this Dask cluster.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.json", help="Write each file's outcome here.")] = None,
    max_pixels: console.MaxPixels = MAX_PIXELS,
) -> None:
    """Enhance stills and video, and keep all else about them.

    With no -s, auto_enhance corrects what needs it. Exit status: 0 all done, 1 some input failed, 2 wrong usage.

    \b
    Examples:
      gpuhist enhance dull.mp4 -o better.mp4
      gpuhist enhance scans/ -o out/ -s homomorphic -s clahe:clip_limit=3
      gpuhist enhance clip.mp4 -o shot.png   (writes shot_000001.png, ...)
      gpuhist enhance clip.mp4 -o small.mp4 --every 2s --size 640
      gpuhist enhance frames/ -o clip.mp4 --fps 24
    """
    with failing_with(USAGE):
        settings = Settings.of(
            steps=step or None,
            backend=backend,
            color=color,
            levels=levels,
            mask=mask,
            nodata=nodata,
            pool=pool,
            depth=depth,
            smoothing=smoothing,
            bars=not no_bars,
            codec=codec,
            crf=crf,
            preset=preset,
            lossless=lossless,
            hardware=hardware,
            fps=fps,
            start=start,
            duration=duration,
            range=range,
            salvage=salvage,
            overwrite=overwrite,
            skip_existing=skip_existing,
            max_pixels=max_pixels,
            every=every,
            size=size,
            deinterlace=deinterlace,
            filter=filter,
            allow_urls=allow_urls,
            timeout=timeout,
        )
        tasks, passed_over = plan(inputs, output, settings, report)
        if report:
            check_free(report, overwrite or skip_existing)
        if tasks[0].destination == PIPE and sys.stdout.isatty():
            raise ValueError("the output is a terminal; pipe it to a program that reads Y4M")
        if len(tasks[0].sources) > 1 and fps is None and not tasks[0].numbering:
            raise ValueError("stills have no frame rate; pass --fps")
        if not scheduler:
            get_backend(backend)
    run(tasks, settings, jobs=jobs, scheduler=scheduler, report=report, passed_over=passed_over)


def run(
    tasks: list[Task],
    settings: Settings,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    report: Path | None = None,
    passed_over: dict[str, int] | None = None,
) -> None:
    outcomes, began = {task: Outcome(task, "cancelled") for task in tasks}, time.perf_counter()

    def record(outcome: Outcome) -> None:
        outcomes[outcome.task] = outcome
        bars.file_done(outcome.task)
        for kind, text in [("error", outcome.error), *(("note", note) for note in outcome.notes)]:
            if text:
                say(f"{kind}: {outcome.task.name}: {text}")

    try:
        with failing_with(FAILED), ProgressBars(len(tasks)) as bars:
            for task in tasks:
                if outcome := outcome_without_work(task, settings.write):
                    record(outcome)
            left = runs_of(
                tasks, {task for task in tasks if outcomes[task].status == "cancelled"}, settings.enhance.needs_order
            )
            if settings.enhance.pool == "all" and len(tasks) > 1 and left:
                from ..jobs.pool_all import with_all_inputs

                settings = with_all_inputs([task for task in tasks if not task.fault], settings)
            if scheduler:
                from ..jobs.cluster import run_on_cluster

                running = run_on_cluster(left, settings, scheduler)
            else:
                running = run_locally(left, settings, jobs, bars.frames)
            with contextlib.closing(running):
                for outcome in running:
                    record(outcome)
    except KeyboardInterrupt as stop:
        if kept_by(stop):
            say(f"stopped; {stop.__notes__[-1]}")
        else:
            say("interrupted; the finished files are complete, and --skip-existing will resume with the rest")
        raise typer.Exit(INTERRUPTED) from None
    finally:
        sweep(task.destination for task, outcome in outcomes.items() if outcome.status == "done")
        if report:
            with failing_with(FAILED, report):
                write_report(report, list(outcomes.values()), settings, passed_over or {})
    if passed_over:
        say(_passed_over(passed_over))
    _summarize(list(outcomes.values()), time.perf_counter() - began)


def _passed_over(counts: dict[str, int]) -> str:
    kinds = ", ".join(f"{count} {suffix or 'with no suffix'}" for suffix, count in counts.items())
    cures = dict.fromkeys(filter(None, (missing_extra((STILLS | READ_ONLY_STILLS).get(suffix)) for suffix in counts)))
    return ". ".join([f"passed over {kinds}", *cures])


def _summarize(outcomes: list[Outcome], seconds: float) -> None:
    counts, first = collections.Counter(outcome.status for outcome in outcomes), outcomes[0]
    for hint in dict.fromkeys(hint for outcome in outcomes for hint in outcome.hints):
        name, *others = (outcome.task.name for outcome in outcomes if hint in outcome.hints)
        say(f"hint: {name} and {len(others)} more: {hint}" if others else f"hint: {name}: {hint}")
    if len(outcomes) > 1 or counts["skipped"]:
        say(f"{', '.join(f'{count} {status}' for status, count in sorted(counts.items()))} in {seconds:.1f} s")
    elif first.status == "done":
        rate = f": {first.frames} frames, {first.frames / seconds:.1f} frames/s" if first.frames > 1 else ""
        what = "numbered stills like " if first.task.numbered else ""
        say(f"wrote {what}{first.task.destination}{rate}")
    if counts["failed"]:
        raise typer.Exit(FAILED)
