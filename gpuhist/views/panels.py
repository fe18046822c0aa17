"""The pictures of a comparison: one frame as it is, and as each step leaves it."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, to_host
from ..base.types import ColorMode
from ..core.chain import Chain
from ..core.format import Format
from ..core.frames import Frames
from ..core.picture import Picture
from ..core.results import Output
from ..core.stage import Ending
from ..io.formats import MAX_PIXELS, still_format
from ..io.orientation import as_shown
from ..io.settings import ReadOptions
from ..io.stills import read_still
from ..jobs.hints import fitting_levels
from ..jobs.pages import frames_of
from ..jobs.settings import Settings
from ..steps import Step, chain_of
from ..temporal.timeline import timeline_for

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
    """The first frame from 0 to 1, with NaN for missing data."""
    scale = frames.format.scale
    shares = ((to_host(frames.pixels[0]).astype(np.float32) - scale.low) / (scale.high - scale.low)).clip(0, 1)
    return shares if frames.valid is None else np.where(to_host(frames.valid[0]), shares, np.nan)


def _fill_luma(picture: Picture, luma: Array, missing: Array) -> None:
    plane = picture.planes()
    plane.backend.decode(plane.values()[:1, ..., None], plane.scale, luma[..., None])
    missing[...] = False if (known := plane.unmasked()) is None else ~known[:1]


def _luma_outputs(format: Format, mode: ColorMode) -> list[Output]:
    return [Output(np.dtype(dtype), (format.height, format.width)) for dtype in (format.scale.dtype, bool)]


def _luma(frames: Frames) -> Frames:
    """The luma of one frame, or its first band."""
    luma, missing = (
        to_host(each).reshape(each.shape[-2:])
        for each in Chain([Ending(_fill_luma, _luma_outputs)])(frames, {"backend": "numpy"})
    )
    return Frames(np.ma.array(luma, mask=missing) if missing.any() else luma, {}, scale=frames.format.scale)


def of_frames(frames: Frames, shared: Mapping[str, Any], orientation: int = 1) -> Subject:
    if frames.count != 1:
        raise ValueError(f"image has {frames.count} frames; pass one")
    bgr, scale = frames.format.bgr, frames.format.scale

    def panel(steps: Steps) -> Panel:
        done = frames
        if steps:
            chain = chain_of(steps)
            (result,) = chain(frames, shared, timeline_for(chain, 0))
            done = Frames(result, {"bgr": bgr}) if chain.ending else Frames(result, shared, scale=scale)
        picture = unit(done)[..., : done.format.colors if done.format.colors <= 3 else 1]
        return Panel(as_shown(picture[..., ::-1] if bgr else picture, orientation), unit(_luma(done))[..., 0])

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

    frame, time, source = _pick_frame(path, at)
    aspect = float(source.aspect or 1)
    orientation, hdr = pixels.orientation(frame), Hdr.of(frame)

    def luma(frame: Any) -> Frames:
        return _luma(Frames(pixels.picture(frame), {"channel_axis": -1}, "it", pixels.scale_of_frame(frame)))

    def panel(steps: Steps) -> Panel:
        done = _enhanced_frame(path, time, steps, shared) if steps else frame
        shown = unit(Frames(pixels.Converter().shown(done), {"channel_axis": -1}))
        return Panel(as_shown(hdr.tone_mapped(shown[..., :3]) if hdr else shown, orientation), unit(luma(done))[..., 0])

    return Subject(panel, luma(frame), aspect if orientation < 5 else 1 / aspect, f"{path.name} at {time:.2f} s")


def _enhanced_frame(path: Path, time: float, steps: Steps, shared: Mapping[str, Any]) -> Any:
    """The frame at a time, as a run over the whole video gives it."""
    from ..io.video.source import Request
    from ..jobs.video.job import VideoJob
    from ..jobs.video.lead_in import lead_in_for

    keywords = {name: shared.get(name) for name in ("backend", "color")}
    settings = Settings.of(steps=steps, start=time, salvage=True, **keywords)
    request = Request(lead_in=lead_in_for([path], settings))
    with (
        contextlib.closing(VideoJob([path], settings, [], "written by the host", request, None)) as job,
        contextlib.closing(job.enhanced(job.read(), as_images=False)) as enhanced,
    ):
        return next(enhanced).copied()


def _pick_frame(path: Path, at: float | None) -> tuple[Any, float, Any]:
    """The frame at a time, or the one of middling brightness among five; with its time, and the video's `Source`."""
    from ..io.video import pixels
    from ..io.video.reading import Stream
    from ..io.video.source import Request

    with contextlib.closing(Stream([path], ReadOptions(salvage=True), [])) as stream:
        source = stream.source
    length, found = float((source.count or 0) / source.rate), []
    for time in [at] if at is not None else sorted({length * share for share in (0.1, 0.3, 0.5, 0.7, 0.9)}):
        options = ReadOptions(start=time, salvage=True)
        with contextlib.closing(Stream([path], options, [], Request(roughly=at is None))) as stream:
            if first := next(stream.frames(), None):  # a rough seek may end on a later frame
                shown_at = max(first.time - 1e-5, 0) if at is None else at
                found.append((pixels.picture(first.frame).mean(), shown_at, first.frame))
    if not found:
        raise ValueError(f"it has no frame at {at or 0:g} s; it is about {length:.1f} s long")
    _, time, frame = sorted(found, key=lambda each: each[:2])[len(found) // 2]
    return frame, time, source
