"""Launches, waits, traffic, streams and memory, as the emulator counts them."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import Grid, Window, get_backend
from gpuhist.backends.cuda.runtime import launcher
from gpuhist.cli.selftest import operations as selftest

from ..slow import SAMPLES, noise

pytestmark = pytest.mark.emulated


def counted(machine, call, *arguments, **keywords):
    machine.counts.clear()
    call(*arguments, **keywords)
    return machine.counts.copy()


@pytest.mark.parametrize("in_place", [False, True])
def test_equalize_takes_three_kernels_three_bytes_a_pixel_and_no_wait(machine, cp, rng, in_place):
    frames = cp.asarray(noise(rng, (3, 400, 500)))
    counts = counted(machine, gpuhist.equalize, frames, out=frames if in_place else None)
    assert (counts["launches"], counts["waits"], counts["uploads"], counts["downloads"]) == (3, 0, 0, 0)
    assert 3 <= counts["bytes"] / frames.size < 3.2


@pytest.mark.parametrize("name", selftest.CALLS)
def test_launches_do_not_grow_with_the_batch_and_nothing_waits(machine, cp, name):
    _, frames, levels = next(selftest.samples())
    few, many = (
        counted(machine, selftest.CALLS[name], cp.asarray(frames[..., 0].repeat(times, axis=0)), levels=levels)
        for times in (1, 4)
    )
    assert few["launches"] == many["launches"] > 0
    assert few["waits"] == many["waits"] == 0


@pytest.mark.parametrize("count", [1, 13])
def test_a_smoothed_chain_takes_twelve_launches_and_no_transfer(machine, cp, rng, count):
    frames = cp.asarray(noise(rng, (count, 40, 50)))
    pipeline = gpuhist.Pipeline(["stretch:percentiles=0.05..99.95", "clahe:clip_limit=1.2,tiles=6"], 15)
    pipeline(frames)
    counts = counted(machine, pipeline, frames)
    assert counts["launches"] <= 12, counts
    assert (counts["waits"], counts["uploads"], counts["downloads"]) == (0, 0, 0)


@pytest.mark.parametrize("shape", [(1, 40, 50), (13, 40, 50, 3)])
def test_the_smoothed_default_takes_sixteen_launches_and_no_transfer(machine, cp, rng, shape):
    frames, pipeline = cp.asarray(noise(rng, shape, 40)), gpuhist.Pipeline("auto_enhance", 15)
    pipeline(frames)
    counts = counted(machine, pipeline, frames)
    assert counts["launches"] <= 16, counts
    assert (counts["waits"], counts["uploads"], counts["downloads"]) == (0, 0, 0)


def test_table_steps_fuse_into_one_pass(machine, cp, rng):
    counts = counted(
        machine,
        gpuhist.Pipeline(["gamma:exponent=0.7", "equalize", "log", "stretch"]),
        cp.asarray(noise(rng, (400, 500))),
    )
    assert counts["histogram"] == 1 and counts["bytes"] < 3.3 * 400 * 500


def test_work_runs_on_the_inputs_device_and_the_current_stream(machine, cp, rng):
    with cp.cuda.Device(1):
        stream = cp.cuda.Stream()
        stream.__enter__()
        frames = cp.asarray(noise(rng, (2, 20, 30, 3)))
    machine.log.clear()
    result = gpuhist.Pipeline(["homomorphic", "clahe", "median:size=3"], smoothing=3)(frames)
    assert result.device.id == 1 and {used for _, used in machine.log} == {stream}


def test_host_batches_overlap_upload_work_and_download(machine, rng, monkeypatch):
    frames = noise(rng, (12, 20, 30))
    monkeypatch.setattr(get_backend(), "chunk_size", 1200)
    machine.log.clear()
    assert_array_equal(gpuhist.equalize(frames), gpuhist.equalize(frames, backend="numpy"))
    kinds = [kind for kind, _ in machine.log]
    assert kinds.count("uploads") == kinds.count("waits") == 6
    assert kinds[: kinds.index("waits")].count("downloads") == 3
    assert len({stream for _, stream in machine.log if stream}) == 3


@pytest.mark.parametrize("on_device", [False, True])
def test_running_out_of_memory_shrinks_the_chunk_or_says_so(machine, cp, rng, on_device, monkeypatch):
    frames, steps = noise(rng, (9, 16, 20), 65536), ["equalize", "clahe:tiles=2"]
    expected = gpuhist.Pipeline(steps, 4, backend="numpy")(frames)
    given = cp.asarray(frames) if on_device else frames
    monkeypatch.setattr(cp.cuda.runtime, "memGetInfo", lambda: (1 << 40, 1 << 40))
    machine.memory = 9_000_000
    result = gpuhist.Pipeline(steps, 4)(given)
    assert_array_equal(result.get() if on_device else result, expected)
    assert machine.counts["histogram"] > 3
    machine.memory = machine.used + 100_000
    with pytest.raises(MemoryError, match="one frame of 20 x 16"):
        gpuhist.equalize(given)


@pytest.mark.parametrize("kind", SAMPLES)
def test_device_memory_is_freed_without_the_cycle_collector(machine, kind):
    frames, levels = SAMPLES[kind]
    gc.disable()
    try:
        assert not any(selftest.mismatch(name, frames, levels, "cuda") for name in selftest.CALLS)
        held = machine.used
    finally:
        gc.enable()
    gc.collect()
    assert machine.used == held


@pytest.mark.parametrize("kind", SAMPLES)
def test_more_tasks_than_the_grid_has_blocks(machine, monkeypatch, kind):
    monkeypatch.setattr(launcher, "MAX_BLOCKS", 3)
    frames, levels = SAMPLES[kind]
    assert not any(selftest.mismatch(name, frames, levels, "cuda") for name in selftest.CALLS)


def test_offsets_past_two_to_the_31(machine, cp, rng):
    """Untouched pages cost nothing, and only the blocks of the last frame run."""
    machine.poison, machine.memory, backend = False, 1 << 40, get_backend()
    shape, last = (2**15 + 2, 256, 256), noise(rng, (256, 256))
    frames, out = cp.zeros(shape, np.uint8), cp.zeros(shape, np.uint8)
    frames[-1] = cp.asarray(last)

    def check(blocks, primitive, *arguments, expected, into=out):
        machine.last_blocks = blocks
        result = getattr(backend, primitive)(*arguments)
        if expected is not None:
            assert_array_equal((into if result is None else result)[-1].get(), expected)
        return result

    check(2, "histogram", frames, 256, None, expected=np.bincount(last.ravel()))
    check(4, "lookup", frames, cp.asarray(np.arange(256, dtype=np.uint8)[None, ::-1].copy()), out, expected=255 - last)
    tables = check(1, "tile_tables", frames, None, 256, Grid(1, 1, 256, 256), 2.0, expected=None)
    check(
        256,
        "tile_blend",
        frames,
        tables,
        256,
        Grid(1, 1, 256, 256),
        out,
        expected=gpuhist.clahe(last, tiles=1, backend="numpy"),
    )
    for size in (3, 13):
        check(
            256 if size == 3 else 1024,
            "window_median",
            frames,
            256,
            Window(size, size, "reflect"),
            0,
            out,
            expected=gpuhist.median(last, size, backend="numpy"),
        )
    mean = cp.zeros(shape, np.float32)
    check(
        16,
        "window_stats",
        frames,
        Window(3, 3, "reflect"),
        0,
        mean,
        None,
        expected=gpuhist.local_mean(last, 3, backend="numpy"),
        into=mean,
    )


@pytest.mark.parametrize("levels", [100, 1000])
def test_no_value_indexes_out_of_bounds_even_unchecked(machine, cp, monkeypatch, levels):
    monkeypatch.setattr("gpuhist.core.chunks.check_values", lambda *_: False)
    wild = cp.asarray(np.tile(np.array([0, 65535, 9]).astype(np.uint8 if levels < 256 else np.uint16), (12, 5)))
    for step in ["equalize", "clahe", "local_equalize:size=40", "local_equalize:size=5,clip_limit=2", "median:size=21"]:
        assert gpuhist.Pipeline(step, levels=levels)(wild).get().max() < levels


def test_selection_takes_the_gpu(machine):
    assert gpuhist.available_backends() == ["cuda", "cpu", "cupy", "numpy"]
    assert (gpuhist.backend_info().name, gpuhist.backend_info().device) == ("cuda", "emulated device")
    assert get_backend("auto") is get_backend("cuda")


def test_the_device_benchmark_runs(machine, capsys):
    """Its times mean nothing here: the emulator's clock counts the work that was queued."""
    from bench import content, device

    device.run(content.Content(None), "clahe", size=(32, 48), count=2)
    assert capsys.readouterr().out.count("| clahe") == 3
