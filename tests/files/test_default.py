"""The default on files that say how they are shown: linear light, PQ and panoramas. And its kinds."""

import json

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist

from .test_display import box, with_boxes
from .tools import enhance, run, samples, tool

GOOD = skimage.data.coffee()[::2, ::2]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_exr(light):
    planes = light.astype("<f4").transpose(2, 0, 1)[[1, 2, 0]].tobytes()
    size = "{1}x{0}".format(*light.shape)
    tool("ffmpeg", "-y", "-f", "rawvideo", "-pix_fmt", "gbrpf32le", "-s", size, "-i", "-", "in.exr", input=planes)


@pytest.mark.parametrize("stops", [0, -5])
def test_linear_light_is_not_crushed_by_its_sun(stops):
    y, x = np.indices(GOOD.shape[:2])
    scene = (GOOD / 255) ** 2.4
    light = (scene + 170 / (1 + ((y - 20) ** 2 + (x - 250) ** 2) / 20)[..., None] ** 2.5) * 2.0**stops
    light[0, 0], light[0, 1] = np.nan, -0.01
    write_exr(light)
    enhance("in.exr", "out.tif")
    result = tifffile.imread("out.tif")
    assert 0.5 < np.median(result[1:]) / np.median(scene) < 2
    assert np.nanmax(result) == pytest.approx(np.nanmax(light), rel=0.01)
    assert np.isnan(result[0, 0]).all() and (result[0, 1] < 0).all()
    for output in ("out.png",), ("shallow.tif", "--depth", 8):
        assert "display's curve" in enhance("in.exr", *output)
        shown = imagecodecs.imread(output[0])
        assert abs(np.median(shown) / np.iinfo(shown.dtype).max * 255 - np.median(GOOD)) < 25
    verdict = json.loads(run("inspect", "in.exr", "--json").stdout)["auto_enhance"]
    assert ("lifted" in verdict) == (stops < 0)


def pq_of(nits):
    power = (nits / 1e4) ** (1305 / 8192)
    return ((107 / 128 + 2413 / 128 * power) / (1 + 2392 / 128 * power)) ** (2523 / 32)


@pytest.mark.parametrize("stops", [0, -5])
def test_a_pq_still_is_judged_as_it_is_shown(stops):
    nits = 250 * (GOOD / 255) ** 2.4
    codes = np.rint(1023 * pq_of(nits * 2.0**stops)).astype(np.uint16)
    with open("in.avif", "wb") as file:
        file.write(imagecodecs.avif_encode(codes, level=100, bitspersample=10, primaries=9, transfer=16, speed=10))
    enhance("in.avif", "out.avif", "--lossless")
    result = imagecodecs.imread("out.avif") / 1023
    assert result.max() <= pq_of(1010) and pq_of(np.median(nits) / 2) < np.median(result) < pq_of(np.median(nits) * 2)


@pytest.mark.parametrize("brightest", [500, 5000])
def test_a_star_field_shows_its_nebula(rng, brightest):
    y, x = np.indices((300, 300))
    nebula = 7 + 2 * np.sin(x / 30) * np.cos(y / 21) + np.sin((x + 2 * y) / 50)
    places = zip(*rng.uniform(0, 300, (2, 80)), np.geomspace(5, brightest, 80), strict=True)
    stars = sum(peak * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 3) for row, column, peak in places)
    fits.writeto("in.fits", rng.normal(nebula + stars, 0.2).astype("f4"))
    enhance("in.fits", "out.png", "--depth", 8)
    assert np.ptp(np.percentile(imagecodecs.imread("out.png")[::-1][stars < 0.1], [2, 98])) > 25


def hazy_circle():
    y, x = np.indices((128, 256))
    turn = (x + 0.5) / 256 * 2 * np.pi
    detail = 0.5 + 0.25 * np.cos(23 * turn) * np.cos(y / 5) + 0.25 * np.cos(7 * turn) * np.sin(y / 13)
    return np.rint(detail * 90 + 115 + 40 * np.sin(turn)).astype(np.uint8)


def seam(picture):
    return abs(picture[:, 0].astype(float) - picture[:, -1]).mean()


@pytest.mark.parametrize(
    ("tags", "wraps"),
    [
        ('GPano:ProjectionType="equirectangular">', True),
        ("><GPano:ProjectionType>equirectangular</GPano:ProjectionType>", True),
        (
            "GPano:ProjectionType='equirectangular' GPano:FullPanoWidthPixels='900' "
            "GPano:CroppedAreaImageWidthPixels='256'>",
            False,
        ),
    ],
)
def test_a_panorama_gains_no_seam_and_steps_that_make_one_say_so(tags, wraps):
    xmp = f'<rdf:Description xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" {tags}</rdf:Description>'
    Image.fromarray(hazy_circle()).convert("RGB").save("in.webp", lossless=True, xmp=xmp.encode())
    assert "seam" not in enhance("in.webp", "out.png", "--kind", "fog")
    assert (seam(imagecodecs.imread("out.png")) < 4) == wraps
    for step, makes_seam in (
        ("clahe", True),
        ("median:size=9", True),
        ("median:size=9,border=wrap", False),
        ("equalize", False),
    ):
        assert ("seam" in enhance("in.webp", "out.png", "-s", step, "--overwrite")) == (wraps and makes_seam)


def test_a_spherical_video_gains_no_seam(tmp_path):
    Image.fromarray(hazy_circle()).save("in.png")
    tool("ffmpeg", "-loop", 1, "-i", "in.png", "-frames:v", 3, "-pix_fmt", "yuv420p", "-qp", 0, "in.mp4")
    enhance("in.mp4", "flat.mkv", "--lossless", "--kind", "fog")
    with_boxes(
        tmp_path / "in.mp4",
        box(b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", box(b"prhd", bytes(16)) + box(b"equi", bytes(20)))),
    )
    enhance("in.mp4", "round.mkv", "--lossless", "--kind", "fog")
    flat, wrapped = (
        samples(name, "-pix_fmt", "gray")[: 128 * 256].reshape(128, 256) for name in ("flat.mkv", "round.mkv")
    )
    assert seam(wrapped) < 4 < seam(flat)
    assert "seam" in enhance("in.mp4", "clahe.mkv", "-s", "clahe")


def test_a_kind_is_suggested_until_it_is_named():
    dive = (GOOD * (0.1, 0.6, 0.6) + (5, 70, 75)).astype(np.uint8)
    Image.fromarray(dive).save("in.png")
    tool("ffmpeg", "-loop", 1, "-i", "in.png", "-frames:v", 3, "-pix_fmt", "yuv420p", "in.mp4")
    for source, output in ("in.png", "out.png"), ("in.mp4", "out.mp4"):
        assert "--kind underwater" in enhance(source, output) and "--kind underwater" in run("inspect", source).stdout
        assert json.loads(run("inspect", source, "--json").stdout)["suggested_kind"] == "underwater"
        assert "hint" not in enhance(source, output, "--kind", "underwater", "--overwrite")
    assert_array_equal(imagecodecs.imread("out.png"), gpuhist.auto_enhance(dive, kind="underwater"))
    enhance("in.png", "chain.png", "-s", "gamma:exponent=2", "--kind", "fog")
    assert_array_equal(imagecodecs.imread("chain.png"), gpuhist.gamma(gpuhist.auto_enhance(dive, kind="fog"), 2))
    assert "underwater" in enhance("in.png", "bad.png", "--kind", "water", status=2)
