"""What PyAV 18 and 19 do differently without raising an error."""

import os
import subprocess

import pytest

from .tools import COMMAND, SAME, clip, enhance, posix_only, probe, tool


def test_an_unknown_aspect_ratio_gets_no_note(tmp_path):
    source = clip(tmp_path / "in.mkv", "-vf", "setsar=0", "-c:v", "ffv1", "-frames:v", "2")
    assert "sample_aspect_ratio" not in probe(source)["streams"][0]
    assert "note" not in enhance(source, tmp_path / "out.png")


@pytest.mark.parametrize("suffix", [".mkv", ".mp4", ".avi"])
@posix_only
def test_tags_that_are_not_utf8_keep_their_bytes(tmp_path, suffix):
    title = os.fsdecode("title=Été".encode("latin-1"))
    source = clip(tmp_path / "in.avi", "-metadata", title, "-metadata:s:v", title)
    enhance(source, tmp_path / f"out{suffix}", *SAME)
    assert b"title=\xc9t\xe9" in tool("ffmpeg", "-i", tmp_path / f"out{suffix}", "-f", "ffmetadata", "-")


def test_an_option_that_the_encoder_lacks_gets_one_note_and_no_warning(tmp_path):
    arguments = ["enhance", clip(tmp_path / "in.mp4"), "-o", tmp_path / "out.mkv", "--codec", "ffv1", "--crf", "9"]
    done = subprocess.run(
        [*COMMAND, *arguments, *SAME, "--backend", "numpy"], capture_output=True, text=True, check=True
    )
    note, wrote = done.stderr.splitlines()
    assert note.endswith("ffv1 has no crf, so that setting had no effect") and wrote.startswith("wrote")
