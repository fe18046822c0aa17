"""`gpuhist enhance`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..backends.select import get_backend, requested
from ..io.formats import MAX_PIXELS
from ..io.places import PIPE
from ..jobs.plan import plan
from ..jobs.report import Report
from ..jobs.settings import Settings
from . import batch, console
from .console import USAGE, failing_with, messages_as_json
from .progress import progress_for
from .settings_file import take_settings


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
    step: console.Steps = None,
    kind: console.Kind = None,
    settings_file: Annotated[
        Path | None,
        Option(
            "--settings",
            metavar="FILE.toml",
            is_eager=True,
            callback=take_settings,
            help="Options under the names of these flags, which overrule it.",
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
    no_fades: Annotated[
        bool, Option("--no-fades", help="Take nothing for a fade: never dim the result as the source dims.")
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
    bitrate: Annotated[
        str | None, Option(metavar="RATE", help="Bits a second, such as 4M, or source; in place of --crf.")
    ] = None,
    encoder_options: Annotated[
        list[str] | None,
        Option(
            "--encoder-option", metavar="KEY=VALUE", help="An option of the encoder, such as tune=film; repeatable."
        ),
    ] = None,
    format: Annotated[
        list[str] | None,
        Option(
            metavar="SUFFIX", help="The format of outputs in a folder, such as mov; once for video, once for stills."
        ),
    ] = None,
    lossless: Annotated[bool, Option("--lossless", help="Keep every sample (FFV1 in .mkv).")] = False,
    hardware: Annotated[
        bool, Option("--hardware", help="Decode and encode video on the GPU. Not yet tried on real hardware.")
    ] = False,
    overwrite: console.Overwrite = False,
    skip_existing: Annotated[
        bool, Option("--skip-existing", help="Skip outputs that exist, to resume a batch.")
    ] = False,
    segment: Annotated[
        float | None,
        console.time_option(
            "Keep a video's work in pieces of this length, to resume; 0 for none. Default: 60 s, if long."
        ),
    ] = None,
    jobs: Annotated[
        int | None,
        Option("--jobs", "-j", metavar="N", min=1, help="How many files, or segments of a video, to do at once."),
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Spread the work over this Dask cluster.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE.json", help="Write each file's outcome here.")] = None,
    progress: Annotated[
        str | None, Option(metavar="bar|lines|json|none", help="Default: bar on a terminal, and else lines.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the plan and what would be refused; write nothing.")
    ] = False,
    max_pixels: console.MaxPixels = MAX_PIXELS,
) -> None:
    """Enhance stills and video, and keep all else about them.

    With no -s, auto_enhance corrects what needs it. Exit status: 0 all done, 1 some input failed, 2 wrong usage.

    \b
    Examples:
      gpuhist enhance dull.mp4 -o better.mp4
      gpuhist enhance dive.mp4 -o clear.mp4 --kind underwater
      gpuhist enhance scans/ -o out/ -s homomorphic -s clahe:clip_limit=3
      gpuhist enhance clip.mp4 -o shot.png   (writes shot_000001.png, ...)
      gpuhist enhance clip.mp4 -o small.mp4 --every 2s --size 640
      gpuhist enhance frames/ -o clip.mp4 --fps 24
    """
    with messages_as_json(progress == "json"), failing_with(USAGE):
        settings = Settings.of(
            steps=console.steps_with(kind, step),
            backend=backend,
            color=color,
            levels=levels,
            mask=mask,
            nodata=nodata,
            pool=pool,
            depth=depth,
            smoothing=smoothing,
            bars=not no_bars,
            fades=not no_fades,
            codec=codec,
            crf=crf,
            preset=preset,
            bitrate=bitrate,
            encoder_options=_pairs_of(encoder_options or []),
            segment=segment,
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
        display = progress_for(progress)
        tasks, passed_over = plan(inputs, output, settings, report, format or ())
        record = Report(report, tasks, settings, passed_over)
        if tasks[0].destination == PIPE and sys.stdout.isatty() and not dry_run:
            raise ValueError("the output is a terminal; pipe it to a program that reads Y4M")
        if len(tasks[0].sources) > 1 and fps is None and not tasks[0].numbering:
            raise ValueError("stills have no frame rate; pass --fps")
        if not scheduler and requested(backend) != "auto":
            get_backend(backend)
    with messages_as_json(progress == "json"):
        if dry_run:
            batch.dry_run(tasks, settings, record)
        else:
            batch.run(tasks, settings, record, display, jobs, scheduler)


def _pairs_of(entries: list[str]) -> dict[str, str]:
    """Of an option that holds a list, such as x264-params, repeats add up."""
    pairs: dict[str, str] = {}
    for entry in entries:
        key, equals, value = entry.partition("=")
        if not (equals and (key := key.strip())):
            raise ValueError(f"--encoder-option is {entry!r}; write it as KEY=VALUE, such as tune=film")
        pairs[key] = f"{pairs[key]}:{value}" if key in pairs and key.endswith("-params") else value
    return pairs
