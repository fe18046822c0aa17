"""Where an error says what to do, doing that works. Advice with values in it is taken from the message itself."""

import re
import shlex
import shutil

import dask.array as da
import numpy as np
import pytest
import tifffile
from PIL import Image

import gpuhist as g

from .files.tools import clip, run

GREY = np.arange(20, dtype=np.uint8).reshape(4, 5)
DEEP = GREY.astype(np.uint16) * 200
STACK, BANDS = np.stack([GREY] * 2), np.dstack([GREY] * 5)
MASKED = np.ma.masked_less(GREY, 3)


def message_of(call, *arguments, **keywords):
    with pytest.raises((TypeError, ValueError)) as caught:
        call(*arguments, **keywords)
    return str(caught.value)


@pytest.mark.parametrize(
    ("call", "arguments", "keywords"),
    [
        (g.equalize, [DEEP], {"levels": 1024}),
        (g.equalize, [DEEP], {"value_range": (0, 1023)}),
        (g.equalize, [DEEP], {"value_range": (100, 1023)}),
        (g.equalize, [GREY.astype("i2") - 9], {"levels": 256}),
        (g.equalize, [GREY * np.float32(0.7)], {}),
        (g.equalize, [GREY * -0.7], {"levels": 256}),
        (g.equalize, [GREY], {"channel_axis": 0}),
        (g.equalize, [BANDS], {"channel_axis": -1, "color": "luma"}),
        (g.match, [GREY, DEEP], {"reference_levels": 1024}),
        (g.match, [DEEP // 4, DEEP], {"levels": 1024}),
        (g.apply_lut, [BANDS[..., :3], np.zeros((3, 256), "u1")], {"color": "luma"}),
        (g.apply_lut, [GREY, [0, 1]], {}),
        (g.specify, [GREY, np.ones(32)], {}),
    ],
)
def test_the_keyword_that_an_error_names(call, arguments, keywords):
    def result(**keywords):
        return np.asarray(call(*arguments, **keywords))

    advice = message_of(result, **keywords).rpartition("; ")[2]
    name, value = re.search(r"(\w+)=(\(.*\)|\S+)", advice).groups()
    kept = {
        key: value for key, value in keywords.items() if "instead" not in advice or key not in ("levels", "value_range")
    }
    assert result(**kept | {name: eval(value)}).shape == arguments[0].shape


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        (
            lambda: g.equalize(GREY > 9),
            "astype('uint8') and levels=2",
            lambda: g.equalize((GREY > 9).astype("uint8"), levels=2),
        ),
        (lambda: g.equalize(GREY.astype(int)), "pass levels (256", lambda: g.equalize(GREY.astype(int), levels=256)),
        (
            lambda: g.equalize(DEEP.astype(int) * 99, levels=256),
            "float and pass value_range=(0, 376200)",
            lambda: g.equalize(DEEP * 99.0, levels=256, value_range=(0, 376200)),
        ),
        (lambda: g.equalize(GREY + np.inf), "replace infinities with NaN", lambda: g.equalize(GREY + np.nan)),
        (lambda: g.match(GREY, GREY * 1.0), "rescale the reference to 0..1", lambda: g.match(GREY, GREY / 19)),
        (
            lambda: g.match(GREY / 9, GREY * 1.0, value_range=(0, 3)),
            "rescale the reference to 0..3",
            lambda: g.match(GREY / 9, GREY / 19 * 3, value_range=(0, 3)),
        ),
        (
            lambda: g.match(GREY, GREY.astype(int)),
            "pass reference_levels",
            lambda: g.match(GREY, GREY.astype(int), reference_levels=20),
        ),
        (lambda: g.apply_lut(GREY, [0, 1]), "a table of 32 entries", lambda: g.apply_lut(GREY, np.arange(32))),
        (
            lambda: g.apply_lut(GREY, MASKED.ravel()),
            "lut.filled(0)",
            lambda: g.apply_lut(GREY, MASKED.ravel().filled(0)),
        ),
        (
            lambda: g.guided_filter(GREY, 3, 0.1, MASKED),
            "guide.filled(0), with mask=~guide.mask",
            lambda: g.guided_filter(GREY, 3, 0.1, MASKED.filled(0), mask=~MASKED.mask),
        ),
        (
            lambda: g.guided_filter(GREY, 3, 0.1, GREY * 1.0),
            "floats from 0 to 1",
            lambda: g.guided_filter(GREY, 3, 0.1, GREY / 19),
        ),
        (lambda: g.pseudocolor(BANDS, channel_axis=-1), "pass one of them", lambda: g.pseudocolor(BANDS[..., 0])),
        (lambda: g.clahe(GREY, tiles=(2, 2, 2)), "or a stack", lambda: g.clahe(STACK, tiles=(2, 2, 2))),
        (lambda: g.equalize(STACK, "exact", pool=True), "drop one", lambda: g.equalize(STACK, pool=True)),
        (
            lambda: g.Pipeline("equalize", 5)(STACK, pool=True),
            "drop smoothing",
            lambda: g.Pipeline("equalize")(STACK, pool=True),
        ),
        (lambda: g.Pipeline(["pseudocolor", "log"]), "put it last", lambda: g.Pipeline(["log", "pseudocolor"])(GREY)),
        (
            lambda: g.homomorphic(da.from_array(GREY, 2)),
            "image.rechunk({0: -1, 1: -1})",
            lambda: g.homomorphic(da.from_array(GREY, 2).rechunk({0: -1, 1: -1})).compute(),
        ),
        (
            lambda: g.local_stats(GREY, 3, out=GREY * 1.0),
            "a pair",
            lambda: g.local_stats(GREY * 1.0, 3, out=(GREY * 1.0, GREY * 1.0))[0],
        ),
    ],
)
def test_other_advice_on_arrays(wrong, advice, right):
    assert advice in message_of(wrong)
    assert right().shape[-2:] in ((4, 5), (5, 3))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    Image.fromarray(np.dstack([GREY] * 4)).save(folder / "clear.png")
    Image.fromarray(np.dstack([GREY] * 3)).save(folder / "rgb.png")
    Image.fromarray(DEEP).save(folder / "deep.png")
    for name, array in {"signed": GREY.astype("i2") - 9, "floats": GREY * np.float32(9), "stack": STACK}.items():
        tifffile.imwrite(folder / f"{name}.tif", array, photometric="minisblack")
    tifffile.imwrite(folder / "bands.tif", BANDS, photometric="minisblack", planarconfig="contig")
    clip(folder / "clip.mkv", "-frames:v", 3)
    return folder


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ("deep.png -o a.png --levels 256", "pass --levels 4096", "deep.png -o a.png --levels 4096"),
        ("signed.tif -o a.tif --levels 256", "drop --levels", "signed.tif -o a.tif"),
        ("deep.png -o a.png --max-pixels 9", "raise it with --max-pixels", "deep.png -o a.png --max-pixels 20"),
        *(("clear.png -o a.jpg", "write .png, .webp or .tif", f"clear.png -o a.{to}") for to in ("png", "webp", "tif")),
        ("rgb.png -o deep.png", "pass --overwrite", "rgb.png -o deep.png --overwrite"),
        ("rgb.png -o rgb.png", "name another output", "rgb.png -o a.png"),
        ("rgb.png -o a.png --overwrite --skip-existing", "only one", "rgb.png -o a.png --skip-existing"),
        ("rgb.png -o a.y4m --fps 5 --lossless", "write .mkv", "rgb.png -o a.mkv --fps 5 --lossless"),
        ("clip.mkv -o a.mkv --mask rgb.png", "resize the mask", "rgb.png -o a.png --mask rgb.png"),
        (
            "stack.tif -o a.tif -s clahe:tiles=2x2x2 --smoothing 1",
            "drop smoothing",
            "stack.tif -o a.tif -s clahe:tiles=2x2x2",
        ),
        ("rgb.png -o a.pgm", "write .pnm", "rgb.png -o a.pnm"),
        ("rgb.png -o a.jpg --lossless", "write .png", "rgb.png -o a.png --lossless"),
        ("floats.tif -o a.png --lossless", "write .tif", "floats.tif -o a.tif --lossless"),
        ("deep.png -o a.avif --lossless", "drop --lossless", "deep.png -o a.avif"),
        ("bands.tif -o a.png", "write .tif", "bands.tif -o a.tif"),
        ("stack.tif -o a.jpg", "write .tif", "stack.tif -o a.tif"),
        ("stack.tif -o a.mp4", "pass --fps", "stack.tif -o a.mkv --fps 5"),
        ("rgb.png -o a.exr", "use one of .png", "rgb.png -o a.png"),
        ("rgb.png deep.png -o a.png", "name a folder", "rgb.png deep.png -o a/"),
        ("deep.png -o a.png -s stretch:dtype=uint8", "pass --depth 8", "deep.png -o a.png -s stretch --depth 8"),
        ("deep.png -o a.png -s clahe:tiles=2x2x2", "tiles=8x8", "deep.png -o a.png -s clahe:tiles=8x8"),
        ("clip.mkv -o a.mkv -s clahe:tiles=2x2x2", "tiles=8x8", "clip.mkv -o a.mkv -s clahe:tiles=8x8"),
        ("clip.mkv -o a.mkv --pool file --smoothing 1", "only one", "clip.mkv -o a.mkv --pool file"),
        ("clip.mkv -o a.mkv --lossless --crf 9", "only one", "clip.mkv -o a.mkv --crf 9"),
        ("clip.mkv -o a.webm --codec libx264", "write .mkv", "clip.mkv -o a.mkv --codec libx264"),
        ("clip.mkv -o a.mkv --codec mpeg4 --lossless", "drop --codec", "clip.mkv -o a.mkv --lossless"),
        ("clip.mkv -o a.mkv --codec nothing", "libx265", "clip.mkv -o a.mkv --codec libx265"),
        ("clip.mkv -o a.mkv --codec libx264 --preset no", "ultrafast", "clip.mkv -o a.mkv --preset ultrafast"),
    ],
)
def test_advice_on_files(folder, tmp_path, monkeypatch, wrong, advice, right):
    monkeypatch.chdir(tmp_path)
    for path in folder.iterdir():
        shutil.copy(path, tmp_path)
    failed = run("enhance", *shlex.split(wrong), status=None)
    assert failed.exit_code and advice in " ".join(failed.stderr.split())
    run("enhance", *shlex.split(right))


@pytest.mark.parametrize("text", ["gamma=0.5", "gamma 0.5", "window:10,20", "clahe(clip_limit=3)", "clahe,tiles=4"])
def test_the_form_of_a_step_that_an_error_shows(text):
    assert g.Pipeline(message_of(g.Step, text).rpartition(": ")[2])(GREY).shape == GREY.shape


def test_the_list_of_steps_that_an_error_shows():
    steps = eval(message_of(g.Step, "homomorphic,clahe:tiles=2").rpartition(" as ")[2])
    assert [step.name for step in g.Pipeline(steps).steps] == ["homomorphic", "clahe"]


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ("0;790\n1;1.023\n", "no digit grouping", "0;790\n1;1023\n"),
        ("0;790\n1;1.023\n", "more decimals", "0;790\n1;1.0230\n"),
        ("0;0.5\n1;0,5\n", "one decimal mark", "0;0,5\n1;0,5\n"),
        ("0,1,2\n1,2,3\n", "head two of them 'level' and 'count'", "level,other,count\n0,1,2\n1,2,3\n"),
        ("a,b\n2,1\n0,5\n1,3\n", "head the columns 'level' and 'count'", "level,count\n2,1\n0,5\n1,3\n"),
        ("level,count\n1,5\n1,6\n2,1\n", "one row", "level,count\n1,11\n2,1\n"),
        ("level,count\n0,5\n70000,6\n", "within 0..65535", "level,count\n0,5\n65535,6\n"),
        ("level,count\n0,\n32,\n", "add a column of counts", "level,count\n0,1\n32,2\n"),
    ],
)
def test_advice_on_targets(tmp_path, wrong, advice, right):
    (path := tmp_path / "target.csv").write_text(wrong)
    assert advice in message_of(g.Step, "specify", target=path)
    path.write_text(right)
    assert g.Pipeline(g.Step("specify", target=path))(GREY).shape == GREY.shape
