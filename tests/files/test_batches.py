"""Many files, odd names, and things that go wrong."""

import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from .tools import COMMAND, clip, enhance, posix_only, run


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def picture(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.arange(60, 160, dtype=np.uint8).reshape(10, 10)).save(name)


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@posix_only
@pytest.mark.parametrize("jobs", [1, 3])
def test_odd_names_stay_plain_text_and_one_bad_file_stops_nothing(jobs):
    stills = ["a b.PNG", "deep/é, [x].Jpg", "f%d.png", "http:x.tif", "{0}*.bmp"]
    for name in stills:
        picture(f"in/{name}")
    clip(Path("in/concat:%03d.MP4").absolute())
    Path("in/[bold]:smile:.png").write_bytes(b"not a picture")
    Path("in/notes.txt").write_text("passed over")
    said = enhance("in", "out", "--jobs", jobs, "--report", "report.json", status=1)
    assert "error: in/[bold]:smile:.png: it is named .png, but" in said and "6 done, 1 failed" in said
    assert listing("out") == sorted([*stills, "concat:%03d.MP4"])
    report = json.loads(Path("report.json").read_text())
    assert report["format_version"] == 1
    outcomes = {
        Path(file["input"]).name: (file["status"], file["frames"], bool(file["error"])) for file in report["files"]
    }
    assert outcomes["concat:%03d.MP4"] == ("done", 25, False) and outcomes["[bold]:smile:.png"] == ("failed", 0, True)
    os.chdir("in")
    for name in ("concat:%03d.MP4", "deep/é, [x].Jpg", "{0}*.bmp"):
        enhance(name, f"pipe:{Path(name).name}")
        assert Path(f"pipe:{Path(name).name}").exists()


def test_globs_and_an_output_folder_among_the_inputs():
    for name in ("in [1]/a.png", "in [1]/sub/b.png", "in [1]/c.jpg"):
        picture(name)
    enhance("in [1]/**/*.png", "out")
    assert listing("out") == ["a.png", "sub/b.png"]
    for _ in range(2):
        enhance("in [1]", "in [1]/done", "--overwrite")
    assert listing("in [1]/done") == ["a.png", "c.jpg", "sub/b.png"]
    assert "no such file" in enhance("in [1]/*.gif", "out", status=1)


def test_nothing_is_overwritten_unasked():
    for name in ("in/a.png", "in/b.png", "other/a.png"):
        picture(name)
    Path("out").mkdir()
    Path("out/a.png").write_text("mine")
    assert "out/a.png exists" in enhance("in", "out", status=1).replace(os.sep, "/")
    assert "2 skipped" in enhance("in", "out", "--skip-existing")
    assert Path("out/a.png").read_text() == "mine"
    enhance("in", "out", "--overwrite")
    assert Image.open("out/a.png").size == (10, 10)
    os.link("in/a.png", "twin.png")
    for output in ("in", "twin.png"):
        assert "never overwritten" in enhance("in/a.png", output, "--overwrite", status=2)
    assert "never overwritten" in enhance("in/a.png", "x.png", "--report", "in/a.png", "--overwrite", status=2)
    assert (
        "would both be written" in run("enhance", "in/b.png", "in/a.png", "other/a.png", "-o", "new", status=2).stderr
    )
    assert not Path("new").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-o", "b.xyz"], "no suffix that names a format"),
        (["-o", "b.png", "-s", "clahe:tiles=999"], "tiles is 999"),
        (["-o", "b.png", "--overwrite", "--skip-existing"], "only one"),
        (["-o", "b.png", "--backend", "gpu"], "backend is 'gpu'"),
        (["-o", "b.png", "--smoothing", "-1"], "smoothing is -1"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(arguments, message):
    picture("a.png")
    (line,) = run("enhance", "a.png", *arguments, status=2).stderr.splitlines()
    assert message in line


def test_no_input_opens_an_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a.ts"
        for name in ("list.m3u8", "list.mp4"):
            Path(name).write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{address}\n#EXT-X-ENDLIST\n")
        Path("concat.mkv").write_text(f"ffconcat version 1.0\nfile {address}\n")
        for name in (address, "list.m3u8", "list.mp4", "concat.mkv"):
            enhance(name, "out.mp4", status=1)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@posix_only
@pytest.mark.parametrize("sent", ["SIGINT", "SIGTERM", "SIGHUP", "SIGKILL"])
def test_an_interrupted_run_leaves_nothing_that_looks_finished(sent):
    """The video is so long that the signal comes in its middle."""
    clip(Path("in.mp4").absolute(), "-preset", "ultrafast", source="color=size=16x16:rate=1000:duration=40")
    command = [*COMMAND, "enhance", "in.mp4", "-o", "out/a.mkv", "--backend", "numpy", "--lossless"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: [signal.signal(each, signal.SIG_DFL) for each in (signal.SIGINT, signal.SIGHUP)],
    ) as process:
        while not listing("out"):
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(getattr(signal, sent))
        assert process.wait(60) == (-9 if sent == "SIGKILL" else 130)
        assert b"Traceback" not in process.stderr.read()
    assert [name[0] + name[-5:] for name in listing("out")] == ["..part"] * (sent == "SIGKILL")
    subprocess.run([*command, "--skip-existing", "--duration", "0.01"], check=True, capture_output=True)
    assert listing("out") == ["a.mkv"]


@posix_only
@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".mp4", ".mkv", ".y4m"])
def test_a_full_disk(rng, suffix):
    import resource

    source = (
        "in.png"
        if suffix in (".png", ".tif", ".jpg")
        else clip(Path("in.mp4").absolute(), source="testsrc2=duration=3")
    )
    Image.fromarray(rng.integers(0, 256, (300, 300, 3), np.uint8)).save("in.png")
    command = [*COMMAND, "enhance", source, "-o", f"out/a{suffix}", "--backend", "numpy"]
    done = subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=120,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000)),
    )
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and "too large" in done.stderr
    assert listing("out") == []


@posix_only
def test_a_terminal_shows_a_bar_with_rate_and_time_left():
    import contextlib
    import pty

    source, (mine, theirs), shown = (clip(Path("[b].mp4").absolute(), source="testsrc2=duration=4"), pty.openpty(), b"")
    with subprocess.Popen(
        [*COMMAND, "enhance", source, "-o", "out.mp4"],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "120"},
    ):
        os.close(theirs)
        with contextlib.suppress(OSError):
            while data := os.read(mine, 4096):
                shown += data
    os.close(mine)
    assert any(all(word in line for word in (b"[b].mp4", b"/100", b"frames/s", b"left")) for line in shown.splitlines())
