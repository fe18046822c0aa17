"""Stills come back whole, as libvips, Pillow and FFmpeg see them."""

import os
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest
import pyvips
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist

from .. import slow
from .tools import SAME, enhance, samples, vips

_MEDIA = Path(os.environ.get("GPUHIST_TEST_MEDIA", "/nonexistent"))
STILLS = sorted(
    f"{path.parent.name}/{path.name}" for path in _MEDIA.glob("*/*") if path.parent.name not in ("video", "LICENSES")
)
KEPT = (
    "icc-profile-data",
    "orientation",
    "n-pages",
    "delay",
    "loop",
    "xmp-data",
    "exif-ifd0-Make",
    "exif-ifd2-ExposureTime",
    "bits-per-sample",
)


def pages(path):
    """libvips where it has a loader, else FFmpeg or Pillow."""
    if path.suffix == ".pgm" or "tiled_planar" in path.name:
        return [samples(path)]
    if path.suffix == ".bmp":
        return [samples(path, "-pix_fmt", "rgb24")]
    if path.name == "12bit.cropped.tif":
        return [np.asarray(Image.open(path))]
    count = vips(path).get_n_pages()
    return [vips(path, page=index).numpy() for index in range(count)] if count > 1 else [vips(path).numpy()]


@pytest.mark.parametrize("name", STILLS or ["none"])
def test_real_stills_keep_all_but_their_contrast(media, tmp_path, name):
    source, same, better = media / name, tmp_path / "same" / name, tmp_path / "better" / name
    enhance(source, same, *SAME)
    enhance(source, better)
    for old, new in zip(pages(source), pages(same), strict=True):
        assert (new.shape, new.dtype) == (old.shape, old.dtype)
        if old.shape[-1] == 4 and source.suffix in (".gif", ".webp"):
            old, new = old * (old[..., 3:] > 0), new * (new[..., 3:] > 0)
        if source.suffix in (".jpg", ".webp"):
            assert np.abs(new.astype(int) - old).mean() < 2.5
        else:
            assert_allclose(new, old, rtol=1e-6 if old.dtype.kind == "f" else 0)
    assert [page.shape for page in pages(better)] == [page.shape for page in pages(source)]
    if source.suffix not in (".pgm", ".bmp") and "12bit.cropped" not in name:
        old, new = vips(source), vips(better)
        for key in set(KEPT) & set(old.get_fields()):
            follows_the_palette = key == "bits-per-sample" and "palette" in old.get_fields()
            assert follows_the_palette or new.get(key) == old.get(key), key
        assert (new.xres, new.yres, new.interpretation) == (
            pytest.approx(old.xres),
            pytest.approx(old.yres),
            old.interpretation,
        )
    if source.suffix == ".png":
        assert Image.open(better).info.get("gamma") == Image.open(source).info.get("gamma")


@pytest.mark.parametrize("name", [name for name in STILLS if ".tif" in name] or ["none"])
def test_tiffs_keep_their_layout(media, tmp_path, name):
    enhance(media / name, tmp_path / "out.tif", "-s", "equalize")
    with tifffile.TiffFile(media / name) as old, tifffile.TiffFile(tmp_path / "out.tif") as new:
        assert (new.byteorder, new.is_imagej, new.series[0].shape) == (
            old.byteorder,
            old.is_imagej,
            old.series[0].shape,
        )
        assert new.series[0].dataoffset or not old.is_imagej
        for key in (
            "bitspersample",
            "photometric",
            "is_tiled",
            "planarconfig",
            "resolution",
            "geotiff_tags",
            "software",
            "datetime",
        ):
            assert getattr(new.pages[0], key) == getattr(old.pages[0], key), key
        assert new.pages[0].tags.valueof(34665) == old.pages[0].tags.valueof(34665)


@pytest.mark.parametrize(("name", "least"), [("speckles_12bit.tif", 15), ("xray_leg_10bit.png", 40), ("cell.png", 1.1)])
def test_the_default_chain_improves_dull_files(media, tmp_path, name, least):
    enhance(media / "photos" / name, tmp_path / name)
    assert vips(tmp_path / name).deviate() > least * vips(media / "photos" / name).deviate()


def test_the_default_chain_spares_a_good_photograph(media, tmp_path):
    source = media / "jpeg/london_progressive.jpg"
    enhance(source, tmp_path / "out.png")
    old, new = vips(source).numpy().astype(int), vips(tmp_path / "out.png").numpy()
    assert np.abs(new - old).mean() < 16 and np.corrcoef(new.ravel(), old.ravel())[0, 1] > 0.97


@pytest.mark.parametrize("suffix", [".png", ".tif", ".ppm"])
def test_16_bit_rgb_keeps_every_level(tmp_path, rng, suffix):
    image = rng.integers(0, 65536, (20, 30, 3), np.uint16)
    pyvips.Image.new_from_array(image, interpretation="rgb16").pngsave(tmp_path / "in.png")
    enhance(tmp_path / "in.png", tmp_path / f"out{suffix}", "-s", "equalize")
    assert_array_equal(
        samples(tmp_path / f"out{suffix}", "-pix_fmt", "rgb48le").view(np.uint16), gpuhist.equalize(image).ravel()
    )


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".webp", ".bmp", ".gif", ".ppm"])
@pytest.mark.parametrize("orientation", [2, 5, 6, 8])
def test_a_turned_photograph_displays_as_before_in_any_format(media, tmp_path, suffix, orientation):
    from PIL import ImageOps

    source, output = media / f"jpeg/Landscape_{orientation}.jpg", tmp_path / f"out{suffix}"
    enhance(source, output, *SAME)
    shown = np.asarray(ImageOps.exif_transpose(Image.open(output)).convert("RGB")).astype(int)
    assert np.abs(shown - vips(source).autorot().numpy()).mean() < 5


def test_exif_and_profile_cross_formats(tmp_path):
    exif = Image.Exif()
    exif.update({271: "Maker", 34665: {33434: 0.25, 34855: 400}, 34853: {1: "N"}})
    profile = bytes(
        pyvips.Image.black(1, 1, bands=3).copy(interpretation="srgb").icc_transform("p3").get("icc-profile-data")
    )
    Image.new("RGB", (9, 8), "grey").save(last := tmp_path / "in.jpg", exif=exif, dpi=(300, 300), icc_profile=profile)
    for name in ("a.tif", "b.tif", "c.png", "d.jpg"):
        source, last = last, tmp_path / name
        assert "note" not in enhance(source, last)
        image = Image.open(last)
        found = image.getexif()
        assert (found[271], found.get_ifd(34665), found.get_ifd(34853)) == (
            "Maker",
            {33434: 0.25, 34855: 400},
            {1: "N"},
        )
        assert image.info["icc_profile"] == profile and image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_scales(tmp_path, rng):
    deep = slow.noise(rng, (20, 30), 1024)
    tifffile.imwrite(tmp_path / "deep.tif", deep)
    enhance(tmp_path / "deep.tif", tmp_path / "a.png", "-s", "equalize", "--levels", 1024)
    assert_array_equal(vips(tmp_path / "a.png").numpy(), slow.equalize(deep, 1024))
    assert "0..1023 were scaled to 8 bits" in enhance(
        tmp_path / "deep.tif", tmp_path / "b.bmp", *SAME, "--levels", 1024
    )
    assert_allclose(Image.open(tmp_path / "b.bmp"), deep / 1023 * 255, atol=0.5)
    assert "holds 1023" in enhance(tmp_path / "deep.tif", tmp_path / "c.png", "--levels", 256, status=1)
    assert "cannot keep every sample" in enhance(tmp_path / "deep.tif", tmp_path / "d.webp", "--lossless", status=1)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("f4", -3.5, 900),
        ("f8", 1e-9, 2e-9),
        ("i1", -100, 7),
        ("i2", -2000, 2492),
        ("i4", -(10**8), 10**9),
        ("u4", 5, 4 * 10**9),
    ],
)
def test_float_and_signed_data_keep_their_range(tmp_path, dtype, low, high):
    image = np.linspace(low, high, 600).astype(dtype).reshape(20, 30)
    if dtype[0] == "f":
        image[5, 5:7] = np.nan, np.inf
    tifffile.imwrite(tmp_path / "in.tif", image)
    enhance(tmp_path / "in.tif", tmp_path / "out.tif", "-s", "gamma:exponent=2")
    result = cv2.imread(tmp_path / "out.tif", cv2.IMREAD_UNCHANGED)
    assert result.dtype == image.dtype
    assert_allclose(
        result,
        low + (image.astype(float) - low) ** 2 / (high - low),
        atol=(high - low) * 1e-6 + 0.5 * (dtype[0] != "f"),
        rtol=0,
    )


@pytest.mark.parametrize("kind", ["miniswhite", "separated", "palette", "premultiplied"])
def test_brightening_brightens_however_light_is_stored(tmp_path, kind):
    options = {
        "miniswhite": {"data": np.full((8, 9), 191, np.uint8), "photometric": "miniswhite"},
        "separated": {"data": np.tile(np.uint8([0, 0, 0, 191]), (8, 9, 1)), "photometric": "separated"},
        "palette": {"data": np.zeros((8, 9), np.uint8), "colormap": np.full((3, 256), 64 * 257, np.uint16)},
        "premultiplied": {
            "data": np.tile(np.uint8([32, 32, 32, 128]), (8, 9, 1)),
            "photometric": "rgb",
            "extrasamples": [1],
        },
    }[kind]
    tifffile.imwrite(tmp_path / "in.tif", **options)
    enhance(tmp_path / "in.tif", tmp_path / "out.tif", "-s", "gamma:exponent=0.5")
    assert_allclose(np.asarray(Image.open(tmp_path / "out.tif").convert("RGBA"))[..., :3], 128, atol=1)


def test_many_bands_are_enhanced_each_alone(tmp_path, rng):
    bands = slow.noise(rng, (5, 12, 13))
    tifffile.imwrite(tmp_path / "in.tif", bands.transpose(1, 2, 0), photometric="minisblack", planarconfig="contig")
    enhance(tmp_path / "in.tif", tmp_path / "out.tif", "-s", "equalize")
    assert_array_equal(
        vips(tmp_path / "out.tif").numpy().transpose(2, 0, 1), [slow.equalize(band, 256) for band in bands]
    )


def test_alpha_is_kept_or_refused_and_never_dropped(tmp_path, rng):
    image = slow.noise(rng, (12, 13, 4))
    Image.fromarray(image).save(tmp_path / "in.png")
    for suffix in (".bmp", ".webp", ".tif"):
        enhance(tmp_path / "in.png", tmp_path / f"out{suffix}")
        enhance(tmp_path / f"out{suffix}", tmp_path / f"back{suffix}.png")
        assert_array_equal(vips(tmp_path / f"back{suffix}.png").numpy()[..., 3], image[..., 3])
    assert "transparency" in enhance(tmp_path / "in.png", tmp_path / "out.jpg", status=1)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".ppm", ".webp", ".gif"])
def test_a_truncated_still_is_reported(tmp_path, rng, suffix):
    Image.fromarray(slow.noise(rng, (60, 70, 3))).save(source := tmp_path / f"in{suffix}")
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 3 // 4])
    assert "cannot be read" in enhance(source, tmp_path / "out.png", status=1)


def huge(suffix):
    """The header of a 60000 x 60000 picture, with next to nothing after it."""
    size = (60000).to_bytes(4, "little")
    if suffix == ".png":
        chunk = b"IHDR" + size[::-1] * 2 + b"\x08\0\0\0\0"
        return b"\x89PNG\r\n\x1a\n\0\0\0\x0d" + chunk + zlib.crc32(chunk).to_bytes(4)
    return {
        ".pgm": b"P5 60000 60000 255\n",
        ".gif": b"GIF89a" + size[:2] * 2 + bytes(20),
        ".bmp": b"BM" + bytes(8) + b"\x36\0\0\0\x28\0\0\0" + size * 2 + b"\1\0\x18\0" + bytes(24),
        ".webp": b"RIFF\x16\0\0\0WEBPVP8X\x0a\0\0\0\2\0\0\0" + size[:3] * 2,
        ".jpg": b"\xff\xd8\xff\xc0\0\x0b\x08" + size[1::-1] * 2 + b"\1\1\x11\0\xff\xda\0\x08\1\1\0\0\x3f\0",
        ".y4m": b"YUV4MPEG2 W60000 H60000 F25:1\nFRAME\n",
    }[suffix]


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".gif", ".bmp", ".webp", ".jpg", ".y4m", ".tif"])
def test_a_huge_frame_is_refused_from_its_header(tmp_path, suffix):
    source = tmp_path / f"in{suffix}"
    if suffix == ".tif":
        tifffile.imwrite(source, np.zeros((2, 2), np.uint8))
        with tifffile.TiffFile(source, mode="r+") as file:
            for code in (256, 257):
                file.pages[0].tags[code].overwrite(60000)
    else:
        source.write_bytes(huge(suffix))
    assert "--max-pixels" in enhance(source, tmp_path / f"out{suffix}", status=1)


def test_the_limit_can_be_moved(tmp_path):
    Image.new("L", (20, 10)).save(tmp_path / "in.png")
    enhance(tmp_path / "in.png", tmp_path / "out.png", "--max-pixels", 199, status=1)
    enhance(tmp_path / "in.png", tmp_path / "out.png", "--max-pixels", 200)


def test_enhance_file_reports_and_warns(tmp_path):
    tifffile.imwrite(tmp_path / "in.tif", np.arange(600, dtype=np.uint16).reshape(20, 30))
    calls = []
    with pytest.warns(UserWarning, match="scaled to 8 bits"):
        result = gpuhist.enhance_file(
            tmp_path / "in.tif", tmp_path / "out.jpg", progress=lambda *given: calls.append(given)
        )
    assert (result.frames, len(result.notes), calls) == (1, 1, [(1, 1)])
    with pytest.raises(FileExistsError):
        gpuhist.enhance_file(tmp_path / "in.tif", tmp_path / "out.jpg")
    with pytest.raises(ValueError, match="never overwritten"):
        gpuhist.enhance_file(tmp_path / "in.tif", tmp_path / "in.tif", overwrite=True)
