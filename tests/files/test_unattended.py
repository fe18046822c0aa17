"""Runs that nobody watches: their progress, their report, their dry runs, and files that must not stop them."""

import gzip
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from gpuhist.cli import progress
from gpuhist.jobs.outcome import Outcome
from gpuhist.jobs.plan import Task

from .test_batches import in_a_fresh_folder, listing, picture, posix_only  # noqa: F401
from .test_segments import dull
from .tools import COMMAND, SAME, enhance, probe, run


def entries(path="report.json"):
    return {Path(each["input"]).name: each for each in json.loads(Path(path).read_text())["files"]}


@pytest.fixture
def folder():
    picture("in/a.png")
    dull("in/b.mp4", seconds=2)
    dull("in/c.mkv", seconds=1)


@pytest.mark.usefixtures("folder")
def test_a_log_gets_a_line_for_each_file_and_the_sizes():
    said = enhance("in", "out", *SAME, "--report", "report.json").replace(os.sep, "/")
    assert "[1/3] in/a.png -> out/a.png" in said and "[2/3] in/b.mp4 -> out/b.mp4: 50 frames, " in said
    for name, entry in entries().items():
        assert [entry[key] for key in ("input_bytes", "output_bytes")] == [
            os.path.getsize(f"{each}/{name}") for each in ("in", "out")
        ]
    written, read = (sum(os.path.getsize(f"{each}/{name}") for name in entries()) / 1000 for each in ("out", "in"))
    assert said.endswith(f"; wrote {written:.3g} kB from {read:.3g} kB\n")
    assert len(enhance("in", "quiet", *SAME, "--progress", "none").splitlines()) == 1
    assert "progress is 'loud'" in enhance("in", "out", "--progress", "loud", status=2)


@pytest.mark.usefixtures("folder")
def test_json_progress_is_all_json():
    Path("in/bad.png").write_text("no picture")
    events = list(map(json.loads, enhance("in", "out", *SAME, "--progress", "json", status=1).splitlines()))
    assert [each["status"] for each in events if each["event"] == "file"] == ["done", "done", "failed", "done"]
    assert {each["event"] for each in events} == {"progress", "file", "message"}
    assert json.loads(enhance("in", "out", "-s", "nothing", "--progress", "json", status=2))["event"] == "message"


def test_the_time_left_counts_frames_and_not_those_that_were_kept(monkeypatch, capsys):
    now, tasks = [100.0], [Task((Path(f"{name}.mp4"),), Path("out", f"{name}.mp4")) for name in "abc"]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.progress_for("lines")(tasks, dict(zip(tasks, (10, 1000, 5000), strict=True)).get) as shown:
        shown._counter.join()
        shown.finished(Outcome(tasks[0], "skipped"))
        shown.resumed(tasks[1], 600)
        for done in range(601, 701):
            shown.frames(tasks[1], done, 1000)
            now[0] += 0.125
    lines = capsys.readouterr().err.splitlines()
    assert (
        len(lines) == 4 and lines[0] == "progress: 1 of 3 files, 625 of about 6000 frames, 8.0 frames/s, 0:11:12 left"
    )


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 4])
@pytest.mark.parametrize("sent", ["SIGTERM", "SIGKILL"])
def test_the_report_is_true_after_any_stop_and_the_same_command_finishes(rng, jobs, sent):
    os.mkdir("in")
    for number in range(120):
        Path(f"in/{number}.pgm").write_bytes(b"P5 256 256 255\n" + rng.bytes(65536))
    options = ["-s", "equalize", "--backend", "numpy", "-j", str(jobs), "--report", "report.json"]

    def written():
        return {path.name for path in Path("out").glob("[0-9]*")}

    with subprocess.Popen([*COMMAND, "enhance", "in", "-o", "out", *options], stderr=subprocess.DEVNULL) as process:
        while len(written()) < 10:
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(getattr(signal, sent))
    before = entries()
    done = {name for name, entry in before.items() if entry["status"] == "done"}
    assert done <= written() and len(written() - done) <= (jobs if sent == "SIGKILL" else 0)
    enhance("in", "out", *options, *["--skip-existing"] * (sent == "SIGKILL"))
    assert len(written()) == len(os.listdir("out")) == 120 and all(entries()[name] == before[name] for name in done)


@pytest.mark.usefixtures("folder")
def test_resuming_keeps_what_the_report_said_and_names_what_is_stale():
    options = ["--fps", 10, "--skip-existing", "--report", "report.json"]
    enhance("in", "out", *SAME, *options)
    before = entries()
    assert before["b.mp4"]["notes"] and "note" not in enhance("in", "out", *SAME, *options) and entries() == before
    os.utime("in/a.png", (time.time() + 5,) * 2)
    Path("in/c.mkv").write_bytes(Path("in/c.mkv").read_bytes() + bytes(9))
    os.utime("in/c.mkv", (0, 0))
    for _ in range(2):
        first, second, _ = enhance("in", "out", *SAME, *options).splitlines()
        assert "a.png: the output is out of date" in first and "c.mkv" in second and "bytes" in second
    assert len(entries()["a.png"]["notes"]) == 1
    assert "a.png" in enhance("in", "out", *SAME, "--skip-existing")
    assert "other steps: gamma:exponent=1" in enhance("in/b.mp4", "out/b.mp4", "-s", "log", *options)
    assert entries().keys() == before.keys() and entries()["b.mp4"]["steps"] == ["gamma:exponent=1"]


def test_a_report_of_the_first_release_is_carried_on():
    picture("a.png")
    picture("b.png")
    old = {
        "input": "a.png",
        "output": "b.png",
        "status": "done",
        "error": None,
        "frames": 1,
        "seconds": 2,
        "notes": ["n"],
    }
    Path("report.json").write_text(json.dumps({"format_version": 1, "steps": ["log"], "files": [old]}))
    assert "report.json exists" in enhance("a.png", "c.png", "--report", "report.json", status=2)
    assert "other steps: log" in enhance("a.png", "b.png", "--report", "report.json", "--skip-existing")
    assert entries()["a.png"]["notes"][0] == "n" and entries()["a.png"]["seconds"] == 2


@pytest.fixture
def odd_files():
    picture("in/good.png")
    dull("in/real.ts", seconds=1)
    dull("in/camera.mod", "-f", "vob", seconds=1)
    others = {
        "go.mod": b"module x\n",
        "app.ts": b"const GO = 1;\n" * 999,
        "empty.ts": b"",
        "f.mod": gzip.compress(b"x"),
    }
    for name, data in others.items():
        Path("in", name).write_bytes(data)
    for name in ("pipe.mp4", "pipe.png", "pipe.npy", "pipe"):
        os.mkfifo(f"in/{name}")
    os.symlink("nowhere", "in/link.png")
    os.symlink("loop.png", "in/loop.png")
    np.save("in/whole.npy", np.ones((9, 9)))
    data = Path("in/whole.npy").read_bytes()
    Path("in/header.npy").write_bytes(data.replace(b"}", b" "))
    Path("in/short.npy").write_bytes(data[:-99])
    Path("in/rate.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F2147483648:1 Cmono\nFRAME\n" + bytes(256))
    Path("in/text.png").write_text("no picture")
    return {"good.png", "real.ts", "camera.mod", "whole.npy"}, {"header.npy", "short.npy", "rate.y4m", "text.png"}


@posix_only
@pytest.mark.parametrize("options", [[], ["--pool", "all"], ["-s", "deflicker"]], ids=str)
def test_no_file_stops_or_hangs_the_rest(odd_files, options):
    said = enhance("in", "out", *options, "-s", "equalize", "--report", "report.json", status=1)
    assert (
        tuple({name for name, each in entries().items() if each["status"] == status} for status in ("done", "failed"))
        == odd_files
    )
    assert "passed over 1 with no suffix, 2 .mod, 1 .mp4, 1 .npy, 3 .png, 2 .ts" in said


@posix_only
def test_inspect_takes_a_folder(odd_files):
    good, bad = odd_files
    found = {
        Path(each["input"]).name: each for each in json.loads(run("inspect", "in", "--json", status=1).stdout)["files"]
    }
    assert {name for name in found if "error" in found[name]} == bad and found.keys() == good | bad
    assert found["real.ts"] == json.loads(run("inspect", os.path.join("in", "real.ts"), "--json").stdout)
    assert run("inspect", "in", status=1).stdout.count("entropy") == len(good)
    assert "one file" in run("inspect", "in", "--plot", "a.png", status=2).stderr


@pytest.mark.usefixtures("folder")
def test_a_dry_run_foretells_the_run_and_writes_nothing():
    Path("in/cut.mkv").write_bytes(Path("in/c.mkv").read_bytes()[:-999])
    dull("in/odd.webm", seconds=1)
    picture("in/taken.png")
    picture("out/taken.png")
    before, options = listing("."), ["--codec", "libx264", "--report", "new/report.json"]
    plan = run("enhance", "in", "-o", "out", *options, "--dry-run", status=1).stdout
    assert listing(".") == before and sorted(os.listdir()) == ["in", "out"]
    enhance("in", "out", *options, status=1)
    expected = [
        f"refuse {each['input']} -> {each['output']}: {each['error']}"
        if each["error"]
        else f"write {each['input']} -> {each['output']}"
        for each in entries("new/report.json").values()
    ]
    assert plan.splitlines() == expected and plan.count("refuse") == 3
    assert run("enhance", "in/a.png", "-o", "out", "--skip-existing", "--dry-run").stdout.startswith("skip")


@pytest.mark.usefixtures("folder")
def test_format_goes_to_the_inputs_of_its_kind():
    enhance("in", "one", "--format", "MOV")
    enhance("in", "two", "--format", ".webm", "--format", "tif")
    enhance("in/c.mkv", "three", "--format", "gif")
    assert [listing(each) for each in ("one", "two", "three")] == [
        ["a.png", "b.mov", "c.mov"],
        ["a.tif", "b.webm", "c.webm"],
        ["c.gif"],
    ]
    assert probe("two/b.webm")["streams"][0]["codec_name"] == "vp9"
    dull("in/b.avi", seconds=1)
    for output, format, message in [
        ("x", "mov", "both be written"),
        ("x", "wmv", "not written"),
        ("x.mp4", "mov", "its own"),
    ]:
        assert message in enhance("in" if output == "x" else "in/b.mp4", output, "--format", format, status=2)
