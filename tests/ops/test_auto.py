"""`auto_enhance` has no formula to check it by. A good photograph is spoilt in known ways, and must come back."""

import dask.array as da
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter, uniform_filter
from skimage.color import rgb2hsv
from skimage.metrics import peak_signal_noise_ratio as psnr

import gpuhist
from gpuhist import auto_enhance
from gpuhist.backends import get_backend, threads
from gpuhist.backends.portable.auto import LOOK_UNIT
from gpuhist.backends.portable.auto.source import Source
from gpuhist.backends.portable.chroma import Coding
from gpuhist.base.arrays import to_host
from gpuhist.base.types import KINDS
from gpuhist.codegen.records import numbers_of
from gpuhist.rules.auto import tone, whole
from gpuhist.rules.auto.records import Curve, Look, Options

GOOD = skimage.data.coffee()[::2, ::2]
GREY = skimage.data.camera()[::2, ::2]


def as_bytes(values):
    return np.rint(np.clip(values, 0, 255)).astype(np.uint8)


def dark(picture=GOOD, noise=1.0):
    return as_bytes(picture / 8 + np.random.default_rng(0).normal(0, noise, picture.shape))


def hazy(picture=GOOD):
    clear = np.linspace(0.35, 0.7, len(picture))[:, None, None]
    return as_bytes(picture * clear + 210 * (1 - clear))


SPOILT = {
    "dark": dark(),
    "dull": as_bytes(GOOD * 0.55 + 30),
    "hazy": hazy(),
    "burnt out": as_bytes(GOOD * 2.0 + 50),
    "under water": as_bytes(GOOD * (0.25, 0.9, 0.9) + (0, 35, 45)),
}


def change(before, after):
    return abs(after.astype(float) - before).mean()


@pytest.mark.parametrize(
    ("kind", "gain"), [("dark", 10), ("dull", 4), ("hazy", 6), ("burnt out", 2), ("under water", 1)]
)
def test_a_spoilt_picture_comes_nearer_the_original(kind, gain):
    assert psnr(GOOD, auto_enhance(SPOILT[kind])) > psnr(GOOD, SPOILT[kind]) + gain


@pytest.mark.parametrize("name", ["coffee", "astronaut", "camera"])
def test_a_good_picture_is_left_alone_unless_more_is_asked(name):
    picture = getattr(skimage.data, name)()
    assert change(picture, auto_enhance(picture)) < 2
    assert auto_enhance(picture, 2).std() > picture.std()


def test_snow_and_a_white_background_are_not_taken_for_overexposure():
    snow, product = as_bytes(235 + GREY / 30), np.pad(GREY[::2, ::2], 64, constant_values=255)
    snow[100:164, 100:164] = GREY[::4, ::4]
    assert change(snow, auto_enhance(snow)) < 2 and change(product, auto_enhance(product)) < 2


def test_a_dark_picture_keeps_its_hue_and_saturation_and_loses_noise():
    found, wanted = (rgb2hsv(uniform_filter(each, (5, 5, 1))) for each in (auto_enhance(dark(noise=0.4)), GOOD))
    lit = (wanted[..., 2] > 0.3) & (wanted[..., 1] > 0.3)
    assert abs((found[..., 0] - wanted[..., 0] + 0.5) % 1 - 0.5)[lit].mean() < 0.01
    assert 0.7 < found[..., 1][lit].mean() / wanted[..., 1][lit].mean() < 1.3
    smooth = gaussian_filter(GOOD, (8, 8, 0))
    results = [auto_enhance(dark(smooth), denoise=amount) for amount in (0, 1)]
    noisy, clean = ((each - gaussian_filter(each.astype(float), (2, 2, 0))).std() for each in results)
    assert clean < noisy / 2


def test_a_backlit_subject_is_lifted_and_its_sky_kept():
    picture = as_bytes(GOOD / 4)
    picture[:70] = 225, 235, 250
    result = auto_enhance(picture, kind="backlit")
    assert result[90:].mean() > 1.4 * picture[90:].mean()
    assert change(picture[:60], result[:60]) < 15 and np.ptp(result[:70, :, 1]) < 12  # no halo


def test_crushed_blacks_stay_black_and_colourless():
    night = np.zeros_like(GOOD)
    night[:, 100:, 2], night[120:, :120] = 2, dark()[120:, :120]
    result = auto_enhance(night)
    assert result[:100, :90].max() == 0 and result[:100].max() <= 4
    assert result[120:, :120].mean() > 2.5 * night[120:, :120].mean()


@pytest.mark.parametrize("kind", SPOILT)
def test_backends_agree_and_no_strength_changes_nothing(backend, kind):
    picture = SPOILT[kind][::3, ::3]
    assert_allclose(auto_enhance(picture), auto_enhance(picture, backend="numpy"), atol=1)
    assert_array_equal(auto_enhance(picture, 0), picture)


def random_source(rng, shape, layout, dtype):
    top, dtype = {"uint8": 219, "10-bit": 1023, "uint16": 65535, "float32": 1}[dtype], dtype.replace("10-bit", "uint16")
    pixels = (rng.random((2, *shape, 3 if layout == "rgb" else 1)) ** 6 * top).astype(dtype)
    pixels[:, 100:150] = 0
    source = Source(pixels, 0.0, float(top), bgr=layout == "rgb")
    if layout in ("rgb", "grey"):
        return source
    most, size = max(top, 255), [-(-side >> shift) for side, shift in zip(shape, layout, strict=True)]
    chroma = rng.normal(most / 2, most / 16, (2, 2, *size)).astype(dtype)
    return source._replace(chroma=chroma, coding=Coding.of(0.2126, 0.0722, most // 2 + 1, most, most, *layout))


def on(backend, source):
    return source._replace(
        pixels=backend.put(source.pixels), chroma=None if source.chroma is None else backend.put(source.chroma)
    )


SOURCES = [("rgb", "float32"), ("rgb", "10-bit"), ((1, 1), "10-bit")] + [
    (layout, dtype) for layout in ("grey", "rgb", (0, 0), (0, 1), (1, 1), (0, 2)) for dtype in ("uint8", "uint16")
]


@pytest.mark.parametrize(("layout", "dtype"), SOURCES, ids=str)
def test_every_backend_decides_the_same(backend, rng, layout, dtype):
    mine, plain = get_backend(None), get_backend("numpy")
    ends = np.array([[0, 65535, 1, 65000], [0, 8100, 3000, 8000.0]]) if dtype == "uint16" else None
    for shape, is_masked in [((1, 1), False), ((5, 3), True), ((211, 301), False), ((211, 301), True)]:
        source, mask = random_source(rng, shape, layout, dtype), rng.random((2, *shape)) < 0.7 if is_masked else None
        options = Options(
            strength=1.2, max_gain=50, kind=rng.integers(len(KINDS)), levels=65536 if ends is not None else 220
        )
        looks, cells = mine.decide_looks(
            on(mine, source), *(each if each is None else mine.put(each) for each in (mask, ends)), options
        )
        expected = plain.decide_looks(source, mask, ends, options)
        assert_array_equal(to_host(looks), expected[0])
        assert_array_equal(to_host(cells), expected[1])


@pytest.mark.parametrize(("layout", "dtype"), SOURCES, ids=str)
def test_every_backend_applies_any_look_the_same(backend, rng, layout, dtype):
    mine, plain = get_backend(None), get_backend("numpy")
    curves = {"red": Curve(0.02, 3, 1.5), "green": Curve(0, 2, 2.5), "blue": Curve(0.1, 1, 0.6)}
    local = {"veil": 0.4, "detail": 0.3, "backlight": 0.7, "contrast": 0.2}
    for first, second in [
        (Look(**curves, red_mix=0.3, saturation=1.2, shadow_saturation=0.4), Look()),
        (Look(0.01, 2, **curves, **local, blue_mix=0.2, wraps=1), Look(**curves, **local, noise=0.05)),
        (Look(paper=0.8, dimmest_paper=0.2, **curves, noise=0.02), Look(saturation=0.999)),
    ]:
        source, results = random_source(rng, (37, 75), layout, dtype), []
        looks = np.array([numbers_of(first), numbers_of(second)], float)[..., None] * LOOK_UNIT
        for each in mine, plain:
            own = on(each, source)
            cells = each.decide_looks(own, None, None, Options())[1]
            outs = each.xp.empty_like(own.pixels), None if own.chroma is None else each.xp.empty_like(own.chroma)
            each.apply_looks(own, each.put(looks), cells, *outs)
            results.append([to_host(out) for out in outs if out is not None])
        for found, expected in zip(*results, strict=True):
            assert_array_equal(found, expected)


def applied(source, look):
    backend, looks = get_backend("cpu"), np.array([numbers_of(look)], float)[..., None] * LOOK_UNIT
    outs = np.empty_like(source.pixels), None if source.chroma is None else np.empty_like(source.chroma)
    backend.apply_looks(source, looks, backend.decide_looks(source, None, None, Options())[1], *outs)
    return outs


def test_tables_give_what_the_curves_give_when_worked_out(rng):
    """Floats take no tables. With a gain of 4, half a step of a table is an eighth of a level."""
    look = Look(red=Curve(0.02, 3, 1.3), green=Curve(0, 2, 2), blue=Curve(0.1, 1, 0.6), red_mix=0.3, blue_mix=0.07)
    codes = rng.integers(0, 256, (1, 40, 50, 3), np.uint8)
    results = [applied(Source(pixels, 0.0, 255.0), look)[0] for pixels in (codes, codes.astype(np.float32))]
    assert abs(results[0] - results[1]).max() < 0.5 + 0.125


@pytest.mark.parametrize("top", [219, 1023])
def test_yuv_goes_through_its_tables_as_the_formulas_say_even_outside_the_gamut(rng, top):
    """With a gain of 4, the roundings of places add up to half a level of 8 bits, or two of 10."""
    curves, dtype = [(0.02, 3, 1.3), (0, 2, 2), (0.1, 1, 0.6)], np.uint8 if top < 256 else np.uint16
    codes, chroma = rng.integers(0, top + 1, (1, 20, 40, 1), dtype), rng.integers(0, top + 1, (1, 2, 20, 40), dtype)
    source = Source(codes, 0.0, float(top), chroma=chroma, coding=Coding.of(0.2126, 0.0722, top // 2, top, top))
    found = applied(source, Look(0, 1, 0, 1, 0.3, 0.07, *(Curve(*each) for each in curves)))[0]
    for y, x in np.ndindex(20, 40):
        luma, (blue, red) = codes[0, y, x, 0] / top, (chroma[0, :, y, x] / top - top // 2 / top) * (1.8556, 1.5748)
        colors = np.array([red, -(0.2126 * red + 0.0722 * blue) / 0.7152, blue])
        red, green, blue = luma + colors * min(1, (1 - luma) / (colors.max() + 1e-9), luma / (1e-9 - colors.min()))
        mixed = 0.7 * red + 0.3 * green, green, 0.93 * blue + 0.07 * green
        levels = [tone.curve(level, *each) for level, each in zip(mixed, curves, strict=True)]
        assert abs(found[0, y, x, 0] - top * np.dot(levels, (0.2126, 0.7152, 0.0722))) < 0.5 + top / 500


def test_rgb_is_denoised_as_the_formulas_say(rng):
    pixels, noise = rng.normal(0.5, 0.04, (1, 24, 32, 3)).astype(np.float32), 0.025
    luma = pixels[0] @ (0.299, 0.587, 0.114)
    planes = np.stack([luma, pixels[0, ..., 0] - luma, pixels[0, ..., 2] - luma])
    found = applied(Source(pixels, 0.0, 1.0), Look(noise=noise))[0][0]
    for y, x in np.ndindex(16, 24):
        wide, near = luma[y + 2 : y + 7, x + 2 : x + 7], luma[y + 3 : y + 6, x + 3 : x + 6].mean()
        ratio = wide.var() / (2 * noise) ** 2
        new = wide.mean() + (near - wide.mean()) * ratio / (ratio + 0.25) + (wide[2, 2] - near) / (1 + ratio**-2)
        blocks = planes[:, y & ~1 :, x & ~1 :][:, :10, :10]
        means, ratio = blocks.mean((1, 2)), blocks.var((1, 2)).sum() / (4 * noise) ** 2
        _, red, blue = means + (planes[:, y + 4, x + 4] - means) / (1 + ratio**-2)
        assert_allclose(found[y + 4, x + 4, ::2], (new + red, new + blue), atol=2e-5)


@pytest.mark.parametrize("shape", [(23, 16), (40, 33), (9, 47), (1, 64)])
def test_denoising_is_the_same_wherever_threads_and_pieces_begin(monkeypatch, rng, shape):
    dark = (SPOILT["dark"][30::4, ::4][: shape[0], : shape[1]] + rng.integers(0, 4, (*shape, 3))).astype("u1")
    expected = auto_enhance(dark, denoise=3, backend="numpy")
    assert (expected != auto_enhance(dark, denoise=0)).any()
    monkeypatch.setattr(threads, "GRAIN", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: 7)
    assert_array_equal(auto_enhance(dark, denoise=3, backend="cpu"), expected)
    assert_array_equal(auto_enhance(da.from_array(dark, (13, 15, 3)), denoise=3, backend="cpu"), expected)


def test_any_curve_rises_from_black_to_white(rng):
    levels = np.linspace(0, 1, 200)
    for black, gain, bend in zip(
        rng.random(200) ** 3 * 0.99, 2 ** rng.uniform(0, 8, 200), 2 ** rng.uniform(-3, 6, 200), strict=True
    ):
        found = [tone.curve(level, black, gain, bend) for level in levels]
        assert found[0] == pytest.approx(0, abs=1e-9) and found[-1] == pytest.approx(1) and np.diff(found).min() > 0


def test_a_wrong_kind_is_refused_with_the_right_ones():
    assert KINDS[int(whole.DOCUMENT)] == "document"
    with pytest.raises(ValueError, match=r"kind is 'foggy'.*fog"):
        auto_enhance(GOOD, kind="foggy")


def test_each_option_turns_its_part_down():
    assert auto_enhance(dark(), max_gain=2).mean() < 2.1 * dark().mean()
    assert psnr(GOOD, auto_enhance(hazy(), dehaze=0)) < psnr(GOOD, auto_enhance(hazy())) - 1
    reds = [auto_enhance(SPOILT["under water"], balance=amount)[..., 0].mean() for amount in (0, 1, 2)]
    assert reds[0] + 5 < reds[1] < reds[2] - 5
    means = [auto_enhance(dark(), strength).mean() for strength in (0, 0.3, 0.6, 1, 2)]
    assert means == sorted(means)


@pytest.mark.parametrize("kind", SPOILT)
def test_the_result_is_continuous_in_the_picture(kind):
    """In steps of about a third of a level, from the original to the spoilt picture."""
    good, spoilt = GOOD[::4, ::4] / 255, SPOILT[kind][::4, ::4] / 255
    results = np.array([auto_enhance(good + share * (spoilt - good)) for share in np.linspace(0, 1, 300)])
    assert 255 * abs(np.diff(results, axis=0)).mean(axis=(1, 2, 3)).max() < 3


def test_every_type_and_channel_order_gives_the_same_picture():
    expected = auto_enhance(hazy())
    assert_allclose(auto_enhance(hazy() / np.float32(255)) * 255, expected, atol=1)
    assert_allclose(auto_enhance(hazy().astype(np.uint16) * 257) / 257, expected, atol=1)
    assert_array_equal(auto_enhance(hazy()[..., ::-1], bgr=True)[..., ::-1], expected)
    with_alpha = auto_enhance(np.dstack([hazy(), GOOD[..., 0]]))
    assert_array_equal(with_alpha, np.dstack([expected, GOOD[..., 0]]))


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize("picture", [GREY, GOOD], ids=["grey", "RGB"])
def test_shallow_data_in_16_bits_comes_out_at_full_scale(picture, bits):
    result = auto_enhance(picture.astype(np.uint16) << bits - 8)
    assert result.max() > 65000 and change(picture, result / 257) < 3


def test_deep_grey_stills_are_not_denoised_by_default():
    measured = dark(GREY).astype(np.uint16) * 16
    found, plain, denoised = (
        auto_enhance(measured, denoise=amount, levels=4096, max_gain=8) for amount in (None, 0, 1)
    )
    assert_array_equal(found, plain)
    assert (found != denoised).any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40, 3), (33, 2), (20, 20, 3)])
@pytest.mark.parametrize("level", [0, 9, 255])
def test_a_flat_frame_of_any_size_is_unchanged(backend, shape, level):
    assert (auto_enhance(np.full(shape, level, np.uint8), channel_axis=-1 if len(shape) == 3 else None) == level).all()


def test_nan_and_masked_pixels_do_not_count(backend):
    picture, mask = dark(GREY)[::4, ::4] / np.float32(255), np.indices((64, 64))[1] < 40
    holed = auto_enhance(np.where(mask, picture, np.nan))
    assert_array_equal(np.isnan(holed), ~mask)
    masked = auto_enhance(np.where(mask, picture, 1), mask=mask, denoise=0)
    assert masked[:, :24].mean() == pytest.approx(holed[:, :24].mean(), rel=0.05) and holed[mask].mean() > 0.3


def test_smoothing_keeps_a_blinking_light_from_pumping():
    frames = np.stack([dark(GREY)] * 60)
    frames[np.arange(60) // 5 % 2 == 1, :40, :60] = 250
    alone, smoothed = (
        abs(np.diff(gpuhist.Pipeline("auto_enhance", smoothing)(frames)[20:, 100:].mean(axis=(1, 2)))).mean()
        for smoothing in (0, 15)
    )
    assert smoothed < alone / 4
