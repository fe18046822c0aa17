"""AVIF, JPEG 2000, JPEG XL, HEIC, EXR, DPX, DICOM, FITS and NumPy's files; and the formats that are refused."""

import importlib.util

import imagecodecs
import numpy as np
import pillow_heif
import pydicom
import pytest
import pyvips
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, ImageSequence
from pydicom import examples

import gpuhist

from .. import slow
from .tools import SAME, enhance, run, samples, tool, vips

CODECS = {
    "avif": (lambda image, bits: imagecodecs.avif_encode(image, 100, bitspersample=bits), imagecodecs.avif_decode),
    "jp2": (
        lambda image, bits: imagecodecs.jpeg2k_encode(image, bitspersample=bits, codecformat="jp2"),
        imagecodecs.jpeg2k_decode,
    ),
    "j2k": (
        lambda image, bits: imagecodecs.jpeg2k_encode(image, bitspersample=bits, codecformat="j2k"),
        imagecodecs.jpeg2k_decode,
    ),
    "jxl": (
        lambda image, bits: imagecodecs.jpegxl_encode(image, lossless=True, bitspersample=bits),
        imagecodecs.jpegxl_decode,
    ),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def smooth(height=48, width=64):
    y, x = np.mgrid[:height, :width]
    return np.dstack([x * 200 / width, y * 200 / height, (x + y) * 100 / (width + height) + 50]).astype(np.uint8)


def heif(path):
    return pillow_heif.open_heif(path, convert_hdr_to_8bit=False, hdr_to_16bit=False)


@pytest.mark.parametrize("suffix", CODECS)
@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_every_level_goes_through(rng, tmp_path, suffix, deep, channels):
    bits, (encode, decode) = 8 if not deep else 16 if suffix == "jxl" else 12, CODECS[suffix]
    image = slow.noise(rng, (20, 30, channels), 1 << bits).squeeze()
    (tmp_path / f"in.{suffix}").write_bytes(encode(image, bits))
    enhance(f"in.{suffix}", f"out.{suffix}", "-s", "equalize")
    assert_array_equal(decode((tmp_path / f"out.{suffix}").read_bytes()), gpuhist.equalize(image, levels=1 << bits))
    enhance(f"in.{suffix}", "out.png", *SAME)
    assert_allclose(vips(tmp_path / "out.png").numpy(), image * (65535 / ((1 << bits) - 1) if deep else 1), atol=0.5)


@pytest.mark.parametrize("suffix", ["avif", "heic", "jxl", "jp2"])
def test_a_turned_photograph_with_alpha_comes_back(tmp_path, suffix):
    exif, picture = Image.Exif(), np.dstack([smooth(), smooth()[..., 0] + 50])
    exif.update({271: "Maker", 274: 6})
    profile = bytes(
        pyvips.Image.black(1, 1, bands=3).copy(interpretation="srgb").icc_transform("p3").get("icc-profile-data")
    )
    Image.fromarray(picture).save("in.png", exif=exif, icc_profile=profile)
    said = enhance("in.png", f"out.{suffix}", *SAME)
    enhance(f"out.{suffix}", f"again.{suffix}", *SAME)
    enhance(f"again.{suffix}", "back.png", *SAME)
    back = Image.open("back.png")
    assert np.abs(np.asarray(ImageOps.exif_transpose(back)).astype(int) - np.rot90(picture, -1)).mean() < 2
    assert "hold the EXIF" in said if suffix == "jp2" else back.getexif()[271] == "Maker"
    assert "hold the ICC profile" in said if suffix == "jxl" else back.info["icc_profile"] == profile


def test_a_tiled_heic_comes_back_whole_and_a_deep_one_keeps_its_bits(rng, tmp_path):
    picture = smooth(300, 400)
    pillow_heif.from_bytes("RGB", (400, 300), picture.tobytes()).save("in.heic", quality=95, tile_size=128)
    assert b"grid" in (tmp_path / "in.heic").read_bytes()
    enhance("in.heic", "out.jpg", *SAME)
    assert np.abs(np.asarray(Image.open("out.jpg")).astype(int) - picture).mean() < 2
    deep = slow.noise(rng, (64, 64, 3), 1024)
    (tmp_path / "deep.ppm").write_bytes(b"P6 64 64 1023\n" + deep.astype(">u2").tobytes())
    enhance("deep.ppm", "deep.heic", *SAME, "--lossless")
    enhance("deep.heic", "out.heic", "-s", "equalize", "--lossless")
    assert_array_equal(heif("out.heic"), gpuhist.equalize(deep, levels=1024))


def test_hdr_tags_are_kept_or_noted(tmp_path):
    data = imagecodecs.avif_encode(smooth().astype("u2") * 4, 80, bitspersample=10, primaries=9, transfer=16)
    (tmp_path / "in.avif").write_bytes(data)
    for name, tag in [
        ("out.avif", b"nclx\0\x09\0\x10"),
        ("out.heic", b"nclx\0\x09\0\x10"),
        ("out.png", b"cICP\x09\x10"),
    ]:
        enhance("in.avif", name)
        assert tag in (tmp_path / name).read_bytes()
    assert "tag for HDR" in enhance("in.avif", "out.jpg")


def test_an_animated_avif_keeps_its_timing():
    first, *others = (Image.fromarray(smooth() // share) for share in (1, 2, 3))
    first.save("in.avif", save_all=True, append_images=others, duration=[40, 80, 120])
    enhance("in.avif", "out.avif", *SAME)
    found = [
        (np.asarray(frame).mean(), frame.info["duration"]) for frame in ImageSequence.Iterator(Image.open("out.avif"))
    ]
    assert_allclose(found, [(smooth().mean() / share, 40 * share) for share in (1, 2, 3)], atol=1.5)


@pytest.mark.parametrize(
    ("suffix", "stored", "options"),
    [
        ("dpx", "gbrp10le", []),
        ("dpx", "gbrp12be", []),
        ("dpx", "rgb48be", []),
        ("dpx", "rgb24", []),
        ("exr", "gbrpf32le", []),
        ("exr", "gbrpf32le", ["-format", "half", "-compression", "zip16"]),
    ],
)
def test_film_frames_at_full_depth_and_as_a_sequence(tmp_path, suffix, stored, options):
    (tmp_path / "in").mkdir()
    source = "gradients=size=50x30:rate=3:duration=1:seed=1,format=rgba64le"
    tool("ffmpeg", "-f", "lavfi", "-i", source, "-pix_fmt", stored, *options, f"in/%d.{suffix}")
    enhance("in", "out", *SAME)
    result = tifffile.imread("out/1.tif")
    if stored.startswith("rgb"):
        expected = (
            samples(f"in/1.{suffix}", "-pix_fmt", stored).view(">u2" if "48" in stored else "u1").reshape(30, 50, 3)
        )
    else:
        planes = samples(f"in/1.{suffix}", "-pix_fmt", stored[:-2] + "le").view("f4" if suffix == "exr" else "u2")
        expected = planes.reshape(3, 30, 50)[[2, 0, 1]].transpose(1, 2, 0)
        expected = expected if suffix == "exr" else np.floor(expected * (65535 / (2 ** int(stored[4:6]) - 1)) + 0.5)
    assert_allclose(result, expected, rtol=1e-6)
    assert "3 frames" in enhance("in", "film.mp4", "--fps", 24)


def test_an_exr_in_dwa_is_right_or_refused(rng, tmp_path):
    """FFmpeg gets the last rows of this wrong. The imagecodecs of Python 3.11 has no EXR."""
    if hasattr(imagecodecs, "exr_encode"):
        data = imagecodecs.exr_encode((rng.random((70, 50, 3)) * 9).astype("f2"), compression="dwaa")
        (tmp_path / "in.exr").write_bytes(data)
        enhance("in.exr", "out.tif", *SAME)
        assert_allclose(tifffile.imread("out.tif"), imagecodecs.exr_decode(data), atol=1e-5)
        return
    tool("ffmpeg", "-f", "lavfi", "-i", "gradients=size=50x30", "-frames:v", 1, "-pix_fmt", "grayf32le", "in.exr")
    key = b"compression\0compression\0\1\0\0\0"
    before, _, after = (tmp_path / "in.exr").read_bytes().partition(key)
    (tmp_path / "in.exr").write_bytes(before + key + b"\x08" + after[1:])
    assert "DWA" in enhance("in.exr", "out.tif", status=1)


@pytest.mark.parametrize("name", ["ct", "mr", "ybr_color", "palette_color", "jpeg2k"])
def test_dicom(tmp_path, name):
    dataset = getattr(examples, name)
    (tmp_path / "in").mkdir()
    dataset.save_as("in/1.2.840.7")
    assert "DICOM header" in enhance("in", "out", *SAME)
    convert = pydicom.pixels.apply_color_lut if name == "palette_color" else pydicom.pixels.apply_modality_lut
    pages = tifffile.imread("out/1.2.840.7.tif", key=range(dataset.get("NumberOfFrames", 1)))
    assert_array_equal(pages, convert(dataset.pixel_array, dataset))


def test_an_inverse_dicom_shows_as_it_should(rng, tmp_path):
    dataset, image = examples.mr, slow.noise(rng, (9, 10), 4096)
    dataset.set_pixel_data(image, "MONOCHROME1", 12)
    dataset.save_as("in.dcm")
    enhance("in.dcm", "out.png", *SAME)
    assert_allclose(vips(tmp_path / "out.png").numpy(), (4095 - image) * (65535 / 4095), atol=0.5)


@pytest.mark.parametrize("dtype", ["u2", "i2", "i4", "f4", "f8"])
@pytest.mark.parametrize("shape", [(20, 30), (5, 20, 30), (3, 20, 30)])
def test_fits_and_npy(rng, dtype, shape):
    image = rng.uniform(0, 30000, shape).astype(dtype)
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image)]).writeto("in.fits")
    upright = image[..., ::-1, :] if shape[0] != 3 else image[:, ::-1].transpose(1, 2, 0)
    np.save("in.npy", upright)
    for suffix in ("fits", "npy"):
        enhance(f"in.{suffix}", f"{suffix}.tif", *SAME)
        result = tifffile.imread(f"{suffix}.tif", key=range(5) if shape[0] == 5 else 0)
        assert result.dtype == dtype
        assert_allclose(result, upright, rtol=1e-6, atol=0.01)
        assert "mean" in run("inspect", f"in.{suffix}").stdout


@pytest.mark.parametrize("suffix", ["avif", "jp2", "jxl", "heic", "npy", "fits", "dcm"])
def test_a_truncated_file_is_reported(rng, tmp_path, suffix):
    Image.fromarray(image := slow.noise(rng, (64, 64, 3))).save("in.png")
    makers = {"npy": np.save, "fits": fits.writeto, "dcm": lambda name, _: examples.ct.save_as(name)}
    makers.get(suffix, lambda name, _: enhance("in.png", name))(f"in.{suffix}", image.T)
    (source := tmp_path / f"in.{suffix}").write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    assert "cannot be read" in enhance(source, "out.tif", status=1)
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize("name", ["in.dng", "in.tif", "in.nef", "in.cr3", "in.psd", "in.tga", "in.pdf", "in.czi"])
def test_what_is_not_read_is_refused_by_name(tmp_path, name):
    with tifffile.TiffWriter(name) as file:
        file.write(smooth(8, 8), subfiletype=1, subifds=1, metadata=None)
        file.write(np.zeros((32, 32), "u2"), metadata=None)
    if name[3:] not in ("dng", "tif", "nef"):
        (tmp_path / name).write_bytes(b"\0\0\0\x18ftypcrx " if name == "in.cr3" else bytes(200))
    said = enhance(name, "out.jpg", status=1)
    assert {"psd": "Photoshop", "tga": "TGA", "pdf": "PDF", "czi": "microscope"}.get(name[3:], "camera raw") in said
    assert "damaged" not in said and not list(tmp_path.glob("out*"))


def test_a_format_whose_extra_is_missing(monkeypatch, tmp_path):
    (tmp_path / "in").mkdir()
    Image.fromarray(smooth()).save("in/a.png")
    enhance("in/a.png", "in/b.heic")
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *more: None if name == "pillow_heif" else find(name, *more)
    )
    assert "heic extra" in enhance("in/b.heic", "out.png", status=1)
    assert "heic extra" in enhance("in/a.png", "out.heic", status=2)
    assert "passed over 1 .heic. HEIC needs" in enhance("in", "out")


@pytest.mark.parametrize("palette", [[255] * 3 + [0] * 3, [0] * 3 + [255] * 3, [0] * 3 + [1] * 3])
def test_a_bmp_of_two_colours(rng, palette):
    bits = rng.integers(0, 2, (32, 61), np.uint8)
    image = Image.frombytes("P", (61, 32), bits.tobytes())
    image.putpalette(palette)
    image.save("a.bmp")
    enhance("a.bmp", "b.bmp", *SAME)
    enhance("b.bmp", "c.png", *SAME)
    for name in ("b.bmp", "c.png"):
        assert_array_equal(Image.open(name).convert("L"), np.array(palette[::3])[bits])


def gif_of(frames, screen):
    """From (left, top, indices, disposal, clear index), with 4 colours. A reset comes before each code."""
    data = (
        b"GIF89a" + np.array(screen, "<u2").tobytes() + b"\x81\0\0" + bytes([9, 9, 9, 200, 0, 0, 0, 200, 0, 0, 0, 200])
    )
    for left, top, indices, disposal, clear in frames:
        data += bytes([0x21, 0xF9, 4, disposal << 2 | (clear is not None), 5, 0, clear or 0, 0, 0x2C])
        codes = np.append(np.stack([np.full(indices.size, 4), indices.ravel()], axis=1), 5)
        packed = np.packbits(codes[:, None] >> np.arange(3) & 1, bitorder="little").tobytes()
        data += (
            np.array([left, top, *indices.shape[::-1]], "<u2").tobytes() + bytes([0, 2, len(packed)]) + packed + b"\0"
        )
    return data + b";"


@pytest.mark.parametrize("disposal", [1, 2, 3])
def test_clear_pixels_after_an_opaque_frame(rng, tmp_path, disposal):
    indices = rng.integers(0, 4, (3, 6, 8))
    (source := tmp_path / "in.gif").write_bytes(
        gif_of([(0, 0, indices[0], 2, None), (0, 0, indices[1], disposal, 0), (2, 1, indices[2, :4, :5], 1, 3)], (8, 6))
    )
    enhance(source, "out.gif", *SAME)
    enhance(source, "out.webp", *SAME)
    result = vips(tmp_path / "out.webp", n=-1).numpy()
    assert_array_equal(result[6:12, :, 3] == 0, indices[1] == 0)
    found = vips(tmp_path / "out.gif", n=-1).numpy()
    assert_array_equal(found * (found[..., 3:] > 0), result * (result[..., 3:] > 0))
    assert (result[12:, 7, 3] == (255 * (indices[1, :, 7] > 0) if disposal == 1 else 0)).all()


def test_a_gif_frame_that_reaches_past_the_screen(rng, tmp_path):
    frames = [(0, 0, rng.integers(0, 4, (4, 5)), 1, None), (1, 1, rng.integers(0, 4, (5, 7)), 1, None)]
    (tmp_path / "in.gif").write_bytes(gif_of(frames, (5, 4)))
    enhance("in.gif", "out.gif", *SAME)
    assert (Image.open("out.gif").size, Image.open("out.gif").n_frames) == ((8, 6), 2)
