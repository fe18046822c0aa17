"""Picking, resizing, deinterlacing and filtering, held to what the ffmpeg program makes."""

import re
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gpuhist

from .test_frames import COUNTING, DIM, images
from .tools import SAME, clip, enhance, frames, packets, probe, samples, times, tool

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KEEP = "gamma:exponent=1"
SOUND = ["-f", "lavfi", "-i", "sine=duration=2"]
LEGAL = "testsrc2=size=96x64:rate=25:duration=2,lutyuv=y=40+val/2"
INTERLACED = "testsrc2=size=96x64:rate=50:duration=1,lutyuv=y=40+val/2,interlace=scan={}"


def picture_track(path):
    return probe(path)["streams"][0]


def rate(path):
    return Fraction(picture_track(path)["r_frame_rate"])


@pytest.fixture
def source(tmp_path):
    return clip(tmp_path / "in.mp4", "-qp", 0, source=LEGAL, inputs=SOUND)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.y4m"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"every": 10}, range(0, 225, 10)),
        ({"every": "10"}, range(0, 225, 10)),
        ({"every": "2s"}, range(0, 225, 50)),
        ({"every": "100ms", "duration": 0.5}, [0, 3, 5, 8, 10]),
        ({"every": "1ms", "duration": 0.2}, range(5)),
        ({"every": 7, "start": 6, "duration": 1}, range(150, 175, 7)),
        ({"every": "1s", "start": 5.5}, [138, 163, 188, 213]),
        ({"every": 2, "filter": "select='not(mod(n,50))'"}, [0, 100, 200]),
        ({"filter": "trim=end_frame=2", "start": 4}, [100, 101]),
    ],
    ids=str,
)
def test_picked_frames_keep_their_index_and_time(tmp_path, name, options, expected):
    source = clip(tmp_path / name, *([] if name == "in.y4m" else ["-qp", 0]), source=COUNTING)
    for steps in (KEEP, "stretch"):  # the second has lead-in
        found = list(gpuhist.frames(source, steps, **options))
        assert [frame.index for frame in found] == list(expected)
        assert_allclose([frame.time for frame in found], np.array(expected) / 25, atol=1e-3)
    assert images(source, KEEP, range="full", **options)[:, 0, 0, 0].tolist() == list(expected)


def test_skipped_frames_are_not_enhanced_and_smoothing_counts_seconds(tmp_path):
    """So the result is that of a video which was shot at a fifth of the rate."""
    ramp = "color=size=64x48:rate={}:duration=4,format=gray,geq=lum='40+X+T*12*gt(X,48)'"
    fast, slow = (clip(tmp_path / f"{rate}.y4m", source=ramp.format(rate)) for rate in (50, 10))
    seen = []
    picked = images(fast, [lambda batch: seen.append(len(batch)) or batch, "stretch"], smoothing=1, every=5)
    assert sum(seen) == 40
    same, longer = (abs(picked - images(slow, "stretch", smoothing=each).astype(int)).mean() for each in (1, 5))
    assert same < 0.1 < 3 < longer


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".y4m", ".avi"])
def test_a_picked_video_declares_its_rate_and_keeps_its_sound(source, tmp_path, suffix):
    enhance(source, out := tmp_path / f"out{suffix}", *SAME, "--every", 5, "--lossless")
    assert rate(out) == 5
    assert_allclose(np.diff(times(out)), 0.2, atol=1e-3)
    assert_array_equal(samples(out), samples(source).reshape(50, -1)[::5].ravel())
    if suffix in (".mp4", ".mkv"):
        assert packets(out, 1) == packets(source, 1) and times(out)[0] == 0
        assert float(probe(out)["format"]["duration"]) == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize(
    ("size", "turn", "shape", "shown"),
    [(48, 0, (32, 48), 1.5), (50, 90, (50, 34), None), ("40x30", 0, (30, 40), 1.5), ("30x40", 90, (40, 30), 1.5)],
)
def test_size_is_that_of_the_upright_picture(source, tmp_path, size, turn, shape, shown):
    tool("ffmpeg", "-i", source, "-c", "copy", "-metadata:s:v", f"rotate={turn}", turned := tmp_path / "turned.mp4")
    with gpuhist.frames(turned, KEEP, size=size) as stream:
        image = next(stream).image
        assert image.shape == (*shape, 3) and stream.notes == ()
    expected = Image.fromarray(images(turned, KEEP)[0]).resize(shape[::-1], Image.Resampling.BICUBIC)
    assert abs(np.asarray(Image.fromarray(image).convert("L"), int) - expected.convert("L")).mean() < 3
    out = tmp_path / "out.mp4"
    assert gpuhist.enhance_file(turned, out, KEEP, size=size).notes == ()
    track = picture_track(out)
    assert track.get("side_data_list") == picture_track(turned).get("side_data_list")
    aspect = Fraction(track["sample_aspect_ratio"].replace(":", "/"))
    assert track["width"] * aspect / track["height"] == shown if shown else aspect == 1


@pytest.mark.parametrize("format", ["yuv420p10le", "yuvj422p", "gray", "gbrp", "yuva420p"])
@pytest.mark.parametrize("options", [["--size", 48], ["--filter", "hflip"], ["--deinterlace"]], ids=str)
def test_the_pixel_format_and_its_tags_stay(tmp_path, format, options):
    codec = "mjpeg" if "j" in format else "ffv1"
    tags = ["-color_primaries", "bt2020", "-color_trc", "arib-std-b67"] * (codec == "ffv1")
    source = clip(tmp_path / "in.mkv", "-pix_fmt", format, "-c:v", codec, *tags, source=INTERLACED.format("tff"))
    enhance(source, plain := tmp_path / "plain.mkv", *SAME, "--lossless")
    enhance(source, out := tmp_path / "out.mkv", *SAME, "--lossless", *options)
    for key in ("pix_fmt", "color_range", "color_space", "color_primaries", "color_transfer"):
        assert picture_track(out).get(key) == picture_track(plain).get(key)


def test_a_mask_may_have_the_old_size_or_the_new(source):
    old, new = np.zeros((64, 96), bool), np.zeros((32, 48), bool)
    old[:32, 48:] = new[:16, 24:] = True
    masked = [images(source, "equalize", size=48, mask=mask, duration=0.1) for mask in (old, new, None)]
    assert_array_equal(masked[0], masked[1])
    assert (masked[0] != masked[2]).any()


@pytest.mark.parametrize("scan", ["tff", "bff"])
@pytest.mark.parametrize("name", ["in.mkv", "in.y4m"])
def test_deinterlacing(tmp_path, name, scan):
    coding = ["-flags", "+ildct+ilme", "-crf", 5] * (name == "in.mkv")
    order = ["-field_order", 2 * scan[0], "-top", int(scan == "tff")]
    source = clip(tmp_path / name, *coding, *order, source=INTERLACED.format(scan))
    out = tmp_path / "out.mkv"
    assert "note" not in enhance(source, out, *SAME, "--deinterlace", "--lossless")
    assert picture_track(out)["field_order"] == "progressive" and times(out) == times(source)
    assert not any(frame["interlaced_frame"] for frame in frames(out))
    right, wrong = (
        abs(samples(out).astype(int) - samples(source, "-vf", f"bwdif=send_frame:parity={parity}")).mean()
        for parity in (scan, {"tff": "bff", "bff": "tff"}[scan])
    )
    assert right < 0.1 < 1 < wrong
    for options in (["--size", 48], ["--filter", "hflip"], ["--every", 2]):
        enhance(source, out, *SAME, *options, "--overwrite")
        assert {(each["interlaced_frame"], each["top_field_first"]) for each in frames(out)} == {(1, scan == "tff")}


def test_progressive_video_is_not_deinterlaced(source):
    assert_array_equal(images(source, KEEP, deinterlace=True), images(source, KEEP))


@pytest.mark.parametrize(
    "graph",
    [
        "crop=64:32:8:4",
        " hflip , vflip ",
        "transpose=clock",
        "fps=10",
        "fps=50",
        "setsar=4/3",
        "crop='min(iw,64)':max(ih/2\\,8)",
        "split[a][b];[b]hflip[c];[a][c]hstack",
        "[in]split=2[a],vflip[b];[b][a]vstack[out];",
        "split[a][b];[b]nullsink;[a]crop@cut=32:32",
        "color=gray:size=16x16[box];[0:v][box]overlay=8:8:shortest=1",
        "tile=2x1",
        "reverse",
    ],
)
def test_a_filter_graph_does_what_it_does_in_ffmpeg(source, tmp_path, graph):
    said = enhance(source, out := tmp_path / "out.mp4", *SAME, "--filter", graph, "--lossless")
    theirs = tmp_path / "theirs.mp4"
    tool("ffmpeg", "-i", source, "-vf", graph.rstrip(";").replace("0:v", "in"), "-qp", 0, "-fps_mode", "vfr", theirs)
    count = min(len(times(out)), len(times(theirs)))  # versions differ on the last frame
    assert len(times(out)) - count <= 1 >= len(times(theirs)) - count
    assert_array_equal(*(samples(path, "-frames:v", count) for path in (out, theirs)))
    assert_allclose(times(out)[:count], times(theirs)[:count], atol=1e-3)
    for key in ("width", "height", "sample_aspect_ratio", "r_frame_rate"):
        assert picture_track(out)[key] == picture_track(theirs)[key]
    assert packets(out, 1) == packets(source, 1) and ("note" in said) == (graph == "reverse")


def test_a_filter_sees_the_picture_upright(tmp_path):
    source = clip(tmp_path / "in.mp4", "-pix_fmt", "yuv444p", source=LEGAL)
    for turn in (90, 180, 270):
        tool(
            "ffmpeg", "-y", "-i", source, "-c", "copy", "-metadata:s:v", f"rotate={turn}", turned := tmp_path / "t.mp4"
        )
        found, whole = (images(turned, KEEP, duration=0.1, filter=each) for each in ("crop=32:16:0:0", None))
        assert_array_equal(found, whole[:, :16, :32])


def test_what_a_filter_costs_is_noted(source, tmp_path):
    assert "keep their own times" in enhance(source, tmp_path / "fast.mp4", *SAME, "--filter", "setpts=PTS/2")
    deep = clip(tmp_path / "deep.mkv", "-pix_fmt", "yuv420p10le", source=DIM)
    assert "works at 8 bits" in enhance(deep, tmp_path / "out.mkv", *SAME, "--filter", "vignette")
    assert picture_track(tmp_path / "out.mkv")["pix_fmt"] == "yuv420p10le"
    assert images(source, KEEP, filter="format=gray").shape == (50, 64, 96)


def test_a_filter_that_doubles_the_rate(tmp_path):
    source = clip(tmp_path / "in.y4m", "-field_order", "tt", source=INTERLACED.format("tff"))
    enhance(source, out := tmp_path / "out.avi", *SAME, "--filter", "yadif=1")
    assert rate(out) == 50 and len(frames(out)) == 50 and not frames(out)[0]["interlaced_frame"]
    assert [frame.index for frame in gpuhist.frames(source, KEEP, filter="yadif=1")][:4] == [0, 0, 1, 1]
    assert "several frames of frame 0" in enhance(source, tmp_path / "{frame}.png", "--filter", "yadif=1", status=1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--filter", "blurr"], "no filter named blurr"),
        (["--filter", "crop=wide=3"], "wide"),
        (["--filter", "hflip,"], "character 7"),
        (["--filter", ""], "character 1"),
        (["--filter", "crop='3"], "cannot be read"),
        (["--filter", "split"], "2 outputs"),
        (["--filter", "[a][b]hstack"], "2 inputs"),
        (["--filter", "volume=2"], "[Mm]edia type mismatch"),
        (["--every", "0"], "every is 0"),
        (["--every", "1.5"], "with its unit"),
        (["--every", "0s"], "with its unit"),
        (["--size", "0"], "longer side"),
        (["--size", "3x"], "longer side"),
        (["--size", "99999x99999"], "above the limit"),
        (["--fps", "1/0"], "30000/1001"),
    ],
    ids=str,
)
def test_a_bad_option_is_wrong_usage(tmp_path, options, reason):
    assert re.search(reason, enhance(tmp_path / "unread.mp4", tmp_path / "out.mp4", *options, status=2))


def test_a_graph_that_does_not_fit_the_video_fails_before_any_work(source, tmp_path):
    with pytest.raises(ValueError, match="Invalid too big or non positive size"):
        gpuhist.frames(source, filter="crop=500:500")
    with pytest.raises(ValueError, match="above the limit"):
        gpuhist.frames(source, filter="scale=200:200", max_pixels=10000)
    with pytest.raises(ValueError, match="no frames that pass the filter"):
        gpuhist.enhance_file(source, tmp_path / "out.mp4", filter="select=0")
    assert list(tmp_path.iterdir()) == [source]


def test_a_file_that_a_filter_reads_is_an_input(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.new("RGB", (8, 8), "white").save("3.png")
    graph = "movie=3.png[logo];[in][logo]overlay"
    assert images(source, KEEP, filter=graph)[:, :4, :4].min() > 250
    assert "never overwritten" in enhance(source, "{frame}.png", "--filter", graph, "--overwrite", status=2)


def test_a_still_is_not_silently_left_at_its_size(tmp_path):
    Image.new("L", (40, 20), 90).save(still := tmp_path / "in.png")
    assert "are for video" in enhance(still, tmp_path / "out.png", "--size", 20, status=1)
    enhance(still, tmp_path / "out{frame}.png", "--size", 20)
    assert Image.open(tmp_path / "out0.png").size == (20, 10)
