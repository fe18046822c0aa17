"""Start-up, and the cost of a call on a tiny frame."""

import functools
import subprocess
import sys
import tempfile

import cv2

from .content import Content
from .timing import race, table
from .works import WORKS, checked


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
    for name, time in zip(commands, times, strict=True):
        row(name, time, time.median / times[0].median)
    row = table("One 64 x 64 frame, in µs", "Work", "gpuhist", "OpenCV", "Ours over theirs")
    for work in (work for work in WORKS if work.peer == "OpenCV" and only in work.name):
        frame = content.frame((64, 64), work.levels)
        ours, theirs = race(
            functools.partial(work.ours, frame), functools.partial(checked(work, frame), frame), seconds=0.5
        )
        row(work.name, f"{1000 * ours.median:.1f}", f"{1000 * theirs.median:.1f}", f"{ours.median / theirs.median:.1f}")
