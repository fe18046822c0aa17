"""Video comes back whole, as FFmpeg's own programs see it."""

import subprocess

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuhist

from .tools import COMMAND, SAME, clip, enhance, frames, packets, probe, samples, times, tool, vips

VIDEOS = [
    "anamorphic_prores.mov", "bear-vp9-odd-dimensions.webm", "bunny.mkv", "ducks_720p_h264_aac.mp4",
    "landscape_1080p_422_10bit.mp4", "nasa_multitrack_subtitles.mp4", "phone_hlg_10bit_rotated.mp4",
    "phone_rotated_vfr_fullrange.mp4", "road_mjpeg.avi", "roadtrip-vp92-10bit.webm", "xdcam-hd-1080i50.mov",
]  # fmt: skip
SOUND = ["-f", "lavfi", "-i", "sine=duration=1"]


def picture_tags(path):
    stream = next(stream for stream in probe(path)["streams"] if stream["codec_type"] == "video")
    return {
        **{key: stream.get(key) for key in ("width", "height", "color_space", "color_transfer", "color_primaries")},
        "pix_fmt": stream["pix_fmt"].replace("yuvj", "yuv"),
        "full": stream.get("color_range") == "pc",
        "aspect": stream.get("sample_aspect_ratio", "1:1"),
        "rotation": [side["rotation"] for side in stream.get("side_data_list", []) if "rotation" in side],
    }


def tags(owner):
    return {key.lower(): value for key, value in owner.get("tags", {}).items()}


def fields(shown):
    return [frame["interlaced_frame"] * (1 + frame["top_field_first"]) for frame in shown]


@pytest.mark.parametrize("name", VIDEOS)
def test_real_video_keeps_all_but_its_contrast(media, tmp_path, name):
    source, output = media / "video" / name, tmp_path / name
    said = enhance(source, output, *["--preset", "ultrafast"] * name.endswith("mp4"))
    assert picture_tags(output) == picture_tags(source)
    old, new = frames(source), frames(output)
    assert_allclose(
        *([float(frame["best_effort_timestamp_time"]) for frame in shown] for shown in (new, old)), atol=1e-6
    )
    assert fields(new) == fields(old)
    before, after = probe(source), probe(output)
    tracks = [[stream for stream in each["streams"] if stream["codec_type"] != "data"] for each in (before, after)]
    picture = next(stream for stream in tracks[0] if stream["codec_type"] == "video")
    for theirs, ours in zip(*tracks, strict=True):
        assert ours["codec_type"] == theirs["codec_type"]
        assert tags(ours).get("language", "und") == tags(theirs).get("language", "und")
        if theirs is not picture:
            assert packets(output, ours["index"]) == packets(source, theirs["index"])
            assert float(ours["start_time"]) == pytest.approx(float(theirs["start_time"]), abs=1e-3)
    assert len(before["streams"]) - len(after["streams"]) == said.count("data track")
    for key in tags(before["format"]).keys() & {"title", "creation_time", "comment", "com.android.version"}:
        assert tags(after["format"])["date" if name.endswith("avi") else key] == tags(before["format"])[key]


def test_the_headline_command(media, tmp_path):
    source, output = media / "video" / VIDEOS[3], tmp_path / "out.mp4"
    enhance(source, output, "-s", "homomorphic", "-s", "equalize", "--preset", "ultrafast")
    luma = samples(output).reshape(109, -1)[:, : 1280 * 720]
    assert_allclose(np.percentile(luma[0], (25, 50, 75)), 16 + 219 * np.array([0.25, 0.5, 0.75]), atol=8)
    assert packets(output, "a") == packets(source, "a")


def test_default_quality_is_transparent(media, tmp_path):
    source, output = media / "video" / VIDEOS[3], tmp_path / "out.mp4"
    enhance(source, output, *SAME, "--duration", 1)
    new = samples(output)
    assert 10 * np.log10(255**2 / np.mean((new - samples(source)[: len(new)].astype(np.float32)) ** 2)) > 42


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm", ".avi"])
@pytest.mark.parametrize("name", [VIDEOS[1], VIDEOS[5], VIDEOS[0]])
def test_every_container_takes_every_frame_and_sound(media, tmp_path, name, suffix):
    source, output = media / "video" / name, tmp_path / f"out{suffix}"
    said = enhance(source, output, *SAME)
    assert len(times(output)) == len(times(source))
    if suffix != ".avi":
        assert_allclose(times(output), times(source), atol=1e-3)
    old, new = picture_tags(source), picture_tags(output)
    assert (new["width"], new["height"]) == (old["width"], old["height"])
    assert new["pix_fmt"] == old["pix_fmt"] or f"became {new['pix_fmt']}" in said
    assert new["aspect"] == old["aspect"]
    kinds = [[stream["codec_type"] for stream in probe(path)["streams"]] for path in (source, output)]
    assert kinds[1].count("audio") == kinds[0].count("audio")
    assert len(kinds[0]) - len(kinds[1]) == said.count("was left out")
    if "subtitle" in kinds[1]:
        old, new = (
            tool("ffmpeg", "-copyts", "-i", path, "-map", "0:s:0", "-c", "text", "-f", "srt", "-")
            for path in (source, output)
        )
        assert old.split() == new.split()


@pytest.mark.parametrize(
    ("pix_fmt", "codec"),
    [
        *(
            (name, "ffv1")
            for name in (
                "yuv420p",
                "yuv422p10le",
                "yuv444p16le",
                "yuv411p",
                "yuva420p",
                "gray",
                "gray12le",
                "gbrp10le",
                "bgra",
            )
        ),
        *(("rgb24", "png"), ("pal8", "png"), ("rgb48be", "png"), ("uyvy422", "rawvideo"), ("monob", "png")),
    ],
)
def test_lossless_keeps_every_sample(tmp_path, pix_fmt, codec):
    source = tmp_path / ("in.mkv" if codec == "ffv1" else "in.mov")
    clip(
        source,
        "-pix_fmt",
        pix_fmt,
        "-c:v",
        codec,
        source="testsrc2=size=96x64:rate=25:duration=0.3,scale=98:65,lutyuv=y=clip(val\\,30\\,220)",
    )
    enhance(source, tmp_path / "out.mkv", *SAME, "--lossless")
    shown = ["-pix_fmt", {"pal8": "rgb24", "monob": "gray"}.get(pix_fmt, pix_fmt)]
    assert_array_equal(samples(tmp_path / "out.mkv", *shown), samples(source, *shown))
    enhance(source, tmp_path / "out.mp4")
    assert len(times(tmp_path / "out.mp4")) == 8


def write_luma(path, planes, pix_fmt, stamps=None):
    from fractions import Fraction

    with av.open(str(path), "w") as output:
        stream = output.add_stream(
            "ffv1",
            25,
            width=planes[0].shape[1],
            height=planes[0].shape[0],
            pix_fmt=pix_fmt,
            time_base=Fraction(1, 1000),
        )
        for index, plane in enumerate(planes):
            frame = av.VideoFrame(stream.codec_context.width, stream.codec_context.height, pix_fmt)
            for target, value in zip(frame.planes, (plane, *[128 << 2 * (plane.itemsize - 1)] * 2), strict=True):
                np.frombuffer(target, plane.dtype).reshape(target.height, -1)[:, : target.width] = value
            frame.pts, frame.time_base = stamps[index] if stamps else 40 * index, Fraction(1, 1000)
            output.mux(stream.encode(frame))
        output.mux(stream.encode(None))
    return path


def test_a_10_bit_ramp_keeps_every_level_and_stays_legal(tmp_path):
    ramp = np.arange(1024, dtype=np.uint16)[None].repeat(16, axis=0)
    source = write_luma(tmp_path / "in.mkv", [ramp], "yuv420p10le")
    enhance(source, tmp_path / "out.mkv", *SAME, "--lossless")
    assert_array_equal(samples(tmp_path / "out.mkv").view(np.uint16)[:1024], ramp[0].clip(64, 940))


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".webm"])
def test_uneven_timestamps(tmp_path, suffix):
    source = write_luma(tmp_path / "in.mkv", [np.full((64, 64), 90, np.uint8)] * 4, "yuv420p", [0, 33, 100, 133])
    enhance(source, tmp_path / f"out{suffix}")
    assert times(tmp_path / f"out{suffix}") == [0, 0.033, 0.1, 0.133]


def test_video_is_smoothed_between_its_bars_as_the_pipeline_does_it(backend, tmp_path, rng):
    planes = np.pad(rng.integers(60, 120, (8, 32, 48), np.uint8), [(0, 0), (8, 8), (0, 0)], constant_values=16)
    planes[::2, 10:20, :20] = 230
    source = write_luma(tmp_path / "in.mkv", planes, "yuv420p")
    gpuhist.enhance_file(source, tmp_path / "out.mkv", "equalize", lossless=True)
    expected = gpuhist.Pipeline("equalize", 12.5, value_range=(16, 235), backend="numpy")(planes)
    assert_array_equal(samples(tmp_path / "out.mkv").reshape(8, -1)[:, : 48 * 48].reshape(planes.shape), expected)
    assert (expected[:, :8] == 16).all() and expected.max() == 235


@pytest.mark.parametrize(
    "tags", [["-colorspace", "bt709", "-color_range", "tv"], ["-colorspace", "bt470bg", "-color_range", "pc"]]
)
def test_a_trip_through_rgb_shifts_no_colour(tmp_path, tags):
    source = clip(tmp_path / "in.mkv", *tags, "-c:v", "ffv1", source="color=0x7a5030:size=64x48:duration=0.2")
    enhance(source, tmp_path / "out.mkv", *SAME, "--color", "channels", "--lossless")
    assert picture_tags(tmp_path / "out.mkv") == picture_tags(source)
    assert_allclose(samples(tmp_path / "out.mkv"), samples(source).astype(int), atol=1)


@pytest.mark.parametrize("pix_fmt", ["gray", "yuv420p10le"])
def test_pseudocolor_video(tmp_path, pix_fmt):
    source = clip(
        tmp_path / "in.mkv", "-pix_fmt", pix_fmt, "-c:v", "ffv1", source="color=white:size=64x48:duration=0.2"
    )
    enhance(source, tmp_path / "out.mp4", "-s", "pseudocolor")
    assert_allclose(samples(tmp_path / "out.mp4", "-pix_fmt", "rgb24")[:3], (253, 231, 37), atol=5)


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_chapters_tags_hdr_levels_and_cover(tmp_path, suffix):
    (tmp_path / "tags").write_text(
        ";FFMETADATA1\ntitle=Été\nmood=calm\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=4\ntitle=One\n[CHAPTER]\nTIMEBASE=1/10\nSTART=4\nEND=10\ntitle=Two\n",
        "utf-8",
    )
    hdr = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50):max-cll=900,300"
    options = [
        "-pix_fmt",
        "yuv420p10le",
        "-c:v",
        "libx265",
        "-x265-params",
        hdr,
        "-color_trc",
        "smpte2084",
        "-map_metadata",
        "1",
        "-movflags",
        "use_metadata_tags",
    ]
    source, output = (
        clip(tmp_path / f"in{suffix}", *options, inputs=["-i", tmp_path / "tags"]),
        tmp_path / f"out{suffix}",
    )
    assert "note" not in enhance(source, output, *SAME)
    found = probe(output)
    assert [(float(each["start_time"]), each["tags"]["title"]) for each in found["chapters"]] == [
        (0, "One"),
        (0.4, "Two"),
    ]
    assert tags(found["format"]).items() >= {"title": "Été", "mood": "calm"}.items()
    old, new = (
        [side for side in frames(path)[0]["side_data_list"] if "metadata" in side["side_data_type"]]
        for path in (source, output)
    )
    assert len(old) == 2 and new == old


def test_cover_art_and_attachments(tmp_path):
    cover = clip(tmp_path / "cover.png", "-frames:v", 1)
    (tmp_path / "font.ttf").write_bytes(b"not really a font")
    clip(
        tmp_path / "in.mp4",
        "-map",
        0,
        "-map",
        1,
        "-c:v:1",
        "png",
        "-disposition:v:1",
        "attached_pic",
        inputs=["-i", cover],
    )
    clip(tmp_path / "in.mkv", "-attach", tmp_path / "font.ttf", "-metadata:s:t", "mimetype=font/ttf")
    for name in ("in.mp4", "in.mkv"):
        assert "note" not in enhance(tmp_path / name, tmp_path / "out" / name)
        old, new = (probe(path)["streams"][1] for path in (tmp_path / name, tmp_path / "out" / name))
        assert all(new.get(key) == old.get(key) for key in ("codec_name", "disposition", "extradata_size"))


def test_avi_with_reordered_frames_and_mpeg_streams(tmp_path):
    for name, codec in [("in.avi", "mpeg4"), ("in.ts", "libx264")]:
        source = clip(tmp_path / name, "-c:v", codec, "-bf", 2, inputs=SOUND)
        enhance(source, tmp_path / f"{name}.mkv", *SAME, "--lossless")
        assert_allclose(np.diff(times(tmp_path / f"{name}.mkv")), [0.04] * 24, atol=1e-6)


def test_start_and_duration(tmp_path):
    source = clip(
        tmp_path / "in.mp4",
        "-g",
        12,
        source="testsrc2=size=96x64:duration=4,lutyuv=y=clip(val\\,40\\,200)",
        inputs=["-f", "lavfi", "-i", "sine=duration=4"],
    )
    enhance(source, tmp_path / "out.mkv", *SAME, "--lossless", "--start", 2.2, "--duration", 1)
    assert_array_equal(samples(tmp_path / "out.mkv").reshape(25, -1), samples(source).reshape(100, -1)[55:80])
    assert times(tmp_path / "out.mkv")[0] == 0
    assert float(probe(tmp_path / "out.mkv")["format"]["duration"]) == pytest.approx(1, abs=0.05)
    assert "no frames in that span" in enhance(source, tmp_path / "late.mkv", "--start", 9, status=1)


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p10le", "gray"])
def test_y4m_between_two_ffmpegs(tmp_path, pix_fmt):
    source = clip(
        tmp_path / "in.y4m",
        "-pix_fmt",
        pix_fmt,
        "-strict",
        -1,
        "-field_order",
        "tt",
        source="testsrc2=size=96x64:duration=0.2,lutyuv=y=clip(val\\,30\\,220),setsar=4/3",
    )
    command = [*COMMAND, "enhance", "-", "-o", "-", *SAME, "--backend", "numpy"]
    (tmp_path / "out.y4m").write_bytes(
        subprocess.run(command, input=source.read_bytes(), capture_output=True, check=True).stdout
    )
    assert_array_equal(samples(tmp_path / "out.y4m"), samples(source))
    assert (
        picture_tags(tmp_path / "out.y4m") == picture_tags(source) and fields(frames(tmp_path / "out.y4m")) == [2] * 5
    )
    cut = subprocess.run(command, input=source.read_bytes()[:-100], capture_output=True)
    assert cut.returncode == 1 and b"truncated" in cut.stderr


def test_to_numbered_stills_and_back(tmp_path):
    source = clip(tmp_path / "in.mkv", "-pix_fmt", "bgr0", "-c:v", "ffv1", "-frames:v", 12)
    enhance(source, tmp_path / "stills" / "f%d.png", *SAME)
    stills = sorted((tmp_path / "stills").iterdir())
    assert [path.name for path in stills] == [f"f%d_{number:06d}.png" for number in range(1, 13)]
    assert_array_equal(np.ravel([vips(path).numpy() for path in stills]), samples(source, "-pix_fmt", "rgb24"))
    assert "exists" in enhance(source, tmp_path / "stills" / "f%d.png", status=1)
    for number, path in enumerate(stills, 1):
        path.rename(path.with_name(f"shot{number}.PNG"))
    assert "--fps" in enhance(tmp_path / "stills", tmp_path / "back.mkv", status=2)
    enhance(tmp_path / "stills", tmp_path / "back.mkv", *SAME, "--fps", 10, "--lossless")
    assert_array_equal(samples(tmp_path / "back.mkv", "-pix_fmt", "rgb24"), samples(source, "-pix_fmt", "rgb24"))
    assert_allclose(times(tmp_path / "back.mkv"), np.arange(12) / 10)
    enhance(tmp_path / "stills", tmp_path / "back.mp4", *SAME, "--fps", 29.97)
    assert (
        picture_tags(tmp_path / "back.mp4").items()
        >= {"pix_fmt": "yuv420p", "color_space": "bt709", "full": False}.items()
    )
    assert (
        np.median(
            np.abs(
                samples(tmp_path / "back.mp4", "-pix_fmt", "rgb24") - samples(source, "-pix_fmt", "rgb24").astype(int)
            )
        )
        <= 2
    )


def test_stills_of_a_turned_video_are_upright(media, tmp_path):
    source = media / "video" / VIDEOS[7]
    enhance(source, tmp_path / "f.png", *SAME, "--duration", 0.01)
    tool("ffmpeg", "-i", source, "-map", "0:v:0", "-frames:v", 1, tmp_path / "shown.png")
    assert np.abs(vips(tmp_path / "f_000001.png").numpy().astype(int) - vips(tmp_path / "shown.png").numpy()).mean() < 2


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.mp4", []), ("b.mp4", ["-movflags", "faststart"]), ("c.mkv", []), ("d.avi", []), ("e.webm", ["-live", 1])],
)
def test_a_truncated_video_is_never_passed_off_as_whole(tmp_path, name, options):
    source = clip(tmp_path / name, *options)
    enhance(source, tmp_path / "whole" / name)
    source.write_bytes(source.read_bytes()[: source.stat().st_size * 4 // 5])
    assert "truncated" in enhance(source, tmp_path / "out" / name, status=1)
    assert not list((tmp_path / "out").iterdir())


def test_codecs_that_cannot_serve(tmp_path):
    source = clip(tmp_path / "in.mp4", source="testsrc2=size=320x240:duration=0.2")
    assert "no video encoder" in enhance(source, tmp_path / "out.mp4", "--codec", "h999", status=2)
    assert "cannot hold libx264" in enhance(source, tmp_path / "out.webm", "--codec", "libx264", status=1)
    assert "--preset" in enhance(source, tmp_path / "out.mp4", "--codec", "libx264", "--preset", "hasty", status=1)
    done = subprocess.run(
        [*COMMAND, "enhance", source, "-o", tmp_path / "out.mp4", "--codec", "h264_nvenc"],
        capture_output=True,
        text=True,
    )
    assert (tmp_path / "out.mp4").exists() if done.returncode == 0 else "needs an NVIDIA GPU" in done.stderr
