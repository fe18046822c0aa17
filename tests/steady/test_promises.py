"""The promises of docs/steady-video.md, over generated scenes and events."""

import json
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist import Pipeline

from ..files.tools import run, tool
from .scenes import KINDS, SHAPE, SMOOTHING, Camera, at_gains, cameras, flicker, with_patch

SEEDS = range(int(os.environ.get("GPUHIST_TEST_SEEDS", 1)))
STEPS = {
    "equalize": ["equalize"],
    "stretch": ["stretch"],
    "clahe": ["clahe:tiles=3"],
    "chain": ["stretch:percentiles=0.05..99.95", "clahe:clip_limit=1.2,tiles=6"],
}
SETTLED = 6 * SMOOTHING


@pytest.fixture(params=cameras(seeds=SEEDS), ids=lambda each: "-".join(map(str, each)))
def camera(request):
    return Camera(*request.param)


@pytest.fixture(params=STEPS)
def steps(request):
    return STEPS[request.param]


def smoothed(steps, frames, smoothing=SMOOTHING):
    return Pipeline(steps, smoothing, backend="cpu")(frames)


def plain(steps, frames):
    return Pipeline(steps, backend="cpu")(frames)


def pasts(camera, scene):
    """What may come before a steady scene."""
    wide, rng = camera.scene((SHAPE[0], 3 * SHAPE[1])), camera.rng
    wide[:, -SHAPE[1] :] = scene
    wide[:, : -SHAPE[1]] *= 2.5
    return {
        "another scene": [camera.scene()] * 5,
        "dimming": at_gains(scene, np.linspace(3, 1, 25)),
        "a light switched off": at_gains(scene, [2] * 6),
        "a fade from black": at_gains(scene, [0] * 6 + list(np.linspace(0, 1, 20))),
        "a cut from black": at_gains(scene, [0] * 6),
        "a pan into shade": [wide[:, left : left + SHAPE[1]] for left in range(0, 2 * SHAPE[1], 8)],
        "a patch": with_patch([scene] * 30, slice(None)),
        "flashes": at_gains(scene, rng.choice([1, 1, 1, 1.1, 3, 0], 25)),
    }


def test_it_settles(camera, steps):
    scene = camera.scene()
    for name, past in pasts(camera, scene).items():
        frames = camera.film([*past, *[scene] * (SETTLED + 1)], frozen=True)
        assert_array_equal(smoothed(steps, frames)[-1], plain(steps, frames[-1]), name)


def test_it_settles_under_fresh_noise(camera, steps):
    """Noise moves the unsmoothed result too, so here it is the mean over many frames that must agree."""
    scene = camera.scene()
    frames = camera.film(at_gains(scene, [0] * 5 + list(np.linspace(0, 1, 10)) + [1] * (SETTLED + 60)))
    ours, theirs = (
        result[-60:].mean(axis=(1, 2)) / camera.unit for result in (smoothed(steps, frames), plain(steps, frames))
    )
    assert abs(ours.mean() - theirs.mean()) <= max(1, theirs.std() / 2)


def test_it_adds_no_flicker(camera, steps):
    scene, rng, time = camera.scene(), camera.rng, np.arange(60)
    for name, lights in {
        "noise alone": [scene] * 60,
        "exposure that flickers": at_gains(scene, rng.uniform(0.9, 1.1, 60)),
        "exposure that flickers a little": at_gains(scene, rng.uniform(0.98, 1.02, 60)),
        "the beat of a lamp": at_gains(scene, 1 + 0.08 * np.sin(time / 2)),
        "steps of exposure": at_gains(scene, 1 + 0.15 * (time // 10 % 2)),
        "flashes": at_gains(scene, 1 + 0.5 * (time % 9 == 5)),
        "a patch, and flicker": with_patch(at_gains(scene, rng.uniform(0.95, 1.05, 60)), time // 5 % 2 == 1),
    }.items():
        frames = camera.film(lights)
        ours, theirs = flicker(smoothed(steps, frames), camera), flicker(plain(steps, frames), camera)
        assert ours <= 1.1 * theirs + 0.25, name


@pytest.mark.parametrize("period", [1, 2, 3, 5])
def test_it_steadies_the_background_of_a_blinking_patch(camera, steps, period):
    frames = camera.film(with_patch([camera.scene()] * 90, np.arange(90) // period % 2 == 1), frozen=True)
    assert flicker(plain(steps, frames), camera) >= 6 * flicker(smoothed(steps, frames, 15), camera)


@pytest.mark.parametrize("other", KINDS)
def test_a_cut_gives_the_unsmoothed_result_at_once(camera, steps, other):
    before = Camera(other, camera.bits, camera.seed + 100)
    lead = before.film(with_patch([before.scene()] * 24, slice(8, 16)))
    frames = np.concatenate([lead, camera.film([camera.scene()] * 2)])
    assert_array_equal(smoothed(steps, frames)[24], plain(steps, frames[24]))


@pytest.mark.parametrize(("leap", "is_cut"), [(1.4, False), (1.8, True), (1 / 1.4, False), (1 / 1.8, True)])
def test_a_leap_of_brightness_is_a_cut_though_the_picture_stays(tmp_path, leap, is_cut):
    camera = Camera("dull", 8, 0)
    frames = camera.film(at_gains(camera.scene(), [1] * 10 + [leap] * 10))
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", "128x96", "-r", 10, "-i", "-"]
    tool("ffmpeg", *raw, "-c:v", "ffv1", "-color_range", "pc", tmp_path / "in.mkv", input=frames.tobytes())
    assert json.loads(run("inspect", tmp_path / "in.mkv", "--json").stdout)["cuts"] == [1.0] * is_cut


@pytest.mark.parametrize("direction", [1, -1], ids=["darker", "brighter"])
def test_deflicker_corrects_by_a_factor_of_at_most_1_6(direction):
    """The light changes too slowly for a cut, and the average is too long to follow it."""
    camera = Camera("dull", 16, 0)
    frames = camera.film(at_gains(camera.scene(), np.geomspace(1, 0.3, 60)[::direction]), frozen=True)
    factors = Pipeline("deflicker:frames=1000")(frames).mean(axis=(1, 2)) / frames.mean(axis=(1, 2))
    assert (factors**direction).max() == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize(("kind", "seen"), [("dull", 5), ("noisy", 5), ("dark", 7)])
def test_a_cut_from_black_is_seen_at_once_or_if_dim_two_frames_later(steps, kind, bits, seen):
    camera = Camera(kind, bits, 0)
    frames = camera.film(at_gains(camera.scene(), [0] * 5 + [1] * 3), frozen=True)
    assert_array_equal(smoothed(steps, frames)[seen:], plain(steps, frames[seen:]))


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_flash_leaves_no_trace(camera, steps, length):
    scene, start = camera.scene(), 20
    lights = with_patch([scene] * 30, slice(5, 12))  # so that the averages are not simply the last frame's
    half = np.arange(SHAPE[1]) < SHAPE[1] // 3
    for name, flash in {
        "slight": scene * 1.1,
        "strong": scene * 3,
        "white": scene + 255,
        "black": scene * 0,
        "in a part": scene + 60 * half,
        "dying away": at_gains(scene, [4, 2, 1.3][:length]),
    }.items():
        flashed = np.concatenate([lights[:start], np.broadcast_to(flash, (length, *SHAPE)), lights[start:]])
        frames = camera.film(flashed, frozen=True)
        without = smoothed(steps, np.delete(frames, np.s_[start : start + length], axis=0))
        errors = smoothed(steps, frames)[start + length + 2] - without[start + 2].astype(float)
        assert np.abs(errors).mean() <= 0.5 * camera.unit, name


@pytest.mark.parametrize("step", [*STEPS.values(), ["local_equalize:size=9"], ["equalize:method=exact"]], ids=str)
def test_black_stays_black(camera, step):
    scene = camera.scene()
    frames = camera.film(at_gains(scene, [0] * 4 + [1] * 8 + [0] * (SETTLED + 9)))
    black = np.r_[:4, 12 : len(frames)]
    assert_array_equal(smoothed(step, frames)[black], frames[black])


@pytest.mark.parametrize("length", [8, 30, 90])
def test_a_fade_stays_a_fade(camera, steps, length):
    ramp = list(np.linspace(0, 1, length + 1))
    frames = camera.film(at_gains(camera.scene(), [1] * 10 + ramp[::-1] + [0] * 5 + ramp + [1] * SETTLED))
    means, black = smoothed(steps, frames).mean(axis=(1, 2)) / camera.unit, 10 + length + 3
    # What noise alone does to the unsmoothed result of the steady scene is no turn in the fade.
    slack = 1 + np.ptp(plain(steps, frames[-SETTLED:]).mean(axis=(1, 2))) / camera.unit
    down, up = means[9:black], means[black : black + 3 + length]
    assert (down - np.minimum.accumulate(down)).max() <= slack
    assert (np.maximum.accumulate(up) - up).max() <= slack
    # It is no mere cut to black, and does not come up grey.
    source = frames.mean(axis=(1, 2)) / camera.unit
    for quarter in (10 + length * 3 // 4, black + 3 + length // 4):
        assert means[quarter] <= max(0.6 * means[:10].mean(), source[quarter]) + slack


@pytest.mark.parametrize("brightest", [8, 30])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_a_steady_picture_is_enhanced_however_dim(rng, steps, dtype, brightest):
    photons = rng.poisson(np.linspace(0.1, 0.4, SHAPE[1]) * brightest, SHAPE).astype(dtype)
    stars = np.zeros(SHAPE, dtype)
    stars[rng.integers(0, SHAPE[0], 90), rng.integers(0, SHAPE[1], 90)] = brightest - 2
    for frame in (photons, stars):
        assert_array_equal(smoothed(steps, [frame] * 3), [plain(steps, frame)] * 3)


def test_a_flat_frame_between_pictures_stays_as_it_is(camera):
    flat = np.full((6, *SHAPE), 180 * camera.unit, f"uint{camera.bits}")
    flat[:, 40, 9:20] += 1
    frames = np.concatenate([camera.film([camera.scene()] * 5), flat])
    assert_array_equal(smoothed("stretch:percentiles=0..100", frames)[5:], flat)


def test_steps_that_do_not_adapt_are_not_touched(camera):
    frames = camera.film(at_gains(camera.scene(), [*np.linspace(1, 0, 12), 0, *np.linspace(0, 1, 12)]))
    assert_array_equal(smoothed("gamma:exponent=0.4", frames), gpuhist.gamma(frames, 0.4))


def eventful(camera):
    """A short video with a patch, flicker, a flash, cuts, bars and fades."""
    first, second = camera.scene(), camera.scene()
    frames = camera.film(
        [
            *with_patch(at_gains(first, [1, 1, 1, 1, 1, 1, 1.02, 0.99, 1, 3, 1, 1]), slice(2, 7)),
            *at_gains(second, [1] * 5 + [0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0, 0, 0.02, 0.1, 0.3, 0.5] + [0.6] * 6),
        ]
    )
    frames[12:, :11] = frames[12:, -12:] = frames[12:, :, :9] = frames[12:, :, -9:] = 0
    return frames


@pytest.mark.parametrize("form", ["8 bits", "10 bits", "RGBA", "floats", "tiny"])
def test_batch_size_and_backend_change_nothing(backend, form):
    frames, options = eventful(Camera("dull", 8, 0))[:, ::2, 1::2], {}
    if form == "10 bits":
        frames, options = frames.astype(np.uint16) * 4, {"levels": 1024}
    elif form == "RGBA":
        frames = np.stack([frames, frames // 2, frames // 3, frames], axis=-1)
    elif form == "floats":
        frames, options = frames / np.float32(255), {"levels": 512}
    elif form == "tiny":
        frames = frames[:, ::7, ::5]
    steps = ["deflicker", "stretch", "equalize", "clahe:tiles=2", "local_enhance:mean_range=0..0.9"]
    if form == "floats":  # which agree only to rounding, and a later step would amplify that
        steps = ["equalize"]
    expected, pipeline = Pipeline(steps, 4, backend="numpy", **options)(frames), Pipeline(steps, 4, **options)
    assert_array_equal(np.concatenate([pipeline(part) for part in np.split(frames, [1, 2, 9, 9, 10, 17])]), expected)
    pipeline.reset()
    assert_array_equal(pipeline(frames, out=frames), expected)


@pytest.mark.parametrize("count", [2, 3, 7])
def test_the_number_of_threads_changes_nothing(monkeypatch, camera, count):
    frames = eventful(camera)
    expected = Pipeline(STEPS["chain"], 4, backend="numpy")(frames)
    monkeypatch.setattr("gpuhist.backends.threads.GRAIN", 1)
    monkeypatch.setattr("gpuhist.backends.threads.thread_count", lambda: count)
    assert_array_equal(Pipeline(STEPS["chain"], 4, backend="cpu")(frames), expected)


def test_inspect_lists_cuts_but_no_flash(tmp_path):
    first, second = (Camera(kind, 8, 0) for kind in ("dull", "dark"))
    frames = np.concatenate(
        [
            first.film(at_gains(first.scene(), [1] * 5 + [2] * 2 + [1] * 5)),
            second.film(at_gains(second.scene(), [0] * 6 + [1] * 6)),
        ]
    )
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", "128x96", "-r", 10, "-i", "-"]
    tool("ffmpeg", *raw, "-c:v", "ffv1", "-color_range", "pc", tmp_path / "in.mkv", input=frames.tobytes())
    assert json.loads(run("inspect", tmp_path / "in.mkv", "--json").stdout)["cuts"] == pytest.approx([1.2, 1.8])
