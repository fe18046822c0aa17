"""An option may have a value for each frame."""

import sys

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.backends.threads import limit_threads
from gpuhist.base.arrays import to_host
from gpuhist.ops.registry import OPERATIONS, per_frame_options

from ..register import Case, scene

#: Three values of each option. Those of `window` and `level_slice` are shares of the scale.
VALUES = {
    "exponent": (0.5, 2, 0.7),
    "gain": (1, 0.6, 3),
    "clip_limit": (1.5, 0, 40),
    "eps": (1e-4, 0.1, 1e-3),
    "mean": (0.2, 0.5, 0.9),
    "std": (0.01, 0.3, 0.03),
    "max_gain": (1.5, 8, 3),
    "brightness": (0, 1, 0.3),
    "low": (0.02, 0.1, 0.05),
    "high": (0.9, 0.13, 0.5),
    "cutoff": (0.5, 0.9, 0.1),
    "order": (1, 2.5, 4),
    "strength": (0, 1.5, 0.5),
    "denoise": (0, 3, 1),
    "dehaze": (0, 2, 1),
    "balance": (0, 2, 1),
    "amount": (0, 2, -1),
    "percentile": (0, 100, 30),
}
FIXED = {
    "homomorphic": {"shape": "butterworth"},
    "local_enhance": {"mean_range": (0, 1), "std_range": (0, 2)},
    "clahe": {"tiles": 2},
}
VARIED = [name for name in OPERATIONS if per_frame_options(name)]


def options_for(name, dtype, keys=None):
    unit = np.iinfo(dtype).max if name in ("window", "level_slice") and dtype != "f4" else 1
    return {key: np.array(VALUES[key]) * unit for key in keys or per_frame_options(name)}


def one_by_one(case, frames, options, **shared):
    return [
        case(frame, **{key: each[at] for key, each in options.items()}, **shared) for at, frame in enumerate(frames)
    ]


@pytest.mark.parametrize("name", VARIED)
@pytest.mark.parametrize(("dtype", "shared"), [("u1", {}), ("u2", {"color": "channels"}), ("f4", {})], ids=str)
def test_each_frame_gets_what_it_gets_alone(backend, rng, name, dtype, shared):
    case, options = Case(name, **FIXED.get(name, {})), options_for(name, dtype)
    frames = (scene(rng, "f4", channels=3) * (1 if dtype == "f4" else np.iinfo(dtype).max)).astype(dtype)
    put, shared = get_backend().put, shared if case.takes(*shared) else {}
    found = to_host(case(put(frames), **{key: put(each) for key, each in options.items()}, **shared))
    slack = 2e-6 if dtype == "f4" else 0
    slack = {"u1": 1, "u2": 3, "f4": 5e-5}[dtype] if name == "homomorphic" else slack
    assert_allclose(found, one_by_one(case, frames, options, **shared, backend="numpy"), rtol=0, atol=slack)


@pytest.mark.parametrize(("name", "key"), [(name, key) for name in VARIED for key in per_frame_options(name)])
def test_one_option_alone_in_chunks_and_in_dask(rng, name, key, monkeypatch):
    monkeypatch.setattr(get_backend("numpy"), "chunk_size", 1)
    case, options, frames = Case(name, **FIXED.get(name, {})), options_for(name, "u1", [key]), scene(rng, "u1")
    expected = one_by_one(case, frames, options, backend="numpy")
    assert_allclose(case(frames, **options, backend="numpy"), expected, atol=name == "homomorphic")
    lazy = case(da.from_array(frames, (2, -1, -1)), **options, backend="numpy")
    assert_allclose(lazy.compute(), expected, atol=name == "homomorphic")


def test_values_go_with_the_first_axes_and_with_pooled_tiles(rng):
    frames, exponents = rng.integers(0, 256, (2, 2, 9, 10), np.uint8), np.array([[0.5, 2], [3, 0.7]])
    expected = lambda each: np.floor(255 * (frames / 255) ** each + 0.5)  # noqa: E731
    assert_array_equal(gpuhist.gamma(frames, exponents), expected(exponents[..., None, None]))
    for given in (exponents[0], exponents[0, :, None, None, None]):
        assert_array_equal(gpuhist.gamma(frames, given), expected(exponents[0, :, None, None, None]))
    found = gpuhist.clahe(frames, np.array([1, 90]), 1, pool=True)
    assert_array_equal(found, [gpuhist.clahe(frames, limit, 1, pool=True)[at] for at, limit in enumerate((1, 90))])


@pytest.mark.parametrize("name", sorted(set(VARIED) - {"auto_enhance"}))
def test_no_python_runs_for_each_frame(rng, name):
    """The default decides each frame on the host, with or without such options."""

    def calls(count):
        frames, seen = scene(rng, "u1", frames=count), []
        options = {key: np.resize(each, count) for key, each in options_for(name, "u1").items()}
        Case(name)(frames, **options, backend="cpu")
        sys.setprofile(lambda *_: seen.append(1))
        try:
            Case(name)(frames, **options, backend="cpu")
        finally:
            sys.setprofile(None)
        return len(seen)

    with limit_threads(1):
        assert calls(200) < calls(100) + 100


def test_wrong_values_are_named(rng, tmp_path):
    frames = scene(rng, "u1")
    for image in (frames, da.from_array(frames)):
        with pytest.raises(ValueError, match=r"exponent has shape \(2,\); pass a number, or an array of shape \(3,\)"):
            gpuhist.gamma(image, np.ones(2))
    for wrong in (-1, np.nan):
        with pytest.raises(ValueError, match=f"a value of clip_limit is {wrong}"):
            gpuhist.clahe(frames, np.array([1, wrong, 2]))
    with pytest.raises(ValueError, match="low is not below high"):
        gpuhist.window(frames, np.array([1, 5, 2]), 5)
    np.save(tmp_path / "in.npy", frames)
    with pytest.raises(ValueError, match="exponent has a value for each frame"):
        gpuhist.enhance_file(tmp_path / "in.npy", tmp_path / "out.npy", gpuhist.Step("gamma", exponent=np.ones(3)))
