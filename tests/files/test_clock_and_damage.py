"""Recordings whose clocks jump, and recordings that are damaged or cut short."""

import random
import re
from fractions import Fraction

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuhist.io.video.span import later_timecode

from .tools import SAME, clip, enhance, probe, samples, times, tool

FAST = [*SAME, "--backend", "numpy", "--lossless"]
CODECS = {
    ".ts": ["-c:v", "libx264", "-c:a", "aac"],
    ".mpg": ["-c:v", "mpeg2video", "-bf", 2, "-q:v", 3, "-c:a", "ac3", "-f", "vob"],
    ".mkv": ["-c:v", "libx264", "-c:a", "aac"],
    ".mp4": ["-c:v", "libx264", "-c:a", "aac", "-movflags", "faststart"],
    ".flv": ["-c:v", "libx264", "-c:a", "aac"],
    ".avi": ["-c:v", "mpeg4", "-q:v", 3, "-c:a", "pcm_s16le"],
    ".wmv": ["-c:v", "wmv2", "-q:v", 3, "-c:a", "wmav2"],
    ".ogv": ["-q:v", 6],
    ".h264": ["-an"],
}


def recording(path, *options, seconds=4):
    """The picture flashes and the sound beeps together, once a second."""
    beeps = f"aevalsrc='sin(6000*t)*between(mod(t,1),0.4,0.5)':d={seconds}:s=48000"
    flashes = "drawbox=c=0xf0f0f0:t=fill:enable='eq(mod(n,25),10)'"
    picture = f"testsrc2=96x64:25:d={seconds},lutyuv=y=clip(val\\,40\\,180),{flashes}"
    return clip(path, *CODECS[path.suffix], "-g", 25, *options, source=picture, inputs=["-f", "lavfi", "-i", beeps])


def flashes_and_beeps(path):
    shown = np.array(times(path))
    flashes = shown[samples(path, "-pix_fmt", "gray").reshape(len(shown), -1).mean(axis=1) > 220]
    steady = [
        "-map",
        "0:a",
        "-af",
        "aresample=8000:async=1:min_hard_comp=0.01:first_pts=0",
        "-ac",
        1,
        "-f",
        "f32le",
        "-",
    ]
    loud = np.flatnonzero(abs(np.frombuffer(tool("ffmpeg", "-copyts", "-i", path, *steady), np.float32)) > 0.3)
    return flashes, loud[np.diff(loud, prepend=-8000) > 2000] / 8000


def length(path):
    return float(probe(path)["format"]["duration"])


@pytest.mark.parametrize(
    ("suffix", "offset"), [(".ts", 50000), (".ts", 95441), (".mpg", 300), (".mkv", 9000), (".flv", 9000)]
)
def test_a_late_start_becomes_0_even_across_the_wrap(tmp_path, suffix, offset):
    source, output = recording(tmp_path / f"in{suffix}", "-output_ts_offset", offset), tmp_path / "out.mp4"
    said = enhance(source, output, *FAST)
    assert length(output) < 4.2 and ("wraps" in said) == (offset > 90000) and "damaged" not in said
    assert_allclose(np.diff(times(output)), [0.04] * 99, atol=1e-3)
    assert_allclose(*flashes_and_beeps(output), atol=0.03)


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4", "out.avi"])
@pytest.mark.parametrize(("suffix", "offsets"), [(".ts", (0, 0, 0)), (".ts", (500, 20, 7000)), (".mpg", (0, 0, 60))])
def test_joined_recordings_run_on_with_their_sound_in_step(tmp_path, suffix, offsets, output):
    parts = [
        recording(tmp_path / f"{at}{suffix}", "-output_ts_offset", each, seconds=2) for at, each in enumerate(offsets)
    ]
    (source := tmp_path / f"in{suffix}").write_bytes(b"".join(part.read_bytes() for part in parts))
    said = enhance(source, output := tmp_path / output, *FAST)
    assert "clock jumps at 0:01.9" in said.replace("0:02.0", "0:01.9") and "damaged" not in said
    assert_allclose(np.diff(times(output))[1:], [0.04] * 148, atol=1e-3)
    flashes, beeps = flashes_and_beeps(output)
    assert len(flashes) == 6
    assert_allclose(beeps, flashes, atol=0.05)


def test_the_segments_of_a_stream_are_no_damage(tmp_path):
    tool(
        "ffmpeg",
        "-i",
        recording(tmp_path / "whole.mkv"),
        "-c",
        "copy",
        "-f",
        "segment",
        "-segment_time",
        1,
        tmp_path / "%d.ts",
    )
    (tmp_path / "in.ts").write_bytes(b"".join(path.read_bytes() for path in sorted(tmp_path.glob("?.ts"))))
    assert "damaged" not in enhance(tmp_path / "in.ts", tmp_path / "out.mkv", *FAST)
    assert_allclose(np.diff(times(tmp_path / "out.mkv")), [0.04] * 99, atol=1e-3)


@pytest.mark.parametrize("suffix", CODECS)
def test_a_span_has_all_its_frames_however_far_the_key_frame(tmp_path, suffix):
    source = recording(tmp_path / f"in{suffix}", "-g", 125, "-sc_threshold", 0, "-keyint_min", 125, seconds=12)
    enhance(source, tmp_path / "whole.mkv", *FAST)
    shown = np.array(times(tmp_path / "whole.mkv"))
    for start in (3.21, 8.53):
        enhance(source, output := tmp_path / f"{start}.mkv", *FAST, "--start", start, "--duration", 3)
        first = np.searchsorted(
            shown, start + float(probe(tmp_path / "whole.mkv")["format"]["start_time"]) * (suffix == ".flv")
        )
        assert_array_equal(
            samples(output).reshape(75, -1), samples(tmp_path / "whole.mkv").reshape(len(shown), -1)[first : first + 75]
        )


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
def test_a_span_keeps_the_cue_on_show_and_clips_long_ones(tmp_path, suffix):
    lines = [("00,200", "00,400", "gone"), ("00,500", "06,000", "hello"), ("06,500", "20,000", "world")]
    (tmp_path / "s.srt").write_text("".join("1\n0:00:{} --> 0:00:{}\n{}\n\n".format(*line) for line in lines))
    plain, source = recording(tmp_path / "plain.mp4", "-timecode", "09:59:58:20", seconds=8), tmp_path / f"in{suffix}"
    cover = clip(tmp_path / "cover.png", "-frames:v", 1)
    extras = (
        ["-attach", cover, "-metadata:s:t", "mimetype=image/png"]
        if suffix == ".mkv"
        else ["-map", 2, "-c:s", "mov_text", "-disposition:v:1", "attached_pic"]
    )
    tool(
        "ffmpeg",
        "-i",
        plain,
        "-i",
        tmp_path / "s.srt",
        "-i",
        cover,
        "-map",
        "0:v",
        "-map",
        1,
        "-c",
        "copy",
        *extras,
        source,
    )
    enhance(source, output := tmp_path / f"out{suffix}", *FAST, "--start", 5, "--duration", 2)
    cues = re.findall(
        r"(\d,\d+) --> [\d:]+(\d,\d+)\s+(?:<.*?>)?(\w+)", tool("ffmpeg", "-i", output, "-f", "srt", "-").decode()
    )
    assert cues == [("0,000", "1,000", "hello"), ("1,500", "2,000", "world")]
    streams = probe(output)["streams"]
    assert length(output) < 2.1 and [each["codec_name"] for each in streams if each["disposition"]["attached_pic"]] == [
        "png"
    ]
    assert {key.lower(): value for key, value in streams[0]["tags"].items()}["timecode"] == "10:00:03:20"


def test_drop_frame_timecode_counts_as_the_standard_has_it():
    labels = [
        f"00:{m:02}:{s:02};{f:02}" for m in range(22) for s in range(60) for f in range(30) if s or f > 1 or m % 10 == 0
    ]
    rate, pick = Fraction(30000, 1001), random.Random(1)
    for start, step in [(1799, 1), (17981, 1), *((pick.randrange(19000), pick.randrange(19000)) for _ in range(200))]:
        assert later_timecode(labels[start], step / rate, rate) == labels[start + step]
    assert later_timecode("23:59:59:24", Fraction(1, 25), Fraction(25)) == "00:00:00:00"


@pytest.mark.parametrize("place", [0.3, 0.55, 0.93])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts", ".flv", ".mpg"])
def test_damage_costs_no_more_than_with_ffmpeg_and_is_named(tmp_path, suffix, place):
    source, output = recording(tmp_path / f"in{suffix}"), tmp_path / "out.webm"
    data = bytearray(source.read_bytes())
    data[int(len(data) * place) : int(len(data) * place) + 2048] = bytes(2048)
    source.write_bytes(data)
    said = enhance(source, output, *FAST)
    assert len(times(output)) >= len(samples(source)) // (96 * 96) - 3
    assert re.search(r"damaged.*0:0\d|ends at 0:0\d", said), said


@pytest.mark.parametrize("name", ["in.avi", "in.wmv", "in.ogv", "fragments.mp4"])
def test_a_loss_that_the_demuxer_hides_is_named(tmp_path, name):
    source = recording(tmp_path / name, *["-movflags", "frag_keyframe+empty_moov"] * name.endswith("mp4"))
    assert "damaged" not in enhance(source, tmp_path / "whole.mkv", *FAST)
    data = bytearray(source.read_bytes())
    place = data.index(b"moof", len(data) // 3) - 99 if name.endswith("mp4") else len(data) // 2
    data[place : place + 8000] = bytes(8000)
    source.write_bytes(data)
    said = enhance(source, tmp_path / "out.mkv", *FAST)
    assert len(times(tmp_path / "out.mkv")) < 100 and "is damaged" in said


def test_a_still_scene_in_ogg_is_no_damage(tmp_path):
    assert "damaged" not in enhance(
        clip(tmp_path / "in.ogv", source="color=gray:96x64:d=2"), tmp_path / "out.mkv", *FAST
    )


def test_a_track_that_begins_in_mid_stream(tmp_path):
    silent = clip(tmp_path / "a.ts", "-c:v", "libx264", source="testsrc2=96x64:25:d=30")
    (tmp_path / "in.ts").write_bytes(
        silent.read_bytes() * 2 + recording(tmp_path / "b.ts").read_bytes() + silent.read_bytes() * 3
    )
    said = enhance(tmp_path / "in.ts", tmp_path / "out.mkv", *FAST)
    assert len(probe(tmp_path / "out.mkv")["streams"]) == 1 and "mid-stream (audio) were left out" in said


@pytest.mark.parametrize("output", ["out.mkv", "out.webm", "out.avi"])
@pytest.mark.parametrize(("kind", "byte"), [(8, 7), (9, 7), (9, 13)], ids=["sound", "picture", "delay"])
def test_a_wild_timestamp_does_not_stretch_the_output(tmp_path, kind, byte, output):
    """An FLV tag has its kind at byte 0, and the top of its time at 7. H.264's delay follows at 13."""
    source = recording(tmp_path / "in.flv")
    data, place = bytearray(source.read_bytes()), 13
    while place < len(data) // 2 or data[place] != kind:
        place += int.from_bytes(data[place + 1 : place + 4]) + 15
    data[place + byte] = 4
    source.write_bytes(data)
    said = enhance(source, tmp_path / output, *FAST)
    assert "timestamps are damaged at 0:0" in said
    assert len(times(tmp_path / output)) == 100 and length(tmp_path / output) < 4.3
    flashes, beeps = flashes_and_beeps(tmp_path / output)
    assert_allclose(flashes - beeps, flashes[0] - beeps[0], atol=0.03)


def test_a_broken_ac3_frame_does_not_stop_an_mp4(tmp_path):
    source = recording(tmp_path / "in.mkv", "-c:a", "ac3")
    data = bytearray(source.read_bytes())
    with av.open(source) as container:
        packets = [bytes(packet) for packet in container.demux(audio=0)]
    data[data.index(packets[45])] = 0
    source.write_bytes(data)
    assert "(ac3) is damaged" in enhance(source, tmp_path / "out.mp4", *FAST)
    assert len(times(tmp_path / "out.mp4")) == 100


def test_a_varying_rate_is_no_damage(tmp_path):
    source = recording(tmp_path / "in.mkv", "-vf", "select='not(between(n,30,45))'", "-fps_mode", "vfr")
    assert "note" not in enhance(source, tmp_path / "out.mkv", *FAST)


def test_a_stream_that_begins_after_a_key_frame(tmp_path):
    data = recording(tmp_path / "whole.ts").read_bytes()
    (tmp_path / "in.ts").write_bytes(data[len(data) // 188 // 8 * 188 :])
    assert "frames could not be read: 0:00" in enhance(tmp_path / "in.ts", tmp_path / "out.mp4", *FAST)
    assert_allclose(*(each[-3:] for each in flashes_and_beeps(tmp_path / "out.mp4")), atol=0.03)


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "live.mkv", "in.avi", "in.wmv", "in.flv", "in.y4m"])
def test_a_truncated_file_names_salvage_and_its_whole_part_needs_no_flag(tmp_path, name):
    source = tmp_path / name
    if name == "in.y4m":
        clip(source, source="testsrc2=96x64:25:d=4")
    else:
        recording(source, *["-live", 1] * (name == "live.mkv"))
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 7 // 10])
    for span in ([], ["--start", 1], ["--start", 1, "--duration", 2.9]):
        assert re.search("is truncated.*--salvage", enhance(source, tmp_path / "out.mkv", *FAST, *span, status=1))
    assert "is truncated" not in enhance(source, tmp_path / "part.mkv", *FAST, "--start", 0.5, "--duration", 1)
    assert re.search("note.*is truncated.*up to", enhance(source, tmp_path / "out.mkv", *FAST, "--salvage"))
    assert len(times(tmp_path / "part.mkv")) == 25
    assert len(times(tmp_path / "out.mkv")) >= len(samples(source)) // (96 * 96) - 3 > 50


def test_a_file_that_lost_its_index_does_not_advise_salvage(tmp_path):
    source = clip(tmp_path / "in.mp4")
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    said = enhance(source, tmp_path / "out.mp4", status=1)
    assert "truncated" in said and "lacks the index" in said and "--salvage" not in said


@pytest.mark.parametrize("change", [["-s", "64x48"], ["-pix_fmt", "yuv422p10le"], ["-pix_fmt", "yuvj420p"]])
def test_a_change_in_mid_stream_is_scaled_to_the_first(tmp_path, change):
    source = "color=0x508060:96x64:d=0.4"
    parts = [
        clip(tmp_path / f"{len(each)}.ts", "-c:v", "libx264", *each, source=source).read_bytes()
        for each in ([], change)
    ]
    (tmp_path / "in.ts").write_bytes(b"".join(parts))
    assert "was scaled to the first, 96 x 64 yuv420p" in enhance(tmp_path / "in.ts", tmp_path / "out.mkv", *FAST)
    shown = samples(tmp_path / "out.mkv").reshape(20, -1).astype(int)
    assert_allclose(shown[-1], shown[0], atol=2)
