"""Enhancing one file into another."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..base.forking import delaying_fork
from ..base.types import BackendName, ColorMode
from ..io.formats import MAX_PIXELS, PIPE, check_output_name, is_video_name, still_format
from ..io.safe import identity
from ..steps import Step
from .settings import Progress, Settings

if TYPE_CHECKING:
    from .history import History


@dataclass(frozen=True)
class FileResult:
    """How many frames or pages were written, and all that changed besides the contrast."""

    frames: int
    notes: tuple[str, ...]
    #: Advice on other settings that may give a better picture.
    hints: tuple[str, ...] = field(default=(), compare=False, repr=False)


def enhance_file(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    destination: str | os.PathLike[str],
    steps: Iterable[Step | str] | Step | str | None = None,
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
    fps: float | None = None,
    start: float | None = None,
    duration: float | None = None,
    range: Literal["full", "limited"] | None = None,
    salvage: bool = False,
    overwrite: bool = False,
    max_pixels: int = MAX_PIXELS,
    progress: Progress | None = None,
) -> FileResult:
    """Enhance a still or a video, and keep all else about it. The keywords are those of `gpuhist enhance`.

    Parameters
    ----------
    source : path, or a sequence of paths
        A still or a video; or several stills, which become one video in the order given.
    destination : path
        Its suffix picks the format. The file appears only once it is complete.
    steps : Step or str, an iterable of them, or None
        The steps, in order. None is `auto_enhance`.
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
    fps : float or None
        The frame rate, when stills become a video.
    start, duration : float or None
        The part of a video to take, in seconds.
    range : {"full", "limited"} or None
        The range of a video's samples, where its own tag is wrong.
    salvage : bool, default False
        Take what there is of a truncated video, rather than refuse it.
    overwrite : bool, default False
        Whether to replace a destination that exists. An input is never overwritten.
    max_pixels : int, default 2**30
        Refuse frames that are larger.
    progress : callable or None
        Called as `progress(done, total)` after each frame. `total` is an estimate, or None.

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
        For a fault of the file system.
    """
    sources = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(each) for each in source]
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
    )
    result = convert(sources, Path(destination), settings, progress or (lambda done, total: None))
    for note in result.notes:
        warnings.warn(f"{destination}: {note}", stacklevel=2)
    return result


def convert(
    sources: Sequence[Path], destination: Path, settings: Settings, progress: Progress, history: "History | None" = None
) -> FileResult:
    """A still that is one of a sequence goes on from its `history`."""
    check_output_name(destination)
    if len(sources) != 1 and not (sources and is_video_name(destination)):
        raise ValueError(
            f"source has {len(sources)} files; pass one, or several stills with a video as the destination"
        )
    if destination != PIPE and identity(destination) in map(identity, [*sources, *settings.enhance.input_files]):
        raise ValueError(f"{destination} is an input, and inputs are never overwritten; name another output")
    if is_video_name(destination) or not still_format(sources[0]):
        with delaying_fork():
            from .video.file import enhance_video

        count, notes, hints = enhance_video(sources, destination, settings, progress)
    else:
        with delaying_fork():
            from .still import enhance_still

        count, notes, hints = enhance_still(sources[0], destination, settings, progress, history)
    return FileResult(count, tuple(notes), tuple(hints))
