"""`gpuhist.frames`: what `enhance_file` would write, in a loop."""

import gc
import io
import os
import sys
import threading
import tracemalloc
import warnings

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist

from ..steady.scenes import Camera, at_gains, with_patch
from .tools import clip, samples, times, tool

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAME = "gamma:exponent=1"
DIM = "testsrc2=size=96x64:rate=25:duration=2,lutyuv=y=16+(val-16)/4"
#: Each frame's luma is its number.
COUNTING = "color=size=64x48:rate=25:duration=9,format=yuv420p,geq=lum=N:cb=128:cr=128,setrange=full"


def images(source, *steps, **options):
    return np.stack([frame.image for frame in gpuhist.frames(source, *steps, **options)])


@pytest.mark.parametrize("steps", [None, "clahe", ["equalize:color=channels", "median:size=3"]], ids=str)
@pytest.mark.parametrize(
    ("name", "shape", "dtype"),
    [
        ("phone_rotated_vfr_fullrange.mp4", None, "uint8"),
        ("phone_hlg_10bit_rotated.mp4", None, "uint16"),
        ("landscape_1080p_422_10bit.mp4", (1080, 1920, 3), "uint16"),
        ("xdcam-hd-1080i50.mov", (1062, 1416, 3), "uint8"),  # its track declares a crop
        ("bear-vp9-odd-dimensions.webm", None, "uint8"),
    ],
)
def test_real_footage_gives_what_is_written(media, tmp_path, name, shape, dtype, steps):
    source, span = media / "video" / name, {"duration": 0.1}
    gpuhist.enhance_file(source, tmp_path / "still.tif", steps, **span)
    found = list(gpuhist.frames(source, steps, **span))
    stills = sorted(tmp_path.glob("still_*.tif"))
    assert [frame.index for frame in found] == list(range(len(stills)))
    for frame, still in zip(found, stills, strict=True):
        assert_array_equal(frame.image, imagecodecs.imread(still), strict=True)
        assert frame.image.dtype == dtype and frame.image.shape == (shape or frame.image.shape)


@pytest.mark.parametrize("name", ["phone_rotated_vfr_fullrange.mp4", "phone_hlg_10bit_rotated.mp4"])
def test_times_and_the_way_up_are_those_that_ffmpeg_shows(media, name):
    source = media / "video" / name
    found = list(gpuhist.frames(source, SAME, duration=0.3))
    assert_allclose([frame.time for frame in found], times(source)[: len(found)], atol=1e-5)
    still = ["-map", "0:v:0", "-frames:v", 1, "-pix_fmt", "rgb24", "-c:v", "png", "-f", "image2pipe", "-"]
    upright = tool("ffmpeg", "-i", source, *still)
    ours = found[0].image / np.iinfo(found[0].image.dtype).max * 255
    assert np.abs(ours - np.asarray(Image.open(io.BytesIO(upright)))).mean() < 2


@pytest.mark.parametrize(
    ("format", "shape", "dtype"),
    [
        ("gray", (64, 96), "u1"),
        ("gray12le", (64, 96), "u2"),
        ("yuva420p", (64, 96, 4), "u1"),
        ("bgr0", (64, 96, 3), "u1"),
    ],
)
def test_grey_and_alpha(backend, tmp_path, format, shape, dtype):
    source = clip(tmp_path / "in.mkv", "-pix_fmt", format, "-c:v", "ffv1", "-frames:v", 3, source=DIM)
    found = images(source)
    assert (found.shape[1:], found.dtype) == (shape, dtype)
    assert_array_equal(found, images(source, backend="numpy"))


def test_each_image_is_the_callers_own(tmp_path):
    source, expected = clip(tmp_path / "in.mp4", source=DIM), []
    for frame in gpuhist.frames(source):
        expected.append(frame.image.copy())
        assert frame.image.flags.c_contiguous
        frame.image[...] = 0
    assert_array_equal([frame.image for frame in list(gpuhist.frames(source))], expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("in.mp4", ["-g", 20, "-bf", 3, "-crf", 1]),
        ("in.mp4", ["-x264-params", "open-gop=1:keyint=20:bframes=3:b-adapt=0:scenecut=0", "-crf", 1]),
        ("in.mkv", ["-g", 20, "-bf", 3, "-crf", 1]),
        ("in.ts", ["-c:v", "libx264", "-g", 20, "-bf", 3, "-crf", 1]),
        ("in.avi", ["-c:v", "ffv1"]),
        ("in.h264", ["-crf", 1]),
        ("in.y4m", []),
    ],
)
@pytest.mark.parametrize("steps", [SAME, "stretch"])
def test_index_and_time_count_from_the_sources_start(tmp_path, name, options, steps):
    source = clip(tmp_path / name, *options, source=COUNTING)
    found = list(gpuhist.frames(source, steps, start=7.01, duration=0.2, range="full"))
    assert [frame.index for frame in found] == [176, 177, 178, 179, 180]
    assert_allclose([frame.time for frame in found], np.arange(176, 181) / 25)
    assert_allclose([frame.image.mean() for frame in found], range(176, 181), atol=0.5)


def test_index_counts_frames_where_the_rate_varies(tmp_path):
    uneven = ["-vf", "select='lt(n,50)+not(mod(n,5))'", "-fps_mode", "vfr", "-g", 10, "-crf", 1]
    first = next(gpuhist.frames(clip(tmp_path / "in.mp4", *uneven, source=COUNTING), SAME, start=8))
    assert (first.index, first.time) == (80, 8)


@pytest.mark.parametrize("steps", ["equalize", "deflicker"])
def test_a_span_is_steadied_by_the_frames_before_it(tmp_path, steps):
    camera, source = Camera("dull", 8, 0), tmp_path / "in.mkv"
    lights = at_gains(camera.scene(), 1 + 0.1 * np.sin(np.arange(110)) * (steps == "deflicker"))
    film = camera.film(with_patch(lights, (np.arange(110) // 5 % 2 == 0) & (steps == "equalize")))
    raw = ["-f", "rawvideo", "-pix_fmt", "gray", "-s", "128x96", "-i", "-"]
    tool("ffmpeg", *raw, "-c:v", "ffv1", "-color_range", "pc", source, input=film.tobytes())
    whole, span = images(source, steps)[103:108], images(source, steps, start=4.1, duration=0.2)
    assert np.abs(span - whole.astype(int)).mean() < 0.5
    gpuhist.enhance_file(source, tmp_path / "span.mkv", steps, start=4.1, duration=0.2, lossless=True)
    assert_array_equal(images(tmp_path / "span.mkv", SAME), span)
    tool("ffmpeg", "-i", source, "-vf", "trim=start_frame=103", "-c:v", "ffv1", tmp_path / "cut.mkv")
    assert np.abs(images(tmp_path / "cut.mkv", steps)[:5] - whole.astype(int)).mean() > 2


def test_a_folder_of_stills_in_natural_order_and_of_any_size(tmp_path, rng):
    pictures = {number: rng.integers(0, 99, (20 + number // 10, 30, 3), np.uint8) for number in (1, 2, 10)}
    for number, picture in pictures.items():
        Image.fromarray(picture).save(tmp_path / f"shot{number}.png")
    (tmp_path / "readme.txt").write_text("no picture")
    found = list(gpuhist.frames(tmp_path, "log"))
    assert [(frame.index, frame.time) for frame in found] == [(0, 0), (1, 0.04), (2, 0.08)]
    for frame, picture in zip(found, pictures.values(), strict=True):
        assert_array_equal(frame.image, gpuhist.log(picture))
    assert [frame.time for frame in gpuhist.frames(tmp_path, fps=2, start=0.5)] == [0.5, 1]


class Unseekable:
    """All that it can do is read, a little at a time."""

    def __init__(self, data):
        self._file = io.BytesIO(data)

    def read(self, size):
        return self._file.read(min(size, 5000))


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.y4m"])
def test_an_open_file(tmp_path, name):
    source = clip(tmp_path / name, source=DIM)
    expected, data = images(source), source.read_bytes()
    with source.open("rb") as file:
        assert_array_equal(images(file), expected)
        assert not file.closed
    later = io.BytesIO(b"some header" + data)
    later.seek(11)
    assert_array_equal(images(later), expected)
    if name != "in.mp4":  # whose index lies at its end
        assert_array_equal(images(Unseekable(data)), expected)
    if name != "in.ts":  # which declares no length
        with pytest.raises(ValueError, match="truncated"):
            images(io.BytesIO(data[: len(data) * 2 // 3]))


def test_a_bad_source_fails_at_the_call(tmp_path):
    (tmp_path / "text.mp4").write_text("no video")
    for source, error, words in [
        (tmp_path / "none.mp4", FileNotFoundError, "none.mp4"),
        (tmp_path / "text.mp4", ValueError, "no image or video"),
        (tmp_path, ValueError, "holds no stills"),
        (io.StringIO("text"), TypeError, "mode 'rb'"),
        (np.zeros((9, 9)), TypeError, "pass a path"),
    ]:
        with pytest.raises(error, match=words):
            gpuhist.frames(source)
    with pytest.raises(ValueError, match="no frames in that span"):
        list(gpuhist.frames(clip(tmp_path / "in.mp4"), start=1.5))


def test_the_frames_before_a_break_arrive_and_then_its_error(tmp_path):
    data, found = clip(tmp_path / "in.y4m").read_bytes(), []
    with pytest.raises(ValueError, match="truncated"):
        found.extend(gpuhist.frames(Unseekable(data[:-99])))
    assert len(found) == 24
    with warnings.catch_warnings(record=True, action="always") as said:
        assert len(list(stream := gpuhist.frames(Unseekable(data[:-99]), salvage=True))) == 24
    assert "taken up to frame 24" in stream.notes[0] and [each.filename for each in said] == [__file__]


def test_notes_say_what_an_array_cannot(media):
    for name, words in [("phone_hlg_10bit_rotated.mp4", "HLG"), ("xdcam-hd-1080i50.mov", "interlaced")]:
        with gpuhist.frames(media / "video" / name) as stream:
            assert words in " ".join(stream.notes)


def held(path):
    """Our threads, and this process's descriptors for the file."""
    folder = "/proc/self/fd"
    files = [name for name in os.listdir(folder) if os.path.realpath(f"{folder}/{name}") == str(path)]
    return sum(thread.name == "gpuhist-video" for thread in threading.enumerate()), len(files)


@pytest.mark.skipif(sys.platform != "linux", reason="it lists open files as Linux does")
@pytest.mark.parametrize("name", ["in.mp4", "in.y4m"])
def test_leaving_early_releases_threads_and_files(tmp_path, name):
    source = clip(tmp_path / name, source=COUNTING)
    gc.disable()
    try:
        for _ in gpuhist.frames(source):
            assert held(source) == (1, 1)
            break
        assert held(source) == (0, 0)
        with pytest.raises(KeyError), gpuhist.frames(source) as stream:
            raise KeyError(next(stream).index)
        assert held(source) == (0, 0) and list(stream) == []
        gpuhist.frames(source)
        assert held(source) == (0, 0)
    finally:
        gc.enable()


def test_memory_stays_flat(tmp_path):
    source, sizes = clip(tmp_path / "in.mkv", "-preset", "ultrafast", source=DIM.replace("n=2", "n=40")), []
    tracemalloc.start()
    try:
        for frame in gpuhist.frames(source, "equalize"):
            if frame.index in (160, 960):
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 50_000  # a frame has 18,432 bytes


def test_a_pooled_video_shares_one_curve(tmp_path):
    source = clip(tmp_path / "in.mkv", "-pix_fmt", "gray", "-c:v", "ffv1", "-color_range", "pc", source=DIM)
    expected = gpuhist.equalize(samples(source).reshape(-1, 64, 96), pool=True)
    assert_array_equal(images(source, "equalize", pool=True, bars=False), expected)
