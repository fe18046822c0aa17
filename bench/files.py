"""File to file on a minute of 1080p, and peak memory."""

import itertools
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np

import gpuhist

from .content import Content
from .timing import Time, table

FRAMES, ROUNDS = 1500, 3
#: The most that these settings of the encoder move a picture on average, in levels of 255.
_ENCODING_LOSS = 6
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


def measure(command: list[str], source: Path, output: Path) -> tuple[float, float]:
    """Frames a second, and peak memory in MB."""
    output.unlink(missing_ok=True)
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", _WATCH, *command], capture_output=True, check=True)
    seconds = time.perf_counter() - began
    if _frames(output) != _frames(source):
        raise SystemExit(f"{command} lost frames")
    return _frames(source) / seconds, int(done.stdout) / 1024


def lumas(path: Path) -> np.ndarray:
    with av.open(str(path)) as video:
        frames = itertools.islice(video.decode(video=0), 12)
        return np.stack([frame.to_ndarray(format="gray16le") / np.float32(257) for frame in frames])


def _check_pictures(step: str, peer: str, source: Path, ours: Path, theirs: Path) -> None:
    """Each file must hold the picture that its maker should give, but for the encoder's loss."""
    exact = ours.with_name("exact.mkv")
    with warnings.catch_warnings(action="ignore"):
        gpuhist.enhance_file(source, exact, step, lossless=True, duration=1, overwrite=True)
    expected, plain, other = lumas(exact), lumas(source), lumas(theirs)
    gaps = {"gpuhist": np.abs(lumas(ours) - expected).mean()}
    # At its default strength and intensity, histeq mixes the source with a picture equalized up to level 210.
    gaps[peer] = np.abs(other - ((200 * 210 / 255 * expected + 55 * plain) / 255 if "histeq" in peer else plain)).mean()
    for name, gap in gaps.items():
        if not gap < _ENCODING_LOSS:
            raise SystemExit(f"{step}: the pictures of {name} are {gap:.1f} levels from what they should be")


def command_for(source: Path, output: Path, *options: str) -> list[str]:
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
        other = out.with_stem("peer")
        columns = "Step", "Source", "gpuhist", "Peer", "Peer's rate", "Ratio", "Floor"
        row = table("A minute of 1080p to x264 ultrafast, in frames a second", *columns)
        for step, name, source, peer, command, floor in (
            pair for pair in _pairs(content, long, other) if only in pair[0]
        ):
            mine = command_for(source, out, "-s", step, "--preset", "ultrafast", "--crf", "23")
            runs = (mine, out), (command, other)
            rates = [[measure(each, source, path)[0] for each, path in runs] for _ in range(ROUNDS)]
            _check_pictures(step, peer, source, out, other)
            ours, theirs = map(Time.of, zip(*rates, strict=True))
            ratio = ours.median / theirs.median
            row(step, name, ours, peer, theirs, ratio, f"{floor}{' MISSED' * bool(ratio < floor)}")
        if only in "memory":
            row = table("Peak memory at 1080p with default settings, in MB", "6 s", "60 s", "Growth")
            short = content.clip(Path(folder, "short.mp4"), FRAMES // 10)
            first, second = (measure(command_for(source, out), source, out)[1] for source in (short, long))
            row(f"{first:.0f}", f"{second:.0f}", f"{second / first - 1:.1%}")
