"""Start-up, and the cost of a call on a small frame."""

import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import gpuhist

from .content import Content
from .timing import race, table

_FIRST_TEST = """
import gpuhist, numpy

def test_equalize(gpuhist_backend):
    frame = gpuhist_backend.asarray(numpy.array([[3, 9]], "uint8"))
    assert gpuhist.equalize(frame).tolist() == [[128, 255]]
"""


def _first_test() -> None:
    row = table("A test on the virtual GPU, in s", "Caches", "Time")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "test_first.py").write_text(_FIRST_TEST)
        caches = {"GPUHIST_CACHE": f"{folder}/gpuhist", "CUPY_CACHE_DIR": f"{folder}/cupy"}
        command = [sys.executable, "-m", "pytest", "--gpuhist-gpu=virtual", "-k", "cuda"]
        for state in "empty", "warm":
            began = time.perf_counter()
            subprocess.run(command, cwd=folder, env=os.environ | caches, check=True, capture_output=True)
            row(state, time.perf_counter() - began)


_SIX_CALLS = """
import numpy as np, gpuhist
image = np.random.default_rng(0).integers(0, 99, (240, 320, 3), np.uint8)
gpuhist.auto_enhance(image), gpuhist.equalize(image), gpuhist.clahe(image), gpuhist.gamma(image, 0.5)
gpuhist.median(image, 3), gpuhist.local_stats(image, 15)
"""


def _with_no_cache(words: list[str], backend: str) -> None:
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"GPUHIST_CACHE": cache, "GPUHIST_BACKEND": backend}
        subprocess.run([sys.executable, *words], env=variables, check=True, capture_output=True)


def _first_calls(content: Content) -> None:
    row = table("A new process with an empty cache, in ms", "Work", "auto", "numpy", "Ratio", "Floor")
    with tempfile.TemporaryDirectory() as folder:
        cv2.imwrite(f"{folder}/in.jpg", content.frame((480, 640), color=True) // 4)
        still = ["-m", "gpuhist", "enhance", f"{folder}/in.jpg", "-o", f"{folder}/out.jpg", "--overwrite"]
        for name, words in ("A dark 640 x 480 JPEG", still), ("Six calls on a small image", ["-c", _SIX_CALLS]):
            ours, plain = race(
                *(functools.partial(_with_no_cache, words, each) for each in ("auto", "numpy")), seconds=0
            )
            row(name, ours, plain, *_against(plain.median / ours.median, 0.6))


def _against(ratio: float, floor: float) -> tuple[float, str]:
    return ratio, f"{floor:g}{' MISSED' * bool(ratio < floor)}"


def _small_frames(content: Content, only: str) -> None:
    """Neither side is given an output, since a loader keeps each result."""
    row = table("One grey frame, in µs", "Work", "Side", "gpuhist", "OpenCV", "Ratio", "Floor")
    gamma = np.floor(255 * (np.arange(256) / 255) ** 0.5 + 0.5).astype(np.uint8)
    works = {
        "equalize": (lambda it: gpuhist.equalize(it, "opencv"), cv2.equalizeHist, {64: 0.35, 224: 1.2}),
        "gamma": (lambda it: gpuhist.gamma(it, 0.5), lambda it: cv2.LUT(it, gamma), {224: 1.2}),
        "clahe": (gpuhist.clahe, cv2.createCLAHE(2, (8, 8)).apply, {224: 2}),
        "median, 3": (lambda it: gpuhist.median(it, 3), lambda it: cv2.medianBlur(it, 3), {224: 0.7, 512: 1}),
    }
    for name, (*calls, floors) in works.items():
        for side, floor in floors.items() if only in name else ():
            frame = content.frame((side, side))
            if cv2.absdiff(*(call(frame) for call in calls)).max() > (name == "clahe"):
                raise SystemExit(f"{name} differs from OpenCV's")
            ours, theirs = race(*(functools.partial(call, frame) for call in calls), seconds=0.5)
            row(name, side, 1000 * ours.median, 1000 * theirs.median, *_against(theirs.median / ours.median, floor))


def run(content: Content, only: str) -> None:
    row = table("Whole commands, with a warm cache, in ms", "Command", "Time", "Against `import numba`")
    with tempfile.TemporaryDirectory() as folder:
        cv2.imwrite(f"{folder}/in.jpg", content.frame((480, 640), color=True))
        commands = {
            'python -c "import numba"': ["-c", "import numba"],
            'python -c "import gpuhist"': ["-c", "import gpuhist"],
            "gpuhist --help": ["-m", "gpuhist", "--help"],
            "gpuhist enhance, one 640 x 480 JPEG": [
                "-m",
                "gpuhist",
                "enhance",
                f"{folder}/in.jpg",
                "-o",
                f"{folder}/out.jpg",
                "--overwrite",
                "--backend",
                "auto",
            ],
        }
        calls = [
            functools.partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
            for words in commands.values()
        ]
        subprocess.run([sys.executable, "-m", "gpuhist", "warm"], check=True, capture_output=True)
        times = race(*calls, seconds=0, rounds=9)
    for name, taken in zip(commands, times, strict=True):
        row(name, taken, taken.median / times[0].median)
    if importlib.util.find_spec("cupy"):
        _first_test()
    _first_calls(content)
    _small_frames(content, only)
