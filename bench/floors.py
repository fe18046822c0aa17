"""The rows that have floors of their own, on 1080p frames of several videos."""

import functools
from collections.abc import Callable

import av
import cv2
import numpy as np

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.base.arrays import Array
from gpuhist.io.video import pixels
from gpuhist.jobs.video.planes import Stacker
from gpuhist.ops.looks import default_looks
from gpuhist.steps import chain_of, steps_of

from .content import Content
from .peers import Call, clahe
from .timing import race, table
from .works import WORKS, checked


def run(content: Content, only: str) -> None:
    """The times are those of the frame with the least ratio."""
    scenes = content.scenes()
    print(f"and {', '.join(scene.origin for scene in scenes[1:]) or 'no others'}")
    row = table("Grey 1080p frames, in ms", "Work", "gpuhist", "Peer", "Peer's time", "Ratios", "Floor")
    for work in (work for work in WORKS if only in work.name):
        frames = [scene.frame(levels=work.levels) for scene in scenes]
        _report(row, work.name, work.peer, work.floor, [(work.ours, checked(work, frame), frame) for frame in frames])
    for name, dimmed, floor in [("auto_enhance, 4:2:0, dull", 0.6, 1), ("auto_enhance, 4:2:0, denoising", 0.12, 0.3)]:
        if only in name:
            _report(row, name, "OpenCV's CLAHE, luma", floor, [_automatic(content, dimmed)])
    for name, gain, black in [("good", 1, 0), ("dull", 0.5, 50), ("dark", 0.12, 0)]:
        if only in (name := f"auto_enhance, RGB, {name}"):
            frames = [(scene.frame(color=True) * gain + black).astype(np.uint8) for scene in scenes]
            _report(
                row,
                name,
                "OpenCV's CLAHE, by YCrCb",
                1.5,
                [(gpuhist.auto_enhance, _on_luma(each), each) for each in frames],
            )


def _on_luma(like: Array) -> Call:
    planes, out, on_grey = np.empty_like(like), np.empty_like(like), clahe(like[..., 0].copy())

    def call(frame: Array) -> Array:
        cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb, planes)
        return cv2.cvtColor(
            cv2.insertChannel(on_grey(cv2.extractChannel(planes, 0)), planes, 0), cv2.COLOR_YCrCb2RGB, out
        )

    return call


def _automatic(content: Content, dimmed: float) -> tuple[Call, Call, Array]:
    """The default on the three planes of a decoded frame, as the command runs it but for the smoothing."""
    rgb = (content.frame(color=True) * dimmed).astype(np.uint8)
    frame = av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format="yuv420p")
    stacker, chain, backend = Stacker(frame, None, True), chain_of(steps_of("auto_enhance")), get_backend(None)
    luma, (look,) = pixels.planes(frame)[0].copy(), default_looks(stacker([frame], [0.0], backend))
    if not chain(stacker([frame], [0.0], backend), {})[0].mean() > luma.mean() - 16 or (
        dimmed < 0.2 and not look.noise
    ):
        raise SystemExit("auto_enhance did not lift the frame, or did not denoise it")
    return lambda _: chain(stacker([frame], [0.0], backend), {}), clahe(luma), luma


def _report(
    row: Callable[..., None], name: str, peer: str, floor: float, races: list[tuple[Call, Call, Array]]
) -> None:
    times = [race(*(functools.partial(call, frame) for call in calls), seconds=1) for *calls, frame in races]
    ratios = [theirs.median / ours.median for ours, theirs in times]
    (ours, theirs), shown = (
        times[np.argmin(ratios)],
        " to ".join(dict.fromkeys(f"{end(ratios):.1f}" for end in (min, max))),
    )
    row(name, ours, peer, theirs, shown, f"{floor:g}{' MISSED' * bool(min(ratios) < floor)}")
