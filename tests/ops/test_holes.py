"""No-data values, masked arrays, and masks in windows."""

import inspect
import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist
from gpuhist.cli.selftest.operations import CALLS

from .. import slow

#: Those that return the picture, and pass nothing of their own that a hole would spoil.
PICTURES = [
    name
    for name in CALLS
    if not name.startswith(("histogram", "moment", "contrast", "pseudo", "local_mean", "local_stats", "match"))
    and name not in ("local_enhance_mask", "auto_enhance dark")
]
WINDOWS = {
    "median": lambda x, **k: gpuhist.median(x, (3, 4), **k),
    "local_equalize": lambda x, **k: gpuhist.local_equalize(x, 5, **k),
    "local_normalize": lambda x, **k: gpuhist.local_normalize(x, 5, **k),
    "local_enhance": lambda x, **k: gpuhist.local_enhance(x, mean_range=(0, 1), std_range=(0, 2), **k),
    "local_mean": lambda x, **k: gpuhist.local_mean(x, 5, **k),
    "guided_filter": lambda x, **k: gpuhist.guided_filter(x, 5, 0.01, **k),
    "homomorphic": gpuhist.homomorphic,
}


def scene(rng, shape=(2, 29, 43), top=4096):
    holes = rng.random(shape) < 0.05
    holes[:, :, :9] = True
    return slow.noise(rng, shape, top).astype(np.int16), holes


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("shape", [(2, 29, 43), (1, 29, 43, 3)])
def test_a_hole_stays_and_its_value_changes_nothing(rng, name, shape):
    image, holes = scene(rng, shape)
    first, second = (
        CALLS[name](np.where(holes, nodata, image).astype(np.int16), nodata=nodata, levels=4096, backend="cpu")
        for nodata in (-9999, 30000)
    )
    assert_array_equal(first == -9999, holes)
    assert_array_equal(first[~holes], second[~holes])
    masked = CALLS[name](np.ma.array(image, mask=holes), levels=4096, backend="numpy")
    assert_array_equal(masked.mask, holes)
    assert_array_equal(masked.data[holes], image[holes])
    assert_allclose(masked.compressed(), first[~holes], atol=int(name.startswith(("homo", "local_norm", "guided"))))


@pytest.mark.parametrize("nodata", [0, 255])
def test_equalize_counts_only_data_and_no_valid_pixel_becomes_a_hole(backend, rng, nodata):
    image = rng.integers(1, 255, (40, 30), np.uint8)
    image[:9] = nodata
    expected = slow.equalize(image, 256, image != nodata)
    expected = np.where(image == nodata, nodata, expected.clip(1, 255) if nodata == 0 else expected.clip(0, 254))
    assert_array_equal(gpuhist.equalize(image, nodata=nodata), expected)
    assert gpuhist.equalize(image, nodata=nodata, out=image) is image
    assert_array_equal(image, expected)


def test_floats_with_the_usual_nodata_are_like_floats_with_nan(backend, rng):
    image, lowest = rng.random((20, 30, 3), np.float32), -3.4028234663852886e38
    holes = rng.random(image.shape) < 0.1
    for call in (gpuhist.clahe, WINDOWS["median"]):
        expected = np.nan_to_num(call(np.where(holes, np.nan, image)), nan=lowest)
        assert_array_equal(call(np.where(holes, np.float32(lowest), image), nodata=lowest), expected)
    assert (gpuhist.stretch(image, nodata=0) != 0).all()


def test_measures_leave_holes_out(backend, rng):
    image, holes = scene(rng, (1, 20, 30, 3), 256)
    data, masked = np.where(holes, -1, image)[0].astype(np.int16), np.ma.array(image, mask=holes)[0]
    keywords = {"nodata": -1, "levels": 256}
    counts = [np.bincount(masked[..., channel].compressed(), minlength=256) for channel in range(3)]
    assert_array_equal(gpuhist.histogram(data, **keywords), counts)
    assert_allclose(gpuhist.moment(data, 2, **keywords), masked.reshape(-1, 3).var(axis=0))
    as_nan = masked.astype(float).filled(np.nan)
    assert_allclose(gpuhist.contrast(data, **keywords), gpuhist.contrast(as_nan))
    assert_allclose(gpuhist.local_stats(data, 3, **keywords), gpuhist.local_stats(as_nan, 3), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("border", ["reflect", "constant"])
def test_masked_windows_follow_their_formulas(backend, rng, border):
    image, mask = slow.noise(rng, (14, 17)), rng.random((14, 17)) < 0.7
    around = slow.windows(np.where(mask, image, np.nan), (3, 4), border)[mask]
    given = {"size": (3, 4), "border": border, "mask": mask}
    mean, variance = gpuhist.local_stats(image, **given)
    assert_allclose(mean[mask], np.nanmean(around, axis=1), rtol=1e-6)
    assert_allclose(variance[mask], np.nanvar(around, axis=1), rtol=1e-4, atol=1e-3)
    assert_array_equal(gpuhist.median(image, **given)[mask], np.floor(np.nanmedian(around, axis=1) + 0.5))
    share = (around <= image[mask][:, None]).sum(axis=1) / np.isfinite(around).sum(axis=1)
    assert_array_equal(gpuhist.local_equalize(image, **given)[mask], np.floor(255 * share + 0.5 + 1e-9))


@pytest.mark.parametrize("name", WINDOWS)
def test_masked_pixels_stay_and_reach_no_other(backend, rng, name):
    image, mask = slow.noise(rng, (21, 24, 3)), np.tri(21, 24, 5, dtype=bool)
    inputs = [np.where(mask[..., None], image, np.uint8(fill)) for fill in (0, 255)]
    dark, bright = (WINDOWS[name](each, mask=mask) for each in inputs)
    assert_array_equal(dark[mask], bright[mask])
    assert (dark[mask] != image[mask]).any() and (dark[~mask] == 0).all() and (bright[~mask] == 255).all()


@pytest.mark.parametrize("name", sorted(WINDOWS.keys() - {"homomorphic"}))
def test_masks_and_holes_in_dask_blocks(rng, name):
    (image, holes), mask = scene(rng, top=256), rng.random((29, 43)) < 0.8
    image[holes] = -1
    keywords = {"nodata": -1, "mask": mask, "levels": 256}
    lazy = WINDOWS[name](da.from_array(image, chunks=(1, 12, 20)), **keywords)
    assert_array_equal(lazy.compute(), WINDOWS[name](image, **keywords))


def test_a_lazy_masked_array_stays_masked(rng):
    masked = np.ma.array(*scene(rng)[:1], mask=scene(rng)[1])
    found = gpuhist.equalize(da.from_array(masked, chunks=(1, 12, 20), asarray=False)).compute()
    assert_array_equal(found.filled(-1), gpuhist.equalize(masked).filled(-1))


def test_a_reference_may_have_holes(backend, rng):
    image, reference = slow.noise(rng, (20, 20)).clip(1), rng.integers(150, 200, (20, 20), np.uint8)
    expected, reference[:10] = gpuhist.match(image, reference[10:]), 0
    assert_array_equal(gpuhist.match(image, np.ma.masked_equal(reference, 0)), expected)
    assert_array_equal(gpuhist.match(image, reference, nodata=0), expected)


@pytest.mark.parametrize("channels", [2, 4])
def test_a_last_channel_that_is_no_alpha_is_enhanced(backend, rng, channels):
    image = slow.noise(rng, (40, 50, channels))
    expected = np.dstack([slow.equalize(band, 256) for band in image.transpose(2, 0, 1)])
    assert_array_equal(gpuhist.equalize(image, alpha=False), expected)
    assert_array_equal(
        gpuhist.auto_enhance(image // 9, alpha=False)[..., -1], gpuhist.auto_enhance(image[..., -1] // 9)
    )
    assert_array_equal(gpuhist.equalize(image, alpha=True)[..., -1], image[..., -1])


@pytest.mark.parametrize(("shape", "axis"), [((64, 64, 5), -1), ((3, 40, 50), -3), ((2, 3, 40, 50), -3)])
def test_a_doubtful_shape_warns_the_caller_and_keeps_its_result(rng, shape, axis):
    image = slow.noise(rng, shape)
    for call in (gpuhist.equalize, gpuhist.Pipeline("equalize")):
        with pytest.warns(UserWarning, match=f"channel_axis={axis} ") as seen:
            result = call(image)
        assert seen[0].filename == inspect.currentframe().f_code.co_filename
        with warnings.catch_warnings(action="error"):
            assert_array_equal(call(image, channel_axis=None), result)
            call(image, channel_axis=axis)
            call(np.zeros((8, 40, 50), np.uint8))


@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "HSV", "PA"])
def test_a_pillow_image_is_read_as_its_colours(rng, mode):
    picture = Image.fromarray(slow.noise(rng, (9, 10, 3)))
    picture = (picture.quantize(16) if "P" in mode else picture).convert(mode)
    colours = np.asarray(picture.convert("RGBA" if mode == "PA" else "RGB"))
    assert_array_equal(gpuhist.Pipeline("log")(picture), gpuhist.log(colours))
    assert_array_equal(gpuhist.match(picture, picture), colours)
