"""Black bars: a rectangle that holds for a scene. In doubt there are none."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist import Pipeline

from ..files.tools import clip, enhance, samples
from .scenes import SHAPE, SMOOTHING, Camera, at_gains, cameras
from .test_promises import SEEDS

BOXES = {"letterbox": [(14, 13), (0, 0)], "pillarbox": [(0, 0), (20, 20)], "both": [(9, 9), (21, 22)]}


def boxed(frames, box):
    (top, bottom), (left, right) = box
    return np.pad(frames, [(0, 0), *box]), np.s_[:, top : -bottom or None, left : -right or None]


def equalized(frames, bars=True):
    return Pipeline("equalize", SMOOTHING, bars=bars, backend="cpu")(frames)


@pytest.fixture(params=cameras(("dull", "bright", "dark", "noisy"), SEEDS), ids=str)
def camera(request):
    return Camera(*request.param)


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
def test_bars_stay_as_they_are_and_do_not_count(camera, box):
    picture = camera.film([camera.scene()] * 4, frozen=True)
    frames, inside = boxed(picture, box)
    assert_array_equal(equalized(frames), boxed(gpuhist.equalize(picture), box)[0])
    assert_array_equal(equalized(frames, bars=False)[inside], gpuhist.equalize(frames)[inside])


@pytest.mark.parametrize("step", ["clahe", "homomorphic"])
def test_windows_see_the_picture_mirrored_into_the_bars(backend, step):
    camera = Camera("dull", 8, 0)
    picture = camera.film([camera.scene()] * 2, frozen=True)
    frames, inside = boxed(picture, BOXES["both"])
    mirrored = Pipeline(step)(np.pad(picture, [(0, 0), *BOXES["both"]], "symmetric"))
    assert_array_equal(Pipeline(step, 5)(frames, out=frames), boxed(mirrored[inside], BOXES["both"])[0])


def test_they_hold_through_shadow_and_subtitles(camera):
    lights = np.array([camera.scene()] * 30)
    for time in range(30):
        lights[time, :time] *= np.linspace(0, 1, time)[:, None]  # the top of the picture sinks into black
    frames, inside = boxed(camera.film(lights), BOXES["letterbox"])
    frames[10:20, -9:-3, 30:90:2] = 235 * camera.unit
    outside = np.ones(frames.shape, bool)
    outside[inside] = False
    result = Pipeline("gamma:exponent=0.3", SMOOTHING)(frames)
    assert_array_equal(result, np.where(outside, frames, gpuhist.gamma(frames, 0.3)))


def test_they_go_and_come_with_cuts(camera):
    full, (narrow, inside) = (
        camera.film([camera.scene((SHAPE[0] + 27, SHAPE[1]))] * 6, frozen=True),
        boxed(camera.film([camera.scene()] * 6, frozen=True), BOXES["letterbox"]),
    )
    result = equalized(np.concatenate([full, narrow, full]))
    assert_array_equal(result[6:12][inside], gpuhist.equalize(narrow[inside]))
    assert_array_equal(result[12:], gpuhist.equalize(full))


def not_bars(camera):
    y, x = np.indices(SHAPE)
    scene, lamps = camera.scene(), Camera("sparse", 8, camera.seed).scene()
    skyline = 30 + np.repeat(camera.rng.integers(-12, 12, SHAPE[1] // 8), 8)
    return {
        "a round field": scene * ((y - 48) ** 2 + (x - 64) ** 2 < 40**2),
        "a night sky": scene * (y > skyline),
        "a level horizon": scene * (y > 30),
        "a small window": scene * (abs(y - 48) < 9) * (abs(x - 64) < 12),
        "lamps": lamps,
        "lamps above and below a band": np.where(abs(y - 48) < 25, scene, lamps),
    }


def test_dark_scenes_have_none(camera):
    for name, light in not_bars(camera).items():
        frames = camera.film(at_gains(light, [1] * 6))
        frames[:, light < 0.01] = 0
        assert_array_equal(equalized(frames), equalized(frames, bars=False), name)


@pytest.mark.parametrize(("dtype", "levels"), [(np.uint8, 256), (np.uint16, 1024)])
def test_the_contour_of_a_slow_gradient_is_no_edge(backend, dtype, levels):
    band = (40 - abs(np.indices(SHAPE)[0] - 48)).clip(0) * levels / 1024
    frames = np.stack([band.astype(dtype)] * 2)
    assert_array_equal(Pipeline("equalize", SMOOTHING, levels=levels)(frames), gpuhist.equalize(frames, levels=levels))


def test_no_bars_turns_them_off(tmp_path):
    lift = "stretch:in_range=0..200,out_range=50..200"
    source = clip(tmp_path / "in.mkv", "-vf", "lutyuv=y=val/2+60,pad=96:96:0:16", "-c:v", "ffv1")
    for name, flags, is_black in [("kept.mkv", [], True), ("whole.mkv", ["--no-bars"], False)]:
        enhance(source, tmp_path / name, "-s", lift, "--lossless", *flags)
        assert (samples(tmp_path / name)[: 96 * 16] == 16).all() == is_black
    gpuhist.enhance_file(source, tmp_path / "keyword.mkv", lift, lossless=True, bars=False)
    assert_array_equal(samples(tmp_path / "keyword.mkv"), samples(tmp_path / "whole.mkv"))
