"""`gpuhist.frames` beside loops over PyAV and OpenCV, and the delay of a live source."""

import io
import itertools
import os
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import av
import cv2
import numpy as np

import gpuhist

from .content import Content
from .timing import Time, table

FRAMES, ROUNDS = 250, 5
#: The rate and length of the live source.
_RATE, _LIVE_FRAMES = 25, 100
#: Two ways from YUV to RGB differ by no more than this on average, in levels of 255.
_CONVERSION_GAP = 2

Loop = Callable[[Path], Iterator[np.ndarray]]


def _pyav(path: Path) -> Iterator[np.ndarray]:
    """With its decoder's threads, and one converter for all frames."""
    converter = av.video.reformatter.VideoReformatter()
    with av.open(str(path)) as video:
        video.streams.video[0].thread_type = "AUTO"
        for frame in video.decode(video=0):
            yield converter.reformat(frame, format="rgb24").to_ndarray()


def _opencv(path: Path) -> Iterator[np.ndarray]:
    """CLAHE on the luma of YCrCb, which is faster than on Lab. The result is left as BGR."""
    capture, clahe = cv2.VideoCapture(str(path)), cv2.createCLAHE(2, (8, 8))
    while (read := capture.read())[0]:
        planes = cv2.cvtColor(read[1], cv2.COLOR_BGR2YCrCb)
        cv2.insertChannel(clahe.apply(cv2.extractChannel(planes, 0)), planes, 0)
        yield cv2.cvtColor(planes, cv2.COLOR_YCrCb2BGR, read[1])
    capture.release()


def _ours(steps: str | None) -> Loop:
    return lambda path: (frame.image for frame in gpuhist.frames(path, steps))


def _rate(loop: Loop, path: Path) -> float:
    began = time.perf_counter()
    if sum(1 for _ in loop(path)) != FRAMES:
        raise SystemExit("a loop lost frames")
    return FRAMES / (time.perf_counter() - began)


def _speed(content: Content, folder: Path) -> None:
    row = table(
        "A loop over 1080p H.264, in frames a second",
        "Step",
        "Source",
        "gpuhist",
        "Peer",
        "Peer's rate",
        "Ratio",
        "Floor",
    )
    gains = {"8-bit": 1.0, "dull": 0.6, "dark": 0.12}
    clips = {name: content.clip(folder / f"{name}.mp4", FRAMES, gain) for name, gain in gains.items()}
    ours, theirs = (next(loop(clips["8-bit"])).astype(int) for loop in (_ours("gamma:exponent=1"), _pyav))
    if not abs(ours - theirs).mean() < _CONVERSION_GAP:
        raise SystemExit("with no change, gpuhist's frames are not PyAV's")
    for steps, name, peer, loop, floor in [
        *((None, name, "PyAV to RGB, no filter", _pyav, 0.6) for name in clips),
        (None, "dull", "OpenCV with CLAHE", _opencv, None),
        ("clahe", "dull", "PyAV to RGB, no filter", _pyav, None),
        ("clahe", "dull", "OpenCV with CLAHE", _opencv, None),
    ]:
        next(_ours(steps)(clips[name]))
        rates = [[_rate(each, clips[name]) for each in (_ours(steps), loop)] for _ in range(ROUNDS)]
        mine, other = map(Time.of, zip(*rates, strict=True))
        ratio = mine.median / other.median
        verdict = f"{floor}{' MISSED' * bool(ratio < floor)}" if floor else ""
        row(steps or "the default", name, mine, peer, other, ratio, verdict)


def _pieces(frames: list[av.VideoFrame], format: str, codec: str) -> list[bytes]:
    """The bytes that a camera would send after each frame."""
    sent, pieces = io.BytesIO(), []
    with av.open(sent, "w", format=format, options={"flush_packets": "1"}) as output:
        options = {"preset": "ultrafast", "tune": "zerolatency"} if codec == "libx264" else {}
        track = output.add_stream(codec, _RATE, options, width=frames[0].width, height=frames[0].height)
        for number, frame in zip(range(_LIVE_FRAMES), itertools.cycle(frames)):
            frame.pts, frame.time_base, frame.pict_type = number, 1 / track.codec_context.framerate, 0
            before = sent.tell()
            output.mux(track.encode(frame))
            pieces.append(sent.getvalue()[before:])
    return pieces


def _delays(pieces: list[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """For each frame: how many later ones had been sent when it came out, and the milliseconds since it was sent."""
    (read, write), sent = os.pipe(), list[float]()

    def camera() -> None:
        with open(write, "wb") as pipe:
            began = time.perf_counter()
            for number, piece in enumerate(pieces):
                time.sleep(max(0, began + number / _RATE - time.perf_counter()))
                sent.append(time.perf_counter())
                pipe.write(piece)
                pipe.flush()

    threading.Thread(target=camera).start()
    with open(read, "rb", 0) as pipe:
        found = [
            (len(sent) - 1 - frame.index, time.perf_counter() - sent[frame.index]) for frame in gpuhist.frames(pipe)
        ]
    later, seconds = np.array(found).T
    return later, 1000 * seconds


def _delay(clip: Path) -> None:
    title = f"The delay of the default on a live 720p pipe of {_RATE} frames a second"
    row = table(title, "Stream", "Frames behind: median", "Most", "ms: median", "Most")
    with av.open(str(clip)) as video:
        frames = [frame.reformat(1280, 720) for frame in itertools.islice(video.decode(video=0), _RATE)]
    for name, format, codec in [
        ("Y4M", "yuv4mpegpipe", "wrapped_avframe"),
        ("H.264 in FLV", "flv", "libx264"),
        ("H.264 in MPEG-TS", "mpegts", "libx264"),
    ]:
        later, ms = _delays(_pieces(frames, format, codec))
        row(name, *(f"{pick(each):.0f}" for each in (later, ms) for pick in (np.median, np.max)))


def run(content: Content, only: str) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if only in "speed":
            _speed(content, Path(folder))
        if only in "delay":
            clip = content.clip(Path(folder, "live.mp4"), _RATE, 0.6)
            next(gpuhist.frames(clip))
            _delay(clip)
