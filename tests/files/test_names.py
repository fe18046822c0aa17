"""`{stem}` and `{frame}`, and sequences of stills."""

import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pydicom
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist

from .test_frames import COUNTING, DIM, images
from .tools import SAME, clip, enhance, probe, run, times

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def short(path):
    os.makedirs(Path(path).parent, exist_ok=True)
    return clip(path, "-frames:v", 12, source=DIM)


@pytest.mark.parametrize("in_python", [False, True])
def test_a_folder_of_clips_becomes_stills(in_python):
    short("clips/a.mp4"), short("clips/deeper/b {frame}.mkv")
    Image.new("L", (8, 8)).save("clips/a.jpg")
    output = "clips/set/{x}/{stem}/{frame:03}.png"
    if in_python:
        assert gpuhist.enhance_file("clips", output, every=5).frames == 6
    else:
        assert "passed over 1 .jpg" in enhance("clips", output, "--every", 5)
    assert set(files("clips/set/{x}")) == {f"{stem}/{at:03}.png" for stem in ("a", "b {frame}") for at in (0, 5, 10)}
    assert_array_equal(Image.open("clips/set/{x}/a/010.png"), images("clips/a.mp4", every=5)[2])
    assert "2 skipped" in enhance("clips", output, "--every", 5, "--skip-existing")


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv"])
def test_a_still_is_traced_to_its_frame(name):
    clip(name, "-qp", 0, "-g", 10, source=COUNTING)
    enhance(name, "out/{frame}/{frame:04d}.png", *SAME, "--range", "full", "--start", 7, "--duration", 0.1)
    enhance(name, "out/{frame}/{frame:04d}.png", *SAME, "--range", "full", "--start", 8, "--duration", 0.04)
    assert {name: Image.open(f"out/{name}").getpixel((0, 0))[0] for name in files("out")} == {
        f"{at}/{at:04}.png": at for at in (175, 176, 177, 200)
    }
    assert "exists" in enhance(name, "out/{frame}/{frame:04d}.png", "--start", 8, status=1)


def test_stem_alone_names_whole_files():
    short("a.mp4")
    Image.new("L", (8, 8)).save("{frame}.png")
    enhance("a.mp4", "{stem}-better.mkv")
    enhance("{frame}.png", "out/")
    assert len(times("a-better.mkv")) == 12 and os.listdir("out") == ["{frame}.png"]


@pytest.mark.parametrize(
    ("inputs", "output", "said"),
    [
        (["a/x.mp4", "b/x.mp4"], "{stem}/{frame}.png", "both be written"),
        (["x.mp4", "x1.mp4"], "{stem}{frame}.png", "both be written to x11.png"),
        (["x.mp4", "y.mp4"], "{frame}.png", "put {stem} in its name"),
        (["x.mp4"], "{frame}.mp4", "numbers stills"),
        (["x.mp4"], "{stem}.mp4", "never overwritten"),
        (["x.mp4"], "out/{stem}", "no suffix"),
    ],
)
def test_names_that_clash_are_refused_before_any_work(inputs, output, said):
    before = {Path(short(name)).as_posix() for name in inputs}
    assert said in run("enhance", *inputs, "-o", output, "--overwrite", status=2).stderr
    assert set(files(".")) == before


@pytest.mark.parametrize("output", ["shot.png", "shot_{frame:06}.png"])
@pytest.mark.parametrize("use", ["mask", "reference", "link"])
def test_no_still_replaces_an_input(rng, output, use):
    short("in.mp4")
    Image.fromarray(rng.integers(1, 256, (64, 96), np.uint8)).save(name := "shot_000002.png")
    if use == "link":
        os.symlink(name, name := "other.png")
    before = files(".")
    with pytest.raises(ValueError, match="never overwritten"):
        options = {"mask": name} if use == "mask" else {"steps": f"match:reference={name}"}
        gpuhist.enhance_file("in.mp4", output, overwrite=True, **options)
    assert files(".") == before


def test_an_input_whose_number_is_not_reached_is_no_clash():
    short("in.mp4")
    Image.new("L", (96, 64), 255).save("shot_000099.png")
    enhance("in.mp4", "shot.png", "--mask", "shot_000099.png", "--overwrite")


@pytest.mark.parametrize("output", ["out/f.png", "out/f{frame:02}.png"])
def test_an_interrupted_run_is_finished(output, monkeypatch):
    short("in.mp4")
    gpuhist.enhance_file("in.mp4", output.replace("out", "whole"))
    link, linked = os.link, []

    def interrupted(scratch, path):
        if len(linked) == 5:
            raise KeyboardInterrupt
        linked.append(link(scratch, path))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "link", interrupted)
        gpuhist.enhance_file("in.mp4", output)
    assert len(files("out")) == 5
    assert gpuhist.enhance_file("in.mp4", output, skip_existing=True).frames == 7
    assert files("out") == files("whole")
    assert gpuhist.enhance_file("in.mp4", output, skip_existing=True).frames == 0


@pytest.mark.parametrize("bad", [0, 3, 5])
@pytest.mark.parametrize("kept", [0, 20, 200], ids=["empty", "a header", "half"])
def test_salvage_passes_over_a_bad_still(rng, bad, kept):
    os.mkdir("night")
    for at in range(6):
        Image.fromarray(rng.integers(0, 256, (32, 32), np.uint8)).save(f"night/{at}.png")
    os.truncate(f"night/{bad}.png", kept)
    assert "--salvage passes over it" in enhance("night", "out.mkv", "--fps", 25, status=1)
    assert f"{bad}.png was passed over" in enhance("night", "out.mkv", "--fps", 25, "--salvage")
    good = [at for at in range(6) if at != bad]
    assert [round(time * 25) for time in times("out.mkv")] == good
    assert [frame.index for frame in gpuhist.frames("night", salvage=True)] == good


@pytest.mark.parametrize("fps", ["30000/1001", "1/3", Fraction(24000, 1001), "12.5"])
def test_a_rate_may_be_a_fraction(fps):
    os.mkdir("stills")
    for at in range(4):
        Image.new("L", (16, 16), at).save(f"stills/{at}.png")
    enhance("stills", "out.mp4", "--fps", fps)
    assert Fraction(probe("out.mp4")["streams"][0]["r_frame_rate"]) == Fraction(fps)
    assert list(gpuhist.frames("stills", fps=fps))[3].time == float(3 / Fraction(fps))


@pytest.mark.parametrize(
    "tags",
    [
        lambda at: {"InstanceNumber": at + 1},
        lambda at: {"ImagePositionPatient": [0, 0, at]},
        lambda at: {"ImagePositionPatient": [0, 0, -at], "InstanceNumber": at},
        lambda at: {"ImagePositionPatient": [0, 0, at], "InstanceNumber": at * 5 % 6},
        lambda at: {"ImagePositionPatient": [0, 0, 7], "InstanceNumber": at + 8},
        lambda at: {"ImagePositionPatient": [9 - at, at, 0], "ImageOrientationPatient": [1, 0, 0, 0, 0, -1]},
    ],
    ids=["numbers", "places", "numbered downward", "interleaved", "one place", "coronal"],
)
def test_dicom_slices_go_in_their_own_order(tags):
    os.mkdir("series")
    for name, at in enumerate([3, 0, 5, 1, 4, 2]):
        dataset = pydicom.Dataset()
        dataset.SOPClassUID, dataset.SeriesInstanceUID = pydicom.uid.CTImageStorage, "1.2.3"
        dataset.set_pixel_data(np.full((16, 16), 40 * at, np.uint8), "MONOCHROME2", 8)
        dataset.update({"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]} | tags(at))
        dataset.save_as(f"series/IM{name}", enforce_file_format=True)
    enhance("series", "out.mkv", *SAME, "--fps", 5, "--lossless")
    for source in ("series", "out.mkv"):
        assert images(source, SAME[1])[:, 0, 0].tolist() == [0, 40, 80, 120, 160, 200]
