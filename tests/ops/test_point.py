import math

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from ..slow import noise

pytestmark = pytest.mark.usefixtures("backend")

RAMP = np.arange(256, dtype=np.uint8)[None]
CURVES = {
    "gamma:exponent=0.45,gain=1.1": lambda f, top: top * 1.1 * (f / top) ** 0.45,
    "log": lambda f, top: top * math.log(1 + f) / math.log(top + 1),
    "stretch:in_range=40..200,out_range=250..10": lambda f, top: 250 - (min(max(f, 40), 200) - 40) * 1.5,
    "piecewise:points=50x10/150x230": lambda f, top: np.interp(f, [0, 50, 150, top], [0, 10, 230, top]),
    "window:low=20,high=148": lambda f, top: top * (f - 20) / 128 if 20 <= f < 148 else 0,
    "level_slice:low=20,high=148": lambda f, top: top if 20 <= f < 148 else 0,
    "bit_planes:keep=7,5,0": lambda f, top: f & 0b10100001,
}


@pytest.mark.parametrize("text", CURVES)
@pytest.mark.parametrize("top", [255, 1023])
def test_curves_follow_their_formulas(text, top):
    step, exact = gpuhist.Step(text), np.minimum([[CURVES[text](f, top) for f in range(top + 1)]], top)
    operation, ramp = getattr(gpuhist, step.name), np.arange(top + 1)[None]
    assert_array_equal(operation(ramp, **step.options, levels=top + 1), np.floor(np.round(exact, 9) + 0.5))
    if step.name != "bit_planes":
        assert_allclose(operation(ramp * 1.0, **step.options, value_range=(0, top), levels=top + 1), exact, atol=1e-9)


def test_gamma_neither_wraps_nor_drifts():
    assert gpuhist.gamma(RAMP, 1, 1.1)[0, 255] == 255
    assert_array_equal(gpuhist.gamma(RAMP, 1), RAMP)
    signed = np.arange(-32768, 32768, dtype=np.int16)[None]
    assert_array_equal(gpuhist.gamma(signed, 1), signed)


def test_stretch_takes_numpys_percentiles_of_each_frame(rng):
    frames = noise(rng, (3, 20, 21), 65536)
    frames[2] = 900
    result = gpuhist.stretch(frames, percentiles=(3, 90))
    for frame, done in zip(frames[:2], result, strict=False):
        assert_allclose(done, np.interp(frame, np.percentile(frame, (3, 90)), (0, 65535)), atol=0.5001, rtol=0)
    assert_array_equal(result[2], 900)


def test_bit_planes_change_the_histogram_as_the_textbook_says():
    high, low = (gpuhist.histogram(gpuhist.bit_planes(RAMP, keep)) for keep in (range(4, 8), range(4)))
    assert_array_equal(high[::16], [16] * 16)
    assert_array_equal(low[:16], [16] * 16)


@pytest.mark.parametrize("name", ["viridis", "inferno", "turbo"])
def test_pseudocolor_matches_matplotlib(name):
    expected = matplotlib.colormaps[name](RAMP)[..., :3] * 255
    assert_allclose(gpuhist.pseudocolor(RAMP, name), expected, atol=0.5)
    assert_allclose(gpuhist.pseudocolor(RAMP / 255, name, bgr=True), expected[..., ::-1], atol=0.5)


@pytest.mark.parametrize("ends", [(0, 1), (-3, 300)])
@pytest.mark.parametrize(
    "step",
    [
        *(f"gamma:exponent={exponent},gain=1.1" for exponent in (0.05, 0.45, 0.5, 1, 2, 2.4, 30)),
        *("log", "stretch", "stretch:in_range=0.2..0.7,out_range=1..0", "window:low=0.25,high=0.5"),
        *("level_slice:low=0.25,high=0.5", "piecewise:points=0.2x0.5/0.2x0.6/0.9x0.1"),
    ],
)
def test_float32_curves_agree_with_float64(backend, rng, step, ends):
    image = (rng.random((2, 31, 41)) ** 4 * (ends[1] - ends[0]) + ends[0]).astype(np.float32)
    image[0, 0, :5] = *ends, np.nan, 0.25, 0.5
    pipeline = gpuhist.Pipeline(step, value_range=ends)
    expected = pipeline(image.astype(np.float64), backend="numpy")
    np.testing.assert_allclose(pipeline(image), expected, atol=(4e-6 if "=30" in step else 1e-6) * (ends[1] - ends[0]))
