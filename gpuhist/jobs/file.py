"""Enhancing one file into another."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.forking import delaying_fork
from ..io.formats import MAX_PIXELS, PIPE, check_output_name, is_video_name, still_format
from ..io.safe import identity
from ..steps import Step
from .settings import Progress, Settings


@dataclass(frozen=True)
class FileResult:
    """How many frames or pages were written, and all that changed besides the contrast."""

    frames: int
    notes: tuple[str, ...]


def enhance_file(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    destination: str | os.PathLike[str],
    steps: Iterable[Step | str] | Step | str | None = None,
    *,
    backend: str | None = None,
    color: str | None = None,
    levels: int | None = None,
    mask: Any = None,
    smoothing: float | None = None,
    codec: str | None = None,
    crf: float | None = None,
    preset: str | None = None,
    lossless: bool = False,
    fps: float | None = None,
    start: float | None = None,
    duration: float | None = None,
    overwrite: bool = False,
    max_pixels: int = MAX_PIXELS,
    progress: Progress | None = None,
) -> FileResult:
    """Enhance a still or a video, and keep all else about it. The keywords are those of `gpuhist enhance`.

    The destination's suffix picks the format. It appears only when whole. A list of stills becomes one video,
    in the order given. `smoothing` is in seconds. `progress(done, total)` is called after each frame; `total` is
    an estimate, or None. Each note in the result is also issued as a `UserWarning`.
    """
    sources = [Path(source)] if isinstance(source, str | os.PathLike) else [Path(each) for each in source]
    settings = Settings(
        steps,
        backend,
        color,
        levels,
        mask,
        smoothing,
        codec,
        crf,
        preset,
        lossless,
        fps,
        start,
        duration,
        overwrite,
        max_pixels,
    )
    result = convert(sources, Path(destination), settings, progress or (lambda done, total: None))
    for note in result.notes:
        warnings.warn(f"{destination}: {note}", stacklevel=2)
    return result


def convert(sources: Sequence[Path], destination: Path, settings: Settings, progress: Progress) -> FileResult:
    check_output_name(destination)
    if len(sources) != 1 and not (sources and is_video_name(destination)):
        raise ValueError(
            f"source has {len(sources)} files; pass one, or several stills with a video as the destination"
        )
    if destination != PIPE and identity(destination) in map(identity, [*sources, *settings.reads]):
        raise ValueError(f"{destination} is an input, and inputs are never overwritten; name another output")
    if is_video_name(destination) or not still_format(sources[0]):
        with delaying_fork():
            from .video import enhance_video

        count, notes = enhance_video(sources, destination, settings, progress)
    else:
        with delaying_fork():
            from .still import enhance_still

        count, notes = enhance_still(sources[0], destination, settings, progress)
    return FileResult(count, tuple(notes))
