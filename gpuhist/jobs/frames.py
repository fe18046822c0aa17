"""`frames`: a video's enhanced frames, for a program to loop over."""

import os
import warnings
from collections.abc import Callable, Generator
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Self

from ..base import checks
from ..base.forking import delaying_fork
from ..base.types import BackendName, ColorMode
from ..io.formats import MAX_PIXELS
from ..io.notes import Notes
from ..io.places import redacted
from ..steps import Steps
from .inputs import Source, places_of
from .settings import Settings, check_device


class Frame(NamedTuple):
    """One enhanced frame, or a batch of them.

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

    def __init__(
        self, frames: Generator[Any, None, None], notes: list[str], name: str, dropped: Callable[[], int]
    ) -> None:
        self._frames, self._notes, self._name, self._dropped = frames, notes, name, dropped
        self._warned = 0

    @property
    def notes(self) -> tuple[str, ...]:
        """All that has changed or been lost so far, besides the contrast. Damage is listed at the stream's end."""
        return tuple(self._notes)

    @property
    def dropped(self) -> int:
        """How many frames `latest=True` has dropped so far."""
        return self._dropped()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        try:
            return Frame(*next(self._frames))
        finally:
            new, self._warned = self._notes[self._warned :], len(self._notes)
            for note in new:
                warnings.warn(f"{self._name}: {note}", stacklevel=2)

    def close(self) -> None:
        """Stop reading, and release the threads and files. A file that the caller opened stays open."""
        self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def frames(
    source: Source,
    steps: Steps | None = None,
    *,
    start: float | None = None,
    duration: float | None = None,
    every: int | str | None = None,
    size: int | str | None = None,
    deinterlace: bool = False,
    filter: str | None = None,
    batch: int | None = None,
    device: bool = False,
    hardware: bool = False,
    latest: bool = False,
    allow_urls: bool = False,
    timeout: float | None = None,
    backend: BackendName | None = None,
    color: ColorMode | None = None,
    levels: int | None = None,
    mask: Any = None,
    pool: Literal["file", "all", "none"] | bool | None = None,
    smoothing: float | None = None,
    bars: bool = True,
    fades: bool = True,
    fps: float | Fraction | str | None = None,
    range: Literal["full", "limited"] | None = None,
    salvage: bool = False,
    max_pixels: int = MAX_PIXELS,
) -> FrameStream:
    """Decode and enhance a video, and give its frames one by one. They show what `enhance_file` would write.

    Parameters
    ----------
    source : path, URL, a sequence of paths, or a binary file
        A video; a folder of stills, in natural order; stills in the order given; or an open file that holds a video.
    steps : Step, str or function, an iterable of them, or None
        The steps, in order. None is `auto_enhance`. A function gets a batch of shape (N, H, W, C) on the backend's
        device, with the values of `Frame.image`, and returns one like it.
    start, duration : float or None
        The part to take, in seconds.
    every : int, str or None
        Take every nth frame, or one for each span of time such as "2s". The others are not enhanced.
    size : int, str or None
        The longer side, or the width and height as in "1280x720".
    deinterlace : bool, default False
        Make one whole frame of each interlaced one.
    filter : str or None
        An FFmpeg filter graph. Frames are deinterlaced, filtered, picked and resized in that order, before the steps.
    batch : int or None
        Give this many frames at once, or fewer at the end. `image` gains a first axis; `time` and `index` are arrays.
    device : bool, default False
        Give images as CuPy arrays.
    hardware : bool, default False
        Decode on the GPU. With `device`, frames never touch the host. This has never run on real hardware.
    latest : bool, default False
        Drop frames while the caller is busy, and give the newest. The stream's `dropped` counts them.
    allow_urls : bool, default False
        Whether the source, or a filter, may be a URL such as "rtsp://camera/stream".
    timeout : float or None
        The seconds to wait for a URL that sends nothing. None is 10.
    backend, color, levels, mask, pool, smoothing, bars, fades : optional
        As in `enhance_file`.
    fps : float, Fraction, str or None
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
        For a fault of the file system, or a URL that stalls or breaks off.
    """
    settings = Settings.of(
        steps=steps,
        start=start,
        duration=duration,
        every=every,
        size=size,
        deinterlace=deinterlace,
        filter=filter,
        hardware=hardware,
        allow_urls=allow_urls,
        timeout=timeout,
        backend=backend,
        color=color,
        levels=levels,
        mask=mask,
        pool=pool,
        smoothing=smoothing,
        bars=bars,
        fades=fades,
        fps=fps,
        range=range,
        salvage=salvage,
        max_pixels=max_pixels,
    )
    places = places_of(source, allow_urls)
    batch = None if batch is None else checks.integer("batch", batch, 1, 1 << 20)
    if checks.flag("device", device):
        check_device("device", backend)
    with delaying_fork():
        from .video.shown import shown_frames

    shown = shown_frames(places, settings, notes := Notes(), batch, bool(device), checks.flag("latest", latest))
    flow = next(shown)  # so that a bad source fails here, and not in the caller's loop
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "the source")
    return FrameStream(shown, notes, redacted(str(name)), lambda: flow.dropped)
