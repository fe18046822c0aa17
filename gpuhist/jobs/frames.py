"""`frames`: a video's enhanced frames, for a program to loop over."""

import os
import warnings
from collections.abc import Generator, Iterable, Sequence
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple, Self

from ..base.forking import delaying_fork
from ..base.types import BackendName, ColorMode
from ..io.formats import MAX_PIXELS
from ..io.notes import Notes
from ..steps import Step
from .plan import stills_in
from .settings import Settings


class Frame(NamedTuple):
    """One enhanced frame.

    `image` is upright, full-range RGB of shape (H, W, 3), or (H, W, 4) with alpha; or grey of shape (H, W). It is
    uint8, or uint16 for a deeper source. `time` is in seconds from the source's start, and `index` counts the source's
    frames from 0.
    """

    image: Any
    time: Any
    index: Any


class FrameStream:
    """An iterator of `Frame`, as `frames` returns it. Its threads and files are released at its end.

    To release them sooner, use it in a `with` block, call `close`, or drop it.
    """

    def __init__(self, frames: Generator[Any, None, None], notes: list[str], name: str) -> None:
        self._frames, self._notes, self._name = frames, notes, name
        self._warned = 0

    @property
    def notes(self) -> tuple[str, ...]:
        """All that has changed or been lost so far, besides the contrast. Damage is listed at the stream's end."""
        return tuple(self._notes)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        try:
            image, decoded = next(self._frames)
        finally:
            new, self._warned = self._notes[self._warned :], len(self._notes)
            for note in new:
                warnings.warn(f"{self._name}: {note}", stacklevel=2)
        return Frame(image, decoded.time, decoded.number)

    def close(self) -> None:
        """Stop reading, and release the threads and files. A file that the caller opened stays open."""
        self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def frames(
    source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | IO[bytes],
    steps: Iterable[Step | str] | Step | str | None = None,
    *,
    start: float | None = None,
    duration: float | None = None,
    backend: BackendName | None = None,
    color: ColorMode | None = None,
    levels: int | None = None,
    mask: Any = None,
    pool: Literal["file", "all", "none"] | bool | None = None,
    smoothing: float | None = None,
    bars: bool = True,
    fps: float | None = None,
    range: Literal["full", "limited"] | None = None,
    salvage: bool = False,
    max_pixels: int = MAX_PIXELS,
) -> FrameStream:
    """Decode and enhance a video, and give its frames one by one. They show what `enhance_file` would write.

    Parameters
    ----------
    source : path, a sequence of paths, or a binary file
        A video; a folder of stills, in natural order; stills in the order given; or an open file that holds a video.
    steps : Step or str, an iterable of them, or None
        The steps, in order. None is `auto_enhance`.
    start, duration : float or None
        The part to take, in seconds.
    backend, color, levels, mask, pool, smoothing, bars : optional
        As in `enhance_file`.
    fps : float or None
        The frame rate of stills. None is an animation's own timing, or else 25.
    range, salvage, max_pixels : optional
        As in `enhance_file`.

    Returns
    -------
    FrameStream
        An iterator of `Frame(image, time, index)`. Each image is the caller's to keep. The stream's `notes` are as in
        `FileResult`, and each is also a `UserWarning`.

    Raises
    ------
    ValueError
        For a bad argument, or a file that cannot be read.
    OSError
        For a fault of the file system.
    """
    inputs = _inputs_of(source)
    settings = Settings.of(
        steps=steps,
        start=start,
        duration=duration,
        backend=backend,
        color=color,
        levels=levels,
        mask=mask,
        pool=pool,
        smoothing=smoothing,
        bars=bars,
        fps=fps,
        range=range,
        salvage=salvage,
        max_pixels=max_pixels,
    )
    with delaying_fork():
        from .video.shown import shown_frames

    shown = shown_frames(inputs, settings, notes := Notes())
    next(shown)  # so that a bad source fails here, and not in the caller's loop
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "the source")
    return FrameStream(shown, notes, str(name))


def _inputs_of(source: Any) -> Sequence[Path] | IO[bytes]:
    if hasattr(source, "read"):
        return source
    if isinstance(source, str | os.PathLike):
        return stills_in(Path(source)) if os.path.isdir(source) else [Path(source)]
    if (
        not isinstance(source, Sequence)
        or not source
        or not all(isinstance(each, str | os.PathLike) for each in source)
    ):
        raise TypeError(f"source is a {type(source).__name__}; pass a path, a list of paths, or a file open for 'rb'")
    return [Path(each) for each in source]
