"""How much the background's mean changes from frame to frame."""

from fractions import Fraction

import av
import numpy as np

import gpuhist
from gpuhist.core.arrays import Array

from .content import Content
from .timing import table

_PATCH = np.s_[:, :342, :607]  # a tenth of the frame


def _flicker(frames: Array) -> float:
    background = frames.sum(axis=(1, 2)) - frames[_PATCH].sum(axis=(1, 2))
    return float(np.abs(np.diff(background / (frames[0].size - frames[_PATCH][0].size))).mean())


def _ffmpeg_deflicker(frames: Array, options: str) -> Array:
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frames.shape[2], height=frames.shape[1], format="gray", time_base=Fraction(1, 30))
    graph.link_nodes(source, graph.add("deflicker", options), graph.add("buffersink")).configure()
    for index, pixels in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(pixels, format="gray")
        frame.pts = index
        graph.push(frame)
    graph.push(None)
    return np.stack([graph.pull().to_ndarray() for _ in frames])


def run(content: Content, only: str) -> None:
    row = table("Mean change of the background from frame to frame, in levels", "Case", "Before", "After", "Falls by")
    dull = content.frame() * 0.3 + 70
    frames = np.stack([dull.astype(np.uint8)] * 120)
    frames[_PATCH][np.arange(120) // 3 % 2 == 1] = 250
    for step in ("equalize", "clahe"):
        before, after = (_flicker(gpuhist.Pipeline(step, smoothing)(frames)) for smoothing in (0, 15))
        row(f"blinking patch, `{step}`, smoothing 0.5 s at 30 frames a second", before, after, before / after)
    frames = np.stack(
        [np.rint(dull * gain).astype(np.uint8) for gain in np.random.default_rng(0).uniform(0.9, 1.1, 120)]
    )
    results = {"`deflicker`": gpuhist.Pipeline("deflicker")(frames)}
    results |= {f"FFmpeg `deflicker`, {size} frames": _ffmpeg_deflicker(frames, f"size={size}") for size in (5, 15)}
    for name, result in results.items():
        row(f"gains of ±10%, {name}", _flicker(frames), _flicker(result), _flicker(frames) / _flicker(result))
