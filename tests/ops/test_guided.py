import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist

from ..slow import BORDERS, noise


def slow(image, guide, size, eps, border="reflect"):
    """The paper's formula, with SciPy's windows. `eps` is in the guide's units."""

    def mean(values):
        return np.where(np.isnan(values), np.nan, scipy.ndimage.generic_filter(values, average, size, mode=border))

    def average(window):
        return np.nan if np.isnan(window).all() else np.nanmean(window)

    holes = np.isnan(image.astype(float) + guide)
    f, g = np.where(holes, np.nan, image.astype(float)), np.where(holes, np.nan, guide.astype(float))
    a = (mean(f * g) - mean(f) * mean(g)) / (mean(g * g) - mean(g) ** 2 + eps)
    return np.where(holes, image, mean(a) * g + mean(mean(f) - a * mean(g)))


def assert_rounded(found, exact, low=0, high=255):
    assert abs(found - exact.clip(low, high)).max() <= 0.5 + 1e-6


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [(3, 3), (4, 7), (1, 2), (13, 20)])
def test_the_formula(backend, rng, border, size):
    image, guide = noise(rng, (9, 19)), noise(rng, (9, 19))
    for given in (None, guide):
        found = gpuhist.guided_filter(image, size, 0.02, given, border, backend=backend)
        assert found.dtype == np.uint8
        assert_rounded(found, slow(image, image if given is None else guide, size, 0.02 * 255**2, border))


@pytest.mark.parametrize("border", ["reflect", "constant"])
def test_signed_data_and_a_guide_of_another_type(backend, rng, border):
    image, guide = rng.integers(-1000, 3000, (8, 11), np.int16), rng.random((8, 11), np.float32)
    options = {"border": border, "value_range": (-1000, 3000), "backend": backend}
    assert_rounded(
        gpuhist.guided_filter(image, 3, 0.01, guide, **options), slow(image, guide, 3, 0.01, border), -1000, 3000
    )
    for given in (None, image):
        found = gpuhist.guided_filter(image, 3, 0.01, given, **options)
        assert_rounded(found, slow(image, image, 3, 0.01 * 4000**2, border), -1000, 3000)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("holes", [0, 0.1])
def test_floats_with_holes_in_either(backend, rng, dtype, holes):
    image, guide = np.where(rng.random((2, 10, 12)) < holes, np.nan, rng.random((2, 10, 12))).astype(dtype)
    found = gpuhist.guided_filter(image, 5, 0.03, guide, backend=backend)
    assert_allclose(found, slow(image, guide, 5, 0.03).clip(0, 1), atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("levels", [256, 65536])
def test_threads_and_backends_agree_on_a_large_frame(rng, border, levels):
    image, guide = noise(rng, (301, 503), levels), noise(rng, (301, 503), levels)
    cpu, portable = (
        gpuhist.guided_filter(image, (16, 9), 1e-4, guide, border, backend=name) for name in ("cpu", "numpy")
    )
    assert_array_equal(cpu, portable)


def test_a_guide_serves_each_channel_and_goes_with_its_frame(backend, rng):
    frames, guides = noise(rng, (3, 8, 9, 3)), noise(rng, (3, 8, 9))
    found = gpuhist.guided_filter(frames, 3, 0.01, guides, backend=backend)
    for frame, channel in np.ndindex(3, 3):
        assert_rounded(found[frame, ..., channel], slow(frames[frame, ..., channel], guides[frame], 3, 650.25))
    lazy = gpuhist.guided_filter(da.from_array(frames, {0: 1}), 3, 0.01, guides)
    assert_array_equal(lazy.compute(), found)
    with pytest.raises(ValueError, match="whole frames"):
        gpuhist.guided_filter(da.from_array(frames, 4), 3, 0.01, guides)


def test_a_colour_guide_and_a_file_give_their_luma(rng, tmp_path):
    image, guide = noise(rng, (8, 9)), Image.fromarray(noise(rng, (8, 9, 3)))
    guide.save(tmp_path / "guide.png")
    expected = gpuhist.guided_filter(image, 3, 0.01, np.asarray(guide.convert("L")))
    assert_allclose(gpuhist.guided_filter(image, 3, 0.01, np.asarray(guide)), expected, atol=1)
    assert_allclose(
        gpuhist.Pipeline(f"guided_filter:size=3,eps=0.01,guide={tmp_path}/guide.png")(image), expected, atol=1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": 0}, "eps is 0"),
        ({"guide": np.zeros((4, 5), np.uint8)}, r"guide has shape \(4, 5\); pass shape \(5, 6\)"),
        ({"guide": np.full((5, 6), 9.0)}, "guide holds 9.0; pass one of the image's type"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        gpuhist.guided_filter(np.zeros((5, 6), np.uint8), **{"size": 3, "eps": 0.01} | options)
