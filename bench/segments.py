"""A long video: the cost of segments, two workers against one, the serial part, and peak memory."""

import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import distributed
import numpy as np

import gpuhist
from gpuhist.jobs.segments.encoding import Encode

from .content import Content
from .files import command_for, lumas, measure
from .timing import table

#: Four segments of the usual length.
FRAMES = 6000
_OPTIONS = "--preset", "ultrafast", "--crf", "23"
#: What two encodings of one picture at those settings may differ by on average, in levels of 255.
_ENCODING_LOSS = 4


def _pin(core: int) -> None:
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), {core})


def _on_workers(count: int, source: Path, output: Path) -> float:
    """Each worker is held to one core, as if it were a machine. The scheduler and the command share those cores."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=count, **options) as cluster, distributed.Client(cluster) as client:
        for core, worker in zip(sorted(os.sched_getaffinity(0)), client.scheduler_info()["workers"], strict=False):
            client.run(_pin, core, workers=[worker])
        command = command_for(source, output, *_OPTIONS, "--scheduler", cluster.scheduler_address)
        return measure(command, source, output)[0]


def _serial_seconds(source: Path, output: Path) -> float:
    """All of a run but its segments: splitting the video, and joining it."""
    encode, in_segments = Encode.__call__, []

    def timed(self: Encode, progress: object) -> object:
        began = time.perf_counter()
        try:
            return encode(self, progress)
        finally:
            in_segments.append(time.perf_counter() - began)

    with mock.patch.object(Encode, "__call__", timed), warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        gpuhist.enhance_file(source, output, preset="ultrafast", crf=23, overwrite=True)
    return time.perf_counter() - began - sum(in_segments)


def run(content: Content, only: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source, whole, out = content.clip(Path(folder, "in.mp4"), FRAMES), Path(folder, "a.mp4"), Path(folder, "b.mp4")
        columns = "Run", "Frames a second", "Against", "Its rate", "Ratio", "Floor"
        row = table("Four minutes of 1080p, by the default, to x264 ultrafast", *columns)
        one_piece, segments = (
            command_for(source, whole, *_OPTIONS, "--segment", "0"),
            command_for(source, out, *_OPTIONS),
        )
        # In the order a, b, b, a, so that a drift of the machine falls on both alike.
        runs = [(one_piece, whole), (segments, out), (segments, out), (one_piece, whole)]
        first, second, third, fourth = (measure(command, source, output) for command, output in runs)
        rate, other = (second[0] + third[0]) / 2, (first[0] + fourth[0]) / 2
        row("in segments", rate, "in one piece", other, rate / other, 0.93)
        one, two = (_on_workers(count, source, out) for count in (1, 2))
        if not np.abs(lumas(out) - lumas(whole)).mean() < _ENCODING_LOSS:
            raise SystemExit("the workers' pictures differ from those of one piece")
        row("two one-core workers", two, "one", one, two / one, 1.7)
        serial = _serial_seconds(source, out)
        row = table("Splitting and joining", "Seconds", "Share of one worker's time")
        row(serial, f"{serial * one / FRAMES:.1%}")
        short = content.clip(Path(folder, "short.mp4"), FRAMES // 8)
        brief = measure(command_for(short, out, *_OPTIONS, "--segment", "15"), short, out)[1]
        row = table("Peak memory, in MB", "30 s in segments", "4 minutes in segments", "4 minutes in one piece")
        row(*(f"{each:.0f}" for each in (brief, max(second[1], third[1]), max(first[1], fourth[1]))))
