"""A step gives what its function gives, under every shared keyword, in memory and through Dask."""

import base64
import inspect
import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist
from gpuhist import Pipeline, Step
from gpuhist.ops.keywords import SHARED
from gpuhist.ops.registry import OPERATIONS, STEPS

from .register import CUBE, is_required

#: The shared keywords, the image's shape, its type and its scale.
CASES = {
    "plain": ({}, (2, 9, 10, 3), "u1", (0, 255)),
    "channels first": ({"channel_axis": 1}, (3, 3, 9, 10), "u1", (0, 255)),
    "channels from the end": ({"channel_axis": -3}, (4, 9, 10), "u1", (0, 255)),
    "no channels": ({"channel_axis": None}, (2, 9, 3), "u1", (0, 255)),
    **{mode: ({"color": mode}, (9, 10, 3), "u1", (0, 255)) for mode in ("luma", "gain", "channels", "lab")},
    "bgr": ({"bgr": True}, (9, 10, 3), "u1", (0, 255)),
    "levels": ({"levels": 1000}, (2, 9, 10), "u2", (0, 999)),
    "far from 0": ({"value_range": (10**9, 10**9 + 300)}, (9, 10), "i4", (10**9, 10**9 + 300)),
    "floats": ({"value_range": (-3, 300), "levels": 512}, (9, 10, 3), "f4", (-3, 300)),
    "clip": ({"levels": 300, "clip": True}, (9, 10, 3), "u2", (0, 400)),
    "mask": ({"mask": np.tri(9, 10, dtype=bool)}, (2, 9, 10), "u1", (0, 255)),
    "nodata": ({"nodata": 7, "value_range": (0, 255)}, (2, 9, 10, 3), "u1", (0, 255)),
    "alpha": ({"alpha": False}, (9, 10, 4), "u1", (0, 255)),
    "pool": ({"pool": True}, (2, 9, 10), "u1", (0, 255)),
    "out": ({"out": None}, (2, 9, 10, 4), "u1", (0, 255)),
    "backend": ({"backend": "cpu"}, (9, 10), "u1", (0, 255)),
}


def options_for(name, image, shared, low, high):
    """A value for each option that has no default."""
    rng, levels = np.random.default_rng(1), shared.get("levels", high - low + 1)
    values = {
        "size": (3, 4),
        "exponent": 0.6,
        "eps": 0.01,
        "percentile": 30,
        "function": np.sqrt,
        "points": [(low + 50, low + 20)],
        "low": low + 40,
        "high": low + 200,
        "keep": (7, 5, 1),
        "target": np.sqrt,
        "reference": rng.permuted(np.sort(image, axis=None).reshape(image.shape), axis=-1),
        "lut": CUBE if name == "color_lut" else rng.integers(0, levels, levels),
    }
    return {key: values[key] for key, option in STEPS[name].options.items() if is_required(option)}


def test_the_cases_cover_every_shared_keyword():
    assert {key for shared, *_ in CASES.values() for key in shared} == SHARED.keys()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", sorted(STEPS.keys() & OPERATIONS.keys()))
def test_a_step_equals_its_function(rng, name, case):
    (shared, shape, dtype, (low, high)), function = CASES[case], OPERATIONS[name]
    shared = {"backend": "numpy"} | {key: shared[key] for key in shared.keys() & inspect.signature(function).parameters}
    image = rng.integers(low, high, shape, endpoint=True).astype(dtype)
    if name == "bit_planes" and dtype == "f4":
        image, shared = image.astype("i2"), shared | {"levels": 304}
    if name in ("pseudocolor", "color_lut") and case == "alpha":  # bands have no luma or colour
        image = image[..., :3]
    options = options_for(name, image, shared, low, high)
    if (
        name == "local_mean"
    ):  # the step keeps the image's type, so the function's floats are rounded, from a small scale
        if shared.get("color") in ("luma", "gain", "lab"):
            image = image[..., :1]
        if dtype == "i4":
            expected = low + np.floor(function(image - low, **options, levels=301) + 0.5).astype(dtype)
        else:
            expected = function(image, **options, **shared)
            expected = (
                np.where(image == 7, 7, np.where(expected // 1 == 7, 8, expected)) if case == "nodata" else expected
            )
            expected = expected if dtype == "f4" else np.floor(expected + 0.5).astype(dtype)
    else:
        expected = function(image, **options, **shared)
    pipeline = Pipeline(Step(name, **options))
    if "out" in shared:
        out = np.empty_like(expected)
        assert pipeline(image, **shared | {"out": out}) is out
        assert_array_equal(out, expected, strict=True)
    assert_array_equal(pipeline(image, **shared), expected, strict=True)
    assert_array_equal(pipeline(da.from_array(image), **shared).compute(), expected, strict=True)


@pytest.mark.parametrize("border", ["reflect", "constant"])
@pytest.mark.parametrize("step", ["local_mean:size=3", "local_normalize:size=3", "local_enhance:std_range=0..9"])
def test_a_scale_far_from_zero_loses_no_level(backend, rng, step, border):
    image, pipeline = rng.integers(0, 101, (9, 10), np.int32), Pipeline(f"{step},border={border}")
    near, far = pipeline(image, levels=101), pipeline(image + 10**9, value_range=(10**9, 10**9 + 100))
    assert_array_equal(far[1:-1, 1:-1] - 10**9, near[1:-1, 1:-1])


@pytest.mark.parametrize("shape", [(1024,), (2, 1024), (2, 3, 1024), (1, 3, 1024)])
def test_a_table_sets_the_levels_and_colour_mode_of_its_step(backend, rng, shape):
    image, lut = rng.integers(0, 1024, (2, 9, 10, 3), np.uint16), rng.integers(0, 1024, shape)
    assert_array_equal(Pipeline(Step("apply_lut", lut=lut))(image), gpuhist.apply_lut(image, lut))
    if len(shape) == 3:
        tables = np.broadcast_to(lut, (2, 3, 1024))
        expected = tables[np.arange(2)[:, None, None, None], np.arange(3), image]
        assert_array_equal(gpuhist.apply_lut(image, lut), expected)


def test_a_reference_with_its_channels_last_fits_any_layout(rng, tmp_path):
    image, reference = (
        rng.integers(0, 256, (2, 9, 10, 3), np.uint8),
        rng.integers(0, (60, 150, 250), (7, 8, 3), np.uint8),
    )
    Image.fromarray(reference).save(tmp_path / "reference.png")
    expected = gpuhist.match(image, reference)
    for given in (reference, tmp_path / "reference.png"):
        pipeline = Pipeline(Step("match", reference=given))
        assert_array_equal(pipeline(np.moveaxis(image, -1, 1), channel_axis=1), np.moveaxis(expected, -1, 1))
    assert_array_equal(pipeline(image[..., ::-1], bgr=True), expected[..., ::-1])  # a file is always RGB


#: Made by release 0.1.0.
PICKLE = """
gASVjwEAAAAAAABdlCiMDWdwdWhpc3Quc3RlcHOUjAhfcmVidWlsZJSTlIwFY2xhaGWUfZQojApjbGlwX2xpbWl0lEsDjAV0aWxlc5RLBEsIhpSMBWNv
bG9ylIwEZ2FpbpR1hpRSlIwQZ3B1aGlzdC5waXBlbGluZZRoApOUKGgDjAlkZWZsaWNrZXKUfZSGlFKUaAOMBW1hdGNolH2UjAlyZWZlcmVuY2WUjBZu
dW1weS5fY29yZS5tdWx0aWFycmF5lIwMX3JlY29uc3RydWN0lJOUjAVudW1weZSMB25kYXJyYXmUk5RLAIWUQwFilIeUUpQoSwFLAksChpRoGYwFZHR5
cGWUk5SMAnUxlImIh5RSlChLA4wBfJROTk5K/////0r/////SwB0lGKJQwQACWP/lHSUYnOGlFKUaAOMC3BzZXVkb2NvbG9ylH2UjAhjb2xvcm1hcJSM
BW1hZ21hlHOGlFKUh5RHQBAAAAAAAACJfZQojAZsZXZlbHOUTQABjAxjaGFubmVsX2F4aXOUTnV0lFKUZS4=
"""


def test_stored_pickles_open(rng):
    step, pipeline = pickle.loads(base64.b64decode(PICKLE))
    assert step == Step("clahe", clip_limit=3, tiles=(4, 8), color="gain")
    steps = [
        "deflicker",
        Step("match", reference=np.array([[0, 9], [99, 255]], np.uint8)),
        "pseudocolor:colormap=magma",
    ]
    frames, same = rng.integers(0, 256, (5, 9, 3), np.uint8), Pipeline(steps, 4, bars=False, channel_axis=None)
    assert (pipeline.steps, pipeline.smoothing) == (same.steps, 4)
    assert_array_equal(pipeline(frames), same(frames))
