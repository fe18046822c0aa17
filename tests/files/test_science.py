"""Maps and microscope stacks: no-data, bands, overviews, pooling, depth and streaming."""

import json
import subprocess
import tracemalloc

import numpy as np
import pytest
import pyvips
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist

from .. import slow
from .tools import COMMAND, SAME, clip, enhance, samples, vips

LOWEST = -3.4028234663852886e38


def nodata_tag(value):
    return [(42113, "s", 0, repr(value), True)]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells(rng, shape, dtype="u2"):
    """The last axis before the picture's runs from an empty slice to a full one."""
    glow = rng.uniform(0, 2000, shape) * np.linspace(0, 1, shape[-3])[:, None, None]
    return (rng.normal(100, 5, shape) + glow).astype(dtype)


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("f4", LOWEST), ("f8", -9999.0), ("i2", -9999), ("u2", 0), ("u2", 65535)]
)
def test_no_data_is_out_of_the_scale_and_no_other_pixel_takes_it(rng, dtype, nodata):
    image = rng.integers(200, 1200, (40, 50)).astype(dtype)
    image[:, :20] = nodata
    tifffile.imwrite("in.tif", image, extratags=nodata_tag(nodata))
    tifffile.imwrite("bare.tif", image)
    tifffile.imwrite("data.tif", image[:, 20:])
    enhance("in.tif", "out.tif", "-s", "stretch")
    enhance("bare.tif", "flag.tif", "-s", "stretch", f"--nodata={nodata!r}")
    enhance("data.tif", "alone.tif", "-s", "stretch")
    for name in ("out.tif", "flag.tif"):
        with tifffile.TiffFile(name) as file:
            assert float(file.pages[0].tags.valueof(42113)) == nodata
            assert_array_equal(file.asarray() == nodata, image == nodata)
            assert_allclose(file.asarray()[:, 20:], tifffile.imread("alone.tif").astype(float), atol=dtype == "u2")
    enhance("in.tif", "byte.tif", "--depth", 8)
    with tifffile.TiffFile("byte.tif") as file:
        assert_array_equal(file.asarray() == int(file.pages[0].tags.valueof(42113)), image == nodata)
    assert "no tag to say" in enhance("in.tif", "out.png")


def test_tiles_that_a_sparse_file_leaves_out_are_no_data(rng, caplog):
    tiles = iter([rng.random((16, 16), np.float32), None])
    tifffile.imwrite("in.tif", tiles, shape=(16, 32), dtype="f4", tile=(16, 16), extratags=nodata_tag(LOWEST))
    enhance("in.tif", "out.tif", "-s", "equalize")
    assert not caplog.records
    assert_array_equal((tifffile.imread("out.tif") == LOWEST).mean(axis=0), [0] * 16 + [1] * 16)


def test_a_dark_colour_is_no_hole(rng):
    image = rng.integers(20, 60, (20, 20, 3), np.uint8)
    image[:5], image[9, 9, 0] = 0, 0
    tifffile.imwrite("in.tif", image, extratags=nodata_tag(0))
    enhance("in.tif", "out.tif", "-s", "gamma:exponent=0.3")
    result = tifffile.imread("out.tif")
    assert_array_equal(result == 0, image == 0)
    assert (result[9, 9, 1:] > 100).all()


def test_a_reference_keeps_its_own_no_data_out(rng):
    image, reference = slow.noise(rng, (20, 20)), rng.integers(150, 200, (20, 20), np.uint8)
    reference[:10] = 7
    tifffile.imwrite("reference.tif", reference, extratags=nodata_tag(7))
    assert_array_equal(gpuhist.Pipeline("match:reference=reference.tif")(image), gpuhist.match(image, reference[10:]))


@pytest.mark.parametrize("step", ["auto_enhance", "stretch", "homomorphic", "local_normalize:size=9"])
@pytest.mark.parametrize("how", ["alpha", "mask page"])
def test_what_is_hidden_changes_nothing_that_shows(rng, step, how):
    image, shown = rng.integers(20, 60, (64, 64, 3), np.uint8), np.tri(64, dtype=bool)
    for fill in (0, 255):
        image[~shown] = fill
        with tifffile.TiffWriter(f"{fill}.tif") as file:
            file.write(np.dstack([image, shown * np.uint8(255)]) if how == "alpha" else image, metadata=None)
            if how != "alpha":
                file.write(shown, photometric="mask", subfiletype=4, metadata=None)
        enhance(f"{fill}.tif", f"out{fill}.tif", "-s", step)
    dark, bright = (tifffile.imread(f"out{fill}.tif", key=0) for fill in (0, 255))
    assert_array_equal(dark[shown], bright[shown])
    assert (dark[shown][:, :3] != image[shown]).any()
    enhance("0.tif", "out.png", "-s", step)
    assert_array_equal(np.asarray(Image.open("out.png"))[..., 3] > 0, shown)
    assert how == "alpha" or (tifffile.imread("out0.tif", key=1) == shown).all()


@pytest.mark.parametrize("under", [False, True])
def test_overviews_are_remade_and_statistics_dropped(rng, under):
    image = rng.integers(1000, 1400, (64, 96), np.uint16)
    image[:, :34] = 0
    items = '<GDALMetadata><Item name="STATISTICS_MAXIMUM" sample="0">1399</Item><Item name="A">b</Item></GDALMetadata>'
    with tifffile.TiffWriter("in.tif") as file:
        tags = [*nodata_tag(0), (42112, "s", 0, items, True)]
        file.write(image, tile=(32, 32), subifds=2 * under, extratags=tags, metadata=None, compression="zlib")
        for step in (2, 4):
            file.write(image[::step, ::step], tile=(16, 16), subfiletype=1, metadata=None)
    assert "statistics" in enhance("in.tif", "out.tif", "-s", "clahe")
    with tifffile.TiffFile("out.tif") as file:
        full, half, quarter = (level.asarray() for level in file.series[0].levels)
        assert file.pages[0].tags.valueof(42112) == '<GDALMetadata><Item name="A">b</Item></GDALMetadata>'
        assert len(file.pages) == (1 if under else 3) and half.shape == (32, 48)
    assert_allclose(quarter, np.ma.masked_equal(full, 0).reshape(16, 4, 24, 4).mean((1, 3)).filled(0), atol=0.5)
    enhance("in.tif", "out.png")


@pytest.mark.parametrize("outlier", [1e9, -1e30])
def test_a_hot_pixel_does_not_flatten_floats(rng, outlier):
    image = rng.uniform(20, 150, (64, 64)).astype("f4")
    tifffile.imwrite("clean.tif", image)
    image[3, 3] = outlier
    tifffile.imwrite("in.tif", image)
    assert "far outside" in enhance("in.tif", "out.tif", "-s", "equalize")
    assert "note" not in enhance("clean.tif", "expected.tif", "-s", "equalize")
    expected = tifffile.imread("expected.tif")
    expected[3, 3] = outlier
    assert_allclose(tifffile.imread("out.tif"), expected, atol=0.1)


def test_bands_that_are_no_alpha_are_enhanced(rng):
    image = rng.integers(30, 80, (20, 30, 5), np.uint8)
    tifffile.imwrite("four.tif", image[..., :4], photometric="rgb", extrasamples=["unspecified"])
    tifffile.imwrite("five.tif", image, photometric="rgb", extrasamples=["unspecified", "unassalpha"])
    for name in ("four.tif", "five.tif"):
        enhance(name, f"out/{name}", "-s", "equalize")
        assert_array_equal(tifffile.imread(f"out/{name}")[..., 3], slow.equalize(image[..., 3], 256))
    assert_array_equal(tifffile.imread("out/four.tif")[..., :3], gpuhist.equalize(image[..., :3]))
    assert_array_equal(tifffile.imread("out/five.tif")[..., 4], image[..., 4])
    assert "taken as alpha" in enhance("four.tif", "four.png")


@pytest.mark.parametrize("ramp", [np.arange(256) * 256, np.arange(256)[::-1] * 257])
def test_a_grey_palette_stays_one_channel(rng, ramp):
    indices = slow.noise(rng, (9, 10))
    tifffile.imwrite("in.tif", indices, colormap=np.tile(ramp.astype("u2"), (3, 1)))
    enhance("in.tif", "out.tif", *SAME)
    assert_array_equal(tifffile.imread("out.tif"), ramp[indices] >> 8)


def test_what_a_stack_shares(rng):
    stack = np.stack([cells(rng, (2, 4, 20, 24)), cells(rng, (2, 4, 20, 24)) * 9], axis=2)
    stack[1] //= 3
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TZCYX", "Ranges": (0.0, 9.0, 0.0, 9.0)})
    assert "note" not in enhance("in.tif", "default.tif")
    assert "--pool file" in enhance("in.tif", "named.tif", "-s", "equalize")
    assert "note" not in enhance("in.tif", "file.tif", "-s", "stretch", "-s", "equalize", "--pool", "file")
    enhance("in.tif", "none.tif", "--pool", "none")
    enhance("in.tif", "boxes.tif", "-s", "clahe:tiles=2x2x3")
    assert_array_equal(tifffile.imread("named.tif"), gpuhist.equalize(stack))
    assert_array_equal(tifffile.imread("none.tif"), gpuhist.auto_enhance(stack))
    for channel in range(2):
        own = stack[:, :, channel]
        assert_array_equal(
            tifffile.imread("file.tif")[:, :, channel], gpuhist.Pipeline(["stretch", "equalize"], pool=True)(own)
        )
        assert_array_equal(
            tifffile.imread("default.tif")[:, :, channel], [gpuhist.auto_enhance(each, pool=True) for each in own]
        )
        assert_array_equal(tifffile.imread("boxes.tif")[:, :, channel], gpuhist.clahe(own, tiles=(2, 2, 3)))
    with tifffile.TiffFile("file.tif") as file:
        assert file.series[0].axes == "TZCYX" and "Ranges" not in file.imagej_metadata


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_a_folder_shares_one_curve_even_when_resumed(rng, tmp_path, dtype):
    stack = cells(rng, (4, 20, 24), dtype)
    (tmp_path / "in").mkdir()
    for index, page in enumerate(stack):
        tifffile.imwrite(f"in/{index}.tif", page)
    enhance("in", "out", "-s", "equalize", "--pool", "all")
    (tmp_path / "out/2.tif").unlink()
    enhance("in", "out", "-s", "equalize", "--pool", "all", "--skip-existing")
    scale = {"value_range": (float(stack.min()), float(stack.max()))} if dtype == "f4" else {}
    assert_array_equal(tifffile.imread("out/*.tif"), gpuhist.equalize(stack, pool=True, **scale))


def test_a_clip_shares_one_curve(tmp_path):
    clip(
        source := tmp_path / "in.mkv",
        "-vf",
        "eq=brightness='t/4':contrast=0.4:eval=frame",
        "-pix_fmt",
        "gray",
        "-c:v",
        "ffv1",
    )
    enhance(source, "out.mkv", "-s", "equalize", "--pool", "file", "--lossless")
    assert_array_equal(samples(tmp_path / "out.mkv"), slow.equalize(samples(source), 256))
    piped = subprocess.run([*COMMAND, "enhance", "-", "-o", "a.mkv", "--pool", "file"], input=b"", capture_output=True)
    assert b"save it to a file" in piped.stderr


@pytest.mark.parametrize("order", "<>")
def test_an_imagej_stack_with_one_directory(rng, order):
    stack = cells(rng, (6, 20, 24))
    tifffile.imwrite("in.tif", stack, imagej=True, truncate=True, byteorder=order, metadata={"axes": "ZYX"})
    enhance("in.tif", "out.tif", "-s", "equalize", "--pool", "file")
    with tifffile.TiffFile("out.tif") as file:
        assert_array_equal(file.asarray(), gpuhist.equalize(stack, pool=True))
        assert len(file.pages) == 1


@pytest.mark.parametrize("name", ["in.tif", "in.npy"])
def test_memory_does_not_follow_the_pages(rng, name):
    def peak(count):
        stack = np.broadcast_to(rng.random((256, 256), np.float32), (count, 256, 256))
        np.save(name, stack) if name.endswith("npy") else tifffile.imwrite(
            name, stack, metadata={"axes": "ZYX"}, photometric="minisblack"
        )
        tracemalloc.start()
        enhance(name, "out.tif", "--overwrite", "-s", "stretch", "--pool", "file", "--backend", "numpy")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(60) < 1.2 * peak(6)


def test_depth_in_ome_tiff_and_png(rng):
    stack = cells(rng, (5, 20, 24), "f4")
    tifffile.imwrite("in.ome.tif", stack, metadata={"axes": "ZYX"}, compression="zlib", predictor=True)
    enhance("in.ome.tif", "out.ome.tif", *SAME, "--depth", 8)
    with tifffile.TiffFile("out.ome.tif") as file:
        assert 'Type="uint8"' in file.ome_metadata and file.series[0].axes == "ZYX"
        assert_allclose(file.asarray(), (stack - stack.min()) / np.ptp(stack) * 255, atol=0.501)
    Image.fromarray(image := slow.noise(rng, (9, 10, 4))).save("in.png")
    assert "note" not in enhance("in.png", "out.tif", *SAME, "--depth", 16)
    assert_array_equal(tifffile.imread("out.tif"), image.astype("u2") * 257)


def test_data_that_fills_little_of_its_scale(media, tmp_path):
    source = media / "photos/xray_leg_10bit.png"
    advice = enhance(source, "dark.png", "-s", "clahe").partition("add ")[2].splitlines()[0]
    assert advice == "--levels 1024 --depth 16"
    assert "hint" not in enhance(source, "lit.png", "-s", "clahe", *advice.split())
    assert vips(tmp_path / "lit.png").deviate() > 10000
    figure = gpuhist.compare(source, ["clahe"])
    assert "--levels 1024" in figure.get_suptitle() and figure.axes[0].images[0].get_array().max() > 0.9


@pytest.mark.parametrize("depth", [8, 16])
def test_lab_tiffs(rng, tmp_path, depth):
    """Little CMS converts the 8 bits, and libvips the 16."""
    image = rng.integers(30, 120, (20, 24, 3), np.uint8)
    if depth == 8:
        Image.fromarray(image).convert("LAB").save("in.tif")
    else:
        pyvips.Image.new_from_array(image, interpretation="srgb").colourspace("labs").tiffsave("in.tif")
    enhance("in.tif", "same.tif", *SAME)
    enhance("in.tif", "lifted.tif", "-s", "gamma:exponent=0.5")
    assert "Lab was converted" in enhance("in.tif", "out.bmp", *SAME)
    assert tifffile.imread("same.tif").tobytes() == tifffile.imread("in.tif").tobytes()
    # libvips takes Lab's white as D65, and TIFF as D50, which moves a colour by a few levels.
    slack = 1 if depth == 8 else 3
    assert np.abs(np.asarray(Image.open("out.bmp")).astype(int) - image).mean() < slack
    lifted = (
        Image.open("lifted.tif").convert("RGB") if depth == 8 else vips(tmp_path / "lifted.tif").colourspace("srgb")
    )
    assert np.abs(np.asarray(lifted).astype(int) - gpuhist.gamma(image, 0.5)).mean() < slack


@pytest.mark.parametrize("order", "<>")
def test_bigtiffs_keep_their_exif(rng, order):
    tags = [(274, "H", 1, 6, True), (271, "s", 0, "Maker", True)]
    tifffile.imwrite("in.tif", slow.noise(rng, (9, 10)), bigtiff=True, byteorder=order, extratags=tags)
    enhance("in.tif", "out.tif")
    enhance("out.tif", "out.jpg")
    assert dict(Image.open("out.jpg").getexif()) == {274: 6, 271: "Maker"}


def test_a_folder_run_counts_what_it_passed_over(rng, tmp_path):
    (tmp_path / "in/sub").mkdir(parents=True)
    Image.new("L", (9, 8)).save("in/a.jfif", "JPEG")
    np.save("in/a.npy", slow.noise(rng, (9, 10)))
    np.save("in/b.npy", slow.noise(rng, (9, 10)))
    np.save("in/labels.npy", np.arange(9))
    for name in ("a.NEF", "sub/b.nef", "notes", "ride.fit", ".hidden"):
        (tmp_path / "in" / name).write_text("something")
    said = enhance("in", "out", "--report", "report.json")
    assert "passed over 1 with no suffix, 1 .fit, 2 .nef, 1 .npy" in said
    assert json.loads((tmp_path / "report.json").read_text())["passed_over"] == {"": 1, ".fit": 1, ".nef": 2, ".npy": 1}
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.jfif", "a.npy.tif", "b.tif"]
    assert "passed over 1 .nef" in enhance("in/a.*", "globbed/")
