"""The frames that a table is fitted to."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...base.arrays import Array, to_host
from ...base.scale import Scale
from ...core.frames import Frames
from ...io.formats import MAX_PIXELS, still_format
from ...io.stills import read_still
from ..frames import frames as video_frames
from ..inputs import find
from ..pages import frames_of
from ..plan import Task
from ..preview import frames_in
from ..settings import Settings

#: The frames that are taken from a video or a stack, and about the pixels that are kept of all but the first frame.
_MOST_FRAMES, _MOST_PIXELS = 48, 1 << 24
#: A line at the edge that is no brighter than this in any frame is part of a black bar.
_BAR = 0.03


def samples_of(source: Any, at: float | None, shared: Mapping[str, Any], name: str) -> list[Frames]:
    """On the host, with their channels last and in RGB order, and all on one scale."""
    if not isinstance(source, str | os.PathLike):
        if at is not None:
            raise ValueError(f"at is for a video's file, but {name} is an array; pass only the frames that you want")
        return [_plain(Frames(source, shared, name))]
    path = Path(source).expanduser()
    paths = (
        [Path(str(each.place)) for each in find(str(path), None, allow_urls=False) if each.is_taken]
        if path.is_dir()
        else [path]
    )
    found: list[Frames] = []
    for each in paths:
        if at is not None and still_format(each):
            raise ValueError(f"at is for a video, but {each} is a still; drop it")
        for frames, count in _of_file(each, at, shared.get("levels")):
            step = math.isqrt(frames.format.height * frames.format.width * count * len(paths) // _MOST_PIXELS) + 1
            found.append(_plain(frames, step if found else 1))
    if not found:
        raise ValueError(f"{path} has no {'picture' if at is None else f'frame at {at:g} s'}")
    if len({(each.format.scale, each.format.colors) for each in found}) == 1:
        return found
    colors = max(each.format.colors for each in found)
    deep = (np.ma.masked_invalid(np.broadcast_to(shares_of(each), (*each.pixels.shape[:3], colors))) for each in found)
    return [
        Frames(np.ma.array(np.rint(each.filled(0) * 65535).astype(np.uint16), mask=each.mask), {"channel_axis": -1})
        for each in deep
    ]


def _of_file(path: Path, at: float | None, levels: int | None) -> Iterator[tuple[Frames, int]]:
    """Each comes with about how many there are."""
    if still_format(path):
        still = read_still(path, MAX_PIXELS)
        places = range(0, len(still.pages), -(-len(still.pages) // _MOST_FRAMES))
        yield from ((frames_of(still, still.pages[index], levels)[0], len(places)) for index in places)
        return
    count = frames_in(Task((path,), path), Settings.of()) or _MOST_FRAMES
    every = -(-count // _MOST_FRAMES) if at is None else None
    with video_frames(path, "gamma:exponent=1", start=at, every=every, smoothing=0, bars=False) as stream:
        for frame in stream:
            yield Frames(_without_bars(np.atleast_3d(frame.image)), {"channel_axis": -1}), min(count, _MOST_FRAMES)
            if at is not None:
                return


def _without_bars(image: Array) -> Array:
    """Bars come in pairs, and leave a good part of the frame."""
    is_lit = image[..., :3].max(axis=2) > _BAR * np.iinfo(image.dtype).max
    for axis in 0, 1:
        lines = is_lit.any(axis=1 - axis)
        bar = min(lines.argmax(), lines[::-1].argmax())
        if 0 < bar < len(lines) * 0.4:
            image = image.take(range(bar, len(lines) - bar), axis)
    return image


def _plain(frames: Frames, step: int = 1) -> Frames:
    format = frames.format
    taken = np.s_[:, ::step, ::step, : format.colors]
    pixels, valid = (
        None if each is None else to_host(each)[taken][..., :: -1 if format.bgr else 1].copy()
        for each in (frames.pixels, frames.valid)
    )
    return like(pixels if valid is None else np.ma.array(pixels, mask=~valid), format.scale)


def like(pixels: Array, scale: Scale) -> Frames:
    return Frames(pixels, {"channel_axis": -1, "alpha": False}, scale=scale)


def shares_of(frames: Frames) -> Array:
    """From 0 to 1, with NaN for missing data."""
    scale = frames.format.scale
    shares = ((frames.pixels.astype(np.float64) - scale.low) / (scale.high - scale.low)).clip(0, 1)
    return shares if frames.valid is None else np.where(frames.valid, shares, np.nan)
