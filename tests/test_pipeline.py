"""Chains of steps, and their steadiness over time."""

import pickle

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_array_equal

import gpuhist
from gpuhist import Pipeline, Step

from .slow import noise

STATISTICAL = ["equalize", "clahe:tiles=4", "stretch", "local_enhance:mean_range=0..0.9"]


def dull(photo, low=70):
    return (getattr(skimage.data, photo)()[:288:3, :384:3] * 0.3 + low).astype(np.uint8)


def blinking(count=60):
    frames = np.stack([dull("camera")] * count)
    frames[np.arange(count) // 3 % 2 == 1, :30, :41] = 250
    return frames


def flicker(frames):
    return np.abs(np.diff(frames[:, 30:].mean(axis=(1, 2)))).mean()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("clahe: clip_limit = 3, tiles=4x8", {"clip_limit": 3, "tiles": (4, 8)}),
        ("stretch:in_range=(-1.5,2e2),color=gain", {"in_range": (-1.5, 200), "color": "gain"}),
        ("homomorphic:keep_brightness=False,shape=butterworth", {"keep_brightness": False, "shape": "butterworth"}),
        ("piecewise:points=60,20;180,240", {"points": ((60, 20), (180, 240))}),
        ("local_equalize:size=9,clip_limit=none", {"size": 9, "clip_limit": None}),
    ],
)
def test_steps_as_text(text, options):
    step = Step(text)
    assert step.options == options
    assert Step(str(step)) == step == pickle.loads(pickle.dumps(step))


@pytest.mark.parametrize("levels", [256, 1024])
def test_fused_steps_equal_steps_in_turn(backend, rng, levels):
    frames, mask = noise(rng, (3, 20, 21), levels), rng.random((20, 21)) < 0.7
    steps = [
        "gamma:exponent=0.6",
        "equalize",
        "bit_planes:keep=7,6,5,1",
        "stretch",
        "median:size=3",
        "log",
        "equalize:method=opencv",
    ]
    expected = frames
    for step in map(Step, steps):
        counting = {"mask": mask} if step.name in ("equalize", "stretch", "median") else {}
        expected = getattr(gpuhist, step.name)(expected, **step.options, **counting, levels=levels)
    assert_array_equal(Pipeline(steps, levels=levels)(frames, mask=mask), expected)
    assert_array_equal(
        Pipeline([*steps, "pseudocolor"], levels=levels)(frames, mask=mask),
        gpuhist.pseudocolor(expected, levels=levels),
    )


@pytest.mark.parametrize("step", ["equalize", "clahe"])
def test_a_blinking_patch_leaves_the_background_steady(backend, step):
    frames = blinking()
    assert flicker(Pipeline(step)(frames)) > 6 * flicker(Pipeline(step, smoothing=15)(frames))


def test_deflicker(backend, rng):
    frames = (dull("camera") * rng.uniform(0.9, 1.1, (60, 1, 1)) + 0.5).astype(np.uint8)
    result = Pipeline("deflicker")(frames)
    assert flicker(frames) > 6 * flicker(result)
    assert result[-1].std() == pytest.approx(frames.std(axis=(1, 2)).mean(), rel=0.05)
    assert_array_equal(Pipeline("deflicker")(frames[[0, 0, 0]]), frames[[0, 0, 0]])


def test_pixels_are_never_blended():
    frames = blinking(12)
    for before, after in zip(frames, Pipeline("equalize", smoothing=15)(frames), strict=True):
        assert len(np.unique(before.astype(int) * 256 + after)) == len(np.unique(before))


@pytest.mark.parametrize("step", [*STATISTICAL, "deflicker"])
def test_the_first_frame_after_a_cut_is_unsmoothed(backend, rng, step):
    scenes = [
        dull("camera"),
        dull("coins"),
        dull("coins")[::-1, ::-1],
        rng.integers(20, 60, (96, 128)),
        rng.integers(150, 220, (96, 128)),
    ]
    frames = np.stack(scenes).astype(np.uint8).repeat(3, axis=0)
    assert_array_equal(Pipeline(step, smoothing=15)(frames)[::3], [Pipeline(step)(frame) for frame in frames[::3]])


@pytest.mark.parametrize("motion", ["object", "pan"])
def test_motion_is_no_cut(motion):
    wide = (skimage.data.camera()[100:400:3, ::2] * 0.3 + 70).astype(np.uint8)
    frames = np.stack([wide[:, 3 * index * (motion == "pan") :][:, :128] for index in range(30)])
    for index, frame in enumerate(frames if motion == "object" else []):
        frame[20:80, max(0, 8 * index - 60) : 8 * index] = 240
    same = (Pipeline("clahe", smoothing=15)(frames) == gpuhist.clahe(frames)).all(axis=(1, 2))
    assert same.tolist() == [True] + [False] * 29


@pytest.mark.parametrize("step", ["equalize", "clahe", "stretch", "deflicker"])
@pytest.mark.parametrize("length", [10, 40])
def test_fades_do_not_flash(rng, step, length):
    gains = np.concatenate(
        [np.ones(10), np.linspace(1, 0, length), np.zeros(20), np.linspace(0, 1, length), np.ones(90)]
    )
    picture = dull("camera")
    frames = (picture * gains[:, None, None] + rng.random((len(gains), *picture.shape)) * 1.4).astype(np.uint8)
    means, dark = Pipeline(step, smoothing=15)(frames).mean(axis=(1, 2)), 20 + length
    assert np.diff(means[:dark]).max() < 4
    assert means[dark - 9 : dark + 9].max() < 2
    assert means.max() < 1.08 * means[0]
    assert np.abs(np.diff(means)).max() < 3 * means[0] / min(length, 20)
    assert means[-1] == pytest.approx(means[0], rel=0.03)


def test_smoothing_goes_by_timestamps():
    frames = blinking(12)
    assert_array_equal(
        Pipeline("equalize", 0.5)(frames, timestamps=np.arange(12) / 32), Pipeline("equalize", 16)(frames)
    )
    late = Pipeline("equalize", 0.5)(frames[:4], timestamps=[0, 0.03, 0.06, 60])
    assert_array_equal(late[3], gpuhist.equalize(frames[3]))
    with pytest.raises(ValueError, match="timestamps has 2 entries"):
        Pipeline("equalize", 1)(frames, timestamps=[0, 1])
