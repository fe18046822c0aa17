"""A video in segments carries on after any stop, and ends as if it had never been stopped."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

import gpuhist
from gpuhist.jobs.segments import store
from gpuhist.jobs.segments.joining import Join

from .test_batches import in_a_fresh_folder, listing, picture, posix_only  # noqa: F401
from .test_segments import damaged, decoded, dull, eventful, joined_ts, stills
from .tools import COMMAND, enhance, packets

STEPS = ["deflicker", "equalize"]


def call(source, output, stop_at=None, **options):
    """The result and the first count of frames that was reported; or None, if it was stopped at a frame."""
    counts = []

    def progress(done, total):
        counts.append(done)
        if stop_at is not None and done >= stop_at:
            raise KeyboardInterrupt

    options = {"steps": STEPS, "segment": 1, "preset": "ultrafast"} | options
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(KeyboardInterrupt):
        return gpuhist.enhance_file(source, output, progress=progress, **options), counts[0]
    return None


def kept(folder="out"):
    return sorted(Path(folder).glob(".*/*.segment"))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: eventful(0), {}),
        (lambda: dull("in.mp4", "-g", 60), {"start": 1.5, "steps": None}),
        (joined_ts, {}),
        (lambda: damaged("in.ts", "-c:v", "mpeg2video", "-q:v", 4), {}),
        (lambda: dull("in.mp4"), {"every": 2, "filter": "tmix=3"}),
        (lambda: dull("in.mp4"), {"pool": "file", "steps": "equalize"}),
        (stills, {"fps": 20}),
    ],
    ids=["eventful", "a span", "a clock that jumps", "damaged", "filtered", "pooled", "stills"],
)
def test_stops_at_seeded_frames_change_nothing(rng, make, options):
    source = make()
    expected, _ = call(source, "never.mp4", **options)
    for stop_at in [*sorted(rng.integers(1, expected.frames, 8)), expected.frames]:
        assert call(source, "out/a.mp4", stop_at, **options) is None
        assert all(name.endswith(".segment") for name in listing("out"))
    result, _ = call(source, "out/a.mp4", **options)
    assert Path("out/a.mp4").read_bytes() == Path("never.mp4").read_bytes()
    assert result.frames == expected.frames and result.notes[0].startswith("resumed at ")
    assert sorted(result.notes[1:]) == sorted(expected.notes) and result.hints == expected.hints
    assert os.listdir("out") == ["a.mp4"]


def test_it_loses_only_the_segment_in_hand_and_says_where_it_resumes():
    source = dull("in.mp4")
    call(source, "out/a.mp4", stop_at=90)
    result, first_count = call(source, "out/a.mp4")
    assert result.notes == ("resumed at 0:03.00, with 3 segment(s) kept from before",) and first_count == 75


def touched(path):
    """Other contents, with the same size and time."""
    status, data = path.stat(), bytearray(path.read_bytes())
    data[data.rindex(b"Lavf")] ^= 32
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "change",
    [
        {"steps": "equalize"},
        {"crf": 30},
        {"segment": 2},
        {"smoothing": 1},
        {"fades": False},
        {"duration": 7},
        {"mask": np.eye(64, 96) == 0},
        {"encoder_options": {"g": 5}},
        "the source",
        "its time",
        "the mask",
        "the version",
    ],
    ids=lambda change: next(iter(change)) if isinstance(change, dict) else change,
)
def test_kept_work_is_used_only_for_the_same_job(monkeypatch, change):
    source, options = dull("in.mp4"), {"mask": np.ones((64, 96))}
    call(source, "out/a.mp4", stop_at=90, **options)
    assert kept()
    if change == "the source":
        touched(source)
    elif change == "its time":
        os.utime(source, (0, 0))
    elif change == "the mask":
        options["mask"][40, 40] = 0
    elif change == "the version":
        monkeypatch.setattr(gpuhist, "__version__", "99")
    else:
        options |= change
    result, first_count = call(source, "out/a.mp4", **options)
    assert first_count <= 1 and not result.notes and os.listdir("out") == ["a.mp4"]


def spoil(path, rng, how):
    data = path.read_bytes()
    if how == "gone":
        path.unlink()
    elif how == "another's":
        shutil.copy(next(each for each in kept() if each != path), path)
    elif how == "a byte":
        at = rng.integers(100, len(data) - 400)
        path.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
    else:
        path.write_bytes({"empty": b"", "cut": data[: rng.integers(len(data))], "zeros": bytes(len(data))}[how])


@pytest.mark.parametrize("how", ["gone", "empty", "cut", "zeros", "a byte", "another's"])
def test_a_damaged_segment_is_made_again(rng, how):
    source = dull("in.mp4")
    call(source, "never.mp4")
    for place in (0, 2, -1):
        call(source, "out/a.mp4", stop_at=140, overwrite=True)
        spoil(kept()[place], rng, how)
        result, first_count = call(source, "out/a.mp4", overwrite=True)
        assert Path("out/a.mp4").read_bytes() == Path("never.mp4").read_bytes() and first_count >= 100
        assert ("damaged" in result.notes[0]) == (how != "gone")


@pytest.mark.parametrize("how", ["gone", "a byte"])
def test_so_is_one_that_is_damaged_during_the_run(rng, monkeypatch, how):
    source, join, spoilt = dull("in.mp4"), Join.__call__, []
    call(source, "never.mp4")

    def spoiling(self, progress):
        if not spoilt:
            spoilt.append(spoil(kept()[3], np.random.default_rng(2), how))
        return join(self, progress)

    monkeypatch.setattr(Join, "__call__", spoiling)
    call(source, "out/a.mp4")
    assert Path("out/a.mp4").read_bytes() == Path("never.mp4").read_bytes()


def test_segments_of_another_encoder_are_never_joined(monkeypatch):
    finish = store.SegmentWriter.finish
    monkeypatch.setattr(
        store.SegmentWriter,
        "finish",
        lambda self, record, state: finish(self, store.replace(record, header="x"), state),
    )
    with pytest.raises(OSError, match="same FFmpeg"):
        call(dull("in.mp4", seconds=2), "a.mp4")


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("other", [{}, {"crf": 30}], ids=["the same", "another"])
def test_two_runs_on_one_output(overwrite, other):
    source, errors = dull("in.mp4"), []
    for name, options in [("one.mp4", {}), ("other.mp4", other)]:
        call(source, name, **options)

    def run(options):
        try:
            call(source, "out/a.mp4", overwrite=overwrite, **options)
        except Exception as error:
            errors.append(type(error))

    threads = [threading.Thread(target=run, args=[options]) for options in ({}, other)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert errors == ([] if overwrite else [FileExistsError]) and os.listdir("out") == ["a.mp4"]
    assert Path("out/a.mp4").read_bytes() in {Path(name).read_bytes() for name in ("one.mp4", "other.mp4")}


def test_a_truncation_that_is_found_at_the_end_costs_no_second_encoding():
    source = dull("in.flv", "-c:v", "libx264", "-g", 1, sound=False)
    source.write_bytes(source.read_bytes()[:-700])
    assert "segments are kept" in enhance(source, "out/a.mkv", "--segment", 1, status=1)
    assert "resumed at its end" in enhance(source, "out/a.mkv", "--segment", 1, "--salvage")


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_signals_at_seeded_moments_change_nothing(rng, jobs):
    source = dull("in.mp4", "-g", 50, seconds=90, filters=",fade=out:1000:400,fade=in:0:200")
    options = ["-s", "equalize", "--preset", "ultrafast", "--segment", "2", "-j", str(jobs)]
    enhance(source, "never.mp4", *options)
    command = [*COMMAND, "enhance", source, "-o", "out/a.mp4", *options, "--report", "report.json"]
    for sent in [signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL]:
        before = set(kept())
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        ) as process:
            while len(kept()) < len(before) + 2:
                assert process.poll() is None
                time.sleep(0.005)
            time.sleep(rng.uniform(0, 0.04))
            process.send_signal(sent)
            said = process.communicate(timeout=60)[1]
        assert process.returncode == (-9 if sent == signal.SIGKILL else 130) and "Traceback" not in said
        assert before < set(kept()) and ("resumed at" in said) == bool(before)
        assert json.loads(Path("report.json").read_text())["files"][0]["status"] == "cancelled"
    subprocess.run(command, check=True, capture_output=True)
    assert Path("out/a.mp4").read_bytes() == Path("never.mp4").read_bytes() and os.listdir("out") == ["a.mp4"]
    assert sorted(os.listdir()) == ["in.mp4", "never.mp4", "out", "report.json"]


@posix_only
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_disk_that_fills_up(jobs):
    import resource

    source = dull("in.mp4", filters=",noise=alls=60:allf=t:enable='gte(t,4)'")
    options = ["-s", "equalize", "--backend", "numpy", "--segment", "1", "--lossless", "-j", str(jobs)]
    enhance(source, "never.mkv", *options)
    command = [*COMMAND, "enhance", source, "-o", "out/a.mkv", *options, "--report", "report.json"]
    for limit, segments in [(190_000, 4), (400_000, 8)]:  # in a segment, and then in the join
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            preexec_fn=lambda limit=limit: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        )
        assert done.returncode == 1 and "too large; the finished segments are kept" in done.stderr
        assert len(listing("out")) == len(kept()) in (segments - jobs + 1, segments)
    subprocess.run(command, check=True, capture_output=True)
    assert np.array_equal(decoded("out/a.mkv")[1], decoded("never.mkv")[1])
    assert packets("out/a.mkv", 1) == packets(source, 1)
