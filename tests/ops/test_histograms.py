"""Global histograms: counting, equalizing, specifying and matching."""

import cv2
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from .. import slow
from ..slow import TEXTBOOK, TEXTBOOK_COUNTS, mapping, noise

pytestmark = pytest.mark.usefixtures("backend")


@pytest.mark.parametrize("levels", [2, 8, 256, 257, 1024, 4096, 20000, 65536])
def test_histogram_counts_each_frame(rng, levels):
    frames = noise(rng, (3, 37, 41), levels)
    mask = rng.random(frames.shape) < 0.4
    assert_array_equal(
        gpuhist.histogram(frames, levels=levels), [np.bincount(f.ravel(), minlength=levels) for f in frames]
    )
    expected = [np.bincount(frame[kept], minlength=levels) for frame, kept in zip(frames, mask, strict=True)]
    assert_array_equal(gpuhist.histogram(frames, levels=levels, mask=mask), expected)


@pytest.mark.parametrize("levels", [219, 256, 1024, 65536])
def test_histogram_of_a_large_frame_with_flat_parts(rng, levels):
    frame = noise(rng, (751, 733), levels)
    frame[100:300] = 7
    assert_array_equal(gpuhist.histogram(frame, levels=levels), np.bincount(frame.ravel(), minlength=levels))


def test_histogram_loses_no_deep_entry():
    assert_array_equal(gpuhist.histogram(np.arange(65536, dtype=np.uint16).reshape(256, 256)), np.ones(65536))


def test_histogram_of_colour_and_normalized(rng):
    image = noise(rng, (9, 8, 4))
    expected = [np.bincount(image[..., channel].ravel(), minlength=256) for channel in range(4)]
    assert_array_equal(gpuhist.histogram(image), expected)
    assert_allclose(gpuhist.histogram(image, normalize=True), np.divide(expected, 72))
    assert gpuhist.histogram(image, color="luma").shape == (256,)


def test_textbook_equalization():
    result = gpuhist.equalize(TEXTBOOK, levels=8)
    assert mapping(TEXTBOOK, result) == [1, 3, 5, 6, 6, 7, 7, 7]
    assert gpuhist.histogram(result, levels=8).tolist() == [0, 790, 0, 1023, 0, 850, 985, 448]
    assert mapping(TEXTBOOK, gpuhist.equalize(TEXTBOOK, "keep_black", levels=8)) == [0, 3, 5, 6, 6, 7, 7, 7]
    rows = np.array([[0, 1, 2, 3], [4, 4, 4, 4], [5, 5, 5, 5], [6, 7, 5, 6]], np.uint8)
    assert mapping(rows, gpuhist.equalize(rows, levels=8)) == [0, 1, 1, 2, 4, 6, 7, 7]


@pytest.mark.parametrize("levels", [5, 256, 1000, 65536])
def test_equalize_follows_the_formula(rng, levels):
    frames, mask = noise(rng, (2, 23, 31), levels), rng.random((23, 31)) < 0.5
    assert_array_equal(gpuhist.equalize(frames, levels=levels), [slow.equalize(f, levels) for f in frames])
    assert_array_equal(
        gpuhist.equalize(frames, levels=levels, mask=mask), [slow.equalize(f, levels, mask) for f in frames]
    )


@pytest.mark.parametrize("photo", ["camera", "moon", "coins", "text"])
def test_opencv_method_gives_opencvs_bytes(photo):
    image = getattr(skimage.data, photo)()
    assert_array_equal(gpuhist.equalize(image, "opencv"), cv2.equalizeHist(image))


def test_opencv_method_at_its_edges():
    deep = np.arange(1000, 1004, dtype=np.uint16).repeat(4).reshape(4, 4)
    assert mapping(deep, gpuhist.equalize(deep, "opencv")) == [0, 21845, 43690, 65535]
    tie = np.repeat(np.arange(3, dtype=np.uint8), [1, 7, 7]).reshape(3, 5)
    assert mapping(tie, gpuhist.equalize(tie, "opencv")) == [0, 127, 255]


@pytest.mark.parametrize("method", ["textbook", "keep_black", "opencv", "exact"])
def test_a_frame_of_one_level_is_unchanged(method):
    for flat in (np.full((5, 6), 77, np.uint8), np.full((5, 6), 0.123456, np.float32)):
        assert_array_equal(gpuhist.equalize(flat, method), flat)


@pytest.mark.parametrize(
    ("target", "rule", "expected"),
    [
        ([0, 0, 0, 0.15, 0.2, 0.3, 0.2, 0.15], "single", [3, 4, 5, 6, 6, 7, 7, 7]),
        ([0, 0, 0, 0.15, 0.2, 0.3, 0.2, 0.15], "group", [3, 4, 5, 6, 7, 7, 7, 7]),
        ([0, 0, 0, 0.2, 0, 0.6, 0, 0.2], "single", [3, 3, 5, 5, 5, 7, 7, 7]),
        ([0, 0, 0, 0.2, 0, 0.6, 0, 0.2], "group", [3, 5, 5, 5, 7, 7, 7, 7]),
    ],
)
def test_textbook_specification(target, rule, expected):
    assert mapping(TEXTBOOK, gpuhist.specify(TEXTBOOK, target, rule, levels=8)) == expected
    assert gpuhist.specification_lut(TEXTBOOK_COUNTS, target, rule).tolist() == expected


@pytest.mark.parametrize("rule", ["single", "group"])
def test_specification_breaks_ties_and_skips_gaps_as_defined(rng, rule):
    counts, weights = rng.integers(0, 4, (2, 150, 9)) * (rng.random((2, 150, 9)) < 0.6)
    counts[:, 4] += counts.sum(axis=1) == 0
    weights[:, 6] += weights.sum(axis=1) == 0
    expected = [slow.specification(*pair, rule) for pair in zip(counts, weights, strict=True)]
    assert gpuhist.specification_lut(counts, weights * 0.1, rule).tolist() == expected


def test_densities():
    uniform = ((np.arange(40000) + 0.5) / 40000).reshape(200, 200)
    rising, falling = np.sqrt(uniform), 1 - np.sqrt(uniform)
    assert_allclose(gpuhist.equalize(rising), rising**2, atol=5e-5)
    assert_allclose(gpuhist.equalize(falling), 2 * falling - falling**2, atol=5e-5)
    coarse = np.rint(rising * 255).astype(np.uint8)
    level = np.unique(coarse)[8:]
    moved = np.array(mapping(coarse, gpuhist.specify(coarse, lambda z: 3 * z * z))[8:])
    assert_allclose(moved + 0.5, 255 * (np.minimum(level + 0.5, 255) / 255) ** (2 / 3), atol=1)
    assert gpuhist.specify(coarse, lambda z: 1.0 if z > 0.5 else 0.0).min() == 128


def test_match(rng):
    image, reference = noise(rng, (20, 30, 3), 16), noise(rng, (11, 7, 3), 16)
    result = gpuhist.match(image, reference, levels=16)
    for channel in range(3):
        counts = [np.bincount(each[..., channel].ravel(), minlength=16) for each in (image, reference)]
        assert_array_equal(result[..., channel], np.take(slow.specification(*counts, "single"), image[..., channel]))
    assert_array_equal(gpuhist.match(image, image), image)


def test_match_across_depths_and_batches(rng):
    images, references = noise(rng, (2, 20, 30)), noise(rng, (2, 9, 9))
    expected = [gpuhist.match(*pair) for pair in zip(images, references, strict=True)]
    for reference in (references, references.astype(np.uint16) * 257, references / 255):
        assert_array_equal(gpuhist.match(images, reference), expected)
    assert_array_equal(gpuhist.match(images[0].astype(np.uint16) * 257, references[0]) % 257, 0)


def test_nan_moves_nothing_in_match(rng):
    image, reference = rng.random((10, 12)), rng.random((8, 9)) ** 3
    holed = [np.vstack([each, np.full_like(each, np.nan)]) for each in (image, reference)]
    result = gpuhist.match(*holed)
    assert np.isnan(result[10:]).all()
    assert_array_equal(result[:10], gpuhist.match(image, reference))


def test_exact_rule_meets_the_target_and_keeps_the_order(rng):
    image, weights = noise(rng, (30, 41), 16), rng.random(16) * (rng.random(16) < 0.7)
    result = gpuhist.specify(image, weights, "exact", levels=16)
    counts = np.bincount(result.ravel(), minlength=16)
    assert np.abs(counts - weights / weights.sum() * image.size).max() <= 1
    assert not counts[weights == 0].any()
    around, place = slow.windows(image, 5, "reflect"), np.indices((5, 5)).reshape(2, -1) - 2
    sums = [around[..., (place**2).sum(axis=0) <= reach].sum(axis=2).ravel() for reach in (0, 1, 2, 4, 5, 8)]
    assert (np.diff(result.ravel()[np.lexsort(sums[::-1])].astype(int)) >= 0).all()


def test_exact_equalization_is_flat_where_it_counts(rng):
    image, mask = noise(rng, (64, 64)), np.arange(64 * 64).reshape(64, 64) % 2 == 0
    assert_array_equal(np.bincount(gpuhist.equalize(image, "exact").ravel()), [16] * 256)
    assert_array_equal(np.bincount(gpuhist.equalize(image, "exact", mask=mask)[mask]), [8] * 256)


@pytest.mark.parametrize("shape", [(9, 11), (3, 9, 11), (9, 11, 3), (2, 9, 11, 4)])
def test_tables_can_be_inspected_and_reused(rng, shape):
    image = noise(rng, shape)
    for counts in (gpuhist.histogram(image), gpuhist.histogram(image) / 128):
        assert_array_equal(
            gpuhist.apply_lut(image, gpuhist.equalization_lut(counts)), gpuhist.equalize(image, color="channels")
        )


def test_counts_pooled_over_a_film_do_not_overflow():
    assert gpuhist.equalization_lut(np.array(TEXTBOOK_COUNTS) << 48).tolist() == [1, 3, 5, 6, 6, 7, 7, 7]


def test_moments():
    moments = [gpuhist.moment(TEXTBOOK, order, levels=8) for order in (1, 2, 3)]
    assert_allclose(moments, [2.082764, 3.005113, 4.256464], atol=1e-6)
    floats = np.array([[-5, 1, np.nan, 10]])
    assert_allclose([gpuhist.moment(floats, 1), gpuhist.moment(floats, 2)], [2, 38])
    assert gpuhist.moment(np.array([[-5, -7]], np.int16), 1) == -6


@pytest.mark.parametrize("neighbors", [4, 8])
def test_contrast(rng, neighbors):
    image = noise(rng, (5, 6))
    reach = 1 if neighbors == 4 else 2
    places = list(np.ndindex(image.shape))
    pairs = [(a, b) for a in places for b in places if 0 < (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 <= reach]
    assert_allclose(
        gpuhist.contrast(image, neighbors), np.mean([(int(image[a]) - int(image[b])) ** 2 for a, b in pairs])
    )
    assert gpuhist.contrast(image[:1, :1], neighbors) == 0
