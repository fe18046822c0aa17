"""Launches, waits, traffic and instructions, as the virtual GPU counts them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from bench.kernels import host_calls
from gpuhist.backends import Grid, Window, get_backend
from gpuhist.backends.cuda.runtime import launcher
from gpuhist.cli.selftest import operations as selftest

from ..slow import SAMPLES, noise
from .tools import HD, counted, ramp

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize("in_place", [False, True])
def test_equalize_takes_three_kernels_three_bytes_a_pixel_and_no_wait(machine, cp, rng, in_place):
    frames = cp.asarray(noise(rng, (3, 400, 500)))
    counts = counted(machine, gpuhist.equalize, frames, out=frames if in_place else None)
    assert (counts["launches"], counts["waits"], counts["uploads"], counts["downloads"]) == (3, 0, 0, 0)
    assert 3 <= counts["bytes"] / frames.size < 3.2


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_are_checked_by_one_kernel_and_counted_by_another(machine, cp, rng, dtype):
    frames = rng.random((2, 3, 90, 200)).astype(dtype)
    frames[0, 1, 20:70] = 0.5
    options = {"channel_axis": 1, "color": "channels"}
    counts = counted(machine, gpuhist.equalize, cp.asarray(frames), **options)
    assert (counts["extremes"], counts["count_floats"], counts["launches"], counts["downloads"]) == (1, 1, 4, 1)
    for place in (0, 31, 70_001, frames.size - 1):
        changed = frames.copy()
        changed.flat[place] = (-0.5, 1.5)[place % 2]
        changed.flat[place - 1] = np.nan
        with pytest.raises(ValueError, match=r"holds (-0|1)\.5"):
            gpuhist.equalize(cp.asarray(changed), **options)
    changed.flat[place] = 1
    for each in (frames, changed):
        expected = gpuhist.equalize(each, backend="numpy", **options)
        assert_array_equal(gpuhist.equalize(cp.asarray(each), **options).get(), expected)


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


@pytest.mark.parametrize(
    ("name", "options", "dtype", "count", "most"),
    [
        ("equalize", {}, "uint8", "slots", 26),
        ("equalize", {}, "float32", "slots", 120),
        ("clahe", {}, "uint8", "slots", 50),
        ("local_stats", {"size": 15}, "uint8", "slots", 150),
        ("local_stats", {"size": 15}, "float32", "doubles", 30),
        ("local_stats", {"size": 15}, "uint8", "doubles", 1),
        ("guided_filter", {"size": 15, "eps": 0.01}, "uint8", "doubles", 60),
        ("median", {"size": 3}, "uint8", "slots", 100),
        ("median", {"size": 5}, "uint8", "slots", 350),
        ("median", {"size": 15}, "uint8", "slots", 2000),
        ("local_equalize", {"size": 63}, "uint8", "slots", 3000),
    ],
)
def test_instructions_a_pixel_and_blocks_to_fill_a_device(machine, cp, name, options, dtype, count, most):
    frame, call = ramp(HD, dtype), getattr(gpuhist, name)
    found = call(cp.asarray(frame), **options)
    assert machine.counts[count] <= most * frame.size
    busy = [
        blocks
        for kernel, blocks, _ in machine.launches
        if machine.slots[kernel] > 6 * frame.size and "cupy" not in kernel
    ]
    assert min(busy) >= 128
    expected = call(frame, backend="cpu", **options)
    for mine, theirs in zip(found, expected, strict=True) if name == "local_stats" else [(found, expected)]:
        np.testing.assert_allclose(mine.get(), theirs, rtol=2e-7)


def test_the_default_on_a_dark_noisy_frame_and_homomorphic_with_no_doubles(machine, cp):
    frame = cp.asarray(ramp(HD) // 8)
    assert counted(machine, gpuhist.auto_enhance, frame)["slots"] <= 250 * frame.size
    assert counted(machine, gpuhist.homomorphic, frame)["doubles"] <= frame.size


@pytest.mark.parametrize(("name", "options", "most"), [("local_stats", {"size": 15}, 2), ("homomorphic", {}, 6)])
def test_thirteen_large_frames_go_through_a_window_in_two_chunks(machine, cp, name, options, most):
    frames, machine.executes = cp.zeros((13, *HD), "uint8"), False
    assert counted(machine, getattr(gpuhist, name), frames, **options)["launches"] <= most


@pytest.mark.parametrize(("step", "most"), [("guided_filter:size=15,eps=0.01", 4), ("deflicker", 10)])
def test_steps_that_have_kernels_of_their_own(machine, cp, rng, step, most):
    frames, pipeline = cp.asarray(noise(rng, (3, 40, 50))), gpuhist.Pipeline(step)
    pipeline(frames)
    assert counted(machine, pipeline, frames)["launches"] <= most


@pytest.mark.parametrize(
    ("step", "dtype", "kernel"),
    [
        ("equalize", "uint16", "equalize"),
        ("stretch", "uint16", "percentiles"),
        ("auto_enhance", "uint8", "decide_looks"),
    ],
)
def test_no_block_works_long_while_the_device_waits(machine, cp, step, dtype, kernel):
    machine.slots.clear(), machine.launches.clear()
    gpuhist.Pipeline(step)(cp.asarray(ramp((90, 120), dtype) // 8))
    (blocks,) = (blocks for name, blocks, _ in machine.launches if name == kernel)
    assert 0 < machine.slots[kernel] / (blocks * launcher.THREADS) <= 4000


def test_the_block_that_follows_scenes_does_not_work_long(machine, cp):
    """A frame of one row takes one block, which then does all that the last block of a larger frame does."""
    frame, pipeline = cp.asarray(ramp((1, 256))), gpuhist.Pipeline("equalize", 15)
    pipeline(frame)
    machine.slots.clear()
    pipeline(frame)
    assert 0 < machine.slots["plan_frames"] / launcher.THREADS <= 4000


@pytest.mark.parametrize(
    ("call", "most"),
    [(gpuhist.clahe, 80), (gpuhist.Pipeline("clahe"), 80), (gpuhist.Pipeline("auto_enhance", 15), 200)],
    ids=["clahe", "clahe as a step", "the smoothed default"],
)
def test_a_warm_call_makes_few_calls_on_the_host(cp, call, most):
    frame = cp.asarray(ramp((48, 64)))
    call(frame), call(frame)
    assert host_calls(call, frame) <= most


@pytest.mark.parametrize(
    ("name", "size", "dtype", "launches"),
    [
        ("median", 33, "float32", (1, 100)),
        ("median", 1023, "float32", (60, 100)),
        ("median", 1023, "uint16", (2, 100)),
        ("local_equalize", 255, "uint16", (2, 100)),
    ],
)
def test_long_work_is_cut_into_a_few_launches(machine, cp, name, size, dtype, launches):
    frame, machine.executes = cp.asarray(ramp(HD, dtype)), False
    assert launches[0] <= counted(machine, getattr(gpuhist, name), frame, size)["launches"] <= launches[1]


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("size", [3, (4, 9), 23, (70, 80)])
def test_work_in_parts_gives_the_same_ranks(machine, monkeypatch, dtype, size):
    monkeypatch.setattr(launcher, "MOST_WORK", 1)
    monkeypatch.setattr(launcher, "_FEWEST_BLOCKS", 2)
    frames = ramp((3, 9, 70), dtype)
    for call in (gpuhist.median, gpuhist.local_equalize):
        assert_array_equal(call(frames, size), call(frames, size, backend="cpu"))


def test_table_steps_fuse_into_one_pass(machine, cp, rng):
    counts = counted(
        machine,
        gpuhist.Pipeline(["gamma:exponent=0.7", "equalize", "log", "stretch"]),
        cp.asarray(noise(rng, (400, 500))),
    )
    assert counts["histogram"] == 1 and counts["bytes"] < 3.3 * 400 * 500


@pytest.mark.parametrize("kind", SAMPLES)
def test_more_tasks_than_the_grid_has_blocks(machine, monkeypatch, kind):
    monkeypatch.setattr(launcher, "MAX_BLOCKS", 3)
    frames, levels = SAMPLES[kind]
    assert not any(selftest.mismatch(name, frames, levels, "cuda") for name in selftest.CALLS)


def test_offsets_past_two_to_the_31(machine, cp, rng, monkeypatch):
    """Untouched pages cost nothing, and only the blocks of the last frame run."""
    machine.poisons, backend = False, get_backend()
    shape, last = (2**15 + 2, 256, 256), noise(rng, (256, 256))
    frames, out, mean = cp.empty(shape, np.uint8), cp.empty(shape, np.uint8), cp.empty(shape, np.float32)
    frames[-1] = cp.asarray(last)
    monkeypatch.setattr(launcher, "MOST_WORK", 1 << 60)

    def check(primitive, *arguments, expected, into=out):
        machine.last_blocks = 32
        result = getattr(backend, primitive)(frames, *arguments)
        machine.last_blocks = None
        if expected is not None:
            assert_array_equal((into if result is None else result)[-1].get(), expected)
        return result

    check("histogram", 256, None, expected=np.bincount(last.ravel()))
    check("lookup", cp.asarray(np.arange(256, dtype=np.uint8)[None, ::-1].copy()), out, expected=255 - last)
    with gpuhist.use_backend("numpy"):
        grid, window = Grid(1, 1, 256, 256), Window(3, 3, "reflect")
        tables = check("tile_tables", None, 256, grid, 2.0, expected=None)
        check("tile_blend", tables, 256, grid, out, expected=gpuhist.clahe(last, tiles=1))
        for size in (3, 13):
            check(
                "window_percentile",
                256,
                Window(size, size, "reflect"),
                None,
                0,
                out,
                expected=gpuhist.median(last, size),
            )
        check("window_stats", window, 0, mean, None, expected=gpuhist.local_mean(last, 3), into=mean)


@pytest.mark.parametrize("levels", [100, 1000])
def test_no_value_indexes_out_of_bounds_even_unchecked(machine, cp, monkeypatch, levels):
    monkeypatch.setattr("gpuhist.core.values.check_values", lambda _, scale, *__: (scale, False))
    wild = cp.asarray(np.tile(np.array([0, 65535, 9]).astype(np.uint8 if levels < 256 else np.uint16), (12, 5)))
    for step in ["equalize", "clahe", "local_equalize:size=40", "local_equalize:size=5,clip_limit=2", "median:size=21"]:
        assert gpuhist.Pipeline(step, levels=levels)(wild).get().max() < levels


def test_selection_takes_the_gpu(machine):
    assert gpuhist.available_backends() == ["cuda", "cpu", "cupy", "numpy"]
    assert (gpuhist.backend_info().name, gpuhist.backend_info().device) == ("cuda", "virtual GPU")
    assert get_backend("auto") is get_backend("cuda")


def test_the_device_benchmark_runs(machine, capsys):
    """Its times mean nothing here: the virtual GPU's clock counts the work that was queued."""
    from bench import content, device

    device.run(content.Content(None), "clahe", size=(32, 48), count=2)
    assert capsys.readouterr().out.count("| clahe") == 3
