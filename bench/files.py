"""File to file on a minute of 1080p, and peak memory."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import av

from .content import Content
from .timing import Time, table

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
    old = source.streams.video[0]
    stream = output.add_stream("libx264", old.average_rate, {"preset": "ultrafast", "crf": "23"})
    stream.width, stream.height, stream.pix_fmt = old.width, old.height, old.format.name
    old.thread_type = stream.thread_type = "AUTO"
    for frame in source.decode(video=0):
        frame.pict_type = 0
        output.mux(stream.encode(frame))
    output.mux(stream.encode(None))
"""


def _frames(path: Path) -> int:
    with av.open(str(path)) as video:
        return video.streams.video[0].frames


def _measure(command: list[str], source: Path, output: Path) -> tuple[float, float]:
    """Frames a second, and peak memory in MB."""
    output.unlink(missing_ok=True)
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", _WATCH, *command], capture_output=True, check=True)
    seconds = time.perf_counter() - began
    if _frames(output) != _frames(source):
        raise SystemExit(f"{command} lost frames")
    return _frames(source) / seconds, int(done.stdout) / 1024


def _ours(source: Path, output: Path, *options: str) -> list[str]:
    """The command, after a short run of it that fills the cache of kernels."""
    command = [sys.executable, "-m", "gpuhist", "enhance", str(source), "-o", str(output), *options]
    subprocess.run([*command, "--duration", "0.2", "--overwrite"], capture_output=True, check=True)
    return command


def _pairs(content: Content, clip: Path, output: Path) -> Iterator[tuple[str, str, Path, str, list[str], float]]:
    """The step, the source's name and file, the peer's name and command, and the floor."""
    sources = {"as shot": content.looped(clip.with_stem("real"), FRAMES), "8-bit": clip}
    sources |= {
        name: content.clip(clip.with_stem(name), FRAMES, gain) for name, gain in [("dull", 0.6), ("dark", 0.12)]
    }
    for step, name, floor in [
        ("clahe", "as shot", 0.8),
        ("clahe", "8-bit", 0.8),
        ("clahe:color=gain", "8-bit", 0.7),
        ("auto_enhance", "8-bit", 0.7),
        ("auto_enhance", "dull", 0.7),
        ("auto_enhance", "dark", 0.5),
    ]:
        if source := sources[name]:
            yield (
                step,
                name,
                source,
                "PyAV, no filter",
                [sys.executable, "-c", _TRANSCODE, str(source), str(output)],
                floor,
            )
    if shutil.which("ffmpeg"):
        histeq = ["ffmpeg", "-nostdin", "-i", str(clip), "-vf", "histeq", "-pix_fmt", "yuv420p", "-c:v", "libx264"]
        yield "equalize", "8-bit", clip, "FFmpeg histeq", [*histeq, *_ENCODER, str(output)], 2


def run(content: Content, only: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        long, out = content.clip(Path(folder, "long.mp4"), FRAMES), Path(folder, "out.mp4")
        columns = "Step", "Source", "gpuhist", "Peer", "Peer's rate", "Ratio", "Floor"
        row = table("A minute of 1080p to x264 ultrafast, in frames a second", *columns)
        for step, name, source, peer, command, floor in (
            pair for pair in _pairs(content, long, out) if only in pair[0]
        ):
            mine = _ours(source, out, "-s", step, "--preset", "ultrafast", "--crf", "23")
            rates = [[_measure(each, source, out)[0] for each in (mine, command)] for _ in range(5)]
            ours, theirs = map(Time.of, zip(*rates, strict=True))
            ratio = ours.median / theirs.median
            row(step, name, ours, peer, theirs, ratio, f"{floor}{' MISSED' * bool(ratio < floor)}")
        if only in "memory":
            row = table("Peak memory at 1080p with default settings, in MB", "6 s", "60 s", "Growth")
            short = content.clip(Path(folder, "short.mp4"), FRAMES // 10)
            first, second = (_measure(_ours(source, out), source, out)[1] for source in (short, long))
            row(f"{first:.0f}", f"{second:.0f}", f"{second / first - 1:.1%}")
