"""A video in segments is the video in one piece: its frames, its times, its tracks and its notes."""

import json
import os
import warnings
from pathlib import Path

import av
import numpy as np
import pytest

import gpuhist
from gpuhist.io.video import pixels
from gpuhist.jobs.segments.encoding import Encode
from gpuhist.views import panels

from ..steady.scenes import Camera, at_gains, light_of
from .test_batches import in_a_fresh_folder, listing, picture  # noqa: F401
from .tools import clip, enhance, packets, probe, samples, tool

DULL = "testsrc2=96x64:{rate}:d={seconds},lutyuv=y=16+(val-16)/3"
CROWDED = ",settb=1/1000,setpts='PTS+28*eq(mod(N,25),24)'"
ALPHA = ",format=yuva420p,geq='lum(X,Y)':'cb(X,Y)':'cr(X,Y)':'X+N'"


def dull(name, *options, rate=25, seconds=8, filters="", sound=True):
    source = DULL.format(rate=rate, seconds=seconds) + filters
    inputs = ["-f", "lavfi", "-i", f"sine=d={seconds}"] if sound else []
    return clip(Path(name).absolute(), *options, source=source, inputs=inputs)


def decoded(path):
    """Each frame's time in seconds, and its samples."""
    with av.open(str(path)) as video:
        each = [(frame.time, pixels.planes(pixels.Converter().planar(frame))) for frame in video.decode(video=0)]
    return [time for time, _ in each], np.array(
        [np.concatenate([p.ravel() for p in planes]) for _, planes in each], int
    )


def report_of(source, output, *options):
    enhance(source, output, *options, "--report", f"{output}.json")
    return json.loads(Path(f"{output}.json").read_text())["files"][0]


def tracks(path):
    """All that ffprobe says of the tracks and chapters, but for what follows from the packets' sizes."""
    found, varying = probe(path), ("bit_rate", "max_bit_rate")
    return [{key: value for key, value in each.items() if key not in varying} for each in found["streams"]], found[
        "chapters"
    ]


def joined_ts():
    data = dull("one.ts", "-c:v", "libx264", "-g", 20, seconds=4).read_bytes()
    Path("in.ts").write_bytes(data + data)
    return "in.ts"


def resized_midway():
    first, second = (
        clip(Path(f"{size}.h264").absolute(), "-g", 10, source=f"testsrc2={size}:25:d=4") for size in ("96x64", "64x48")
    )
    Path("both.h264").write_bytes(first.read_bytes() + second.read_bytes())
    tool("ffmpeg", "-r", 25, "-i", "both.h264", "-c", "copy", "-bsf:v", "setts=pts=DTS+STARTDTS*0", "in.avi")
    return "in.avi"


def damaged(name, *options):
    data = bytearray(dull(name, *options).read_bytes())
    for place in (0.4, 0.7):
        data[int(len(data) * place) : int(len(data) * place) + 1500] = bytes(1500)
    Path(name).write_bytes(data)
    return name


def subtitled():
    Path("cues.srt").write_text("1\n00:00:00,500 --> 00:00:05,000\nlong\n\n2\n00:00:06,000 --> 00:00:07,000\nlate\n")
    Path("tags").write_text(";FFMETADATA1\ntitle=T\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=5\ntitle=one\n")
    tool(
        "ffmpeg",
        "-i",
        dull("plain.mp4", "-g", 30),
        "-i",
        "cues.srt",
        "-i",
        "tags",
        "-map_metadata",
        2,
        "-c",
        "copy",
        "in.mkv",
    )
    return "in.mkv"


def stills():
    os.mkdir("stills")
    tool("ffmpeg", "-i", dull("plain.mp4", seconds=5), "stills/%d.png")
    return "stills"


#: How to make a source, the output's suffix, and any further options.
SOURCES = {
    "B-frames": (lambda: dull("in.mp4", "-g", 40), ".mp4"),
    "one key frame": (lambda: dull("in.mp4", "-g", 999), ".mkv"),
    "open GOPs": (lambda: dull("in.mp4", "-x264-params", "open-gop=1:keyint=17:bframes=3:scenecut=0"), ".mov"),
    "open GOPs, HEVC": (lambda: dull("in.mkv", "-c:v", "libx265", "-x265-params", "keyint=17:log-level=none"), ".mkv"),
    "gradual refresh": (lambda: dull("in.mkv", "-x264-params", "intra-refresh=1:keyint=90"), ".mkv"),
    "uneven, with a long gap": (
        lambda: dull("in.mp4", "-fps_mode", "vfr", filters=",select='gt(random(0),0.3)*not(between(t,2.1,5.2))'"),
        ".mp4",
    ),
    "rounded times": (lambda: dull("in.mkv", "-g", 12, rate="30000/1001"), ".mov"),
    "a transport stream": (lambda: dull("in.ts", "-c:v", "mpeg2video", "-bf", 2, "-q:v", 4), ".mkv"),
    "two of those joined": (joined_ts, ".mkv"),
    "a program stream": (lambda: dull("in.mpg", "-bf", 2, "-q:v", 4), ".mkv"),
    "AVI with B-frames": (lambda: dull("in.avi", "-c:v", "mpeg4", "-bf", 2, "-q:v", 4), ".avi"),
    "crowded frames to AVI": (
        lambda: dull("in.mkv", "-fps_mode", "passthrough", "-enc_time_base", "1/1000", filters=CROWDED), ".avi",
    ),
    "FLV": (lambda: dull("in.flv", "-c:v", "libx264", "-g", 30), ".mkv"),
    "raw": (lambda: dull("in.h264", "-g", 30, sound=False), ".mp4"),
    "Y4M": (lambda: dull("in.y4m", sound=False), ".mkv"),
    "a change of size": (resized_midway, ".mkv"),
    "a damaged stream": (lambda: damaged("in.ts", "-c:v", "mpeg2video", "-q:v", 4), ".mkv"),
    "subtitles and chapters": (subtitled, ".mp4"),
    "a span": (subtitled, ".mkv", "--start", 1.3, "--duration", 5),
    "a late span": (lambda: dull("in.mp4", "-g", 20, seconds=12), ".mp4", "--start", 5),
    "alpha": (lambda: dull("in.mkv", "-c:v", "ffv1", filters=ALPHA), ".webm"),
    "interlaced": (lambda: dull("in.mov", "-flags", "+ildct", "-g", 20, filters=",setfield=tff"), ".mkv"),
    "deinterlaced and resized": (
        lambda: dull("in.mov", "-flags", "+ildct", "-g", 20, filters=",setfield=tff"),
        ".mkv", "--deinterlace", "--size", 48,
    ),
    "picked": (lambda: dull("in.mp4", "-g", 20), ".mp4", "--every", 3),
    "filtered": (lambda: dull("in.mp4", "-g", 20), ".mp4", "--filter", "tmix=5,fps=10"),
    "pooled": (lambda: dull("in.mp4", "-g", 20), ".mp4", "--pool", "file", "-s", "equalize"),
    "grey to false colour": (lambda: dull("in.mkv", "-c:v", "ffv1", "-pix_fmt", "gray"), ".mkv", "-s", "pseudocolor"),
    "stills": (stills, ".mkv", "--fps", 20),
}  # fmt: skip


@pytest.mark.parametrize("name", SOURCES)
def test_a_joined_file_is_the_unbroken_one(name):
    make, suffix, *options = SOURCES[name]
    source, options = make(), [*options, "--lossless"]
    whole = report_of(source, f"whole{suffix}", *options, "--segment", 0)
    times, expected = decoded(f"whole{suffix}")
    for jobs in (1, 2):
        output = f"out{jobs}/joined{suffix}"
        joined = report_of(source, output, *options, "--segment", 1, "--jobs", jobs)
        assert (joined["frames"], sorted(joined["notes"])) == (whole["frames"], sorted(whole["notes"]))
        found_times, found = decoded(output)
        assert found_times == times
        assert abs(found - expected).mean(axis=1).max() <= (0 if jobs == 1 else 0.25)
        assert tracks(output) == tracks(f"whole{suffix}")
        for index in range(1, len(tracks(output)[0])):
            assert suffix == ".webm" or packets(output, index) == packets(f"whole{suffix}", index)
        assert listing(f"out{jobs}") == [f"joined{suffix}", f"joined{suffix}.json"]


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".mp4", []),
        (".mkv", ["--bitrate", "200k"]),
        (".mp4", ["--codec", "libx265", "--preset", "ultrafast"]),
        (".mp4", ["--codec", "av1", "--preset", "12"]),
        (".mp4", ["--codec", "mpeg2", "--encoder-option", "bf=2"]),
        (".mov", ["--codec", "prores_ks"]),
        (".webm", []),
    ],
    ids=str,
)
def test_lossy_segments_make_one_track_that_ffmpeg_reads_without_complaint(suffix, options):
    source = dull("in.mp4", "-fps_mode", "vfr", seconds=3.08, filters=",select='gt(random(0),0.2)+gt(t,2.9)'")
    enhance(source, f"whole{suffix}", *options, "--segment", 0)
    enhance(source, f"out{suffix}", *options, "--segment", 1, "--jobs", 2)
    tool("ffmpeg", "-xerror", "-err_detect", "explode", "-i", f"out{suffix}", "-f", "null", "-")
    (times, found), (expected_times, expected) = decoded(f"out{suffix}"), decoded(f"whole{suffix}")
    assert times == expected_times and abs(found - expected).mean() < 4
    with av.open(f"out{suffix}") as video:
        stamps = [(each.dts, each.pts) for each in video.demux(video=0) if each.dts is not None]
    assert all(dts <= pts for dts, pts in stamps) and (np.diff([dts for dts, _ in stamps]) > 0).all()


def test_hdr_and_rotation_hold_in_every_segment():
    light = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1):max-cll=600,200"
    tags = [
        "-color_trc",
        "smpte2084",
        "-color_primaries",
        "bt2020",
        "-colorspace",
        "bt2020nc",
        "-pix_fmt",
        "yuv420p10le",
    ]
    plain = dull("plain.mp4", "-c:v", "libx265", "-x265-params", f"{light}:keyint=20:log-level=none", *tags, seconds=5)
    tool("ffmpeg", "-i", plain, "-c", "copy", "-metadata:s:v", "rotate=90", "in.mp4")
    whole, joined = (report_of("in.mp4", f"{each}.mp4", "--lossless", "--segment", each, "-j", 2) for each in (0, 1))
    assert joined["notes"] == whole["notes"] and tracks("1.mp4") == tracks("0.mp4")
    assert abs(decoded("1.mp4")[1] - decoded("0.mp4")[1]).mean(axis=1).max() < 1
    sides = {key: value for side in tracks("1.mp4")[0][0]["side_data_list"] for key, value in side.items()}
    assert (sides["max_content"], sides["max_luminance"], abs(sides["rotation"])) == (600, "10000000/10000", 90)


def eventful(seed):
    """Twenty seconds of slow fades, a dissolve, cuts, a flash, flicker, and bars that a dark picture hides."""
    rng = np.random.default_rng(seed)
    a, b = (light_of(kind, rng, (64, 96)) for kind in ("dull", "bright"))
    pan = [np.roll(a, at, 1) * (1 + 0.2 * np.sin(at / 9) * (np.arange(96) < 30)) for at in range(60)]
    barred = np.pad(b[10:-10], ((10, 10), (0, 0)))
    parts = [
        [0 * a] * 5 + [a * gain for gain in np.linspace(0, 1, 130) ** 2],
        [a * (1 - share) + b * share for share in np.linspace(0, 1, 40)] + [b * 1.5, b, b],
        pan,
        [barred * gain for gain in 1 + 0.08 * rng.standard_normal(60)],
        [np.where(barred > 0, b, 0) * np.linspace(0, 1, 64)[:, None] ** 3] * 30,
        [a] * int(rng.integers(20, 40)) + [a * gain for gain in np.linspace(1, 0, 130) ** 2],
    ]
    luma = np.concatenate(parts)
    luma = (16 + (luma + rng.normal(0, 1, luma.shape) * (luma > 0)).clip(0, 255) * 219 / 255).round().astype(np.uint8)
    data = b"".join(frame.tobytes() + bytes([128]) * (64 * 96 // 2) for frame in luma)
    raw = ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "96x64", "-r", 24, "-i", "-"]
    tool("ffmpeg", *raw, "-c:v", "ffv1", "-color_range", "tv", "in.mkv", input=data)
    return "in.mkv"


CHAINS = {
    "the default": [],
    "equalize": ["-s", "equalize"],
    "deflicker": ["-s", "deflicker:frames=30", "-s", "clahe:tiles=2", "-s", "stretch"],
    "slow": ["-s", "equalize", "--smoothing", 1.5],
    "unsmoothed": ["-s", "equalize", "--smoothing", 0],
}


@pytest.mark.parametrize("name", CHAINS)
def test_no_seam_shows_whatever_the_video_does(name):
    source, options = eventful(list(CHAINS).index(name)), [*CHAINS[name], "--lossless"]
    enhance(source, "whole.mkv", *options, "--segment", 0)
    enhance(source, "joined.mkv", *options, "--segment", 1.3, "--jobs", 2)
    whole, joined = (decoded(each)[1][:, : 64 * 96] for each in ("whole.mkv", "joined.mkv"))
    assert abs(joined - whole).mean(axis=1).max() <= 1


@pytest.mark.parametrize("name", CHAINS)
def test_a_trial_shows_what_the_whole_run_gives(name):
    source, options = eventful(list(CHAINS).index(name)), [*CHAINS[name], "--lossless", "--overwrite"]
    enhance(source, "whole.mkv", *options)
    whole = decoded("whole.mkv")[1][:, : 64 * 96]
    for first in range(30, len(whole) - 30, 42):
        enhance(source, "trial.mkv", *options, "--start", first / 24 - 0.01, "--duration", 1)
        trial = decoded("trial.mkv")[1][:, : 64 * 96]
        assert abs(trial - whole[first : first + 24]).mean(axis=1).max() <= 1, first


def test_compare_shows_the_frame_of_the_whole_run():
    source, step = Path(eventful(0)), gpuhist.Step("equalize")
    enhance(source, "whole.mkv", "-s", step, "--lossless")
    luma = (decoded("whole.mkv")[1][108, : 64 * 96] - 16) / 219
    assert abs(panels.of_file(source, 4.5, {}).panel((step,)).luma.ravel() - luma).mean() < 1 / 255


@pytest.fixture
def encodings(monkeypatch):
    """Each piece of work that is done, as its first segment and whether it went on from a saved state."""
    seen, call = [], Encode.__call__
    monkeypatch.setattr(
        Encode, "__call__", lambda self, tell: seen.append((self.start, self.after is not None)) or call(self, tell)
    )
    return seen


@pytest.mark.parametrize("name", ["in.mp4", "in.ts", "in.y4m"])
@pytest.mark.parametrize("chain", ["the default", "deflicker"])
def test_workers_need_not_wait_for_each_other_where_nothing_lasts(encodings, name, chain):
    enhance(dull(name, "-g", 20, seconds=24, sound=False), "out.mp4", *CHAINS[chain], "--segment", 4, "--jobs", 2)
    assert sorted(encodings) == [(index, False) for index in range(6)]


def test_long_videos_have_segments_unasked(encodings):
    for seconds, options, count in [(120, [], 0), (125, [], 1), (125, ["--segment", 0], 0)]:
        encodings.clear()
        source = dull(f"{seconds}{count}.mp4", rate=1, seconds=seconds, sound=False)
        enhance(source, "out.mp4", "--overwrite", *options)
        assert len(encodings) == count and len(samples("out.mp4")) == seconds * 96 * 96


def test_what_cannot_be_split_is_done_in_one_piece(encodings):
    source = dull("in.mkv", seconds=3)
    with warnings.catch_warnings(action="ignore"), source.open("rb") as file:
        results = [
            gpuhist.enhance_file(file, "a.mkv", segment=1),
            gpuhist.enhance_file(source, "b.y4m", segment=1),
            gpuhist.enhance_file(source, "c.mkv", lambda batch: batch, segment=1),
        ]
    assert not encodings
    assert all(result.frames == 75 and "in one piece" in result.notes[0] for result in results)


def test_no_fades_leaves_the_steps_at_full_strength():
    camera = Camera("dull", 8, 0)
    fade = camera.film(at_gains(camera.scene(), np.linspace(1, 0.3, 40)))
    dimmed, full = (gpuhist.Pipeline("equalize", 5, fades=fades)(fade)[-1].mean() for fades in (True, False))
    assert abs(full - gpuhist.equalize(fade[-1]).mean()) < 10 and dimmed < 0.6 * full
    source = dull("in.mkv", seconds=2, filters=",fade=out:10:50")
    enhance(source, "out.mkv", "-s", "equalize", "--no-fades")
    dimmed, full = (list(gpuhist.frames(source, "equalize", fades=each))[-1].image.mean() for each in (True, False))
    assert dimmed < 0.6 * full and abs(samples("out.mkv", "-pix_fmt", "rgb24")[-96 * 64 * 3 :].mean() - full) < 3
