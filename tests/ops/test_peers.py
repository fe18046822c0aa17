"""The same pixels as the tool that a user comes from."""

import cv2
import numpy as np
import pytest
import skimage
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps
from scipy import ndimage

import gpuhist
from gpuhist import Pipeline
from gpuhist.backends import threads

from ..slow import noise

BORDERS = ("reflect", "mirror", "nearest", "wrap", "constant")


def opencv_clahe(image, clip, tiles):
    return cv2.createCLAHE(clip, tiles[::-1]).apply(image)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_clahe_gives_the_bytes_of_opencv(backend, rng, dtype):
    is_emulated = backend in ("cuda", "cupy")
    for _ in range(2 if is_emulated else 40 if dtype == "u1" else 8):
        shape, tiles = (
            rng.integers(1, 90, 2),
            tuple(rng.integers(1, 3 if is_emulated and dtype == "u2" else 9, 2).tolist()),
        )
        shape = shape * tiles if rng.random() < 0.3 and not is_emulated else shape
        image = (rng.random(shape) ** 3 * np.iinfo(dtype).max / rng.choice([1, 5, 60])).astype(dtype)
        clip = rng.choice([0, 0.5, 2, 40, 3000])
        assert_array_equal(gpuhist.clahe(image, clip, tiles, "opencv"), opencv_clahe(image, clip, tiles))


@pytest.mark.parametrize("name", ["camera", "moon", "coins", "page"])
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_clahe_gives_them_on_real_pictures(backend, name):
    picture = getattr(skimage.data, name)()
    deep = cv2.resize(picture * np.uint16(257), None, fx=1.3, fy=0.9)
    for image in picture, deep, deep >> 4:
        assert_array_equal(gpuhist.clahe(image, 3, (5, 8), "opencv", backend=backend), opencv_clahe(image, 3, (5, 8)))


def test_equalize_gives_the_bytes_of_pillow(backend, rng):
    images = [skimage.data.coffee()[::6, ::6], np.full((30, 30, 3), 9, "u1")]
    images += [noise(rng, (*rng.integers(1, 60, 2), 3)) // rng.integers(1, 130, dtype="u1") for _ in range(8)]
    for image in images:
        assert_array_equal(
            gpuhist.equalize(image, "pillow", color="channels"), ImageOps.equalize(Image.fromarray(image))
        )


@pytest.mark.parametrize("name", ["coffee", "astronaut", "chelsea", "retina"])
def test_clahe_on_lightness_is_within_a_level_of_opencvs(name):
    bgr = getattr(skimage.data, name)()[..., ::-1].copy()
    lab = cv2.cvtColor(bgr, cv2.COLOR_BGR2LAB)
    lab[..., 0] = opencv_clahe(lab[..., 0].copy(), 2, (8, 8))
    found = gpuhist.clahe(bgr, method="opencv", color="lab", bgr=True)
    assert np.abs(found.astype(int) - cv2.cvtColor(lab, cv2.COLOR_LAB2BGR)).mean() < 1


@pytest.mark.filterwarnings("ignore:Conversion from CIE-LAB")
@pytest.mark.parametrize("dtype", ["u2", "f4", "f8"])
def test_lab_changes_the_lightness_alone(backend, rng, dtype):
    white = 65535 if dtype == "u2" else 1
    image = (rng.random((2, 9, 11, 4)) ** 2 * white).astype(dtype)
    lab = skimage.color.rgb2lab(image[..., :3] / white)
    lab[..., 0] = 100 * (lab[..., 0] / 100) ** 0.8
    found = gpuhist.gamma(image, 0.8, color="lab")
    assert_allclose(found[..., :3] / white, skimage.color.lab2rgb(lab), atol=5e-4)
    assert_array_equal(found[..., 3], image[..., 3])
    assert_array_equal(gpuhist.gamma(image, 1, color="lab"), image)
    if dtype == "u2":
        assert_array_equal(found, gpuhist.gamma(image, 0.8, color="lab", backend="numpy"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4", "f8"])
def test_percentiles_and_footprints_are_scipys(backend, rng, dtype):
    for _ in range(6 if backend in ("cuda", "cupy") else 40):
        image = (rng.random(rng.integers(14, 30, 2)) * 250 - 90 * (dtype[0] != "u")).astype(dtype)
        footprint = rng.random(rng.integers(1, 14, 2)) < rng.choice([0.3, 0.9, 1, 1])
        footprint.flat[rng.integers(footprint.size)] = True
        border, percentile = rng.choice(BORDERS), rng.choice([0, 100, 50, 30, 100 * rng.random()])
        expected = ndimage.percentile_filter(image, percentile, footprint=footprint, mode=border)
        found = gpuhist.local_percentile(
            image, percentile=percentile, border=border, footprint=footprint, channel_axis=None
        )
        assert_array_equal(found, expected)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("backend", ["cpu", "numpy"])
def test_in_large_windows_and_in_colour(backend, rng, dtype):
    image = (rng.random((50, 150, 3)) * (1 if dtype == "f4" else np.iinfo(dtype).max)).astype(dtype)
    for footprint in np.ones((29, 40), bool), skimage.morphology.disk(16), np.ones((3, 3), bool):
        for percentile in 0, 12.5, 100:
            found = gpuhist.local_percentile(image, None, percentile, footprint=footprint, backend=backend)
            assert_array_equal(found[..., 1], ndimage.percentile_filter(image[..., 1], percentile, footprint=footprint))


@pytest.mark.parametrize("count", [2, 5, 40])
def test_extremes_wherever_a_thread_begins_in_a_batch(monkeypatch, rng, count):
    monkeypatch.setattr(threads, "GRAIN", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: count)
    frames = rng.integers(0, 256, (3, 23, 131), np.uint8)
    for footprint in np.ones((18, 5), bool), np.ones((1, 67), bool), skimage.morphology.disk(6):
        found = gpuhist.local_percentile(frames, None, 0, footprint=footprint, channel_axis=None, backend="cpu")
        assert_array_equal(found, ndimage.minimum_filter(frames, footprint=footprint[None]))


def in_windows(image, footprint, function):
    return ndimage.generic_filter(image.astype(float), function, footprint=footprint)


def test_a_footprint_leaves_out_nan_and_need_not_hold_its_centre(backend, rng):
    image = np.where(rng.random((9, 12)) < 0.45, np.nan, rng.random((9, 12))).astype("f4")
    ring = np.array([[0, 1, 0], [1, 0, 1], [0, 0, 0]], bool)
    for percentile, pick in (
        (0, np.min),
        (100, np.max),
        (40, lambda x: np.sort(x)[int(len(x) * 0.4)]),
        (None, np.median),
    ):
        for footprint in ring, np.ones((4, 5), bool):
            expected = in_windows(image, footprint, lambda x: pick(x[x == x]) if (x == x).any() else np.nan)  # noqa: B023
            expected = np.where(np.isnan(image + expected), image, expected)
            options = {} if percentile is None else {"percentile": percentile}
            found = (gpuhist.local_percentile if options else gpuhist.median)(image, footprint=footprint, **options)
            assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("radius", [2, 15])
@pytest.mark.parametrize("levels", [256, 1000])
def test_median_and_local_equalize_under_a_disk(backend, rng, radius, levels):
    image, disk = (
        rng.integers(0, levels, (16, 20)).astype("u1" if levels == 256 else "u2"),
        skimage.morphology.disk(radius),
    )
    step = f"footprint=disk,size={2 * radius + 1}"
    assert_array_equal(Pipeline(f"median:{step}", levels=levels)(image), in_windows(image, disk, np.median))
    shares = in_windows(image, disk, lambda x: (x <= x[len(x) // 2]).mean())
    assert_array_equal(Pipeline(f"local_equalize:{step}", levels=levels)(image), np.floor(shares * (levels - 1) + 0.5))


def test_a_clip_limit_under_a_footprint(backend, rng):
    """Empty rows around a rectangle change nothing."""
    image, mask = noise(rng, (12, 14)) // 16, rng.random((12, 14)) < 0.8
    found = gpuhist.local_equalize(image, None, 30, footprint=np.pad(np.ones((5, 7), bool), 1), mask=mask)
    assert_array_equal(found, gpuhist.local_equalize(image, (5, 7), 30, mask=mask, backend="numpy"))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
def test_the_curves_and_sharpen(backend, rng, dtype):
    white = 1 if dtype[0] == "f" else np.iinfo(dtype).max
    image = (rng.random((11, 40, 3)) * white).astype(dtype)
    image[0, 0] = 0
    f = image / np.float64(white)
    for found, expected in [
        (gpuhist.sigmoid(image, 0.4, 7, color="channels"), skimage.exposure.adjust_sigmoid(f, 0.4, 7)),
        (gpuhist.sigmoid(image, gain=-500, color="channels"), skimage.exposure.adjust_sigmoid(f, gain=500, inv=True)),
        (gpuhist.gamma(image, 0, 0.6, color="channels"), skimage.exposure.adjust_gamma(f, 0, 0.6)),
        (gpuhist.curve(image, lambda x: np.sin(4 * x), color="channels"), np.sin(4 * f).clip(0)),
        (gpuhist.curve(image, [0.2, 1, 0.5], color="channels"), np.interp(f, [0, 0.5, 1], [0.2, 1, 0.5])),
        (gpuhist.sharpen(image, (3, 4), 1.5), (f + 1.5 * (f - ndimage.uniform_filter(f, (3, 4, 1)))).clip(0, 1)),
    ]:
        assert found.dtype == dtype
        assert_allclose(found, expected * white, atol=3e-5 if dtype[0] == "f" else 0.51, rtol=0)


@pytest.mark.parametrize("bins", [1, 7, 10, 64, 1000])
def test_histogram_bins_are_numpys(backend, rng, bins):
    floats = np.concatenate([rng.random(391), np.linspace(0, 1, 9)]).reshape(20, 20)
    for image, ends in (noise(rng, (20, 20)), (0, 256)), (floats, (0, 1)), (floats.astype("f4"), (0, 1)):
        assert_array_equal(gpuhist.histogram(image, bins=bins), np.histogram(image.astype(float), bins, ends)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: gpuhist.median(x), "size is missing"),
        (lambda x: gpuhist.local_percentile(x, 3), "percentile is missing"),
        (lambda x: gpuhist.Step("median:footprint=disk"), "step median needs size"),
        (lambda x: gpuhist.median(x, 5, footprint=np.ones((3, 3))), "pass only footprint"),
        (lambda x: gpuhist.median(x, footprint=np.zeros((3, 3))), "holds no pixel"),
        (lambda x: gpuhist.median(x, footprint=np.ones(3)), r"has shape \(3,\)"),
        (lambda x: gpuhist.curve(x, lambda f: np.log(f - 0.5)), "gives NaN at 0"),
        (lambda x: gpuhist.curve(x, 3), "pass a function on 0..1"),
        (lambda x: gpuhist.histogram(x, bins=0), "bins is 0"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(np.zeros((8, 8), "u1"))
