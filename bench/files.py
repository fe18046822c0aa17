"""File to file on a minute of 1080p, and peak memory."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np

from .content import Content
from .timing import table

FRAMES = 1500
_ENCODER = ["-preset", "ultrafast", "-crf", "23"]
# A process starts with its parent's peak memory as its own, so a small one stands between.
_WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_TRANSCODE = """
import av, sys
with av.open(sys.argv[1]) as source, av.open(sys.argv[2], "w") as output:
    source.streams.video[0].thread_type = "AUTO"
    stream = output.add_stream("libx264", 25, {"preset": "ultrafast", "crf": "23"}, width=1920, height=1080)
    stream.thread_type = "AUTO"
    for frame in source.decode(video=0):
        frame.pict_type = 0
        output.mux(stream.encode(frame))
    output.mux(stream.encode(None))
"""


def _measure(command: list[str], output: Path, frames: int) -> tuple[float, float]:
    """Frames a second, and peak memory in MB."""
    output.unlink(missing_ok=True)
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", _WATCH, *command], capture_output=True, check=True)
    seconds = time.perf_counter() - began
    with av.open(str(output)) as result:
        if result.streams.video[0].frames != frames:
            raise SystemExit(f"{command} lost frames")
    return frames / seconds, int(done.stdout) / 1024


def run(content: Content, only: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        long, short, out = (
            content.clip(Path(folder, "long.mp4"), FRAMES),
            content.clip(Path(folder, "short.mp4"), FRAMES // 10),
            Path(folder, "out.mp4"),
        )

        def ours(source: Path, *options: str) -> list[str]:
            return [sys.executable, "-m", "gpuhist", "enhance", str(source), "-o", str(out), *options]

        pairs = {"clahe": ("PyAV, no filter", [sys.executable, "-c", _TRANSCODE, str(long), str(out)], 0.8)}
        if shutil.which("ffmpeg"):
            histeq = [
                "ffmpeg",
                "-nostdin",
                "-i",
                str(long),
                "-vf",
                "histeq",
                "-pix_fmt",
                "yuv420p",
                "-c:v",
                "libx264",
                *_ENCODER,
                str(out),
            ]
            pairs["equalize"] = ("FFmpeg histeq", histeq, 2)
        row = table(
            "A minute of 1080p to x264 ultrafast, in frames a second",
            "Step",
            "gpuhist",
            "Peer",
            "Peer's rate",
            "Ratio",
            "Floor",
        )
        for step, (peer, command, floor) in ((step, pair) for step, pair in pairs.items() if only in step):
            mine = ours(long, "-s", step, "--preset", "ultrafast", "--crf", "23")
            _measure([*mine, "--duration", "0.2"], out, 5)
            rates = np.median(
                [
                    [_measure(each, out, FRAMES)[0] for each in (mine, command)]
                    for _ in range(1 + 2 * (step == "clahe"))
                ],
                axis=0,
            )
            row(step, f"{rates[0]:.0f}", peer, f"{rates[1]:.0f}", rates[0] / rates[1], floor)
        if only in "memory":
            row = table("Peak memory at 1080p with default settings, in MB", "6 s", "60 s", "Growth")
            _measure(ours(short, "--duration", "0.2"), out, 5)
            first, second = _measure(ours(short), out, FRAMES // 10)[1], _measure(ours(long), out, FRAMES)[1]
            row(f"{first:.0f}", f"{second:.0f}", f"{second / first - 1:.1%}")
