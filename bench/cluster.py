"""Dask: one worker against two, and a stack larger than the workers' memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import dask.array as da
import distributed
import numpy as np

import gpuhist

from .content import Content
from .timing import table

_LIMIT = 700e6


def _cluster(workers: int) -> distributed.LocalCluster:
    """Each worker has one core, as it would if each were a machine."""
    cluster = distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, memory_limit=_LIMIT, host="127.0.0.1", dashboard_address=None
    )
    with distributed.Client(cluster) as client:
        client.run(lambda: os.environ.update(GPUHIST_THREADS="1"))
    return cluster


def run(content: Content, only: str) -> None:
    row, seconds = table("80 RGB 1080p PNG files, default chain", "Workers", "Seconds", "Speed-up"), []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").mkdir()
        data = cv2.imencode(".png", content.frame(color=True))[1].tobytes()
        for index in range(80):
            Path(folder, "in", f"{index}.png").write_bytes(data)
        gpuhist.enhance_file(f"{folder}/in/0.png", f"{folder}/local.png")
        for workers in (1, 2):
            with _cluster(workers) as cluster:
                command = [sys.executable, "-m", "gpuhist", "enhance", f"{folder}/in", "-o", f"{folder}/{workers}"]
                began = time.perf_counter()
                subprocess.run([*command, "--scheduler", cluster.scheduler_address], check=True, capture_output=True)
                seconds.append(time.perf_counter() - began)
            if {path.read_bytes() for path in Path(folder, str(workers)).iterdir()} != {
                Path(folder, "local.png").read_bytes()
            }:
                raise SystemExit("the cluster's results differ from local ones")
            row(workers, seconds[-1], seconds[0] / seconds[-1])
    row = table(
        "`clahe` on a lazy stack of 1080p frames, two workers",
        "Stack, GB",
        "Memory limit of both, GB",
        "Seconds",
        "Frames a second",
    )
    frame = content.frame()
    stack = da.zeros((3000, 1, 1), dtype=np.uint8, chunks=10) + da.from_array(frame, chunks=-1)
    with _cluster(2) as cluster, distributed.Client(cluster):
        began = time.perf_counter()
        sums = gpuhist.clahe(stack).sum(axis=(1, 2)).compute()
        taken = time.perf_counter() - began
    if (sums != gpuhist.clahe(frame).sum()).any():
        raise SystemExit("the cluster's results differ from local ones")
    row(stack.nbytes / 1e9, 2 * _LIMIT / 1e9, taken, f"{len(stack) / taken:.0f}")
