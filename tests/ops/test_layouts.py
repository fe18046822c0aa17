"""Every operation gives the same on every layout, and the fused paths give what their formulas do."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist
from bench import matrix
from gpuhist.backends import threads
from gpuhist.backends.cpu.box import floats
from gpuhist.ops.registry import OPERATIONS

from ..slow import noise, windows


def picture(rng, shape, dtype):
    return (
        noise(rng, shape, 65536) / np.float32(65535)
        if dtype == "float32"
        else noise(rng, shape, np.iinfo(dtype).max + 1)
    )


def test_no_operation_escapes_the_benchmark():
    assert {case.operation for case in matrix.CASES} == set(OPERATIONS)


@pytest.mark.parametrize("case", matrix.CASES, ids=lambda case: case.operation + case.label)
def test_channels_first_gives_what_channels_last_does(rng, backend, case):
    function, dtype = OPERATIONS[case.operation], case.types[-1]
    last = picture(rng, (2, 7, 11, 3), dtype)
    first = np.ascontiguousarray(last.transpose(0, 3, 1, 2))
    for options in [{}, {"color": "channels"}][: 1 + ("color" in inspect.signature(function).parameters)]:
        expected = np.asarray(function(last, *case.arguments(last), backend="numpy", **options))
        for image, axis in [(last, -1), (first, 1)]:
            found = np.asarray(function(image, *case.arguments(image), channel_axis=axis, backend=backend, **options))
            assert_allclose(
                found if found.shape == expected.shape else np.moveaxis(found, -3, -1), expected, 1e-5, 2e-4
            )


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("shape", [(2, 5, 9, 3), (1, 5, 9, 4), (2, 40, 1, 3), (1, 1, 1, 3)])
@pytest.mark.parametrize(
    "steps", [["equalize"], ["log:color=channels"], ["median:size=3", "log:color=gain", "auto_enhance"]]
)
def test_any_layout_in_and_any_layout_out(rng, backend, dtype, shape, steps):
    image, pipeline = picture(rng, shape, dtype), gpuhist.Pipeline(steps, backend=backend)
    expected = pipeline(image)
    layouts = [
        np.copy,
        lambda x: x.transpose(0, 3, 1, 2).copy().transpose(0, 2, 3, 1),
        lambda x: x.repeat(2, 2)[:, :, ::2],
    ]
    for laid_out in layouts:
        for clip in (False, True):
            for out in (other(np.zeros_like(image)) for other in layouts):
                assert_array_equal(pipeline(laid_out(image), out=out, clip=clip), expected)
        assert_array_equal(pipeline(given := laid_out(image), out=given), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_a_value_off_the_scale_is_found_wherever_it_lies(rng, monkeypatch, dtype):
    monkeypatch.setattr(threads, "GRAIN", 1)
    options = {"value_range": (0, 99), "backend": "cpu"}
    for place in [0, 5002, *rng.integers(0, 5003, 20)]:
        image = np.ones((1, 5003), dtype)
        image[0, place] = 100
        if dtype == "float32":
            image[0, place - 1] = np.nan
        with pytest.raises(ValueError, match="holds 100"):
            gpuhist.log(image, **options)


def test_a_float_table_keeps_nan_and_levels_that_stay(rng, backend):
    image = rng.random((3, 40, 50), np.float32)
    image[rng.random(image.shape) < 0.02] = np.nan
    tables = np.where(rng.random((3, 100)) < 0.3, np.arange(100), rng.integers(0, 100, (3, 100)))
    levels = np.rint(np.nan_to_num(image).astype(float) * 99).astype(int)
    new = np.take_along_axis(tables, levels.reshape(3, -1), 1).reshape(image.shape)
    expected = np.where((new == levels) | np.isnan(image), image, (new / 99).astype(np.float32))
    assert_array_equal(gpuhist.apply_lut(image, tables, backend=backend), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "holes"])
@pytest.mark.parametrize("shape", [(2, 3, 2), (2, 30, 101), (1, 400, 190), (2, 19, 45, 3)])
def test_moments_and_contrast_follow_their_formulas(rng, backend, dtype, shape):
    image = picture(rng, shape, dtype.replace("holes", "float32"))
    if dtype == "holes":
        image.flat[::7] = np.nan
    exact, options = image.astype(float), {"backend": backend, "channel_axis": -1 if len(shape) > 3 else None}
    assert_allclose(gpuhist.moment(image, 1, **options), np.nanmean(exact, axis=(1, 2)), 1e-12)
    assert_allclose(gpuhist.moment(image, 2, **options), np.nanvar(exact, axis=(1, 2)), 1e-10)
    gaps = [
        np.diff(exact, axis=1),
        np.diff(exact, axis=2),
        exact[:, 1:, 1:] - exact[:, :-1, :-1],
        exact[:, 1:, :-1] - exact[:, :-1, 1:],
    ]
    for count in (4, 8):
        squares = np.concatenate([gap.reshape(len(gap), -1, *shape[3:]) ** 2 for gap in gaps[: count // 2]], axis=1)
        assert_allclose(gpuhist.contrast(image, count, **options), np.nanmean(squares, axis=1), 1e-12)


def test_sums_of_the_largest_values_do_not_overflow():
    for dtype in (np.uint8, np.uint16):
        image, top = np.zeros((3, 1 << 17), dtype), float(np.iinfo(dtype).max)
        image[1] = top
        assert_allclose(gpuhist.moment(image, 2, backend="cpu"), top**2 * 2 / 9, 1e-14)
        assert_allclose(
            gpuhist.contrast(np.tile(image.T, 30)[:5000], backend="cpu"),
            top**2 * 5000 * 60 / (5000 * 89 + 4999 * 90),
            1e-14,
        )
        assert_allclose(gpuhist.contrast(image, backend="cpu"), top**2 * 2 / 5, 1e-5)


@pytest.mark.parametrize("size", [3, (1, 27), (26, 1), 9])
@pytest.mark.parametrize("border", ["reflect", "constant"])
@pytest.mark.parametrize("kind", ["flats", "faint", "offset", "hot pixel", "signed"])
def test_float32_windows_are_right_however_small_beside_the_frame(rng, monkeypatch, size, border, kind):
    image = rng.random((2, 40, 70, 3), np.float32)
    if kind == "flats":
        image[:, 5:30, :50], image[:, 20:, 30:], image[0, 12, 12] = 0, 0.3, 1e-30
    elif kind == "faint":
        image[:, :11, :28] *= 1e-7
    elif kind == "hot pixel":
        image[1, 9, 9] = 1e9
    else:
        image = image / 1000 + 500 if kind == "offset" else image - 0.5
    planes = image.transpose(0, 3, 1, 2).copy()
    around = np.array([[windows(plane.astype(float), size, border) for plane in frame] for frame in planes])
    alone = gpuhist.local_stats(planes, size, border, backend="cpu")
    for mean, variance in (alone, np.moveaxis(gpuhist.local_stats(image, size, border, backend="cpu"), -1, -3)):
        assert_allclose(mean, around.mean(axis=-1), rtol=2e-7)
        assert_allclose(variance, (around - around[..., :1]).var(axis=-1), rtol=1e-6, atol=1e-45)
    monkeypatch.setattr(threads, "GRAIN", 1)
    monkeypatch.setattr(threads, "thread_count", lambda: 5)
    assert_array_equal(gpuhist.local_stats(planes, size, border, backend="cpu"), alone)


def test_black_bars_do_not_send_a_frame_to_the_slow_method(rng):
    image = rng.random((1, 90, 120), np.float32)
    image[:, :30] = 0
    assert not floats.float32_stats(
        image, gpuhist.backends.Window(15, 15, "reflect"), *np.empty((2, *image.shape), "f4")
    )[0]


def test_a_curve_through_very_many_points(rng, backend):
    image, knots = rng.random((9, 40), np.float32), np.sort(rng.random((2, 60)))
    expected = np.interp(image, np.r_[0, knots[0], 1], np.r_[0, knots[1], 1])
    assert_allclose(gpuhist.piecewise(image, knots.T, backend=backend), expected, atol=1e-5)
