"""Batches on a real Dask cluster of worker processes."""

import json
import os
import signal
import socket
import subprocess
import time

import distributed
import numpy as np
import pytest
from PIL import Image

import gpuhist
from gpuhist.jobs.cluster import _seats_of

from ..slow import noise
from .test_batches import listing
from .tools import COMMAND, clip, enhance, samples


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_results_report_and_status_equal_local_ones(client, tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")
    for name in ("in/a.png", "in/b.tif", "in/c.png", "reference.png"):
        Image.fromarray(noise(rng, (30, 40))).save(name)
    (tmp_path / "in/bad.png").write_text("no picture")
    steps = ["-s", "match:reference=reference.png", "-s", "clahe"]
    enhance("in", "local", *steps, "--report", "local.json", status=1)
    assert os.path.join("in", "bad.png") in enhance(
        "in", "far", *steps, "--report", "far.json", "--scheduler", client.scheduler.address, status=1
    )
    assert listing("far") == listing("local") == ["a.png", "b.tif", "c.png"]
    assert all(
        (tmp_path / "far" / name).read_bytes() == (tmp_path / "local" / name).read_bytes() for name in listing("far")
    )
    local, far = (
        [(file["input"], file["status"], file["error"]) for file in json.loads((tmp_path / name).read_text())["files"]]
        for name in ("local.json", "far.json")
    )
    assert far == local


def test_arrays_on_the_cluster(client, rng):
    import dask.array as da

    image = noise(rng, (90, 70))
    assert np.array_equal(
        client.compute(gpuhist.local_enhance(da.from_array(image, 32))).result(), gpuhist.local_enhance(image)
    )


@pytest.mark.slow
def test_a_killed_worker_loses_no_file_and_leaves_no_part(client, tmp_path):
    (tmp_path / "in").mkdir()
    data = clip(tmp_path / "clip.mkv", source="testsrc2=size=640x360:duration=4").read_bytes()
    names = [f"{index}.mkv" for index in range(4)]
    for name in names:
        (tmp_path / "in" / name).write_bytes(data)
    victim = next(iter(client.run(os.getpid).values()))
    command = [
        *COMMAND,
        "enhance",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--lossless",
        "--report",
        tmp_path / "report.json",
        "--scheduler",
        client.scheduler.address,
    ]
    with subprocess.Popen(command) as process:
        while len(list(tmp_path.glob("out/.*.part"))) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        assert process.wait(300) == 0
    assert listing(tmp_path / "out") == names
    assert [file["frames"] for file in json.loads((tmp_path / "report.json").read_text())["files"]] == [100] * 4


@pytest.mark.slow
def test_an_unreachable_scheduler(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "a.png")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        said = enhance(
            tmp_path / "a.png",
            tmp_path / "b.png",
            "--scheduler",
            f"tcp://127.0.0.1:{unused.getsockname()[1]}",
            status=1,
        )
    assert "no Dask scheduler answers" in said


@pytest.mark.slow
def test_one_video_is_shared_out_and_a_killed_worker_costs_only_its_segment(client, tmp_path):
    source = clip(tmp_path / "in.mp4", "-g", 25, source="testsrc2=size=320x180:duration=24")
    options = ["-s", "equalize", "--lossless", "--segment", "2"]
    enhance(source, tmp_path / "local.mkv", *options, "--jobs", 2)
    client.wait_for_workers(2)
    # The same work from one worker could end before the other has loaded its kernels.
    client.run(
        lambda: gpuhist.enhance_file(source, tmp_path / f"{os.getpid()}.mkv", "equalize", duration=1, segment=0.5)
    )
    victim = next(iter(client.run(os.getpid).values()))
    command = [*COMMAND, "enhance", source, "-o", tmp_path / "out/a.mkv", *options]
    command += ["--scheduler", client.scheduler.address]
    with distributed.get_task_stream(client) as stream, subprocess.Popen(command) as process:
        while len(list(tmp_path.glob("out/.*/*.segment"))) < 4:
            assert process.poll() is None
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        assert process.wait(300) == 0
    assert os.listdir(tmp_path / "out") == ["a.mkv"]
    assert np.array_equal(samples(tmp_path / "out/a.mkv"), samples(tmp_path / "local.mkv"))
    # The split, twelve segments and the join; and perhaps results that died with the worker.
    assert len({each["worker"] for each in stream.data}) >= 2 and 14 <= len(stream.data) <= 16


def test_workers_of_one_machine_take_its_gpus_in_turn():
    workers = {name: {"host": name[0], "nthreads": int(name[2])} for name in ("a11", "a22", "a31", "b11", "b21")}
    seats = _seats_of(workers, {"b11": "0,1", "b21": "1,0"})
    assert seats == {"a11": (4, 0), "a22": (4, 1), "a31": (4, 3), "b11": (2, 0), "b21": (2, 0)}
