"""`stretch` with a `dtype` anywhere in a chain, and floats beyond 0..1."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist import Pipeline

WINDOW = "stretch:in_range=-160..240,dtype=uint8"


@pytest.fixture
def ct(rng):
    return rng.integers(-300, 400, (6, 24, 32)).astype("i2")


@pytest.mark.parametrize("shared", [{}, {"value_range": (-1024, 3071), "nodata": -300}], ids=["plain", "keywords"])
def test_steps_after_it_take_the_new_scale(backend, ct, shared):
    bytes_ = gpuhist.stretch(ct, (-160, 240), dtype="uint8", **shared)
    later = {"nodata": 0} if shared else {}
    expected = gpuhist.stretch(gpuhist.clahe(bytes_, tiles=2, **later), dtype="float32", **later)
    pipeline = Pipeline([WINDOW, "clahe:tiles=2", "stretch:dtype=float32"], **shared)
    out = np.empty(ct.shape, "f4")
    assert pipeline(ct, out=out) is out
    assert_array_equal(out, expected)


def test_with_dask_functions_and_smoothing(ct):
    bytes_ = gpuhist.stretch(ct, (-160, 240), dtype="uint8")
    assert_array_equal(Pipeline([WINDOW, "clahe"])(da.from_array(ct, (2, 10, 12))).compute(), gpuhist.clahe(bytes_))
    assert_array_equal(Pipeline([WINDOW, np.invert, "log"], backend="cpu")(ct), gpuhist.log(~bytes_))
    smoothed = Pipeline([WINDOW, "clahe"], 4)
    assert_array_equal([smoothed(each) for each in ct], Pipeline("clahe", 4)(bytes_))


@pytest.mark.parametrize("channels", [1, 3])
def test_percentiles_are_smoothed_on_the_way_to_another_type(rng, channels):
    scene = rng.integers(8000, 20000, (48, 64, channels)).astype("u2") + np.arange(channels, dtype="u2") * 900
    frames = np.stack([scene] * 12)
    frames[6:, :2, :20] = 30000  # a glint moves the upper percentile
    plain, smoothed = (Pipeline("stretch:dtype=uint8", smoothing)(frames).astype(int) for smoothing in (0, 10))
    assert np.abs(smoothed[0] - plain[0]).max() <= 1
    assert np.abs(np.diff(smoothed[:, 10:], axis=0)).max() < np.abs(np.diff(plain[:, 10:], axis=0)).max() / 3


def test_floats_take_any_out_range(backend, rng, ct):
    assert_allclose(gpuhist.stretch(ct, (-160, 240), (-1, 1), dtype="f4"), ((ct - 40) / 200).clip(-1, 1), atol=1e-6)
    image = rng.random((9, 11, 3), np.float32)
    for ends in (None, (0.2, 0.6)):
        assert_allclose(gpuhist.stretch(image, ends, (255, -3)), 255 - 258 * gpuhist.stretch(image, ends), atol=1e-4)
    assert_allclose(
        Pipeline(["log", "stretch:out_range=-1..1"])(image), Pipeline(["log", "stretch"])(image) * 2 - 1, atol=1e-6
    )
    found = Pipeline(["stretch:out_range=-1..1,dtype=float32", "gamma:exponent=2"])(ct)
    assert_allclose(found, gpuhist.stretch(ct, dtype="f4") ** 2 * 2 - 1, atol=1e-5)


def test_what_is_still_refused_names_the_cure(ct):
    with pytest.raises(ValueError, match="give it a dtype too"):
        Pipeline(["stretch:out_range=-1..1", "log"])(np.eye(9))
    with pytest.raises(ValueError, match=r"on the dtype's scale, 0\.\.255"):
        gpuhist.stretch(ct, out_range=(-1, 1), dtype="uint8")
