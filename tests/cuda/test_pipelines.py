"""What a pipeline on a workstation needs: no transfers, graphs, several devices and streams, and room for others."""

import gc
import logging
import multiprocessing
import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist import Pipeline, Step
from gpuhist.backends import get_backend
from gpuhist.backends.cuda.runtime import launcher
from gpuhist.cli.selftest import operations as selftest
from gpuhist.steps import step_names

from ..slow import SAMPLES, noise
from .tools import HD, counted, empty_pools, ramp

pytestmark = pytest.mark.gpu

#: What each step needs besides its defaults. The arrays are on the host.
OPTIONS = {
    "match": {"reference": ramp((9, 9))},
    "specify": {"target": np.sqrt},
    "apply_lut": {"lut": np.arange(256)[::-1]},
    "guided_filter": {"size": 3, "eps": 0.01, "guide": ramp((20, 30))},
    "gamma": {"exponent": 0.7},
    "curve": {"function": np.sqrt},
    "color_lut": {"lut": gpuhist.ColorLut(np.linspace(0, 1, 27).reshape(9, 3) ** 2)},
    "local_percentile": {"size": 5, "percentile": 30},
    "piecewise": {"points": [(0.5, 1)]},
    "bit_planes": {"keep": (7, 6)},
    **{name: {"low": 0.5, "high": 100} for name in ("window", "level_slice")},
    **{name: {"size": 5} for name in ("median", "local_equalize", "local_mean", "local_normalize")},
}
SCALES = {"uint8": {}, "uint16": {"levels": 256, "clip": True}, "float32": {"value_range": (0, 255), "clip": True}}


@pytest.mark.parametrize(
    ("name", "dtype"),
    [(name, dtype) for name in step_names() for dtype in SCALES if (name, dtype) != ("bit_planes", "float32")],
)
def test_a_warm_call_can_be_captured_and_its_replay_carries_the_state_on(machine, cp, name, dtype):
    video = [(ramp((2, 20, 30)) * gain).astype(dtype) for gain in (1, 0.97, 1.04, 0.95)]
    pipeline, on_host = (Pipeline(Step(name, **OPTIONS.get(name, {})), 5, **SCALES[dtype]) for _ in range(2))
    expected = [on_host(frames, backend="numpy") for frames in video]
    with cp.cuda.Stream(non_blocking=True) as stream:
        pipeline(frames := cp.asarray(video[0]))
        frames.set(video[1])
        counts = counted(machine, pipeline, frames)
        assert (counts["waits"], counts["uploads"], counts["downloads"], counts["sorts"]) == (0, 0, 0, 0)
        stream.begin_capture()
        result = pipeline(frames)
        graph = stream.end_capture()
        empty_pools(machine)
        for given, wanted in zip(video[2:], expected[2:], strict=True):
            frames.set(given)
            graph.launch()
            assert_allclose(result.get(), wanted, atol=1 if name == "homomorphic" else 1e-3)


@pytest.mark.parametrize(
    ("steps", "shape"),
    [
        *((name, (15, *HD)) for name in step_names()),
        ("auto_enhance", (1, *HD, 3)),
        ("homomorphic", (7, 2160, 4096)),
        ("homomorphic gamma clahe", (2, 4000, 6000, 3)),
        ("deflicker stretch homomorphic median equalize", (5, 719, 1283, 3)),
        ("guided_filter", (1, 4000, 6000)),
    ],
    ids=str,
)
def test_a_warm_call_allocates_plans_and_uploads_nothing_even_in_a_global_capture(gpu, machine, cp, steps, shape):
    options = OPTIONS | {"guided_filter": OPTIONS["guided_filter"] | {"guide": np.zeros(shape[1:3], np.uint8)}}
    pipeline, machine.executes = Pipeline([Step(name, **options.get(name, {})) for name in steps.split()], 15), False
    empty_pools(machine)
    held = machine.pool.used_bytes()
    with cp.cuda.Stream(non_blocking=True) as stream:
        pipeline(frames := cp.empty(shape, np.uint8))
        counts = gpu.allocations, gpu.fft_plans, gpu.uploads
        pipeline(frames)
        stream.begin_capture(cp.cuda.runtime.streamCaptureModeGlobal)
        pipeline(frames)
        stream.end_capture()
    assert (gpu.allocations, gpu.fft_plans, gpu.uploads) == counts and counts[0] > 0
    del pipeline, frames
    assert machine.pool.used_bytes() == held
    empty_pools(machine)


def test_a_graphs_scratch_memory_is_not_handed_out_again(machine, cp):
    pipeline, video = Pipeline(["homomorphic", "clahe"]), ramp((2, 20, 30))
    with cp.cuda.Stream(non_blocking=True) as stream:
        expected = pipeline(frames := cp.asarray(video)).get()
        stream.begin_capture()
        result = pipeline(frames)
        graph = stream.end_capture()
        others = [cp.zeros(size, np.uint8) for size in [4800, 1200, 500] * 30]
        graph.launch()
        assert_array_equal(result.get(), expected)
        assert not any(each.any() for each in others)


def test_auto_keeps_a_small_host_image_on_the_cpu(gpu, cp):
    def launches(call, *arguments):
        before = gpu.launches
        call(*arguments)
        return gpu.launches - before

    small, steady = ramp((224, 224)), Pipeline("equalize", 5)
    with gpuhist.use_backend("auto"):
        assert launches(gpuhist.equalize, small) == launches(gpuhist.equalization_lut, np.ones(256, int)) == 0
        assert launches(steady, small) == launches(steady, np.stack([small] * 9)) == 0
        assert all(launches(gpuhist.equalize, each) for each in (cp.asarray(small), np.stack([small] * 9)))
        assert launches(gpuhist.median, small, 3)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_and_any_host_image_in_a_forked_child(gpu):
    def child():
        with gpuhist.use_backend("auto"), warnings.catch_warnings(action="error"):
            gpuhist.equalize(ramp((600, 600)))
        os._exit(gpu.launches + ("forked" not in gpuhist.backend_info().reason))

    (process := multiprocessing.get_context("fork").Process(target=child)).start()
    process.join()
    assert process.exitcode == 0


def test_a_cold_pipeline_refuses_to_be_captured(machine, cp):
    with cp.cuda.Stream(non_blocking=True) as stream:
        frames = cp.asarray(ramp((20, 30)))
        stream.begin_capture()
        with pytest.raises(RuntimeError, match="call it once"):
            Pipeline("equalize", 5)(frames)


def test_work_runs_on_the_inputs_device_and_the_current_stream(machine, cp, rng):
    with cp.cuda.Device(1):
        (stream := cp.cuda.Stream()).use()
        frames = cp.asarray(noise(rng, (2, 20, 30, 3)))
    machine.log.clear()
    result = gpuhist.Pipeline(["homomorphic", "clahe", "median:size=3"], smoothing=3)(frames)
    with cp.cuda.Device(1):
        cp.cuda.Stream.null.use()
    assert result.device.id == 1 and {used for _, used in machine.log} == {stream.ptr}


@pytest.mark.parametrize("kind", ["8-bit RGB", "float grey"])
def test_everything_works_on_a_device_that_is_not_the_current_one(machine, cp, kind):
    frames, levels = SAMPLES[kind]
    with cp.cuda.Device(1):
        moved, weights, table = map(cp.asarray, (frames, np.arange(levels), np.arange(levels)[::-1].copy()))
        strided, mask = moved[:, ::2], cp.ones(frames.shape[1:3], np.uint8)
    counts = gpuhist.histogram(moved, levels=levels)
    results = [call(moved, levels=levels) for name, call in selftest.CALLS.items() if name != "auto_enhance dark"]
    results += [
        gpuhist.histogram(moved, normalize=True),
        gpuhist.apply_lut(moved, table),
        gpuhist.specify(moved, weights, mask=mask),
        gpuhist.local_stats(strided, 3).std,
        gpuhist.equalization_lut(counts),
        gpuhist.specification_lut(counts, weights),
        gpuhist.guided_filter(moved, 3, 0.1, moved),
        Pipeline([Step("apply_lut", lut=table), Step("specify", target=weights), Step("match", reference=strided)])(
            moved
        ),
    ]
    assert {result.device.id for result in results} == {1} and cp.cuda.Device().id == 0
    assert_array_equal(
        gpuhist.apply_lut(cp.asarray(frames), table).get(), gpuhist.apply_lut(frames, table.get(), backend="cpu")
    )


@pytest.mark.parametrize("backend", ["cuda", "cupy"])
def test_two_streams_share_no_work_area_unordered(machine, cp, backend):
    results = []
    for stream in [cp.cuda.Stream(non_blocking=True) for _ in range(2)] * 2:
        with stream:
            results.append(gpuhist.homomorphic(cp.asarray(ramp((20, 30))), border="wrap", backend=backend))
    cp.cuda.Device().synchronize()
    assert_array_equal(results[0].get(), results[3].get())


def test_host_batches_overlap_upload_work_and_download(machine, rng, monkeypatch):
    frames = noise(rng, (12, 20, 30))
    monkeypatch.setattr(get_backend(), "chunk_size", 1200)
    machine.log.clear()
    assert_array_equal(gpuhist.equalize(frames), gpuhist.equalize(frames, backend="numpy"))
    kinds = [kind for kind, _ in machine.log]
    assert kinds.count("uploads") == kinds.count("waits") == 6
    assert kinds[: kinds.index("waits")].count("downloads") == 3
    assert len({stream for _, stream in machine.log if stream is not None}) == 3


@pytest.mark.parametrize("on_device", [False, True])
def test_running_out_of_memory_shrinks_the_chunk_or_says_so(machine, cp, rng, on_device, monkeypatch):
    frames, steps = noise(rng, (9, 16, 20), 65536), ["equalize", "clahe:tiles=2"]
    expected = gpuhist.Pipeline(steps, 4, backend="numpy")(frames)
    given = cp.asarray(frames) if on_device else frames
    monkeypatch.setattr(cp.cuda.runtime, "memGetInfo", lambda: (1 << 40, 1 << 40))
    empty_pools(machine)
    machine.memory = machine.used + 9_000_000
    result = gpuhist.Pipeline(steps, 4)(given)
    assert_array_equal(result.get() if on_device else result, expected)
    assert machine.counts["histogram"] > 3
    empty_pools(machine)
    machine.memory = machine.used + 100_000
    with pytest.raises(MemoryError, match="one frame of 20 x 16"):
        gpuhist.equalize(given)


def test_too_little_pinned_memory_shrinks_the_chunk_or_says_so(machine, rng):
    frames = noise(rng, (9, 100, 200))
    empty_pools(machine)
    machine.pinned_limit = 1 << 16
    assert_array_equal(gpuhist.equalize(frames), gpuhist.equalize(frames, backend="numpy"))
    empty_pools(machine)
    machine.pinned_limit = 1000
    with pytest.raises(MemoryError, match="pinned memory for one frame of 200 x 100"):
        gpuhist.equalize(frames)


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("name", ["local_stats", "contrast", *(name for name in step_names() if name != "bit_planes")])
def test_scratch_memory_is_bounded(machine, cp, name, dtype):
    """For 253 MB of frames. The pool's growth includes what it cannot use again."""
    options = OPTIONS.get(name, {}) | ({"guide": None} if name == "guided_filter" else {})
    if name in step_names():
        call = Pipeline(Step(name, **options), **SCALES[dtype])
    else:
        call = gpuhist.contrast if name == "contrast" else lambda frames: gpuhist.local_stats(frames, 15)
    machine.executes = False
    frames = cp.empty((128 // np.dtype(dtype).itemsize, *HD), dtype)
    empty_pools(machine)
    results = call(frames)
    size = sum(each.nbytes for each in results) if isinstance(results, tuple) else results.nbytes
    assert machine.pool.total_bytes() <= size + (256 << 20)


@pytest.mark.parametrize("kind", SAMPLES)
def test_device_memory_is_freed_without_the_cycle_collector(machine, kind):
    gc.collect()
    gc.disable()
    try:
        assert not any(selftest.mismatch(name, *SAMPLES[kind], "cuda") for name in selftest.CALLS)
        held = machine.pool.used_bytes()
    finally:
        gc.enable()
    gc.collect()
    assert machine.pool.used_bytes() == held


def test_a_first_run_says_that_it_compiles(machine, monkeypatch, caplog, rng):
    whole, novelty = launcher.source, np.random.default_rng().integers(1 << 60)
    monkeypatch.setattr(launcher, "source", lambda *given: f"{whole(*given)}// {novelty}\n")
    with caplog.at_level(logging.INFO, "gpuhist.compile"):
        gpuhist.median(noise(rng, (9, 9)), 5)
    assert "compiling rank_direct" in caplog.text
