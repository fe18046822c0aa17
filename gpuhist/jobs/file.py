"""Enhancing one file into another."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from ..base.forking import delaying_fork
from ..base.types import BackendName, ColorMode
from ..io.formats import MAX_PIXELS, check_output_name, is_video_name
from ..io.names import has_stem
from ..io.notes import Notes
from ..io.safe import sweep
from ..steps import Steps
from .inputs import Source, names_of, places_of
from .plan import Task, check_clashes, check_output, plan, task_for
from .settings import Progress, Settings

if TYPE_CHECKING:
    from .history import History
    from .segments.split import Split
    from .video.writing import Written


@dataclass(frozen=True)
class FileResult:
    """How many frames or pages were written, and all that changed besides the contrast."""

    frames: int
    notes: tuple[str, ...]
    #: Advice on other settings that may give a better picture.
    hints: tuple[str, ...] = field(default=(), compare=False, repr=False)


def enhance_file(
    source: Source,
    destination: str | os.PathLike[str],
    steps: Steps | None = None,
    *,
    backend: BackendName | None = None,
    color: ColorMode | None = None,
    levels: int | None = None,
    mask: Any = None,
    nodata: float | None = None,
    pool: Literal["file", "all", "none"] | bool | None = None,
    depth: Literal[8, 16] | None = None,
    smoothing: float | None = None,
    bars: bool = True,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    lossless: bool = False,
    hardware: bool = False,
    fps: float | Fraction | str | None = None,
    start: float | None = None,
    duration: float | None = None,
    range: Literal["full", "limited"] | None = None,
    salvage: bool = False,
    overwrite: bool = False,
    max_pixels: int = MAX_PIXELS,
    progress: Progress | None = None,
    every: int | str | None = None,
    size: int | str | None = None,
    deinterlace: bool = False,
    filter: str | None = None,
    allow_urls: bool = False,
    timeout: float | None = None,
    skip_existing: bool = False,
    fades: bool = True,
    bitrate: float | str | None = None,
    encoder_options: Mapping[str, Any] | None = None,
    segment: float | None = None,
) -> FileResult:
    """Enhance a still or a video, and keep all else about it. The keywords are those of `gpuhist enhance`.

    Parameters
    ----------
    source : path, URL, a sequence of paths, or a binary file
        A still or a video; a folder of stills, or several in the order given, which become one video; or an open file
        that holds a video. With `{stem}` in the destination, each file of a folder or sequence is done alone.
    destination : path
        Its suffix picks the format. The file appears only once it is complete. `{stem}` stands for the source's
        name, and `{frame}` or `{frame:06}` for the index of a frame that becomes a still.
    steps : Step, str or function, an iterable of them, or None
        The steps, in order. None is `auto_enhance`. A function gets a batch of shape (N, H, W, C), as `frames` shows
        it, and returns one like it.
    backend, color : str or None
        As in `equalize`.
    levels : int or None
        The grey levels of stills, such as 4096 for 12-bit data in 16 bits. None is the file's own depth.
    mask : path, array of shape (H, W), or None
        Which pixels count in statistics and windows: those that are neither black nor transparent.
    nodata : float or None
        The value in stills that means no data. None takes the file's own tag.
    pool : {"file", "all", "none"}, bool or None
        "file", "all" and True give all pages or frames one curve, each channel alone. None does so only along the Z
        axis of a TIFF, and only if no step is named.
    depth : {8, 16} or None
        The bits of the stills that are written. None keeps the source's.
    smoothing : float or None
        Seconds over which statistics are averaged. None is 0.5 for video, and 0 for stills.
    bars : bool, default True
        Whether to look for black bars in a video, and leave them as they are.
    codec, crf, preset : str, float, str or None
        An FFmpeg encoder, its quality and its speed. None picks settings whose loss cannot be seen.
    lossless : bool, default False
        Keep every sample, or fail.
    hardware : bool, default False
        Decode and encode a video on the GPU, and keep its frames there. This has never run on real hardware.
    fps : float, Fraction, str or None
        The frame rate, such as "30000/1001", when stills become a video.
    start, duration : float or None
        The part of a video to take, in seconds.
    range : {"full", "limited"} or None
        The range of a video's samples, where its own tag is wrong.
    salvage : bool, default False
        Take what there is of a truncated video, and pass over bad stills of a sequence, rather than fail.
    overwrite : bool, default False
        Whether to replace a destination that exists. An input is never overwritten.
    max_pixels : int, default 2**30
        Refuse frames that are larger.
    progress : callable or None
        Called as `progress(done, total)` after each frame. `total` is an estimate, or None.
    every, size, deinterlace, filter, allow_urls, timeout : optional
        As in `frames`.
    skip_existing : bool, default False
        Leave outputs that exist as they are, and write the rest.
    fades : bool, default True
        Whether the result is dimmed in a fade, as the source is. False takes nothing for a fade.
    bitrate : float, str or None
        The picture's bits a second, such as "4M", or "source" for those of the source. None keeps a quality instead.
    encoder_options : mapping or None
        Further options of the FFmpeg encoder, such as `{"tune": "film"}`; and `pix_fmt`.
    segment : float or None
        The seconds of each piece of a video that is kept as it finishes, so that the same call carries on after any
        stop. 0 is one piece. None is 60 for a video of over two minutes.

    Returns
    -------
    FileResult
        The number of `frames` written, and `notes` on all else that changed. Each note is also a `UserWarning`.
        `hints` has any advice on settings.

    Raises
    ------
    ValueError
        For a bad argument, or a file that cannot be read.
    OSError
        For a fault of the file system or the network. Whatever ends a live recording early, it is kept.
    """
    settings = Settings.of(
        steps=steps,
        backend=backend,
        color=color,
        levels=levels,
        mask=mask,
        nodata=nodata,
        pool=pool,
        depth=depth,
        smoothing=smoothing,
        bars=bars,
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
        max_pixels=max_pixels,
        every=every,
        size=size,
        deinterlace=deinterlace,
        filter=filter,
        allow_urls=allow_urls,
        timeout=timeout,
        skip_existing=skip_existing,
        fades=fades,
        bitrate=bitrate,
        encoder_options=encoder_options,
        segment=segment,
    )
    count, notes, hints = 0, Notes(), Notes()
    for task in _tasks_of(source, os.fspath(destination), settings):
        result = convert(task, settings, progress or (lambda done, total: None))
        for note in result.notes:
            warnings.warn(f"{task.destination}: {note}", stacklevel=2)
        if result.frames and task.is_video_to_file():
            sweep([task.destination])
        count += result.frames
        notes += result.notes
        hints += result.hints
    return FileResult(count, tuple(notes), tuple(hints))


def _tasks_of(source: Any, output: str, settings: Settings) -> list[Task]:
    if has_stem(output) and not hasattr(source, "read"):
        tasks = plan(names_of(source), output, settings).tasks
        if faulty := next((task for task in tasks if task.fault), None):
            raise ValueError(f"{faulty.name}: {faulty.fault}")
        return tasks
    check_output(output)
    task = task_for(places_of(source, settings.read.allow_urls), output)
    if len(task.sources) > 1 and not (is_video_name(task.destination) or task.numbering):
        raise ValueError(
            f"source has {len(task.sources)} files; pass one, or several stills with a video as the destination"
        )
    check_clashes([task], settings)
    return [task]


def convert(
    task: Task,
    settings: Settings,
    progress: Progress,
    history: "History | None" = None,
    announce: Callable[[str, int], None] = lambda note, frames: None,
) -> FileResult:
    """Do a task in this thread. A still that is one of a sequence goes on from its `history`.

    `announce` is as in `finish_alone`.
    """
    begun = begin(task, settings, progress, history)
    if isinstance(begun, FileResult):
        return begun
    with delaying_fork():
        from .segments.schedule import finish_alone

    return result_of(task, finish_alone(begun, progress, announce))


def begin(task: Task, settings: Settings, progress: Progress, history: "History | None" = None) -> "FileResult | Split":
    """Do a task; but of a long video, only say how it is split."""
    check_output_name(task.destination)
    if settings.write.skip_existing and task.is_done():
        return FileResult(0, ())
    if len(task.sources) == 1 and task.is_still_to_still():
        with delaying_fork():
            from .still import enhance_still

        count, notes, hints = enhance_still(task.still, task.destination, settings, progress, history)
        return FileResult(count, tuple(notes), tuple(hints))
    with delaying_fork():
        from .video.file import enhance_video
        from .video.writing import Written

    written = enhance_video(task.sources, task.destination, task.numbering, settings, progress)
    return result_of(task, written) if isinstance(written, Written) else written


def result_of(task: Task, written: "Written") -> FileResult:
    """It raises whatever ended a live recording."""
    count, notes, hints, ended_by = written
    result = FileResult(count, tuple(notes), tuple(hints))
    if ended_by:
        ended_by.add_note(f"the {count} frames up to then are kept in {task.destination}")
        vars(ended_by)["_gpuhist_kept"] = result
        raise ended_by
    return result


def kept_by(error: BaseException) -> FileResult | None:
    """What was written of a live recording that this error ended."""
    return vars(error).get("_gpuhist_kept")
