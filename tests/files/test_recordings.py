"""Formats that cameras and archives leave, and what they declare besides their samples."""

import os
import re
import struct

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence

import gpuhist
from gpuhist.io import safe
from gpuhist.io.video import header_mp4

from .tools import SAME, clip, enhance, frames, posix_only, probe, samples, times, tool

FAST = [*SAME, "--backend", "numpy"]
SOUND = ["-f", "lavfi", "-i", "sine=duration=1:r=44100"]
LEGAL = "testsrc2=96x64:25:d=1,lutyuv=y=clip(val\\,30\\,220)"


def sound_of(path):
    return np.frombuffer(
        tool("ffmpeg", "-i", path, "-map", "0:a", "-ar", 8000, "-ac", 1, "-f", "f32le", "-"), np.float32
    )


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4", "out.mov", "out.avi", "out.webm"])
@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("in.wmv", "wmav2"),
        ("in.avi", "adpcm_ima_wav"),
        ("in.avi", "adpcm_ms"),
        ("in.flv", "adpcm_swf"),
        ("in.3gp", "amr"),
    ],
)
def test_old_sound_comes_through(tmp_path, name, codec, output):
    if codec == "amr":  # there may be no encoder, and frames of this mode take any bits
        (tmp_path / "in.amr").write_bytes(b"#!AMR\n" + (b"\x3c" + bytes(range(31))) * 50)
        source = clip(tmp_path / name, "-c:a", "copy", "-c:v", "mpeg4", inputs=["-i", tmp_path / "in.amr"])
    else:
        source = clip(tmp_path / name, "-c:a", codec, "-ac", 2, inputs=SOUND)
    assert "damaged" not in enhance(source, tmp_path / output, *FAST)
    old, new = sound_of(source), sound_of(tmp_path / output)
    assert len(new) == pytest.approx(len(old), abs=800) and new.std() == pytest.approx(old.std(), rel=0.2)


def test_what_cannot_be_written_fails_at_once_with_ffmpegs_reason(tmp_path):
    source = clip(
        tmp_path / "in.mkv", "-c:a", "pcm_s16le", inputs=["-f", "lavfi", "-i", "anullsrc=cl=hexadecagonal:d=1"]
    )
    with pytest.raises(
        ValueError, match=r"audio track 1 .* to webm as libopus \((?!Invalid argument).*channel.*write \.mkv"
    ):
        gpuhist.enhance_file(source, tmp_path / "out.webm", backend="numpy")
    enhance(source, tmp_path / "out.mkv", *FAST)
    assert av.logging.get_level() is None


def test_a_folder_of_plain_formats(tmp_path):
    (tmp_path / "in").mkdir()
    made = {
        "a.h264": [],
        "b.hevc": ["-x265-params", "log-level=none"],
        "c.dv": ["-target", "pal-dv"],
        "d.ogv": [],
        "e.vob": [],
        "f.asf": [],
        "g.m2v": [],
    }
    for name, options in made.items():
        clip(tmp_path / "in" / name, "-frames:v", 6, *options)
    assert "damaged" not in enhance(tmp_path / "in", tmp_path / "out", *FAST, "--lossless")
    for name in made:
        assert_allclose(np.diff(times(tmp_path / "out" / f"{name[0]}.mkv")), [0.04] * 5, atol=1e-3, err_msg=name)
    assert "does not read" in enhance(clip(tmp_path / "in.swf"), tmp_path / "out.mp4", status=1)


@pytest.mark.parametrize("suffix", [".gif", ".webp"])
def test_a_video_becomes_one_animation(tmp_path, suffix):
    source = clip(tmp_path / "in.mkv", "-c:v", "ffv1", "-pix_fmt", "bgr0", source="testsrc2=96x64:30:d=0.5,gblur=4")
    said = enhance(source, output := tmp_path / f"out{suffix}", *FAST)
    assert f"wrote {output}" in said and sorted(tmp_path.iterdir()) == [source, output]
    with Image.open(output) as image:
        pages = [(np.asarray(page.convert("RGB")), page.info["duration"]) for page in ImageSequence.Iterator(image)]
        assert image.info["loop"] == 0 and sum(duration for _, duration in pages) == 500
    wanted = samples(source, "-pix_fmt", "rgb24").reshape(-1, 64, 96, 3)
    in_256_colours = [np.asarray(Image.fromarray(frame).quantize().convert("RGB")) for frame in wanted]
    ours, pillows = (np.abs(np.int16(made) - wanted).mean() for made in ([page for page, _ in pages], in_256_colours))
    assert ours <= (pillows if suffix == ".gif" else 4)
    assert "exists" in enhance(source, output, status=1)


@pytest.mark.parametrize("output", ["out.y4m", "out.mkv", "out.mp4", "out.avi"])
@pytest.mark.parametrize("order", ["tff", "bff", "dv"])
def test_the_order_of_the_fields_stays(tmp_path, order, output):
    options = ["-vf", f"setfield={order.replace('dv', 'bff')}", "-flags", "+ildct+ilme", "-top", int(order == "tff")]
    source = clip(tmp_path / "in.mp4", *options)
    if order == "dv":
        tape = clip(tmp_path / "in.dv", "-target", "pal-dv", "-frames:v", 2)
        tool("ffmpeg", "-i", tape, "-c", "copy", source := tmp_path / "in.avi")
    assert "scan" not in enhance(source, tmp_path / output, *FAST)
    assert {(frame["interlaced_frame"], frame["top_field_first"]) for frame in frames(tmp_path / output)} == {
        (1, order == "tff")
    }


@pytest.mark.parametrize("height", [64, 54])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_window_steps_keep_the_fields_apart(backend, tmp_path, order, height):
    picture = f"testsrc2=96x{height}:25:d=0.12,lutyuv=y=clip(val\\,30\\,220),setfield={order}"
    source = clip(tmp_path / "in.mkv", "-c:v", "ffv1", "-top", int(order == "tff"), source=picture)
    enhance(source, tmp_path / "out.mkv", "-s", "median:size=3", "--lossless", "--no-bars")
    old, new = (
        samples(path).reshape(3, -1)[:, : 96 * height].reshape(3, -1, 96) for path in (source, tmp_path / "out.mkv")
    )
    for row in (0, 1):
        assert_array_equal(new[:, row::2], gpuhist.median(old[:, row::2], 3, backend="numpy"))
    enhance(source, tmp_path / "same.mkv", "-s", "auto_enhance:strength=0", "--lossless")
    assert_allclose(samples(tmp_path / "same.mkv"), samples(source).astype(int), atol=1)


def test_alpha_is_kept_or_named(tmp_path):
    source = clip(tmp_path / "in.mkv", "-c:v", "ffv1", source=LEGAL + ",format=yuva420p,geq=lum=p(X\\,Y):a=X")
    assert "cannot hold its alpha" in enhance(source, tmp_path / "out.mp4", *FAST)
    assert "drop --lossless" in enhance(source, tmp_path / "out.y4m", *FAST, "--lossless", status=1)
    enhance(source, tmp_path / "exact.mp4", *FAST, "--lossless")
    with av.open(tmp_path / "exact.mp4") as written:
        assert_array_equal(next(written.decode(video=0)).to_ndarray(format="rgba")[0, :, 3], np.arange(96))


@pytest.mark.parametrize(
    "options", [["out.avi", "--lossless"], ["out.avi", "--codec", "ffv1"], ["out.mov", "--codec", "prores_ks"]]
)
def test_full_range_displays_as_it_did(tmp_path, options):
    source = clip(
        tmp_path / "in.avi",
        "-c:v",
        "mjpeg",
        "-pix_fmt",
        "yuvj422p",
        source="color=s=96x64:d=0.1,geq=lum=X*2.6:cb=128:cr=128",
    )
    said = enhance(source, output := tmp_path / options[0], *FAST, *options[1:])
    assert ("full range became limited" in said) == ("--codec" in options)
    assert_allclose(samples(output, "-pix_fmt", "gray"), samples(source, "-pix_fmt", "gray").astype(int), atol=3)


@pytest.mark.parametrize(
    "options",
    [
        ["out.mp4"],
        ["out.mp4", "--codec", "x265"],
        ["out.mp4", "--color", "channels"],
        ["out.mkv", "--lossless"],
        ["out.y4m"],
    ],
)
def test_closed_captions_are_kept_or_named(tmp_path, options):
    caption = b"\0\0\1\x06\x04\x0e\xb5\x00\x31GA94\x03\x41\xff\xfc\xc1\xc2\xff\x80"
    plain = clip(tmp_path / "plain.h264", "-bf", 0).read_bytes()
    (source := tmp_path / "in.h264").write_bytes(re.sub(b"\0\0\1[\x65\x41]", lambda found: caption + found[0], plain))
    said = enhance(source, output := tmp_path / options[0], *FAST, *options[1:])
    kept = sum("A53" in str(frame) for frame in frames(output))
    assert (kept, "closed captions" in said) == ((25, False) if options[0] == "out.mp4" else (0, True))


def with_crop(path):
    """The index comes last, so it can grow."""
    data, extra = bytearray(path.read_bytes()), struct.pack(">I4s8i", 40, b"clap", 80, 1, 60, 1, -4, 2, 0, 2)
    place = data.rindex(b"moov")
    for name in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"):
        place = data.index(name, place)
        size = int.from_bytes(data[place - 4 : place])
        data[place - 4 : place] = (size + len(extra)).to_bytes(4)
    path.write_bytes(data[: place - 4 + size] + extra + data[place - 4 + size :])
    return path


def test_the_clean_aperture_stays(tmp_path):
    source = with_crop(clip(tmp_path / "in.mov", "-c:v", "libx264", "-metadata:s:v", "title=Cut", source=LEGAL))
    assert "note" not in enhance(source, tmp_path / "out.mkv", *FAST) + enhance(
        tmp_path / "out.mkv", tmp_path / "out.mp4", *FAST
    )
    assert struct.pack(">4s8i", b"clap", 80, 1, 60, 1, -4, 2, 0, 2) in (tmp_path / "out.mp4").read_bytes()
    assert "did not keep the crop" in enhance(source, tmp_path / "out.avi", *FAST)
    enhance(source, tmp_path / "f.png", *FAST, "--duration", 0.01)
    assert Image.open(tmp_path / "f_000001.png").size == (80, 60)


def test_xmp_and_an_index_at_the_front_stay_beside_hdr_levels(tmp_path):
    levels = "log-level=none:max-cll=900,300"
    source = clip(
        tmp_path / "in.mp4",
        "-c:v",
        "libx265",
        "-x265-params",
        levels,
        "-movflags",
        "faststart",
        source=LEGAL,
        inputs=SOUND,
    )
    header_mp4.append_xmp(source, xmp := "<x:xmpmeta>Été</x:xmpmeta>")
    output = tmp_path / "out.mp4"
    assert "note" not in enhance(source, output, *FAST, "--lossless")
    data = output.read_bytes()
    assert data.index(b"moov") < data.index(b"clli") < data.index(b"mdat")
    assert (
        tool("ffprobe", "-export_xmp", 1, "-show_entries", "format_tags=xmp", "-of", "csv=p=0", output).decode().strip()
        == xmp
    )
    assert_array_equal(samples(output), samples(source))
    assert "tags xmp" in enhance(source, tmp_path / "out.avi", *FAST)


def test_sound_that_an_edit_list_hides(tmp_path):
    whole = clip(tmp_path / "whole.mp4", inputs=SOUND, source=LEGAL)
    tool("ffmpeg", "-ss", 0.6, "-i", whole, "-c", "copy", source := tmp_path / "in.mp4")
    assert "edit list" in enhance(source, tmp_path / "out.mkv", *FAST)
    assert "note" not in enhance(source, tmp_path / "out.mp4", *FAST)
    assert_array_equal(sound_of(tmp_path / "out.mp4"), sound_of(source))


def test_a_second_eye_is_named(tmp_path):
    source = clip(tmp_path / "in.mkv", "-metadata:s:v", "stereo_mode=block_lr", source=LEGAL)
    assert "other eye" in enhance(source, tmp_path / "out.mkv", *FAST)
    assert "stereo" not in str(probe(tmp_path / "out.mkv")["streams"]).lower()


def test_whatever_the_output_does_not_declare_is_named(tmp_path):
    tags = [
        "-color_primaries",
        "bt2020",
        "-chroma_sample_location",
        "topleft",
        "-metadata",
        "mood=calm",
        "-metadata:s:a",
        "language=fin",
    ]
    source = clip(tmp_path / "in.mkv", "-c:a", "ac3", *tags, source=LEGAL, inputs=SOUND)
    assert "note" not in enhance(source, tmp_path / "out.mkv", *FAST, "--lossless")
    said = enhance(source, tmp_path / "out.avi", *FAST, "--lossless")
    assert all(
        lost in said for lost in ("colour primaries", "siting from topleft", "tags mood", "language of audio track 1")
    )


def test_an_output_that_differs_unexpectedly_is_caught(tmp_path, monkeypatch):
    source = clip(tmp_path / "in.mkv", "-c:v", "ffv1", source=LEGAL + ",setsar=4/3")
    monkeypatch.setattr("gpuhist.io.video.header_matroska.needed", lambda display: False)
    assert "aspect ratio from 1.33 to 1" in enhance(source, tmp_path / "out.mkv", *FAST, "--lossless")


@pytest.mark.parametrize("name", ["in.mkv", "in.y4m"])
def test_clipping_is_named_and_range_overrules_the_tag(tmp_path, name):
    ramp = "color=s=256x64:d=0.04,geq=lum=X:cb=128:cr=128"
    source = clip(tmp_path / name, "-color_range", "tv", *["-c:v", "ffv1"] * (name == "in.mkv"), source=ramp)
    assert "--range full" in enhance(source, tmp_path / "out.mkv", *FAST, "--lossless")
    output = tmp_path / "full.mkv"
    assert "note" not in enhance(source, output, *FAST, "--lossless", "--range", "full")
    assert_array_equal(samples(output)[:256], np.arange(256))
    assert probe(output)["streams"][0]["color_range"] == "pc"
    assert "full, limited" in enhance(source, tmp_path / "no.mkv", "--range", "pc", status=2)


def test_jpeg_frames_can_be_taken_as_limited(tmp_path):
    source = clip(tmp_path / "in.avi", "-c:v", "mjpeg", source="color=gray:96x64:d=0.1,geq=lum=X+60:cb=100:cr=140")
    enhance(source, output := tmp_path / "out.mkv", *FAST, "--lossless", "--range", "limited")
    assert_array_equal(samples(output), samples(source))
    assert probe(output)["streams"][0]["color_range"] == "tv"


def test_overwriting_keeps_a_link_and_the_mode(tmp_path):
    source, target, link = clip(tmp_path / "in.mkv"), tmp_path / "far" / "target.mkv", tmp_path / "link.mkv"
    target.parent.mkdir()
    target.touch(0o600)
    link.symlink_to(target)
    enhance(source, link, *FAST, "--overwrite")
    assert link.is_symlink() and len(times(target)) == 25 and target.stat().st_mode & 0o777 == 0o600
    assert os.listdir(target.parent) == ["target.mkv"]


@posix_only
def test_a_sweep_takes_only_what_no_run_is_writing(tmp_path):
    with safe.scratch_beside(tmp_path / "out.mp4") as live:
        live.write_bytes(b"half")
        (dead := live.parent.with_name(live.parent.name[:-13] + "00000000.part")).mkdir()
        safe.sweep([tmp_path / "out.mp4"])
        assert live.exists() and not dead.exists() and live.parent.stat().st_mode & 0o077 == 0
