"""What smoothing gains and what it costs: flicker and lag on real footage, and on scenes with known answers."""

import tempfile
from collections.abc import Iterator
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
import tifffile

import gpuhist
from gpuhist.base.arrays import Array
from gpuhist.io.video import pixels

from .content import Content
from .timing import table

_PATCH = np.s_[:, :342, :607]  # a tenth of the frame
#: Real clips are shrunk to this width, and cut to this many frames.
_WIDTH, _MOST_FRAMES = 480, 300
_SMOOTHING = 0.5
_BLOCK = 16


def _changes(frames: Array) -> Array:
    background = frames.sum(axis=(1, 2)) - frames[_PATCH].sum(axis=(1, 2))
    return np.abs(np.diff(background / (frames[0].size - frames[_PATCH][0].size)))


def _ffmpeg_deflicker(frames: Array, options: str) -> Array:
    graph = av.filter.Graph()
    source = graph.add_buffer(width=frames.shape[2], height=frames.shape[1], format="gray", time_base=Fraction(1, 30))
    graph.link_nodes(source, graph.add("deflicker", options), graph.add("buffersink")).configure()
    for index, picture in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(picture, format="gray")
        frame.pts = index
        graph.push(frame)
    graph.push(None)
    return np.stack([graph.pull().to_ndarray() for _ in frames])


def _luma(path: Path) -> tuple[Array, Array]:
    """A clip's frames at full range and 8 bits, and their times."""
    frames, times = [], []
    with av.open(str(path)) as container:
        for frame in islice(container.decode(video=0), _MOST_FRAMES):
            scale, height = pixels.scale_of_frame(frame), frame.height * _WIDTH // frame.width
            luma = cv2.resize(pixels.picture(frame).astype(np.float32), (_WIDTH, height), interpolation=cv2.INTER_AREA)
            frames.append(np.rint((luma - scale.low) * (255 / (scale.high - scale.low))).clip(0, 255).astype(np.uint8))
            times.append(frame.time)
    return np.stack(frames), np.array(times)


def _blocks(picture: Array) -> Array:
    return cv2.resize(picture, None, fx=1 / _BLOCK, fy=1 / _BLOCK, interpolation=cv2.INTER_AREA)


def _moving_flicker(source: Array, results: list[Array]) -> Array:
    """For each result: the mean change from frame to frame of blocks that optical flow follows in the source."""
    flow, changes = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM), []
    grid = np.indices(source.shape[1:], np.float32)[::-1].transpose(1, 2, 0)
    for index in range(1, len(source)):
        places = np.ascontiguousarray(grid + flow.calc(source[index], source[index - 1], None))
        gaps = [
            clip[index] - cv2.remap(clip[index - 1].astype(np.float32), places, None, cv2.INTER_LINEAR)
            for clip in (source, *results)
        ]
        # Where the source itself differs, the flow was lost or the scene was cut.
        followed = _blocks(np.abs(gaps[0])) < 3
        if followed.mean() > 0.5:
            changes.append([np.abs(_blocks(gap)[followed]).mean() for gap in gaps[1:]])
    return np.mean(changes, axis=0)


def _real_clips(content: Content) -> Iterator[Path]:
    if content.media:
        yield from sorted((content.media.parent / "footage").glob("*.mp4"))
        yield from (content.media / "video" / name for name in ("ducks_720p_h264_aac.mp4", "bunny.mkv"))


def _on_real_footage(content: Content, only: str) -> None:
    title = "Real footage, in levels: flicker along the motion, and the median distance from the unsmoothed result"
    row = table(title, "Clip", "Step", "Flicker unsmoothed", "Smoothed", "Falls by", "Lag")
    for path in (path for path in _real_clips(content) if only in path.name):
        source, times = _luma(path)
        for step in ("equalize", "clahe"):
            plain, steady = (
                gpuhist.Pipeline(step, time, bars=True)(source, timestamps=times) for time in (0, _SMOOTHING)
            )
            before, after = _moving_flicker(source, [plain, steady]).tolist()
            lag = np.median(np.abs(steady.astype(np.int16) - plain).mean(axis=(1, 2)))
            row(path.stem, f"`{step}`", before, after, before / after, float(lag))


def run(content: Content, only: str) -> None:
    _on_real_footage(content, only)
    row = table("Mean change of the background from frame to frame, in levels", "Case", "Before", "After", "Falls by")
    dull = content.frame() * 0.3 + 70
    frames = np.stack([dull.astype(np.uint8)] * 120)
    frames[_PATCH][np.arange(120) // 5 % 2 == 1] = 250
    for step in ("equalize", "clahe"):
        before, after = (float(_changes(gpuhist.Pipeline(step, smoothing)(frames)).mean()) for smoothing in (0, 15))
        row(f"blinking patch, `{step}`, smoothing 0.5 s at 30 frames a second", before, after, before / after)
    frames = np.stack(
        [np.rint(dull * gain).astype(np.uint8) for gain in np.random.default_rng(0).uniform(0.9, 1.1, 120)]
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder, "in.npy"), frames)
        gpuhist.enhance_file(source, result := Path(folder, "out.tif"), "deflicker")
        results = {"none": frames, "`deflicker` on a file": tifffile.imread(result, key=slice(None))}
    results["`deflicker` in a `Pipeline`"] = gpuhist.Pipeline("deflicker")(frames)
    results |= {f"FFmpeg `deflicker`, {size} frames": _ffmpeg_deflicker(frames, f"size={size}") for size in (5, 15)}
    row = table("Gains of ±10%: the change from frame to frame, in levels", "Step", "Mean", "Worst")
    for name, result in results.items():
        row(name, float(_changes(result).mean()), float(_changes(result).max()))
