"""How well one 1080p frame would use 16 cores. The work is cut up as it would be there, and run part by part."""

import functools
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any
from unittest import mock

import av
import numpy as np

import gpuhist
from gpuhist.backends import get_backend, threads
from gpuhist.jobs.video.planes import Stacker
from gpuhist.steps import chain_of, steps_of
from gpuhist.temporal.timeline import timeline_for

from .content import Content
from .timing import table
from .works import WORKS

CORES = 16


def _shares(call: Callable[[], Any]) -> tuple[int, float, float]:
    """The most threads that a step gets; the share of the time that is serial; and the speed-up, were parts even."""
    parts: list[tuple[int, float]] = []
    run = threads._Part.run

    def timed(part: Any, wait: bool = False) -> None:
        count, began = part.arguments[1] if part.pending else 0, time.perf_counter()
        run(part, wait)
        parts.extend([(count, time.perf_counter() - began)] if count else [])

    def once() -> tuple[int, float, float]:
        parts.clear()
        began = time.perf_counter()
        call()
        whole = time.perf_counter() - began
        serial = whole - sum(taken for _, taken in parts)
        most = max((count for count, _ in parts), default=1)
        return most, serial / whole, whole / (serial + sum(taken / count for count, taken in parts))

    with (
        mock.patch.object(threads, "thread_count", lambda: CORES),
        mock.patch.object(threads, "_workers", SimpleNamespace(count=CORES, queue=SimpleNamespace(put=id))),
        mock.patch.object(threads._Part, "run", timed),
    ):
        most, serial, gain = np.median([once() for _ in range(15)], axis=0)
    return int(most), serial, gain


def _video_step(content: Content, step: str) -> Callable[[], Any]:
    """What the thread between a video's decoder and its encoder does."""
    rgb = (content.frame(color=True) * 0.3).astype(np.uint8)
    frames = [av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format="yuv420p")] * 4
    chain = chain_of(steps_of(step))
    stacker, timeline = (
        Stacker(frames[0], None, "gain" in chain.stage_colors(None)),
        timeline_for(chain, 0.5, True, True),
    )
    return lambda: chain(stacker(frames, np.arange(4) / 25, get_backend("cpu")), {}, timeline)


def run(content: Content, only: str) -> None:
    row = table(f"As if on {CORES} cores", "Work", "Threads", "Serial share", "Estimated speed-up")
    calls = {work.name: functools.partial(work.ours, content.frame(levels=work.levels)) for work in WORKS}
    calls["auto_enhance, dark RGB"] = functools.partial(gpuhist.auto_enhance, content.frame(color=True) // 8)
    calls |= {f"a video's steps: {step}": _video_step(content, step) for step in ("auto_enhance", "clahe")}
    for name, call in calls.items():
        if only in name:
            most, serial, gain = _shares(call)
            row(name, most, f"{serial:.0%}", f"{gain:.1f}")
