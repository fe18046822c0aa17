"""Start-up, and the cost of a call on a tiny frame."""

import functools
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2

from .content import Content
from .timing import race, table
from .works import WORKS, checked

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
        calls[-1]()
        times = race(*calls, seconds=0, rounds=9)
    for name, taken in zip(commands, times, strict=True):
        row(name, taken, taken.median / times[0].median)
    if importlib.util.find_spec("cupy"):
        _first_test()
    row = table("One 64 x 64 frame, in µs", "Work", "gpuhist", "OpenCV", "Ours over theirs")
    for work in (work for work in WORKS if work.peer == "OpenCV" and only in work.name):
        frame = content.frame((64, 64), work.levels)
        ours, theirs = race(
            functools.partial(work.ours, frame), functools.partial(checked(work, frame), frame), seconds=0.5
        )
        row(work.name, f"{1000 * ours.median:.1f}", f"{1000 * theirs.median:.1f}", f"{ours.median / theirs.median:.1f}")
