"""Large results lie in memory that is used again, and some are written past the cache."""

import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import memory
from gpuhist.cli.selftest import operations as selftest

from .slow import noise

SHAPE = (16, 1024, 1024)


@pytest.fixture
def pool(monkeypatch):
    monkeypatch.setattr(memory, "MOST_IDLE_SECONDS", 600)
    monkeypatch.setattr(memory, "_result_pool", memory._FreeList())
    yield memory._result_pool
    memory._result_pool.idle.clear()


def filled(level, shape=SHAPE):
    return gpuhist.apply_lut(np.zeros(shape, np.uint8), np.full(256, level, np.uint8))


def test_the_next_result_takes_the_memory_of_a_dropped_one(pool):
    place = filled(1).ctypes.data
    assert len(pool.idle) == 1
    second = filled(2)
    assert second.ctypes.data == place and (second == 2).all() and not pool.idle


def test_a_pair_of_smaller_results_is_used_again_too(pool):
    frame = np.zeros((720, 1280), np.uint8)
    places = {each.ctypes.data for each in gpuhist.local_stats(frame, 3)}
    assert len(pool.idle) == 2
    assert {each.ctypes.data for each in gpuhist.local_stats(frame, 3)} == places


@pytest.mark.parametrize(
    "keep", [lambda a: a, lambda a: a[3, ::2].T, memoryview, np.from_dlpack, lambda a: np.frombuffer(a, np.uint8)]
)
def test_memory_is_not_used_again_while_anything_can_read_it(pool, keep):
    kept = keep(filled(1))
    filled(2)
    assert (np.asarray(kept) == 1).all()


def test_a_large_result_is_an_ordinary_array(pool):
    result = filled(7)
    result.setflags(write=False)
    result.setflags(write=True)
    assert type(result) is np.ndarray and result.flags.c_contiguous
    assert_array_equal(pickle.loads(pickle.dumps(result)), result)


def test_what_waits_is_bounded_and_gives_way_to_another_size(pool, monkeypatch):
    monkeypatch.setattr(memory, "MOST_IDLE_BYTES", 40 << 20)
    results = [filled(level) for level in range(4)]
    del results
    assert sum(block.size for block in pool.idle.values()) == 32 << 20
    other = filled(9, (17, 1024, 1024))
    assert not pool.idle and (other == 9).all()


def test_memory_goes_back_to_the_system_with_no_further_call(pool, monkeypatch):
    monkeypatch.setattr(memory, "MOST_IDLE_SECONDS", 0.01)
    result, freed = filled(1), threading.Event()
    weakref.finalize(result.base.base._block.base, freed.set)
    del result
    assert freed.wait(120)


def test_threads_never_share_a_block(pool):
    def run(level):
        return all((filled(level) == level).all() for _ in range(8))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(run, range(4)))


def waiting_then_level(level):
    return len(memory._result_pool.idle), int(filled(level).max()), len(memory._result_pool.idle)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_a_forked_child_starts_afresh(pool):
    filled(1)
    with multiprocessing.get_context("fork").Pool(1) as child:
        assert child.apply_async(waiting_then_level, [5]).get(120) == (0, 5, 1)


def test_a_result_may_live_until_the_exit():
    code = f"import gpuhist, numpy; numpy.kept = gpuhist.gamma(numpy.zeros({SHAPE}, 'u1'), 2, backend='numpy')"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("frame", [(1024, 1024), (1021, 1031), (601, 607, 3)])
@pytest.mark.parametrize(("size", "levels"), [(3, 256), (5, 65536)])
def test_a_median_written_past_the_cache_is_opencvs(rng, frame, size, levels):
    frames = noise(rng, (33, *frame), levels)
    assert frames.nbytes >= 2 * memory.SMALLEST_KEPT
    expected = np.stack([cv2.medianBlur(each, size) for each in frames])
    assert np.array_equal(gpuhist.median(frames, size, "nearest", backend="cpu"), expected)
    askew = np.empty(frames.size + 1, frames.dtype)[1:].reshape(frames.shape)
    assert np.array_equal(gpuhist.median(frames, size, "nearest", backend="cpu", out=askew), expected)


@pytest.mark.parametrize("name", selftest.CALLS)
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_no_call_keeps_its_image_until_the_collector_runs(rng, name, dtype):
    """A video's batches would pile up meanwhile."""
    image = (rng.random((2, 29, 43, 3)) * (255 if dtype == "uint8" else 1)).astype(dtype)
    selftest.CALLS[name](image.copy(), levels=256)  # compiling makes garbage of its own
    gc.disable()
    try:
        watched = weakref.ref(image)
        selftest.CALLS[name](image, levels=256)
        del image
        assert watched() is None
    finally:
        gc.enable()
