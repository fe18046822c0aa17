"""The array rules, for every operation that returns an image."""

import colorsys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.cli.selftest import operations as selftest

from .. import slow
from ..slow import SAMPLES, noise

pytestmark = pytest.mark.usefixtures("backend")

CALLS = {
    "equalize": gpuhist.equalize,
    "exact": lambda x, **k: gpuhist.equalize(x, "exact", **k),
    "specify": lambda x, **k: gpuhist.specify(x, np.sqrt, **k),
    "clahe": lambda x, **k: gpuhist.clahe(x, tiles=(2, 3), **k),
    "local_equalize": lambda x, **k: gpuhist.local_equalize(x, 3, **k),
    "local_enhance": lambda x, **k: gpuhist.local_enhance(x, mean_range=(0, 1), std_range=(0, 1), **k),
    "local_normalize": lambda x, **k: gpuhist.local_normalize(x, 5, **k),
    "median": lambda x, **k: gpuhist.median(x, 3, **k),
    "homomorphic": gpuhist.homomorphic,
    "gamma": lambda x, **k: gpuhist.gamma(x, 0.5, **k),
    "stretch": gpuhist.stretch,
}


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def test_frames_of_a_batch_are_treated_alone(rng, call, monkeypatch):
    frames = noise(rng, (2, 3, 9, 10))
    expected = [[call(frame) for frame in row] for row in frames]
    assert_array_equal(call(frames), expected)
    monkeypatch.setattr(get_backend(), "chunk_size", 600)
    assert_array_equal(call(frames), expected)
    assert call(frames[:0]).shape == (0, 3, 9, 10)


def test_any_layout_works_and_input_is_never_changed(rng, call):
    image = noise(rng, (9, 10), 65536)
    unaligned = np.frombuffer(b"\0" + image.tobytes(), np.uint16, offset=1).reshape(9, 10)
    expected, before = call(image), image.copy()
    for same in (
        np.asfortranarray(image),
        image[::-1].copy()[::-1],
        image.repeat(2, 1)[:, ::2],
        image.astype(">u2"),
        unaligned,
    ):
        result = call(same)
        assert result.dtype == same.dtype
        assert_array_equal(result, expected)
    assert_array_equal(image, before)


@pytest.mark.parametrize(
    ("shape", "dtype"), [((2, 9, 10), "u1"), ((9, 10, 3), "u1"), ((9, 10), "i2"), ((9, 10, 4), "f4")]
)
def test_out(rng, call, shape, dtype):
    image = (noise(rng, shape) / (255 if dtype == "f4" else 1)).astype(dtype)
    expected, strided = call(image), np.zeros((*shape, 2), dtype)[..., 0]
    assert call(image, out=strided) is strided
    flipped = image.copy()
    call(flipped, out=flipped[::-1])
    assert call(image, out=image) is image
    for result in (strided, image, flipped[::-1]):
        assert_array_equal(result, expected)


@pytest.mark.parametrize("color", ["luma", "gain", "channels"])
def test_channels(rng, call, color):
    image = noise(rng, (7, 9, 4))
    result = call(image, color=color)
    assert_array_equal(result[..., 3], image[..., 3])
    assert_array_equal(result[..., :3], call(image[..., :3], color=color))
    assert_array_equal(result[..., 2::-1], call(image[..., 2::-1], color=color, bgr=True))
    assert_array_equal(result, call(image.transpose(2, 0, 1), color=color, channel_axis=0).transpose(1, 2, 0))
    grey = call(image[..., 0])
    assert_array_equal(call(image[..., [0, 0, 0]], color=color), np.dstack([grey] * 3))
    assert_array_equal(call(image[..., [0, 3]], color=color), np.dstack([grey, image[..., 3]]))


def test_scales(rng, call):
    image = noise(rng, (9, 10), 1024)
    expected = call(image, levels=1024)
    assert expected.max() <= 1023
    assert_array_equal(call(image.astype(np.int64), levels=1024), expected)
    assert_array_equal(call(image.astype(np.int16) - 300, value_range=(-300, 723)) + 300, expected)
    assert_allclose(
        call(image.astype(np.float32) - 300, value_range=(-300, 723), levels=1024) + 300, expected, atol=0.51
    )


@pytest.mark.parametrize("shape", [(9, 10), (9, 10, 3)])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_nan_stays_and_spreads_nowhere(rng, call, shape, dtype):
    image = rng.random(shape).astype(dtype)
    image[2, 3] = np.nan
    result = call(image)
    assert result.dtype == dtype
    assert_array_equal(np.isnan(result), np.isnan(image))
    assert np.isnan(call(image * np.nan)).all()


@pytest.mark.parametrize("color", ["luma", "gain"])
def test_hue_is_kept(color):
    ramp = (np.arange(8, 60)[None, :, None] * np.array([4, 2, 1])).astype(np.uint8)
    result = gpuhist.equalize(ramp, color=color)[0].astype(int)
    hues = [colorsys.rgb_to_hsv(*pixel)[0] for pixel in result if np.ptp(pixel) > 40]
    assert len(hues) > 30
    assert_allclose(hues, colorsys.rgb_to_hsv(4, 2, 1)[0], atol=0.004)


@pytest.mark.parametrize("levels", [256, 65536])
def test_luma_changes_and_chroma_stays(rng, levels):
    image = noise(rng, (20, 23, 3), levels) // 2
    weights = np.array([299, 587, 114])
    luma = (image @ weights + 500) // 1000
    wanted, result = slow.equalize(luma, levels), gpuhist.equalize(image).astype(int)
    assert_allclose(result @ weights / 1000, wanted, atol=1.01)
    shifted = image + (wanted - luma)[..., None]
    fits = ((shifted >= 0) & (shifted < levels)).all(axis=2)
    assert 0 < fits.sum() < fits.size
    assert_array_equal(result[fits], shifted[fits])
    assert_allclose(gpuhist.gamma(image, 1, 1.5, color="gain"), image * 1.5, atol=3 + levels / 5000)


def test_a_narrow_grey_batch_can_say_it_has_no_channels(rng):
    frames = noise(rng, (5, 6, 3))
    assert_array_equal(gpuhist.equalize(frames, channel_axis=None), [slow.equalize(frame, 256) for frame in frames])


@pytest.mark.parametrize("dtype", ["uint16", "int16", "float16", "float32"])
def test_clip_takes_the_place_of_the_check(backend, rng, dtype):
    image, options = rng.integers(0, 300, (9, 10, 4)).astype(dtype), {"value_range": (20, 200)}
    if image.dtype.kind == "f":
        image[0, :3, 0] = np.nan, np.inf, -np.inf
    clipped = np.dstack([image[..., :3].clip(20, 200), image[..., 3]])
    for call in (gpuhist.equalize, gpuhist.clahe):
        assert_array_equal(call(image, clip=True, **options), call(clipped, **options))


@pytest.mark.parametrize("dtype", ["float16", "float32", "float64"])
def test_floats_a_rounding_error_off_the_scale_are_clipped(backend, rng, dtype):
    image = rng.random((2, 9, 10, 3)).astype(dtype)
    image[1, 0, :2, 0] = 1 + max(np.finfo(dtype).eps, 1e-7), -1e-7
    for call in (gpuhist.equalize, gpuhist.histogram, gpuhist.log):
        assert_array_equal(call(image), call(image.clip(0, 1)))
    found, expected = gpuhist.Pipeline("equalize", 9), gpuhist.Pipeline("equalize", 9)
    for frame in (image[1].clip(0, 0.9), image[1]):
        assert_array_equal(found(frame), expected(frame.clip(0, 1)))
    image[0, 0, 0, 0] = 1.01
    with pytest.raises(ValueError, match=r"holds 1\.01"):
        gpuhist.equalize(image)


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_that_are_checked_as_they_are_counted_hide_no_stray(rng, name, dtype):
    image = rng.random((17, 23)).astype(dtype)
    image[:12] = 0.25  # flat runs are counted another way
    for place in range(image.size):
        changed = image.copy()
        changed.flat[place] = (-0.5, 1.5)[place % 2]
        with pytest.raises(ValueError, match=r"holds (-0|1)\.5"):
            gpuhist.equalize(changed, backend=name)
        changed.flat[place] = np.nan
        counted = gpuhist.equalize(changed, backend="numpy", clip=True)
        assert_array_equal(gpuhist.equalize(changed, backend=name), counted)


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize("channel_axis", [0, 2])
@pytest.mark.parametrize("call", [gpuhist.equalize, gpuhist.histogram, gpuhist.local_enhance_mask])
def test_colours_that_are_checked_on_the_way_to_luma_hide_no_stray(rng, name, channel_axis, call):
    image = rng.random((5, 7, 4), np.float32)
    image[..., 3] = 9  # alpha may hold anything
    options = {"color": "luma", "channel_axis": channel_axis, "backend": name}
    for turn, place in enumerate(np.ndindex(5, 7, 3)):
        changed = np.moveaxis(np.moveaxis(image, 2, channel_axis).copy(), channel_axis, 2)
        given, changed[place] = np.moveaxis(changed, 2, channel_axis), (-0.01, 1.01, np.inf, -np.inf)[turn % 4]
        with pytest.raises(ValueError, match=f"holds {changed[place]!s}"):
            call(given, **options)
        changed[place] = np.nan
        assert_array_equal(call(given, **options), call(given, clip=True, **options))


@pytest.mark.parametrize("name", ["numpy", "cpu"])
@pytest.mark.parametrize("channel_axis", [1, 3])
@pytest.mark.parametrize("color", ["channels", "luma"])
def test_a_stray_float_in_a_late_chunk_loses_nothing(rng, monkeypatch, name, channel_axis, color):
    monkeypatch.setattr(get_backend(name), "chunk_size", 1)
    frames = np.moveaxis(rng.random((3, 20, 30, 3), np.float32), 3, channel_axis).copy()
    options = {"color": color, "channel_axis": channel_axis, "backend": name}
    frames[1].flat[7], frames[2].flat[9] = 1.0000001, np.nan
    checked_first = gpuhist.equalize(frames, clip=True, **options)
    assert_array_equal(gpuhist.equalize(frames, **options), checked_first)
    frames[2].flat[0] = 2
    for given in (frames.copy(), frames[2:].copy()):
        with pytest.raises(ValueError, match=r"holds 2\.0"):
            gpuhist.equalize(given, out=given, **options)
        assert_array_equal(given, frames[-len(given) :])


@pytest.mark.parametrize("name", selftest.CALLS)
@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_channels_first_gives_the_same(name, dtype):
    frames, levels = SAMPLES["8-bit RGB"]
    frames = frames if dtype == "uint8" else frames / np.float32(255)
    planar = frames.transpose(0, 3, 1, 2).copy().transpose(0, 2, 3, 1)
    expected = selftest.CALLS[name](frames, levels=levels, backend="numpy")
    np.testing.assert_allclose(
        selftest.CALLS[name](planar, levels=levels),
        expected,
        atol=1 if "homomorphic" in name and dtype == "uint8" else 1e-5,
        rtol=1e-6,
    )
    if name not in ("match", "pseudocolor") and expected.shape == frames.shape:
        found = selftest.CALLS[name](planar.transpose(0, 3, 1, 2), levels=levels, channel_axis=1)
        assert_array_equal(found.transpose(0, 2, 3, 1), selftest.CALLS[name](planar, levels=levels))
