"""What lies in or beside a still is kept or named, and a damaged one is a plain error."""

import gc
import io
import os
import struct
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import skimage
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

import gpuhist
from gpuhist.io.safe import KeptFolder
from gpuhist.io.stills import Page, Still, read_still, write_still

from ..processes import python
from .tools import enhance, posix_only

PICTURE = skimage.data.coffee()[::20, ::20]
CLIP = b"\0\0\0\x10ftypisom\0\0\0\0 and so on"
XMP = b'<rdf:Description GCamera:MotionPhoto="1" xmpNote:HasExtendedXMP="A1" dc:title="Cup"/>'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def encoded(format, **options):
    Image.fromarray(PICTURE).save(data := io.BytesIO(), format, **options)
    return data.getvalue()


def notes_of(source, output):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return " ".join(gpuhist.enhance_file(source, output, "log", overwrite=True, backend="numpy").notes)


def test_a_jpeg_keeps_what_it_can_and_names_the_rest():
    kept = (0xE1, b"FLIR\0heat"), (0xE1, b"http://ns.adobe.com/xmp/extension/\0more"), (0xE7, b"Unknown\0data")
    extra = b"".join(
        bytes([255, kind]) + (len(each) + 2).to_bytes(2) + each for kind, each in (*kept, (0xEB, b"JP\0signed"))
    )
    Path("in.jpg").write_bytes(encoded("JPEG", extra=extra, xmp=XMP) + CLIP)
    assert notes_of("in.jpg", "out.jpg") == "the APP11 segment JP was left out"
    out = Path("out.jpg").read_bytes()
    assert out.endswith(CLIP) and XMP in out and all(each in out for _, each in kept)
    notes = notes_of("in.jpg", "out.png")
    assert all(name in notes for name in ("FLIR", "extended XMP", "APP7 segment Unknown", "motion clip"))
    assert read_still(Path("out.png"), 1 << 20).xmp == b'<rdf:Description dc:title="Cup"/>'


def test_unknown_chunks_and_trailing_data_are_named():
    webp = encoded("WEBP", exif=b"Exif\0\0II*\0\x08\0\0\0\0\0\0\0\0\0") + b"ABCD\2\0\0\0hi"
    Path("in.webp").write_bytes(webp[:4] + struct.pack("<I", len(webp) - 8) + webp[8:])
    Path("in.png").write_bytes(encoded("PNG") + b"hidden")
    assert notes_of("in.webp", "out.webp") == "the chunk ABCD was left out"
    assert notes_of("in.png", "out.png") == "the data after the picture was left out"


def box(kind, content):
    return (len(content) + 8).to_bytes(4) + kind + content


def test_every_format_names_what_it_does_not_know():
    tifffile.imwrite("in.tif", PICTURE, description="Sample 7", extratags=[(65000, "s", 0, "ours", True)])
    assert notes_of("in.tif", "out.tif") == ""
    assert notes_of("in.tif", "out.png") == "the TIFF tag ImageDescription was left out the TIFF tag 65000 was left out"
    gif = encoded("GIF", comment="Cup")
    Path("in.gif").write_bytes(gif[:-1] + b"!\xff\x0bICCRGBG1012\2hi\0;more")
    assert notes_of("in.gif", "out.gif").startswith("the extension ICCRGBG1 was left out the data after the picture")
    avif = encoded("AVIF", xmp=b"<x/>")
    Path("in.avif").write_bytes(avif.replace(b"application/rdf+xml", b"application/x-other") + box(b"abcd", b"hi"))
    assert notes_of("in.avif", "out.avif") == "the item application/x-other was left out the box abcd was left out"
    Path("in.jpg").write_bytes(encoded("JPEG", comment="Cup"))
    assert notes_of("in.jpg", "out.jpg") == ""
    Path("in.pgm").write_bytes(b"P5\n# Cup\n2 2 255\n1234")
    assert all("the comment was left out" in notes_of(name, "out.png") for name in ("in.jpg", "in.gif", "in.pgm"))


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_a_deep_animation_keeps_its_depth_and_timing_in_avif(rng, channels):
    frames = rng.integers(1024, size=(3, 16, 24, channels), dtype="u2")
    pages = [Page(frame, 1023, duration=ms) for frame, ms in zip(frames, (40, 80, 250), strict=True)]
    write_still(Still("png", pages), Path("in.avif"), ".avif", lossless=True)
    gpuhist.enhance_file("in.avif", "out.avif", "gamma:exponent=1", lossless=True, backend="numpy")
    assert_array_equal(imagecodecs.imread("out.avif").reshape(frames.shape), frames)
    with Image.open("out.avif") as image:
        assert [frame.load() and frame.info["duration"] for frame in ImageSequence.Iterator(image)] == [40, 80, 250]


def test_a_long_encode_can_be_stopped(monkeypatch):
    started, released = threading.Event(), threading.Event()
    monkeypatch.setattr(imagecodecs, "jpeg2k_encode", lambda *_, **__: started.set() or released.wait())

    def progress(*_):
        if started.is_set():
            raise KeyboardInterrupt

    Path("in.png").write_bytes(encoded("PNG"))
    with pytest.raises(KeyboardInterrupt):
        gpuhist.enhance_file("in.png", "out.jp2", "log", progress=progress, backend="numpy")
    released.set()
    assert os.listdir() == ["in.png"]


def test_a_map_stays_placed():
    tifffile.imwrite("tile.tif", PICTURE)
    Path("tile.tfw").write_text("0.5\n0\n0\n-0.5\n4\n5\n"), Path("tile.prj").write_text("GEOGCS")
    assert notes_of("tile.tif", "out.png") == ""
    assert Path("out.pgw").read_text() == Path("tile.tfw").read_text() and Path("out.prj").exists()


@pytest.mark.parametrize(("note", "moves"), [(b"\1\0offsets from the start", False), (b"FUJIFILM its own", True)])
def test_no_maker_note_points_at_an_offset_that_moved(note, moves):
    tags = Image.Exif()
    tags[34665] = {37500: note, 36867: "2020:01:02 03:04:05"}
    Path("in.jpg").write_bytes(encoded("JPEG", exif=tags))
    assert ("maker note" not in notes_of("in.jpg", "out.tif")) == moves
    with Image.open("out.tif") as image:
        assert image.getexif().get_ifd(34665).keys() >= {36867} and (37500 in image.getexif().get_ifd(34665)) == moves


def test_jpeg_2000_keeps_a_resolution():
    Path("in.png").write_bytes(encoded("PNG", dpi=(400, 300)))
    assert notes_of("in.png", "first.jp2") == notes_of("first.jp2", "out.jp2") == ""
    with Image.open("out.jp2") as image:
        assert image.info["dpi"] == pytest.approx((400, 300), abs=0.01)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (pydicom.uid.JPEGLosslessSV1, lambda x: imagecodecs.jpeg8_encode(x, lossless=True, bitspersample=12)),
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (pydicom.uid.JPEGExtended12Bit, lambda x: imagecodecs.jpeg8_encode(x, 100, bitspersample=12)),
        (pydicom.uid.DeflatedExplicitVRLittleEndian, None),
    ],
)
def test_dicom_as_hospitals_write_it(syntax, encode):
    stored, file, group, rescale = PICTURE[..., 0].astype("i2") * 7 + 3, *(pydicom.Dataset() for _ in range(3))
    stored -= 900 * (syntax != pydicom.uid.JPEGExtended12Bit)
    file.set_pixel_data(stored, "MONOCHROME2", 12)
    rescale.RescaleSlope, rescale.RescaleIntercept = 1, -1024
    group.PixelValueTransformationSequence, file.SharedFunctionalGroupsSequence = [rescale], [group]
    file.SOPClassUID, file.file_meta.TransferSyntaxUID = pydicom.uid.EnhancedCTImageStorage, syntax
    if encode:
        file.PixelData = pydicom.encaps.encapsulate([bytes(encode(stored.view("u2") & 4095))])
        file["PixelData"].VR, file["PixelData"].is_undefined_length = "OB", True
    file.save_as("in.dcm", enforce_file_format=True)
    gaps = read_still(Path("in.dcm"), 1 << 20).pages[0].samples[..., 0] - (stored - 1024)
    assert np.abs(gaps).max() <= 2 * (syntax == pydicom.uid.JPEGExtended12Bit)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts open files as Linux lists them")
def test_a_file_is_closed_when_its_job_ends():
    tifffile.imwrite("in.tif", np.stack([PICTURE] * 3))
    gc.disable()
    try:
        notes_of("in.tif", "out.tif")
        assert [each for each in Path("/proc/self/fd").iterdir() if each.resolve().name == "in.tif"] == []
    finally:
        gc.enable()


def test_a_result_outlives_a_target_that_is_open(monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    for name in "in.png", "out.png":
        Path(name).write_bytes(encoded("PNG"))
    monkeypatch.setattr(os, "replace", refuse)
    said = enhance("in.png", "out.png", "--overwrite", "-s", "log", status=1)
    (aside,) = Path().glob("out-new-*.png")
    assert aside.name in said
    assert_array_equal(Image.open(aside), gpuhist.log(PICTURE))


def test_an_input_that_changes_is_an_error():
    np.save("in.npy", np.zeros((4, 9, 9), "u1"))
    with pytest.raises(ValueError, match="changed while it was being read"):
        gpuhist.enhance_file("in.npy", "out.tif", "log", progress=lambda *_: os.utime("in.npy", (1, 1)))
    assert os.listdir() == ["in.npy"]


@posix_only
def test_names_stay_text():
    Path("\x1b[31m\nred.png").write_text("no picture")
    assert "\\x1b[31m\\nred.png" in enhance("\x1b[31m\nred.png", "out.png", status=1)


def test_a_page_that_is_skipped_is_named():
    page = b"P5 2 2 255\n1234"
    Path("in.pgm").write_bytes(page + b"Q" + page[1:])
    assert "what follows page 1" in notes_of("in.pgm", "out.pgm")
    Path("in.pgm").write_bytes(b"P2 2 2 255\n1.5 20.5 30.5 40.5\n")
    with pytest.raises(ValueError, match=r"'1\.5' where a level is due"):
        notes_of("in.pgm", "out.pgm")


def animation(format):
    return encoded(format, save_all=True, append_images=[Image.fromarray(PICTURE // each) for each in (2, 3)])


@pytest.mark.parametrize("name", ["a.png", "a.gif", "a.webp", "a.tif", "b.jpg", "b.ppm", "b.bmp", "b.jp2"])
def test_a_damaged_file_gives_a_result_or_a_value_error(rng, name):
    format = Image.registered_extensions()[name[1:]]
    whole = np.frombuffer(animation(format) if name[0] == "a" else encoded(format, dpi=(72, 72)), "u1")
    outcomes = set()
    for _ in range(40):
        data = whole[: None if rng.random() < 0.8 else rng.integers(1, len(whole))].copy()
        data[rng.integers(min(len(data), rng.choice([40, 300, 99999])), size=2)] = rng.choice([0, 1, 127, 255], 2)
        Path(name).write_bytes(data.tobytes())
        try:
            with warnings.catch_warnings(action="ignore"):
                gpuhist.enhance_file(name, f"out{name[1:]}", "log", overwrite=True, backend="numpy", max_pixels=1 << 20)
        except ValueError:
            outcomes.add("refused")
    assert outcomes


@pytest.mark.parametrize("mode", ["1", "L", "RGB", "RGBA"])
def test_a_bmp_ends_where_its_pixels_do_whatever_size_it_declares(mode):
    Image.fromarray(PICTURE[:, :13]).convert(mode).save("a.bmp")
    data = Path("a.bmp").read_bytes()
    Path("a.bmp").write_bytes(data[:2] + (len(data) - 54).to_bytes(4, "little") + data[6:])
    Path("b.bmp").write_bytes(data + b"x")
    assert "left out" not in enhance("a.bmp", "a.png", "-s", "log")
    assert "the data after the picture was left out" in enhance("b.bmp", "b.png", "-s", "log")


def test_a_killed_runs_scratch_goes_and_a_live_ones_stays():
    script = """
import sys, pathlib
from gpuhist.io.safe import scratch_beside
with scratch_beside(pathlib.Path("out/a.png")):
    print(flush=True), sys.stdin.read()
"""
    Path("in.png").write_bytes(encoded("PNG"))
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        enhance("in.png", "out/a.png", "--overwrite")
        assert len(os.listdir("out")) == 2
        other.kill()
    enhance("in.png", "out/a.png", "--overwrite")
    assert os.listdir("out") == ["a.png"]


def test_segments_stay_while_another_run_uses_them():
    first, second = (KeptFolder(Path("a.mp4"), "key") for _ in range(2))
    (first.path / "0.segment").touch()
    first.close(keep=False)
    assert (first.path / "0.segment").exists()
    second.close(keep=False)
    assert os.listdir() == []


def test_arrays_need_no_codecs():
    said = python("""
import sys
sys.modules.update(dict.fromkeys(["av", "imagecodecs", "PIL", "tifffile", "typer", "rich"]))
import numpy, gpuhist
print(gpuhist.auto_enhance(numpy.eye(9, dtype="uint8"), backend="numpy").shape)
try:
    gpuhist.enhance_file("in.png", "out.png")
except ImportError as error:
    print(error)
""")
    assert said.splitlines() == [
        "(9, 9)",
        "files need av, imagecodecs, pillow, tifffile; install gpuhist with its dependencies",
    ]
