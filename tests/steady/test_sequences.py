"""Stills that follow one another: folders and hyperstacks."""

import json

import av
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist
from gpuhist import Pipeline

from ..files.tools import enhance
from .scenes import Camera, at_gains


def flickering(kind="dull", bits=8, count=12, seed=0):
    camera = Camera(kind, bits, seed)
    return camera.film(at_gains(camera.scene((40, 48)), camera.rng.uniform(0.88, 1.12, count)))


def save(folder, frames, suffix="tif"):
    folder.mkdir(parents=True)
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / f"shot{number}.{suffix}")  # 10 sorts before 2, but not in natural order


def load(folder, count=12, suffix="tif"):
    return np.stack([Image.open(folder / f"shot{number}.{suffix}") for number in range(count)])


def deflickered(folder, frames):
    """These frames alone, as a plain stack."""
    np.save(folder / "alone.npy", frames)
    gpuhist.enhance_file(folder / "alone.npy", folder / "alone.tif", "deflicker", overwrite=True)
    return tifffile.imread(folder / "alone.tif", key=slice(None))


@pytest.mark.parametrize("jobs", [1, 3])
def test_each_folder_is_one_sequence_in_natural_order(tmp_path, jobs):
    clips = {"a": flickering(), "a/b": flickering(seed=1), "c": flickering("dark", 16)}
    for name, frames in clips.items():
        save(tmp_path / "in" / name, frames, "png")
    enhance(tmp_path / "in", tmp_path / "out", "-s", "deflicker", "-j", jobs)
    for name, frames in clips.items():
        result = load(tmp_path / "out" / name, suffix="png")
        assert_array_equal(result, deflickered(tmp_path, frames))
        assert np.abs(np.diff(result.mean(axis=(1, 2)))).mean() < np.abs(np.diff(frames.mean(axis=(1, 2)))).mean() / 4


def test_smoothing_makes_a_sequence_at_the_pace_of_fps(tmp_path):
    save(tmp_path / "in", frames := flickering())
    enhance(tmp_path / "in/*.tif", tmp_path / "out", "-s", "clahe:tiles=2", "--smoothing", 2, "--fps", 4)
    assert_array_equal(load(tmp_path / "out"), Pipeline("clahe:tiles=2", 8, bars=False)(frames))


def test_without_either_stills_stand_alone(tmp_path):
    save(tmp_path / "in", frames := flickering())
    enhance(tmp_path / "in", tmp_path / "out", "-s", "equalize")
    assert_array_equal(load(tmp_path / "out"), Pipeline("equalize")(frames))


def test_a_resumed_sequence_gives_the_same_and_a_bad_file_is_passed_over(tmp_path):
    save(tmp_path / "in", frames := flickering())
    (tmp_path / "in/shot3b.tif").write_bytes(b"II*\0 broken")
    enhance(tmp_path / "in", tmp_path / "out", "-s", "deflicker", status=1)
    for number in (5, 9):
        (tmp_path / f"out/shot{number}.tif").unlink()
    report = tmp_path / "report.json"
    enhance(tmp_path / "in", tmp_path / "out", "-s", "deflicker", "--skip-existing", "--report", report, status=1)
    assert_array_equal(load(tmp_path / "out"), deflickered(tmp_path, frames))
    assert [file["status"] for file in json.loads(report.read_text())["files"]].count("done") == 2


def test_floats_share_one_scale(tmp_path):
    save(tmp_path / "in", frames := flickering().astype(np.float32) * 3.5)
    enhance(tmp_path / "in", tmp_path / "out", "-s", "deflicker")
    before, after = (each[4:].mean(axis=(1, 2)) for each in (frames, load(tmp_path / "out")))
    assert after.std() < before.std() / 4


@pytest.mark.parametrize(
    ("axes", "flavour"), [("TZCYX", "imagej"), ("TZCYX", "ome"), ("CZTYX", "ome"), ("ZTCYX", "shaped")]
)
def test_each_channel_and_slice_of_a_hyperstack_has_its_own_past(tmp_path, axes, flavour):
    stack = np.array([[flickering(kind, 16, 6, seed) for kind in ("dark", "dull")] for seed in range(2)])
    expected = np.array([[deflickered(tmp_path, clip) for clip in clips] for clips in stack])
    order, flags = ["ZCTYX".index(name) for name in axes], {flavour: True}
    tifffile.imwrite(tmp_path / "in.tif", stack.transpose(order), metadata={"axes": axes}, **flags)
    enhance(tmp_path / "in.tif", tmp_path / "out.tif", "-s", "deflicker")
    assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected.transpose(order))


def test_pages_written_one_by_one_are_one_sequence_and_each_band_has_its_own_past(tmp_path):
    bands = np.stack([flickering(seed=seed) for seed in range(5)], axis=-1)
    with tifffile.TiffWriter(tmp_path / "in.tif") as file:
        for page in bands:
            file.write(page, photometric="minisblack", planarconfig="contig")
    enhance(tmp_path / "in.tif", tmp_path / "out.tif", "-s", "deflicker")
    result = tifffile.imread(tmp_path / "out.tif", key=slice(None))
    for band in range(5):
        assert_array_equal(result[..., band], deflickered(tmp_path, bands[..., band]))


def test_a_folder_of_files_with_a_page_for_each_channel(tmp_path):
    stack = np.stack([flickering("dark", 16), flickering("dull", 16)], axis=1)
    (tmp_path / "in").mkdir()
    for number, channels in enumerate(stack):
        tifffile.imwrite(tmp_path / f"in/t{number}.tif", channels, imagej=True, metadata={"axes": "CYX"})
    enhance(tmp_path / "in", tmp_path / "out", "-s", "deflicker")
    result = np.stack([tifffile.imread(tmp_path / f"out/t{number}.tif") for number in range(12)])
    for channel in range(2):
        assert_array_equal(result[:, channel], deflickered(tmp_path, stack[:, channel]))


def test_the_default_keeps_a_fade_up_to_a_pale_sky_rising(media, tmp_path):
    gpuhist.enhance_file(media / "video/bunny.mkv", tmp_path / "out.mkv", duration=2.5, lossless=True)
    with av.open(str(tmp_path / "out.mkv")) as video:
        means = [frame.to_ndarray(format="gray").mean() for frame in video.decode(video=0)]
    assert np.diff(means).min() > -1 and means[-1] > 180
