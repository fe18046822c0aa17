import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from ..slow import BORDERS, noise, windows

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [1, 3, (2, 5), (6, 1), (31, 40)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, np.float64])
def test_stats_follow_the_formula(rng, border, size, dtype):
    image = noise(rng, (13, 19), 256 if dtype == np.uint8 else 65536).astype(dtype)
    stats, around = gpuhist.local_stats(image, size, border), windows(image, size, border)
    assert stats.mean.dtype == stats.variance.dtype == (np.float64 if dtype == np.float64 else np.float32)
    precision = 1e-12 if dtype == np.float64 else 1e-7
    assert_allclose(stats.mean, around.mean(axis=2), rtol=precision)
    assert_allclose(stats.variance, around.var(axis=2), rtol=precision)
    assert_array_equal(gpuhist.local_mean(image, size, border), stats.mean)


@pytest.mark.parametrize("size", [(11, 33), (13, 28), (19, 19), (20, 20)])
def test_the_largest_variance_of_bytes_does_not_overflow(size):
    board = (np.indices((24, 40)).sum(axis=0) % 2 * 255).astype(np.uint8)
    assert_allclose(gpuhist.local_stats(board, size).variance, windows(board, size, "reflect").var(axis=-1), rtol=2e-7)


@pytest.mark.parametrize("size", [(25, 1023), (175, 188), (181, 183), (255, 255)])
def test_the_largest_squares_of_bytes_do_not_overflow(size):
    frame = np.array([[255, 255, 255], [255, 255, 255], [255, 255, 254]], np.uint8)
    assert_allclose(gpuhist.local_stats(frame, size).variance, windows(frame, size, "reflect").var(axis=-1), rtol=2e-7)


def test_float_stats_at_random_sizes(rng):
    for _ in range(12):
        image, size = rng.random(rng.integers(1, 150, 2), np.float32), tuple(rng.integers(1, 90, 2).tolist())
        mean, square = (scipy.ndimage.uniform_filter(image.astype(float) ** n, size) for n in (1, 2))
        stats = gpuhist.local_stats(image, size)
        assert_allclose(stats.mean, mean, rtol=1e-6)
        assert_allclose(stats.variance, square - mean**2, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize("size", [4, 15, 255, 301])
def test_mean_equals_scipys_on_a_photograph(size, dtype):
    image = skimage.data.coins().astype(dtype)
    stats, (mean, square) = (
        gpuhist.local_stats(image, size),
        (scipy.ndimage.uniform_filter(image.astype(float) ** n, size) for n in (1, 2)),
    )
    assert_allclose(stats.mean, mean, rtol=1e-6)
    assert_allclose(stats.variance, square - mean**2, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        (lambda y, x: x < 32, {0: 64 * 31, 2: 2, 3: 62, 4: 4, 6: 184, 9: 62 * 30}),
        (lambda y, x: (y // 8 + x // 8) % 2, {0: 1250, 2: 28, 3: 672, 4: 128, 5: 98, 6: 768, 9: 1152}),
    ],
)
def test_equal_histograms_part_under_smoothing(pattern, expected):
    mean = gpuhist.local_mean(np.fromfunction(pattern, (64, 64)).astype(np.uint8), 3, "constant")
    assert dict(zip(*np.unique(np.rint(mean * 9), return_counts=True), strict=True)) == expected


@pytest.mark.parametrize("value", [np.float32(0.03082192), np.float64(0.03082192), np.uint16(65535), np.uint8(255)])
@pytest.mark.parametrize("size", [7, 257, 1023])
def test_a_flat_window_has_no_variance(value, size):
    stats = gpuhist.local_stats(np.full((9, 10), value), size)
    assert_array_equal(stats.std, 0)
    assert_array_equal(stats.mean, value)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [(7, 7), (4, 10), (30, 1)])
@pytest.mark.parametrize("channels", [1, 3])
def test_flat_parts_of_floats_end_where_a_speck_enters_the_window(rng, border, size, channels):
    image = np.full((70, 61, channels), 0.7, np.float32)
    image[rng.integers(20, 70, 6), rng.integers(0, 61, 6), rng.integers(0, channels, 6)] = 0.70001
    found = gpuhist.local_stats(image, size, border)
    for channel in range(channels):
        around = windows(image[..., channel], size, border)
        assert_allclose(found.mean[..., channel], around.mean(axis=-1), rtol=2e-7)
        assert_allclose(found.variance[..., channel], around.var(axis=-1), rtol=2e-6)


def test_an_outlier_or_nan_spoils_no_other_window():
    image = np.full((12, 40), 0.1, np.float32)
    image[3, 4], image[8, 20] = 1e18, np.nan
    mean, variance = gpuhist.local_stats(image, 3)
    assert_array_equal(np.isnan(mean), np.isnan(image))
    assert_array_equal(variance > 0, windows(image == image[3, 4], 3, "reflect").any(axis=2))


def test_colour_is_measured_by_channel_and_alpha_is_kept(rng):
    image = noise(rng, (2, 9, 10, 4))
    mean, variance = gpuhist.local_stats(image, 3)
    assert_array_equal(variance[..., 1], gpuhist.local_stats(image[..., 1], 3).variance)
    assert_array_equal(mean[..., 3], image[..., 3])
    assert gpuhist.local_mean(image, 3, color="luma").shape == (2, 9, 10)


@pytest.mark.parametrize("levels", [256, 4096])
def test_local_enhance_follows_the_formula(rng, levels):
    image = noise(rng, (30, 30), levels)
    image[:12] //= 7
    around = windows(image, 3, "reflect")
    mean, std = around.mean(axis=2) / image.mean(), around.std(axis=2) / image.std()
    chosen = (mean <= 0.4) & (std >= 0.02) & (std <= 0.4)
    assert 0 < chosen.sum() < chosen.size
    assert_array_equal(gpuhist.local_enhance_mask(image, levels=levels), chosen)
    expected = np.where(chosen, np.minimum(np.floor(image * 12.5 + 0.5), levels - 1), image)
    assert_array_equal(gpuhist.local_enhance(image, gain=12.5, levels=levels), expected)


def test_local_enhance_includes_the_ends_of_its_ranges():
    assert gpuhist.local_enhance_mask(np.full((4, 5), 9, np.uint8), mean_range=(1, 1), std_range=(0, 0)).all()


def test_local_normalize_follows_the_formula(rng):
    image = noise(rng, (20, 25)) / 255
    image[:8] *= 0.05
    around = windows(image, 5, "reflect")
    mean, std = around.mean(axis=2), around.std(axis=2)
    expected = np.clip(mean + 0.7 * (0.4 - mean) + np.minimum(0.1 / std, 2) * (image - mean), 0, 1)
    assert_allclose(
        gpuhist.local_normalize(image, 5, mean=0.4, std=0.1, max_gain=2, brightness=0.7), expected, atol=1e-12
    )


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [3, (2, 6), (5, 40)])
@pytest.mark.parametrize("levels", [256, 65536])
def test_rgb_is_three_planes(rng, border, size, levels):
    image = noise(rng, (2, 9, 23, 3), levels)
    for call in (gpuhist.median, lambda *given: np.stack(gpuhist.local_stats(*given))):
        assert_array_equal(
            call(image, size, border),
            np.stack([call(image[..., channel], size, border) for channel in range(3)], axis=-1),
        )


@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_results_do_not_depend_on_the_blocks(rng, monkeypatch, dtype):
    image = (noise(rng, (17, 23)) / (1 if dtype == np.uint8 else 255)).astype(dtype)
    calls = [gpuhist.local_stats, gpuhist.median, gpuhist.local_equalize]
    expected = [call(image, (7, 8), border="constant") for call in calls]
    monkeypatch.setattr(gpuhist.backends.get_backend(), "slab_size", 1)
    for call, whole in zip(calls, expected, strict=True):
        assert_array_equal(call(image, (7, 8), border="constant"), whole)
