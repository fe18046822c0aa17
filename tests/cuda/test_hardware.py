"""--hardware, through FFmpeg's own code for NVDEC and NVENC."""

import json
import sys

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuhist

from ..files.tools import clip, enhance, packets, probe, run, samples, times, tool
from .nvidia_codecs import CUVID_AV1
from .test_video import DIM, PQ, SOUND, darkened, on_the_cpu, same_as_on_the_cpu

pytestmark = pytest.mark.gpu
#: No two frames are alike, so that the stand-in tells them apart.
GRAINY = f"{DIM},noise=alls=3:allf=t"
GAMMA = ["-s", "gamma:exponent=0.5"]


def given_to_nvenc_is_as_on_the_cpu(codecs, source, output, *options):
    enhance(source, expected := output.with_stem("expected"), "--lossless", "--backend", "cpu", *options)
    wanted = samples(expected).view(codecs.encoded[0].dtype)
    assert_array_equal(np.concatenate(codecs.encoded), wanted)
    assert abs(samples(output).view(wanted.dtype) - wanted.astype(int)).mean() < 2
    assert times(output) == times(expected)


@pytest.mark.parametrize("steps", [[], ["-s", "clahe"]], ids=["default", "clahe"])
@pytest.mark.parametrize(
    ("format", "options"), [("yuv420p", []), ("yuv420p10le", PQ[:2]), ("yuv420p10le", PQ)], ids=str
)
def test_reordered_frames_stay_on_the_device(machine, codecs, tmp_path, format, options, steps):
    tags = ["-colorspace", "bt709", "-color_range", "tv", "-metadata", "title=Dusk"]
    plain = clip(tmp_path / "plain.mp4", "-pix_fmt", format, *options, *tags, source=GRAINY, inputs=SOUND)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", source := tmp_path / "in.mp4")
    codecs.expect(source)
    out = tmp_path / "out.mp4"
    assert "CPU" not in enhance(source, out, "--hardware", *steps)
    assert codecs.decoded >= 40 and machine.counts["contexts"] == 0
    given_to_nvenc_is_as_on_the_cpu(codecs, source, out, *steps)
    assert packets(out, 1) == packets(source, 1) and probe(out)["format"]["tags"]["title"] == "Dusk"
    found, expected, given = (probe(path)["streams"][0] for path in (out, tmp_path / "expected.mp4", source))
    assert found["has_b_frames"] and given["has_b_frames"]
    for key in ("color_space", "color_range", "color_transfer", "side_data_list", "pix_fmt"):
        assert found.get(key) == expected.get(key)


@pytest.mark.parametrize("jobs", [1, 2])
def test_so_do_segments(codecs, tmp_path, jobs):
    codecs.expect(source := clip(tmp_path / "in.mp4", "-g", 12, source=GRAINY.replace("1.6", "5"), inputs=SOUND))
    assert "CPU" not in enhance(source, out := tmp_path / "out.mp4", "--hardware", "--segment", 2, "--jobs", jobs)
    enhance(source, expected := tmp_path / "expected.mp4", "--lossless", "--backend", "cpu")
    assert times(out) == times(expected) and abs(samples(out) - samples(expected).astype(int)).mean() < 1


def test_each_job_takes_a_gpu_of_its_own(machine, tmp_path):
    source = clip(tmp_path / "in.mp4", source=DIM.replace("1.6", "4"))
    enhance(source, tmp_path / "out.mkv", "--lossless", "--segment", 1)
    assert {machine.streams[stream].device for kind, stream in machine.log if kind == "launches"} == {0, 1}
    same_as_on_the_cpu(source, tmp_path / "out.mkv")


@pytest.mark.parametrize(
    ("format", "name", "options", "note"),
    [
        ("yuv420p", "out.mkv", ["--codec", "ffv1"], "ffv1 encoded on the CPU, as --codec asks"),
        ("yuv411p", "out.mkv", [], "yuv411p frames cannot stay on the GPU"),
        ("yuv420p", "out.y4m", [], "Y4M and stills need frames on the host"),
    ],
)
def test_what_the_device_lacks_goes_through_the_host(codecs, tmp_path, format, name, options, note):
    codec = "libx264" if format == "yuv420p" else "ffv1"
    codecs.expect(source := clip(tmp_path / "in.mkv", "-c:v", codec, "-pix_fmt", format, source=GRAINY))
    assert note in enhance(source, tmp_path / name, "--hardware", "--lossless", *options)
    same_as_on_the_cpu(source, tmp_path / name, *options)


@pytest.mark.parametrize("crop", ["0,8,0,0", "16,0,0,0", "2,4,6,8", "0,0,8,6"])
def test_every_crop_is_applied(codecs, tmp_path, crop):
    codecs.expect(source := clip(tmp_path / "in.mp4", "-x264-params", f"crop-rect={crop}", source=GRAINY))
    said = enhance(source, tmp_path / "out.mp4", "--hardware", *GAMMA)
    left, top, right, bottom = map(int, crop.split(","))
    assert ("cropped at the top or left" in said) == bool(left or top)
    assert codecs.sessions[-1].size == (96 - left - right, 64 - top - bottom)
    given_to_nvenc_is_as_on_the_cpu(codecs, source, tmp_path / "out.mp4", *GAMMA)


def test_a_change_of_depth_is_never_written_as_white(codecs, tmp_path):
    parts = [
        clip(tmp_path / f"{each}.ts", *PQ[:2], "-pix_fmt", each, source=GRAINY) for each in ("yuv420p", "yuv420p10le")
    ]
    codecs.expect(*parts)
    (source := tmp_path / "in.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    said = enhance(source, tmp_path / "out.mp4", "--hardware", *GAMMA, status=1)
    assert "to 96 x 64 p010le on the GPU at frame 41; drop --hardware" in said
    frames = gpuhist.frames(source, GAMMA[1], hardware=True)
    with pytest.warns(UserWarning, match="clock jumps"):
        means = [frame.image.mean() / np.iinfo(frame.image.dtype).max for frame in frames]
    assert np.allclose(means[40:], means[:40], atol=0.02)


def av1_clip(path):
    with av.open(str(path), "w") as video:
        track = video.add_stream("libsvtav1", 25, {"svtav1-params": "pred-struct=1"}, width=96, height=64)
        for picture in np.random.default_rng(0).integers(40, 90, (6, 96, 96), np.uint8):
            video.mux(track.encode(av.VideoFrame.from_ndarray(picture, format="yuv420p")))
        video.mux(track.encode(None))
    return path


@pytest.mark.parametrize("has_av1", [True, False])
def test_av1_is_offered_to_nvdec(codecs, tmp_path, has_av1):
    codecs.expect(source := av1_clip(tmp_path / "in.mp4"))
    codecs.refused_codecs = set() if has_av1 else {CUVID_AV1}
    said = enhance(source, tmp_path / "out.mp4", "--hardware", *GAMMA)
    assert (codecs.decoded >= 6, "does not decode this av1" not in said) == (has_av1, has_av1)
    assert len(codecs.encoded) == 6 and times(tmp_path / "out.mp4") == times(source)


def test_quality_and_speed_mean_what_they_do_on_the_cpu(codecs, tmp_path):
    codecs.expect(source := clip(tmp_path / "in.mp4", "-frames:v", 3, source=GRAINY))

    def session(*options):
        assert "note" not in enhance(source, tmp_path / "out.mp4", "--hardware", "--overwrite", *GAMMA, *options)
        return codecs.sessions[-1]

    constant_qp, variable_rate = 0, 1
    assert (session("--crf", 0).mode, codecs.sessions[-1].qp) == (constant_qp, 0)
    assert [(each.mode, each.quality) for each in (session("--crf", 30), session("--crf", 60))] == [
        (variable_rate, 30),
        (variable_rate, 51),
    ]
    assert (session("--bitrate", "2M").bit_rate, codecs.sessions[-1].quality) == (2_000_000, 0)
    for usual, own in [("ultrafast", "p1"), ("veryfast", "p3"), ("slow", "p6"), ("veryslow", "p7")]:
        assert session("--preset", usual).preset == session("--preset", own).preset != session().preset
    assert "h264_nvenc lacks" in enhance(source, tmp_path / "no.mp4", "--hardware", "--preset", "hasty", status=1)


@pytest.mark.parametrize("format", ["yuv420p", "yuv444p"])
@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ({"api": (12, 2)}, "Driver does not support the required nvenc API version"),
        ({"free_sessions": 0}, "sessions may all be in use"),
        ({"refused_codecs": {"libx264", "libx265"}}, "Codec not supported"),
    ],
    ids=["an old driver", "no session", "no codec"],
)
def test_when_nvenc_does_not_open_the_note_says_why(machine, codecs, tmp_path, state, cause, format):
    codecs.expect(source := clip(tmp_path / "in.mp4", "-pix_fmt", format, "-frames:v", 3, source=GRAINY))
    vars(codecs).update(state)
    said = enhance(source, tmp_path / "out.mp4", "--hardware", "--preset", "veryfast", *GAMMA)
    assert "libx264 encoded on the CPU, as h264_nvenc did not open (" in said and cause in said
    assert machine.counts["contexts"] <= (format != "yuv420p")


def test_a_codec_that_the_gpu_lacks_gives_way_to_its_next(codecs, tmp_path):
    codecs.expect(source := clip(tmp_path / "in.mp4", "-frames:v", 3, source=GRAINY))
    codecs.refused_codecs = {"libx264"}
    assert "CPU" not in enhance(source, tmp_path / "out.mp4", "--hardware")
    assert probe(tmp_path / "out.mp4")["streams"][0]["codec_name"] == "hevc"


def test_the_selftest_tries_it_and_a_driver_without_codecs_is_noted(machine, monkeypatch):
    monkeypatch.setattr(sys.modules["gpuhist.cli.doctor"], "_selftest", lambda _: {})
    report = json.loads(run("doctor", "--selftest", "--json").stdout)
    assert report["selftest"] == {"hardware": []}
    assert (
        [
            note
            for note in report["hardware_notes"]
            if "does not decode this h264" in note or "encoded on the CPU" in note
        ]
        == report["hardware_notes"]
        != []
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("steps", [None, ["clahe", darkened]], ids=["default", "function"])
@pytest.mark.parametrize(("format", "options"), [("yuv420p", []), ("yuv420p10le", PQ)])
def test_no_frame_crosses_the_bus_on_its_way_to_a_program(machine, cp, codecs, tmp_path, format, options, steps):
    plain = clip(tmp_path / "plain.mp4", "-pix_fmt", format, *options, source=GRAINY)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", source := tmp_path / "in.mp4")
    codecs.expect(source)
    with cp.cuda.Stream(non_blocking=True):
        list(gpuhist.frames(source, steps, hardware=True, device=True, every=20))  # this uploads the tables
    machine.log.clear()
    with gpuhist.frames(source, steps, hardware=True, device=True, every=4, batch=4) as stream:
        batches = [each.image for each in stream]
    moved = [(kind, size) for kind, size in machine.log if kind in ("uploads", "downloads")]
    assert [kind for kind, size in moved if kind == "downloads" or size >= 96 * 32] == []
    assert [(type(each), len(each)) for each in batches] == [(cp.ndarray, count) for count in (4, 4, 2)]
    assert_array_equal(cp.concatenate(batches).get(), on_the_cpu(source, steps, every=4))
    assert not any("CPU" in note for note in stream.notes)
    on_host = [frame.image for frame in gpuhist.frames(source, steps, hardware=True, every=4)]
    assert_array_equal(on_host, cp.concatenate(batches).get())
