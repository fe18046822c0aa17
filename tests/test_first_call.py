"""What "auto" does before its kernels are compiled, `gpuhist warm`, and the short way of a repeated call."""

import os
import subprocess
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist.backends import deferring
from gpuhist.cli.selftest import operations as selftest
from gpuhist.core import chain, shortcut
from gpuhist.ops import registry

HEAD = """
import logging, sys, numpy as np, gpuhist
logging.basicConfig(stream=sys.stdout, format="%(message)s")
logging.getLogger("gpuhist.compile").setLevel("INFO")
image = np.random.default_rng(0).integers(0, 60, (90, 120, 3), np.uint8)
"""


@pytest.fixture
def fresh(tmp_path):
    """Runs Python with a cache that starts empty, and gives what it printed."""

    def run(*words):
        variables = os.environ | {"GPUHIST_CACHE": str(tmp_path / "cache"), "GPUHIST_BACKEND": "auto"}
        done = subprocess.run([sys.executable, *words], env=variables, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    return run


def test_small_work_neither_compiles_nor_loads_the_compiler(fresh, tmp_path):
    calls = """
for each in image, image[..., 0].astype("uint16"):
    gpuhist.auto_enhance(each), gpuhist.equalize(each), gpuhist.clahe(each), gpuhist.median(each, 3)
    gpuhist.local_stats(each, 9), gpuhist.Pipeline(["stretch", "gamma:exponent=2"])(each), gpuhist.match(each, each)
gpuhist.auto_enhance(image / 255)
import PIL.Image
PIL.Image.fromarray(image).save(sys.argv[1])
gpuhist.enhance_file(sys.argv[1], sys.argv[1] + ".tif")
print("numba" in sys.modules)
"""
    assert fresh("-c", HEAD + calls, tmp_path / "in.png") == "False\n"


@pytest.mark.slow
def test_a_loop_soon_gets_the_kernel_and_later_runs_at_once(fresh):
    loop = "for n in range({}): gpuhist.gamma(image[..., 0], 1 + n), print('numba' in sys.modules)"
    said = fresh("-c", HEAD + loop.format(4)).splitlines()
    assert said[:2] == ["False"] * 2 and said[2].startswith("compiling") and said[-2:] == ["True"] * 2
    assert fresh("-c", HEAD + loop.format(1)) == "True\n"


@pytest.mark.slow
def test_warm_leaves_nothing_to_compile(fresh):
    said = fresh("-m", "gpuhist", "warm", "window:low=1000,high=3000", "gamma:exponent=2")
    assert "gamma:exponent=2: ready" in said
    calls = "gpuhist.gamma(image, 0.5), gpuhist.gamma(image[..., 0].astype('uint16'), 3); print('numba' in sys.modules)"
    assert fresh("-c", HEAD + calls) == "True\n"
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        fresh("-m", "gpuhist", "warm", "clahee")
    assert refusal.value.returncode == 2 and "clahe" in refusal.value.stderr


def test_lost_time_adds_up_over_runs_and_large_work_does_not_wait(tmp_path, monkeypatch):
    monkeypatch.setenv("GPUHIST_CACHE", str(tmp_path))
    clock = iter(np.arange(0, 99, 0.8).tolist())
    monkeypatch.setattr(deferring, "time", type("Clock", (), {"perf_counter": lambda: next(clock)}))
    deferred = []
    for _ in range(6):
        deferred.append((account := deferring.Account("a kind")).defers((9, 9), 0.1))
        with account.timing():
            pass
    assert deferred == [True] * 4 + [False] * 2
    assert not deferring.Account("another").defers((9000, 9000), 5)


def test_a_cache_that_cannot_be_used_changes_nothing_else(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("GPUHIST_CACHE", str(tmp_path / "file"))
    account = deferring.Account("a kind")
    first, _, *later = (account.defers((9, 9), 0.1) for _ in range(4))
    assert first and not any(later)


@pytest.mark.parametrize("name", selftest.CALLS)
def test_results_do_not_depend_on_whether_the_cache_is_warm(monkeypatch, rng, name):
    monkeypatch.setattr(chain, "backend_for", lambda *_: None)
    for _, frames, levels in [*selftest.samples(), ("", rng.random((2, 29, 43, 3), np.float32), 65536)]:
        results = []
        for defers in True, False:
            monkeypatch.setattr(deferring.Account, "defers", lambda *_, defers=defers: defers)
            monkeypatch.setattr(chain, "shortcut_key", lambda *_: None)
            results.append(selftest.CALLS[name](frames, levels=levels))
        assert_array_equal(*results)


LAYOUTS = [
    ((29, 43), {}),
    ((2, 29, 43, 3), {}),
    ((29, 43, 3), {"color": "channels"}),
    ((29, 43, 4), {"color": "channels"}),
    ((2, 3, 29, 43), {"channel_axis": 1}),
    ((3, 29, 43), {"channel_axis": 0, "color": "channels"}),
]


@pytest.mark.parametrize("name", [name for name in selftest.CALLS if name not in ("smoothing", "apply_lut", "match")])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_a_repeated_call_gives_what_a_first_one_does(monkeypatch, rng, name, dtype):
    for shape, keywords in LAYOUTS:
        if "color" in keywords and name in ("equalize opencv", "clahe", "median 8", "median 25", "pseudocolor"):
            continue
        images = rng.integers(0, np.iinfo(dtype).max // 2, (4, *shape), dtype)
        found = [selftest.CALLS[name](image, backend="cpu", **keywords) for image in images]
        with monkeypatch.context() as patch:
            patch.setattr(chain, "shortcut_key", lambda *_: None)
            for image, result in zip(images, found, strict=True):
                assert_array_equal(result, selftest.CALLS[name](image, backend="cpu", **keywords), strict=True)


def test_the_short_way_is_taken_keeps_no_image_and_skips_no_check(monkeypatch, rng):
    taken, call = [], shortcut.Shortcut.__call__
    monkeypatch.setattr(shortcut.Shortcut, "__call__", lambda *given: taken.append(1) or call(*given))
    for _ in range(4):
        gpuhist.clahe(image := rng.integers(0, 256, (31, 17), np.uint8), 2.25, backend="cpu")
        gpuhist.clahe(image // 2, 2.25, levels=128, backend="cpu")
        gpuhist.clahe(image.astype(">u2"), 2.25, backend="cpu")
    assert len(taken) in (2, 3)
    with pytest.raises(ValueError, match="levels=128"):
        gpuhist.clahe(image, 2.25, levels=128, backend="cpu")
    gone = weakref.ref(image)
    del image
    assert gone() is None


def test_a_repeated_call_follows_the_backend_in_force(monkeypatch):
    image, used, lookup = np.zeros((5, 5), np.uint8), [], gpuhist.backends.Backend.lookup
    monkeypatch.setattr(gpuhist.backends.Backend, "lookup", lambda *given: used.append(1) or lookup(*given))
    for name, count in ("cpu", 0), ("numpy", 4), ("cpu", 4):
        monkeypatch.setenv("GPUHIST_BACKEND", name)
        for _ in range(4):
            gpuhist.gamma(image, 0.77)
        assert len(used) == count


def test_options_that_change_on_each_call_fill_no_cache_without_bound(rng):
    image, held = np.zeros((8, 8), np.uint8), []
    tracemalloc.start()
    for _ in range(3):
        for exponent in rng.uniform(0.5, 2, 768):
            gpuhist.gamma(image, exponent, backend="numpy")
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[0] < 500_000


@pytest.mark.parametrize("shape", [(20, 30), (2, 20, 30, 3)])
def test_options_that_change_on_each_call_give_their_own_results_and_fill_no_cache(rng, shape):
    image = rng.integers(0, 256, shape, np.uint8)
    for exponent in rng.uniform(0.4, 2.5, 300).tolist():
        expected = np.floor(255 * (image / 255) ** exponent + 0.5)
        assert np.array_equal(gpuhist.gamma(image, exponent, color="channels", backend="cpu"), expected)
    for limit in rng.uniform(1, 40, 5).tolist():
        once = gpuhist.Pipeline(gpuhist.Step("clahe", clip_limit=limit, tiles=1), backend="numpy")(image)
        assert np.array_equal(gpuhist.clahe(image, limit, 1, backend="cpu"), once)
    assert len(registry._chains) <= 256 and len(registry._shortcuts) <= 256
    with pytest.raises(ValueError, match="exponent is -1"):
        gpuhist.gamma(image, -1.0, color="channels", backend="cpu")


def test_loading_the_defaults_kernels_imports_no_linear_algebra():
    script = HEAD + "gpuhist.auto_enhance(image, backend='cpu'); print('scipy.linalg' in sys.modules)"
    for _ in range(2):  # the first may have to compile, which imports all of Numba
        said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert said == "False\n"


def test_a_repeated_call_takes_each_new_table_and_function(rng):
    """They share a shortcut, and may have changed in place."""
    image, table, gain = rng.integers(0, 256, (9, 40), np.uint8), np.arange(256, dtype=np.uint8), [1.0]

    def function(level):
        return level * gain[0]

    for turn in range(1, 6):
        rng.shuffle(table)
        gain[0] = 1 / (2 * turn + 1)
        assert_array_equal(gpuhist.apply_lut(image, table), table[image])
        assert_array_equal(gpuhist.curve(image, table / 255), table[image])
        assert_array_equal(gpuhist.curve(image, function), np.rint(image * gain[0]))
    with pytest.raises(ValueError, match="holds 300"):
        gpuhist.apply_lut(image, np.full(256, 300))
