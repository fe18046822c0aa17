"""The pictures of a comparison: one frame as it is, and as each step leaves it."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backends import get_backend
from ..base.arrays import Array, to_host
from ..core import color, measure
from ..core.frames import Frames
from ..core.plane import Plane
from ..io.formats import MAX_PIXELS, still_format
from ..io.orientation import as_shown
from ..io.stills import read_still
from ..jobs.hints import fitting_levels
from ..jobs.pages import frames_of
from ..jobs.settings import Settings
from ..pipeline import Chain
from ..steps import Step

Steps = tuple[Step, ...]


class Panel(NamedTuple):
    #: Upright grey or RGB, perhaps with alpha, from 0 to 1.
    picture: Array
    #: The luma as stored, from 0 to 1.
    luma: Array


class Subject(NamedTuple):
    #: The frame after these steps; with none, as it is.
    panel: Callable[[Steps], Panel]
    #: Its luma, as frames that steps can run on.
    luma: Frames
    #: A pixel's width over its height, as shown.
    aspect: float = 1.0
    caption: str = ""


def unit(frames: Frames) -> Array:
    scale = frames.scale
    shares = ((to_host(frames.pixels[0]).astype(np.float32) - scale.low) / (scale.high - scale.low)).clip(0, 1)
    return shares if frames.valid is None else np.where(to_host(frames.valid[0]), shares, np.nan)


def _luma(frames: Frames) -> Frames:
    out = np.empty((1, frames.height, frames.width), frames.scale.dtype)

    holes = np.zeros(out.shape, bool)

    def fill(plane: Plane, out: Array) -> None:
        plane.backend.decode(plane.values()[:1, ..., None], plane.scale, out[..., None])
        holes[...] = False if (known := plane.unmasked()) is None else ~known[:1]

    mode = color.mode_of(frames, None, "luma" if frames.colors <= 3 else "channels")
    measure.visit_planes(get_backend("numpy"), frames, fill, mode, [out])
    return Frames(np.ma.array(out[0], mask=holes[0]) if holes.any() else out[0], {}, scale=frames.scale)


def of_frames(frames: Frames, shared: Mapping[str, Any], orientation: int = 1) -> Subject:
    if frames.count != 1:
        raise ValueError(f"image has {frames.count} frames; pass one")

    def panel(steps: Steps) -> Panel:
        done = frames
        if steps:
            chain = Chain(steps)
            result = chain(frames, shared)
            done = Frames(result, {"bgr": frames.bgr}) if chain.last_map else Frames(result, shared, scale=frames.scale)
        picture = unit(done)[..., : done.colors if done.colors <= 3 else 1]
        return Panel(as_shown(picture[..., ::-1] if frames.bgr else picture, orientation), unit(_luma(done))[..., 0])

    return Subject(panel, _luma(frames))


def of_file(path: Path, at: float | None, shared: Mapping[str, Any]) -> Subject:
    if not still_format(path):
        return _of_video(path, at, shared)
    still = read_still(path, MAX_PIXELS)
    page, levels, caption = still.pages[len(still.pages) // 2], shared.get("levels"), path.name
    if (
        levels is None
        and page.white
        and (levels := fitting_levels(int(page.known_values().max(initial=0)), page.white))
    ):
        caption += f", with --levels {levels}, since its values fill little of 0..{page.white}"
    first = frames_of(still, page, levels, apart=True)[0]
    return of_frames(first, {**shared, "channel_axis": -1}, still.orientation)._replace(caption=caption)


def _of_video(path: Path, at: float | None, shared: Mapping[str, Any]) -> Subject:
    from ..io.video import pixels
    from ..io.video.hdr import Hdr
    from ..io.video.source import Source
    from ..jobs.enhancer import Enhancer

    frame, time, aspect = _pick_frame(path, at)
    orientation, hdr = pixels.orientation(frame), Hdr.of(frame)

    def luma(frame: Any) -> Frames:
        return _luma(Frames(pixels.picture(frame), {"channel_axis": -1}, "it", pixels.scale_of_frame(frame)))

    def panel(steps: Steps) -> Panel:
        done = frame
        if steps:
            settings = Settings(steps=steps, backend=shared.get("backend"), color=shared.get("color"), smoothing=0)
            (done,) = Enhancer(settings, lambda *_: None, Source(), hdr=hdr)(iter([pixels.copy_of(frame)]))
        shown = unit(Frames(pixels.Converter().shown(done), {"channel_axis": -1}))
        return Panel(as_shown(hdr.tone_mapped(shown[..., :3]) if hdr else shown, orientation), unit(luma(done))[..., 0])

    return Subject(panel, luma(frame), aspect if orientation < 5 else 1 / aspect, f"{path.name} at {time:.2f} s")


def _pick_frame(path: Path, at: float | None) -> tuple[Any, float, float]:
    """The frame at a time; or of five spread through the video, the one of middling brightness."""
    from ..io.video import pixels
    from ..io.video.recording import open_video

    with contextlib.closing(open_video(path, MAX_PIXELS)) as source:
        length, aspect = float((source.count or 0) / source.rate), float(source.aspect or 1)
    found = []
    for time in [at] if at is not None else sorted({length * share for share in (0.1, 0.3, 0.5, 0.7, 0.9)}):
        with contextlib.closing(open_video(path, MAX_PIXELS)) as source:
            source.limit(time, None)
            source.roughly, source.salvage = at is None, True
            if (frame := next(source.frames(), None)) is not None:
                found.append((pixels.picture(frame).mean(), time, frame))
    if not found:
        raise ValueError(f"it has no frame at {at or 0:g} s; it is about {length:.1f} s long")
    _, time, frame = sorted(found, key=lambda each: each[:2])[len(found) // 2]
    return frame, time, aspect
