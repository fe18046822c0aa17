"""The statistics that `gpuhist inspect` reports."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..backends import get_backend
from ..backends.portable.statistics import moment_of
from ..base.arrays import Array, to_host
from ..base.scale import Scale
from ..core.chain import Chain
from ..core.frames import Frames
from ..core.picture import Picture
from ..core.plane import Plane
from ..core.stage import Ending, Reads
from ..io.formats import still_format
from ..io.notes import Notes
from ..io.settings import ReadOptions
from ..io.stills import read_still
from ..jobs.hints import Effect
from ..jobs.pages import frames_of
from ..jobs.settings import EnhanceOptions
from ..jobs.viewing import Viewing
from ..ops.looks import default_looks
from ..rules.auto.records import Look
from ..rules.scenes.events import CUT_DELAY
from ..temporal.timeline import Timeline
from .verdict import verdict

#: One frame in so many is asked for its kind.
_SAMPLED = 8


@dataclass
class Summary:
    """Statistics of the luma of all frames or pages, in the file's own units."""

    facts: dict[str, Any]
    scale: Scale
    counts: Array
    #: For each frame.
    times: list[float] = field(default_factory=list)
    means: list[float] = field(default_factory=list)
    contrasts: list[float] = field(default_factory=list)
    cuts: list[float] = field(default_factory=list)
    looks: list[Look] = field(default_factory=list)
    #: Tells which kind of `auto_enhance` to suggest.
    effect: Effect = field(default_factory=lambda: Effect(EnhanceOptions()))

    @property
    def values(self) -> Array:
        return np.linspace(self.scale.low, self.scale.high, self.scale.levels)

    def binned(self, most: int) -> Array:
        """The counts in at most so many bins, all of one width."""
        width = -(-len(self.counts) // most)
        return np.add.reduceat(self.counts, np.arange(0, len(self.counts), width))

    def statistics(self) -> dict[str, Any]:
        used, shares = self.values[self.counts > 0], self.counts[self.counts > 0] / max(self.counts.sum(), 1)
        if not len(used):
            raise ValueError("it has no finite pixels")
        statistics = self.facts | {
            "frames": len(self.times),
            "scale": [self.scale.low, self.scale.high],
            "levels": self.scale.levels,
            "levels_used": len(used),
            "min": used[0].item(),
            "max": used[-1].item(),
            "mean": moment_of(used, shares, 1).item(),
            "std": moment_of(used, shares, 2).item() ** 0.5,
            "entropy": abs((shares * np.log2(shares)).sum().item()),
            "contrast": float(np.mean(self.contrasts)),
            "clipped_black": (self.counts[0] / self.counts.sum()).item(),
            "clipped_white": (self.counts[-1] / self.counts.sum()).item(),
            "auto_enhance": verdict(self.looks),
            "suggested_kind": self.effect.changes.kind,
        }
        return statistics | ({"cuts": self.cuts, "scenes": self._scenes()} if self.facts["kind"] == "video" else {})

    def _scenes(self) -> list[dict[str, Any]]:
        starts = sorted({0, *map(self.times.index, self.cuts)})
        return [
            {"start": self.times[start], "auto_enhance": verdict(self.looks[start:stop])}
            for start, stop in itertools.pairwise([*starts, len(self.times)])
        ]


def summarize(path: Path, levels: int | None, max_pixels: int, backend: str | None) -> Summary:
    summary: Summary | None = None
    cuts = _CutList()
    for facts, frames, whole, time in (_pages if still_format(path) else _video_frames)(path, levels, max_pixels):
        scale = frames.format.scale
        summary = summary or Summary(facts, scale, np.zeros(scale.levels, np.int64), cuts=cuts.times)
        if scale.levels != summary.scale.levels:
            raise ValueError("its frames differ in depth, so they have no one histogram")
        adding = Ending(functools.partial(_add, summary, cuts, time), lambda *_: [], reads=Reads.FRAME)
        Chain([adding])(frames, {"backend": backend})
        summary.looks += default_looks(whole, backend)
        if len(summary.times) % _SAMPLED == 1:
            summary.effect.add_unchanged(whole)
    if summary is None:
        raise ValueError("it has no frames")
    return summary


class _CutList:
    """The times of a video's cuts, as smoothing finds them. A flash is struck off once the scene comes back."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self._timeline, self._confirmed = Timeline(0, bars=False, adapts=False), 0

    def add(self, plane: Plane, times: list[float]) -> None:
        """`times` are those of all frames so far, this one last."""
        (plan,) = self._timeline.watch(plane)
        if plan.late_cut:
            self.times.append(times[-1 - int(CUT_DELAY)])
        elif plan.new_picture and len(times) > 1:
            self.times.append(times[-1])
        if plan.returned:
            del self.times[self._confirmed :]
        if not plan.held:
            self._confirmed = len(self.times)


def _add(summary: Summary, cuts: _CutList, time: float, picture: Picture) -> None:
    plane = picture.planes()
    summary.times.append(time)
    if summary.facts["kind"] == "video":
        cuts.add(plane, summary.times)
    counts = to_host(plane.histogram()).sum(axis=0)
    summary.counts += counts
    summary.means.append(moment_of(summary.values, counts, 1).item())
    summary.contrasts.append(float(plane.backend.contrast(plane.values(), plane.unmasked(), 4).mean()))


#: The file's facts; a frame's luma or RGB; the frame as the steps would get it; and its time.
_Read = tuple[dict[str, Any], Frames, Frames, float]


def _pages(path: Path, levels: int | None, max_pixels: int) -> Iterator[_Read]:
    still = read_still(path, max_pixels)
    for index, page in enumerate(still.pages):
        height, width, channels = page.samples.shape
        bits = page.white.bit_length() if page.white else 8 * page.samples.itemsize
        facts = {"kind": "still", "format": f"{still.format} {page.samples.dtype}", "width": width, "height": height}
        frames = frames_of(still, page, levels)[0]
        viewing = Viewing.of(still, page)
        shown = frames_of(viewing.still, viewing.page, None)[0] if viewing else frames
        yield facts | {"channels": channels, "bits": bits}, frames, shown, index


def _video_frames(path: Path, levels: int | None, max_pixels: int) -> Iterator[_Read]:
    from ..io.video import pixels
    from ..io.video.hdr import Hdr
    from ..io.video.reading import Stream
    from ..jobs.video.planes import Stacker

    stacker = None
    with contextlib.closing(Stream([path], ReadOptions(max_pixels=max_pixels), Notes())) as stream:
        source = stream.source
        for frame, *_ in stream.frames():
            stacker = stacker or Stacker(frame, Hdr.of(frame), wants_chroma=True)
            facts = {
                "kind": "video",
                "format": f"{source.codec or 'y4m'} {frame.format.name}",
                "width": frame.width,
                "height": frame.height,
            }
            facts |= {
                "channels": len(frame.planes),
                "bits": pixels.depth(frame.format),
                "fps": round(float(source.rate), 3),
            }
            yield (
                facts,
                Frames(pixels.picture(frame), {"channel_axis": -1}, "it", pixels.scale_of_frame(frame)),
                stacker([frame], [frame.time or 0.0], get_backend("numpy")),
                frame.time or 0.0,
            )
