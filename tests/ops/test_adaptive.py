"""CLAHE, local equalization and the median."""

import cv2
import numpy as np
import pytest
import scipy.ndimage
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist.backends.portable import rank

from .. import slow
from ..slow import BORDERS, noise, windows

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("clip", [0, 0.5, 2, 40])
@pytest.mark.parametrize(
    ("shape", "tiles"),
    [((101, 103), (8, 16)), ((128, 96), (8, 8)), ((96, 99), (4, 7)), ((5, 7), (8, 8)), ((300, 200), (1, 1))],
)
def test_clahe_is_within_a_level_of_opencv(shape, tiles, clip):
    image = skimage.data.camera()[100:, 150:][: shape[0], : shape[1]].copy()
    assert_allclose(
        gpuhist.clahe(image, clip, tiles), cv2.createCLAHE(clip, tiles[::-1]).apply(image).astype(int), atol=1
    )


def test_deep_clahe_keeps_a_flat_frame_near_its_level():
    assert_allclose(gpuhist.clahe(np.full((79, 599), 40000, np.uint16), tiles=1), 40000, rtol=0.02)


@pytest.mark.parametrize("operation", [gpuhist.clahe, lambda x, **scale: gpuhist.local_equalize(x, 21, 3, **scale)])
@pytest.mark.parametrize("levels", [1024, 65536])
def test_deep_data_gives_the_picture_of_its_8_bit_version(rng, operation, levels):
    image, step = skimage.data.moon()[:60, :90], (levels - 1) / 255
    assert (
        np.abs(operation(np.rint(image * step).astype(np.uint16), levels=levels) / step - operation(image)).mean() < 0.5
    )


def test_deep_clahe_keeps_its_depth():
    ramp = np.arange(20000, 24096, dtype=np.uint16).reshape(64, 64)
    assert len(np.unique(gpuhist.clahe(ramp, tiles=1))) == 4096


@pytest.mark.parametrize(
    ("levels", "shape", "tiles"), [(300, (2, 75, 101), (2, 3)), (877, (130, 147), 2), (4096, (113, 119), 1)]
)
def test_deep_clahe_is_the_same_where_tiles_hold_more_pixels_than_levels(rng, levels, shape, tiles):
    frames = noise(rng, shape, levels)
    expected = gpuhist.clahe(frames, tiles=tiles, levels=levels, backend="numpy")
    assert_array_equal(gpuhist.clahe(frames, tiles=tiles, levels=levels), expected)


def test_clahe_counts_only_the_mask(rng):
    image, mask = noise(rng, (32, 48)), rng.random((32, 48)) < 0.5
    other = np.where(mask, image, 255 - image)
    assert_array_equal(gpuhist.clahe(image, tiles=3, mask=mask)[mask], gpuhist.clahe(other, tiles=3, mask=mask)[mask])
    assert_array_equal(gpuhist.clahe(image, mask=np.zeros_like(mask)), image)


SIZES = [1, 3, (2, 2), (4, 7), 9, (16, 15), (21, 50), (70, 67), (3, 300), (260, 2)]


@pytest.mark.parametrize("levels", [8, 256, 1024, 65536])
@pytest.mark.parametrize("case", range(len(SIZES)))
def test_ranks_follow_the_formula(rng, levels, case):
    frames, size, border = noise(rng, (2, 11, 14), levels), SIZES[case], list(BORDERS)[(case + levels) % 5]
    expected = [slow.local_equalize(frame, levels, size, border) for frame in frames]
    assert_array_equal(gpuhist.local_equalize(frames, size, border=border, levels=levels), expected)
    expected = [np.floor(np.median(windows(frame, size, border), axis=2) + 0.5) for frame in frames]
    assert_array_equal(gpuhist.median(frames, size, border, levels=levels), expected)


@pytest.mark.parametrize("levels", [256, 65536])
def test_the_largest_window(rng, levels):
    image = noise(rng, (2, 3), levels)
    assert_array_equal(gpuhist.local_equalize(image, 1023), slow.local_equalize(image, levels, 1023, "reflect"))
    assert_array_equal(gpuhist.median(image, 1023), np.median(windows(image, 1023, "reflect"), axis=2))


@pytest.mark.parametrize("levels", [16, 1024])
@pytest.mark.parametrize("border", BORDERS)
def test_the_portable_ways_for_large_windows(rng, monkeypatch, border, levels):
    monkeypatch.setattr(rank, "DIRECT_PASSES", 0)
    monkeypatch.setattr(gpuhist.backends.get_backend(), "slab_size", 150)
    frames = noise(rng, (2, 9, 13), levels)
    expected = [slow.local_equalize(frame, levels, (5, 8), border) for frame in frames]
    assert_array_equal(gpuhist.local_equalize(frames, (5, 8), None, border, levels=levels), expected)
    expected = [np.floor(np.median(windows(frame, 6, border), axis=2) + 0.5) for frame in frames]
    assert_array_equal(gpuhist.median(frames, 6, border, levels=levels), expected)
    floats = frames[0] - 7.5
    assert_array_equal(gpuhist.median(floats, 7, border), scipy.ndimage.median_filter(floats, 7, mode=border))


@pytest.mark.parametrize(
    ("size", "clip", "border"), [(3, 2, "reflect"), ((20, 31), 3, "constant"), (45, 1.5, "wrap"), (5, 300, "nearest")]
)
def test_clipped_local_equalization_follows_the_formula(rng, size, clip, border):
    image = noise(rng, (9, 12))
    assert_array_equal(
        gpuhist.local_equalize(image, size, clip, border), slow.clipped_local_equalize(image, size, clip, border)
    )


@pytest.mark.parametrize("size", [3, 5, 15])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int16, np.float32, np.float64])
def test_median_equals_scipys(size, dtype):
    image = (skimage.data.camera()[200:240, :290].astype(int) * 131 - 9000).astype(dtype)
    assert_array_equal(
        gpuhist.median(image, size, "constant"), scipy.ndimage.median_filter(image, size, mode="constant")
    )


@pytest.mark.parametrize("size", [2, 3, (9, 8), 60])
def test_nan_is_left_out_of_windows(rng, size):
    image = rng.integers(0, 256, (12, 13)) / 255
    assert_allclose(gpuhist.median(image, size), np.median(windows(image, size, "reflect"), axis=2))
    image[::3, ::2] = np.nan
    around, holes = windows(image, size, "reflect"), np.isnan(image)
    around[holes] = 0
    assert_allclose(gpuhist.median(image, size), np.where(holes, np.nan, np.nanmedian(around, axis=2)))
    ranks = np.where(holes, np.nan, (around <= image[..., None]).sum(axis=2) / (~np.isnan(around)).sum(axis=2))
    assert_allclose(gpuhist.local_equalize(image, size), ranks, atol=1e-5)
    assert_allclose(gpuhist.local_equalize(image, size, 256), ranks, atol=1e-5)
