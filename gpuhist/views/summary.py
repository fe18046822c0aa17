"""The statistics that `gpuhist inspect` reports."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..backends import get_backend
from ..core import color
from ..core.arrays import Array, to_host
from ..core.frames import Frames
from ..core.measure import visit_planes
from ..core.plane import Plane
from ..core.scale import Scale
from ..io.formats import still_format
from ..io.stills import read_still
from ..jobs.still import frames_of
from ..ops.measures import contrast_of, moment_of
from ..temporal.scenes import find_changes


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

    @property
    def values(self) -> Array:
        return np.linspace(self.scale.low, self.scale.high, self.scale.levels)

    def binned(self, most: int) -> Array:
        """The counts in at most so many bins, all of one width."""
        width = -(-len(self.counts) // most)
        return np.add.reduceat(self.counts, np.arange(0, len(self.counts), width))

    def figures(self) -> dict[str, Any]:
        used, shares = self.values[self.counts > 0], self.counts[self.counts > 0] / max(self.counts.sum(), 1)
        if not len(used):
            raise ValueError("it has no finite pixels")
        figures = self.facts | {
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
        }
        return figures | ({"cuts": self.cuts} if self.facts["kind"] == "video" else {})


def summarize(path: Path, levels: int | None, max_pixels: int, backend: str | None) -> Summary:
    summary: Summary | None = None
    last = None
    for facts, frames, time in (_pages if still_format(path) else _video_frames)(path, levels, max_pixels):
        summary = summary or Summary(facts, frames.scale, np.zeros(frames.scale.levels, np.int64))
        if frames.scale.levels != summary.scale.levels:
            raise ValueError("its frames differ in depth, so they have no one histogram")
        last = _add(summary, frames, time, last, backend)
    if summary is None:
        raise ValueError("it has no frames")
    return summary


def _add(summary: Summary, frames: Frames, time: float, last: Array | None, backend: str | None) -> Array | None:
    """Add one frame to the summary, and return the state of the cut detector."""

    def measure(plane: Plane) -> None:
        nonlocal last
        counts = to_host(plane.histogram()).sum(axis=0)
        summary.counts += counts
        summary.times.append(time)
        summary.means.append(moment_of(summary.values, counts, 1).item())
        summary.contrasts.append(float(contrast_of(plane, 4).mean()))
        if summary.facts["kind"] == "video":
            changes, kept = find_changes(plane.chunk, plane.values()[..., None].repeat(frames.colors, axis=3), last)
            if last is not None and bool(changes.cut[0]):
                summary.cuts.append(time)
            last = kept

    visit_planes(get_backend(backend), frames, measure, color.mode_of(frames, None, "luma"))
    return last


def _pages(path: Path, levels: int | None, max_pixels: int) -> Iterator[tuple[dict[str, Any], Frames, float]]:
    still = read_still(path, max_pixels)
    for index, page in enumerate(still.pages):
        height, width, channels = page.samples.shape
        bits = page.white.bit_length() if page.white else 8 * page.samples.itemsize
        facts = {"kind": "still", "format": f"{still.format} {page.samples.dtype}", "width": width, "height": height}
        yield facts | {"channels": channels, "bits": bits}, frames_of(still, page, levels), index


def _video_frames(path: Path, levels: int | None, max_pixels: int) -> Iterator[tuple[dict[str, Any], Frames, float]]:
    from ..io.video import pixels
    from ..io.video.source import open_video

    with contextlib.closing(open_video(path, max_pixels)) as source:
        for frame in source.frames():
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
                frame.time or 0.0,
            )
