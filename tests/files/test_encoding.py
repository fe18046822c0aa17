"""Bit rates, encoders' options, the codecs of editors, and what players need."""

import json
import os
import struct
import warnings
from fractions import Fraction
from pathlib import Path

import pytest

import gpuhist

from .test_batches import in_a_fresh_folder, listing  # noqa: F401
from .test_segments import dull
from .tools import SAME, clip, enhance, probe, samples, tool

NOISY = "testsrc2=320x180:25:d=8,noise=alls=12:allf=t"


def packet_facts(path, name):
    found = json.loads(tool("ffprobe", "-of", "json", "-select_streams", "v:0", "-show_packets", path))
    return [int(each[name]) for each in found["packets"]]


@pytest.mark.parametrize(
    ("suffix", "codec"), [(".mp4", "x264"), (".mp4", "x265"), (".webm", "vp9"), (".mp4", "av1"), (".mkv", "mpeg2")]
)
def test_a_bit_rate_is_met(suffix, codec):
    source = clip(Path("in.mp4").absolute(), "-preset", "ultrafast", source=NOISY)
    enhance(
        source,
        f"out{suffix}",
        *SAME,
        "--codec",
        codec,
        "--bitrate",
        "0.4M",
        "--preset",
        "12" if codec == "av1" else "fast",
    )
    assert sum(packet_facts(f"out{suffix}", "size")) == pytest.approx(400_000, rel=0.3)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.h264"])
def test_a_result_that_is_much_larger_gets_a_hint_that_works(name):
    sound = [] if name == "in.h264" else ["-f", "lavfi", "-i", "sine=d=8"]
    source = clip(
        Path(name).absolute(),
        "-c:v",
        "libx264",
        "-b:v",
        "100k",
        "-c:a",
        "aac",
        "-b:a",
        "16k",
        source=NOISY,
        inputs=sound,
    )
    options = ["-s", "clahe", "--preset", "veryfast"]
    assert "--bitrate source" in enhance(source, "large.mkv", *options)
    assert "--bitrate" not in enhance(source, "same.mkv", *options, "--bitrate", "source")
    assert sum(packet_facts("same.mkv", "size")) == pytest.approx(sum(packet_facts(source, "size")), rel=0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bitrate", "fast"], "bitrate is 'fast'"),
        (["--bitrate", "4"], "such as 4M"),
        (["--bitrate", "4M", "--crf", 20], "only one"),
        (["--bitrate", "4M", "--lossless"], "only one"),
        (["--encoder-option", "tune"], "KEY=VALUE"),
        (["--encoder-option", "tunes=film"], "did you mean 'tune'"),
        (["--encoder-option", "tune=film", "--codec", "prores_ks"], "prores_ks has no option 'tune'"),
        (["--encoder-option", "pix_fmt=nonsense"], "pix_fmt is 'nonsense'"),
    ],
    ids=str,
)
def test_a_wrong_setting_is_wrong_usage(options, message):
    assert message in enhance(dull("in.mp4", seconds=1), "out/a.mp4", *options, status=2) and not os.path.exists("out")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--preset", "12"], "libx264 lacks"),
        (["--preset", "fast", "--codec", "av1"], "libsvtav1 lacks"),
        (["--encoder-option", "cpu-used=4"], "libx264 has no option"),
        (["--encoder-option", "tune=nonsense"], "libx264 cannot encode"),
        (["--encoder-option", "x264-params=nonsense=1"], "nonsense"),
        (["--codec", "x265", "--encoder-option", "x265-params=nonsense=1"], "nonsense"),
    ],
    ids=str,
)
def test_a_setting_that_only_another_encoder_takes_never_changes_the_codec(options, message):
    assert message in enhance(dull("in.mp4", seconds=1), "out/a.mp4", *options, status=1) and not listing("out")


def test_options_reach_the_encoder():
    source = dull("in.mp4", seconds=1)
    enhance(
        source,
        "a.mp4",
        "--encoder-option",
        "profile=baseline",
        *(f"--encoder-option=x264-params={each}" for each in ("keyint=7", "ref=1")),
    )
    assert "Baseline" in probe("a.mp4")["streams"][0]["profile"]
    assert all(each in Path("a.mp4").read_bytes() for each in (b"keyint=7 ", b" ref=1 "))
    gpuhist.enhance_file(source, "b.mp4", encoder_options={"bf": 0}, bitrate=90_000)
    assert probe("b.mp4")["streams"][0]["has_b_frames"] == 0 and b"bitrate=90 " in Path("b.mp4").read_bytes()
    assert "ffv1 has no bitrate" in enhance(source, "c.mkv", "--codec", "ffv1", "--bitrate", "1M")
    with pytest.raises(TypeError, match="pass a mapping"):
        gpuhist.enhance_file(source, "d.mp4", encoder_options="bf=0")


@pytest.mark.parametrize(
    ("options", "profile"),
    [
        (["prores"], "Standard"),
        (["prores_ks", "--encoder-option", "profile=lt"], "LT"),
        (["dnxhr"], "DNXHR HQ"),
        (["dnxhd", "--encoder-option", "profile=dnxhr_hqx"], "DNXHR HQX"),
        (["mpeg2video"], "Main"),
    ],
    ids=str,
)
def test_editors_codecs_from_an_ordinary_mp4(options, profile):
    source = clip(
        Path("in.mp4").absolute(),
        source="testsrc2=320x180:30000/1001:d=0.4",
        inputs=["-f", "lavfi", "-i", "sine=d=0.4"],
    )
    enhance(source, "out.mov", *SAME, "--codec", *options)
    picture, sound = probe("out.mov")["streams"]
    assert (picture["profile"], picture["avg_frame_rate"], sound["codec_name"]) == (profile, "30000/1001", "aac")
    old, new = (samples(each, "-pix_fmt", "gray").astype(int) for each in (source, "out.mov"))
    assert abs(old - new).mean() < 2


@pytest.mark.parametrize("rate", ["24000/1001", "30", "60000/1001"])
@pytest.mark.parametrize("name", ["in.mkv", "in.flv", "in.ts"])
def test_a_constant_rate_stays_constant(name, rate):
    source = dull(name, "-c:v", "libx264", "-c:a", "aac", rate=rate, seconds=2)
    for output, options in [("a.mp4", []), ("b.mov", ["--start", 0.3]), ("c.avi", [])]:
        assert "rounded" not in enhance(source, output, *SAME, *options) or output == "c.avi"
        track, times = probe(output)["streams"][0], packet_facts(output, "dts" if output == "c.avi" else "pts")
        steps = {later - earlier for earlier, later in zip(sorted(times)[1:], sorted(times)[2:], strict=False)}
        assert [step * Fraction(track["time_base"]) for step in steps] == [1 / Fraction(rate)]
        assert Fraction(track["avg_frame_rate"]) == Fraction(rate)


@pytest.mark.parametrize("format", ["rgb24", "gray16le", "yuv444p", "yuv420p10le"])
def test_a_profile_that_players_refuse_gets_a_note_whose_cure_works(format):
    source = dull("in.mkv", "-c:v", "ffv1", "-pix_fmt", format, seconds=1, sound=False)
    assert "common players may refuse" in enhance(source, "a.mp4")
    assert "common players" not in enhance(source, "b.mp4", "--encoder-option", "pix_fmt=yuv420p")
    assert [probe("b.mp4")["streams"][0][key] for key in ("codec_name", "profile")] == ["h264", "High"]
    with warnings.catch_warnings(action="error"):
        gpuhist.enhance_file("b.mp4", "c.mp4")


@pytest.mark.parametrize("sound", ["libmp3lame", "mp2", "ac3"])
def test_avi_declares_the_length_of_its_sound_and_the_shape_of_its_picture(sound):
    source = dull("in.avi", "-c:v", "ffv1", "-aspect", "16:9", "-c:a", sound, seconds=2)
    assert "note" not in enhance(source, "out.avi", "--lossless")
    data = Path("out.avi").read_bytes()
    scale, rate, _, length = struct.unpack_from("<4I", data, data.index(b"auds") + 20)
    assert length * scale / rate == pytest.approx(2, abs=0.1)
    assert probe("out.avi")["streams"][0]["display_aspect_ratio"] == "16:9" and len(samples("out.avi")) == 50 * 96 * 96


def test_frames_that_an_encoder_skipped_are_no_damage():
    source = dull("in.wmv", "-fps_mode", "vfr", "-c:v", "wmv2", seconds=4, filters=",select='lt(n,45)+lt(mod(n,5),3)'")
    said = enhance(source, "out.mkv")
    assert "damaged" not in said and "skipped 20 of its frames" in said
