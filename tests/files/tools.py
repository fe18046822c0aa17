"""Readers and writers other than ours, and the command as a function."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import pyvips
from typer.testing import CliRunner

from gpuhist.cli import app

COMMAND = [sys.executable, "-m", "gpuhist"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="this needs POSIX signals, limits or file names")
SAME = ["-s", "gamma:exponent=1"]


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def enhance(source, output, *arguments, status=0):
    """Returns what it said."""
    return run("enhance", source, "-o", output, *arguments, status=status).stderr


def tool(name, *arguments, **options):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run(
        [name, "-v", "error", *map(str, arguments)], check=True, capture_output=True, **options
    ).stdout


def clip(path, *options, source="testsrc2=size=96x64:rate=25:duration=1", inputs=()):
    tool("ffmpeg", "-f", "lavfi", "-i", source, *inputs, *options, f"file:{path}")
    return path


def probe(path):
    return json.loads(tool("ffprobe", "-of", "json", "-show_streams", "-show_format", "-show_chapters", f"file:{path}"))


def frames(path):
    return json.loads(tool("ffprobe", "-of", "json", "-select_streams", "v:0", "-show_frames", f"file:{path}"))[
        "frames"
    ]


def times(path):
    return [float(frame["best_effort_timestamp_time"]) for frame in frames(path)]


def samples(path, *options):
    """Every displayed frame, in its own pixel format unless the options name another."""
    return np.frombuffer(
        tool(
            "ffmpeg",
            "-noautorotate",
            "-i",
            f"file:{path}",
            "-map",
            "0:v:0",
            "-fps_mode",
            "passthrough",
            *options,
            "-f",
            "rawvideo",
            "-",
        ),
        np.uint8,
    )


def packets(path, index):
    return tool("ffmpeg", "-i", f"file:{path}", "-map", f"0:{index}", "-c", "copy", "-f", "md5", "-")


def vips(path, **options):
    """libvips reads the bytes, so no name means anything to it and nothing is cached."""
    return pyvips.Image.new_from_buffer(path.read_bytes(), "", **options)
