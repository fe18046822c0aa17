"""Colour in YUV planes, HDR, and what the command says about a result."""

import json
from fractions import Fraction

import av
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist
from gpuhist.io.video import pixels

from .tools import SAME, enhance, frames, run, tool

PICTURE = skimage.data.coffee()[::6, ::6][:66, :98] / 255
#: FFmpeg's name, and the weights of red and blue in the standard.
MATRICES = {"bt709": (0.2126, 0.0722), "smpte170m": (0.299, 0.114), "bt2020nc": (0.2627, 0.0593)}
MASTERING = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(20000000,50)"


def write(path, rgb, *options, matrix="bt709", full=False):
    """Three frames of 10-bit 4:4:4, by the standard's formulas."""
    red, blue = MATRICES[matrix]
    luma = rgb @ (red, 1 - red - blue, blue)
    planes = np.stack([luma, (rgb[..., 2] - luma) / (2 - 2 * blue), (rgb[..., 0] - luma) / (2 - 2 * red)])
    codes = (
        planes * 1023 + [[[0]], [[512]], [[512]]]
        if full
        else planes * [[[876]], [[896]], [[896]]] + [[[64]], [[512]], [[512]]]
    )
    tags = ["-colorspace", matrix, "-color_range", "pc" if full else "tv"]
    raw = ["-f", "rawvideo", "-pix_fmt", "yuv444p10le", "-s", "{1}x{0}".format(*luma.shape), *tags, "-i", "-"]
    tool("ffmpeg", *raw, *tags, "-c:v", "ffv1", *options, path, input=np.rint(codes).astype("<u2").tobytes() * 3)
    return path


def planes_of(path):
    with av.open(str(path)) as video:
        return [plane.copy() for plane in pixels.planes(list(video.decode(video=0))[-1])]


def read(path, matrix="bt709", full=False):
    """Not clipped, so that a colour outside the gamut shows."""
    (red, blue), (y, u, v) = MATRICES[matrix], np.array(planes_of(path), float)
    y, u, v = (
        (y / 1023, (u - 512) / 1023, (v - 512) / 1023) if full else ((y - 64) / 876, (u - 512) / 896, (v - 512) / 896)
    )
    r, b = y + (2 - 2 * red) * v, y + (2 - 2 * blue) * u
    return np.dstack([r, (y - red * r - blue * b) / (1 - red - blue), b])


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("matrix", MATRICES)
def test_gain_scales_each_channel_and_stays_in_gamut_with_its_hue(tmp_path, matrix, full):
    source, out = write(tmp_path / "in.mkv", PICTURE / 2, matrix=matrix, full=full), tmp_path / "out.mkv"
    enhance(source, out, "-s", "gamma:exponent=1,gain=2.5", "--color", "gain", "--lossless")
    found, wanted = read(out, matrix, full), PICTURE * 1.25
    fits = wanted.max(axis=2) < 0.99
    assert 0.5 < fits.mean() < 0.95
    assert_allclose(found[fits], wanted[fits], atol=0.008)
    assert found.min() > -0.004 and found.max() < 1.004
    colorful = np.ptp(found, axis=2) > 0.2
    hues = [
        (each - each.min(axis=2, keepdims=True))[colorful] / np.ptp(each, axis=2)[colorful, None]
        for each in (found, wanted)
    ]
    assert_allclose(*hues, atol=0.03)


@pytest.mark.parametrize("steps", [[], ["-s", "clahe", "--color", "gain"]], ids=["default", "gain"])
@pytest.mark.parametrize("format", ["yuv420p", "yuv422p10le", "yuv411p", "yuv440p", "yuva420p"])
def test_every_backend_on_every_chroma_layout_at_an_odd_size(backend, tmp_path, format, steps):
    barred = np.pad(PICTURE[:41, :75] / 6, [(10, 10), (0, 0), (0, 0)])
    source = write(tmp_path / "in.mkv", barred, "-pix_fmt", format)
    for name, where in [("a.mkv", backend), ("b.mkv", "numpy")]:
        enhance(source, tmp_path / name, *steps, "--lossless", "--backend", where)
    old, found, expected = (planes_of(tmp_path / name) for name in ("in.mkv", "a.mkv", "b.mkv"))
    assert found[1].std() > 1.3 * old[1].std()
    for before, mine, portable in zip(old, found, expected, strict=True):
        assert_array_equal(mine, portable)
        assert_array_equal(mine[:2], before[:2])


def test_the_default_gives_a_video_the_picture_that_it_gives_rgb(tmp_path):
    enhance(write(tmp_path / "in.mkv", PICTURE / 4, matrix="smpte170m"), tmp_path / "out.mkv", "--lossless")
    assert abs(read(tmp_path / "out.mkv", "smpte170m") - gpuhist.auto_enhance(PICTURE / 4)).mean() < 0.01


def pq(nits):
    """SMPTE ST 2084."""
    power = (nits / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hdr(path, nits, levels=""):
    options = ["-c:v", "libx265", "-x265-params", f"log-level=none:lossless=1:{levels}", "-color_trc", "smpte2084"]
    return write(path, pq(nits), *options, matrix="bt2020nc")


@pytest.mark.parametrize("step", ["auto_enhance", "equalize", "clahe:color=gain", "stretch:color=channels"])
@pytest.mark.parametrize(("levels", "peak"), [("", 1000), (MASTERING, 2000), (f"{MASTERING}:max-cll=500,90", 500)])
def test_no_step_goes_above_the_peak(tmp_path, levels, peak, step):
    enhance(hdr(tmp_path / "in.mkv", 30 * PICTURE**2.4, levels), tmp_path / "out.mkv", "-s", step, "--lossless")
    assert pq(60) < read(tmp_path / "out.mkv", "bt2020nc").max() < pq(peak) + 0.004
    if step == "equalize":
        assert planes_of(tmp_path / "out.mkv")[0].max() == int(64 + 876 * pq(peak))


@pytest.mark.parametrize("step", ["gamma:exponent=1", "gamma:exponent=2"])
def test_what_is_above_the_declared_peak_keeps_its_excess(backend, tmp_path, step):
    source = hdr(tmp_path / "in.mkv", 2000 * PICTURE[..., [1, 1, 1]] ** 2.4, f"{MASTERING}:max-cll=200,90")
    enhance(source, tmp_path / "out.mkv", "-s", step, "--lossless")
    before, after = planes_of(source)[0], planes_of(tmp_path / "out.mkv")[0]
    above = before > 64 + 876 * pq(200)
    assert above.mean() > 0.05 and (after[above] == before[above]).all()  # these steps send the peak to itself


def test_good_hdr_is_left_alone_and_drawn_as_it_displays(tmp_path):
    source = hdr(tmp_path / "in.mkv", 203 * PICTURE**2.4 + 800 * PICTURE**30)
    assert "little to correct" in enhance(source, tmp_path / "out.mkv", "--lossless")
    assert abs(read(tmp_path / "out.mkv", "bt2020nc") - read(source, "bt2020nc")).mean() < 0.004
    grey = PICTURE[..., [1, 1, 1]] * 0.7
    shown = np.asarray(
        gpuhist.compare(hdr(tmp_path / "grey.mkv", 203 * grey**2.4), ["clahe"]).axes[0].images[0].get_array()
    )[..., :3]
    shown = shown / (np.iinfo(shown.dtype).max if shown.dtype.kind == "u" else 1)
    assert_allclose(shown, grey, atol=0.07)


@pytest.mark.parametrize(("steps", "average"), [([], 0), (SAME, 90), (["-s", "gamma:exponent=0.8"], 0)])
def test_light_levels_stay_true_or_go_with_a_note(tmp_path, steps, average):
    source = hdr(tmp_path / "in.mkv", 30 * PICTURE**2.4, f"{MASTERING}:max-cll=500,90")
    assert ("MaxFALL" in enhance(source, tmp_path / "out.mp4", *steps)) == (average == 0)
    sides = {side["side_data_type"]: side for side in frames(tmp_path / "out.mp4")[0]["side_data_list"]}
    light = sides["Content light level metadata"]
    assert (light["max_content"], light["max_average"]) == (500, average)
    assert Fraction(sides["Mastering display metadata"]["max_luminance"]) == 2000


@pytest.mark.parametrize("suffix", [".png", ".mkv"])
def test_hints_are_given_once_and_only_where_they_apply(tmp_path, suffix):
    def said(picture, *options):
        for name in "ab":
            path = tmp_path / "in" / f"{name}{suffix}"
            path.parent.mkdir(exist_ok=True)
            write(path, picture, "-y") if suffix == ".mkv" else Image.fromarray((picture * 255).astype(np.uint8)).save(
                path
            )
        return enhance(tmp_path / "in", tmp_path / "out", "--overwrite", *options)

    assert said(PICTURE).count("strength=1.5") == 1
    assert said(PICTURE / 5, "-s", "equalize").count("--color gain") == 1
    assert "hint:" not in said(PICTURE / 5) + said(PICTURE / 5, "-s", "equalize", "--color", "luma")
    assert "hint:" not in said(PICTURE, "-s", "clahe") + said(PICTURE[..., [1, 1, 1]] / 5, "-s", "equalize")


@pytest.mark.parametrize(
    ("picture", "words"),
    [(PICTURE, "exposure kept; no haze"), (PICTURE / 5, "dark, lifted"), (PICTURE / 2 + 0.4, "haze cleared")],
)
def test_inspect_says_what_the_default_would_do(tmp_path, picture, words):
    source = write(tmp_path / "in.mkv", picture)
    assert words in json.loads(run("inspect", source, "--json").stdout)["auto_enhance"]
    assert words in run("inspect", source).stdout
