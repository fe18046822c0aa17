import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from .. import slow

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("border", ["reflect", "wrap"])
@pytest.mark.parametrize("shape", ["gaussian", "butterworth"])
@pytest.mark.parametrize("size", [(64, 96), (67, 131), (90, 53), (1, 9), (2, 1)])
@pytest.mark.parametrize(
    ("dtype", "white", "tolerance"), [("u1", 255, 0.65), ("u2", 65535, 1), ("f4", 1, 1e-5), ("f8", 1, 1e-12)]
)
def test_follows_the_formula(border, shape, size, dtype, white, tolerance):
    image = (skimage.data.camera()[120:, 200:][: size[0], : size[1]] * (white / 255)).astype(dtype)
    settings = {
        "low": 0.4,
        "high": 1.5,
        "cutoff": 3,
        "shape": shape,
        "border": border,
        "keep_brightness": size[0] != 67,
    }
    assert_allclose(
        gpuhist.homomorphic(image, **settings), slow.homomorphic(image, white, **settings), atol=tolerance, rtol=0
    )


@pytest.mark.parametrize("cutoff", [0.01, 8, 150])
def test_any_cutoff_on_a_batch(cutoff):
    frames = np.stack([skimage.data.coins(), skimage.data.coins()[::-1] // 2])
    expected = [slow.homomorphic(frame, 255, 0.5, 1.2, cutoff) for frame in frames]
    assert_allclose(gpuhist.homomorphic(frames, 0.5, 1.2, cutoff), expected, atol=0.65, rtol=0)


def test_illumination_goes_and_reflectance_stays():
    y, x = np.indices((96, 128))
    reflectance, light = 0.6 + 0.3 * ((y // 2 + x // 2) % 2), 60 + 180 * x / 128
    result = gpuhist.homomorphic(np.rint(reflectance * light).astype(np.uint8), low=0.05, high=1, cutoff=6)
    assert (result / reflectance).std() < light.std() / 5
    assert np.corrcoef(result.ravel(), reflectance.ravel())[0, 1] > 0.95


def test_zero_pixels_flat_frames_and_nan():
    image = np.full((20, 30), 0.4, np.float32)
    assert_allclose(gpuhist.homomorphic(image), image, atol=1e-6)
    assert_array_equal(gpuhist.homomorphic(np.full((20, 30), 200, np.uint8)), 200)
    image[3, 3], image[9, 9] = 0, np.nan
    assert_array_equal(np.isfinite(gpuhist.homomorphic(image)), np.isfinite(image))


def test_no_halo_at_the_outer_edges():
    image = np.repeat(np.array([[20, 220]], np.uint8), 128, axis=1).repeat(128, axis=0)
    row = gpuhist.homomorphic(image, cutoff=5)[64].astype(int)
    assert np.ptp(row[:60]) <= 1 and np.ptp(row[-60:]) <= 1
    assert np.ptp(gpuhist.homomorphic(image, cutoff=5, border="wrap")[64, :60]) > 10


@pytest.mark.parametrize("border", ["reflect", "wrap"])
@pytest.mark.parametrize(
    ("shape", "order", "cutoff"), [("butterworth", 1, 20), ("butterworth", 3, 20), ("butterworth", 1.5, 20)]
)
def test_prime_sides_with_a_filter_that_reaches_far(border, shape, order, cutoff):
    image = (skimage.data.camera()[:251, :307] / 255).astype(np.float32)
    settings = {"low": 0.4, "high": 1.5, "cutoff": cutoff, "shape": shape, "order": order, "border": border}
    assert_allclose(gpuhist.homomorphic(image, **settings), slow.homomorphic(image, 1, **settings), atol=1e-5, rtol=0)


@pytest.mark.parametrize("seed", range(6))
def test_random_settings_in_place_on_frames_of_many_blocks(seed):
    rng = np.random.default_rng(seed)
    dtype, white, tolerance = [("u1", 255, 0.65), ("u2", 65535, 1), ("f4", 1, 1e-5)][seed % 3]
    height, width = rng.integers(130, 200) * 2 + seed % 2, rng.integers(260, 512)
    image = (skimage.data.camera()[:height, :width] * (white / 255)).astype(dtype)
    settings = {
        "low": rng.uniform(0, 1),
        "high": rng.uniform(1, 2),
        "cutoff": rng.uniform(0.5, 6),
        "border": str(rng.choice(["reflect", "wrap"])),
    }
    expected = slow.homomorphic(image, white, **settings)
    assert_allclose(gpuhist.homomorphic(image, **settings, out=image), expected, atol=tolerance, rtol=0)
