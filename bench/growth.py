"""How time and scratch memory grow."""

import functools
import tracemalloc
from unittest import mock

import numpy as np

import gpuhist
from gpuhist.backends import memory
from gpuhist.base.arrays import Array

from .content import HD, Content
from .peers import Call
from .timing import race, table
from .works import WORKS


def _per_pixel(call: Call, small: Array, large: Array) -> float:
    call(large)
    first, second = race(functools.partial(call, small), functools.partial(call, large), seconds=1, rounds=3)
    return second.median / large.size / (first.median / small.size)


def _in_new_memory(call: Call, small: Array, large: Array) -> float:
    """As for a first call, or a caller who keeps every result."""
    with mock.patch.object(memory, "MOST_IDLE_BYTES", 0):
        return _per_pixel(call, small, large)


def _scratch(call: Call, frames: Array) -> str:
    tracemalloc.start()
    result = call(frames)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return f"{(peak - kept) / 1e6:.1f}"


def run(content: Content, only: str) -> None:
    row = table(
        "Time per pixel, against the smaller case; scratch in MB",
        "Work",
        "10 x the pixels",
        "1 to 10 frames",
        "4 to 40 frames",
        "The same, in new memory",
        "Scratch, 4 frames",
        "Scratch, 40 frames",
    )
    works = [("a plain copy", 256, np.copy), *((work.name, work.levels, work.ours) for work in WORKS)]
    for name, levels, call in (work for work in works if only in work[0]):
        frames, large = content.batch(40, levels=levels), content.frame((3415, 6072), levels)
        row(
            name,
            _per_pixel(call, frames[0], large),
            _per_pixel(call, frames[:1], frames[:10]),
            _per_pixel(call, frames[:4], frames),
            _in_new_memory(call, frames[:4], frames),
            _scratch(call, frames[:4]),
            _scratch(call, frames),
        )
    row, frame = table("Time, against the plainer case", "Case", "Ratio"), content.frame()
    for name, each in [
        ("8-bit", frame),
        ("16-bit", content.frame(levels=65536)),
        ("float32", frame.astype(np.float32)),
    ]:
        gpuhist.local_stats(each, 15)
        small, large = race(*(functools.partial(gpuhist.local_stats, each, size) for size in (15, 255)))
        row(f"local_stats, {name}: 255 against 15", large.median / small.median)
    for shape, cutoff in [("gaussian", 10), ("butterworth", 3), ("butterworth", 30)]:
        call = functools.partial(gpuhist.homomorphic, cutoff=cutoff, shape=shape)
        row(
            f"homomorphic, {shape}, cutoff {cutoff}: 1913 x 1069 (primes) against 1080p",
            _per_pixel(call, content.frame(HD), content.frame((1069, 1913))),
        )
    row = table("Work with no peer, on one 1080p frame", "Step", "ms")
    for step in [
        "local_normalize:size=63",
        "local_enhance",
        "local_equalize:size=63,clip_limit=3",
        "local_equalize:size=255",
        "median:size=255",
        "equalize:method=exact",
    ]:
        call = functools.partial(gpuhist.Pipeline(step), frame)
        call()
        row(step, *race(call, seconds=0.5, rounds=3))
