"""Trying a correction, freezing it, and taking it elsewhere."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import skimage
from numpy.testing import assert_array_equal
from PIL import Image

import gpuhist
from gpuhist import ColorLut, color_lut, fit

from .tools import run


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ffmpeg(*arguments, data=b""):
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    command = ["ffmpeg", "-y", "-v", "error", *map(str, arguments)]
    return subprocess.run(command, input=data, capture_output=True, check=True).stdout


def save(name, frames, *options, codec="ffv1"):
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    given = "-f", "rawvideo", "-pix_fmt", "rgb24", "-s", size, "-r", 25, "-i", "-"
    ffmpeg(*given, "-c:v", codec, *(options or ["-pix_fmt", "yuv444p"]), name, data=frames.tobytes())


def load(name, *options, shape=(-1, 96, 128, 3)):
    return np.frombuffer(ffmpeg("-i", name, *options, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), "u1").reshape(shape)


def apart(first, second):
    return np.abs(first.astype(float) - second).mean()


def photo(name="coffee"):
    return getattr(skimage.data, name)()[::3, ::3][:96, :128]


def pan(count=12):
    return np.stack(
        [skimage.data.astronaut()[::2, ::2][9 * at : 9 * at + 96, 8 * at : 8 * at + 128] for at in range(count)]
    )


def as_bytes(values):
    return np.rint(values).clip(0, 255).astype("u1")


@pytest.mark.parametrize(
    "steps", [["stretch", "gamma:exponent=0.7,color=gain"], "equalize:color=channels", "log:color=lab"]
)
def test_a_table_does_what_the_steps_did_and_ffmpeg_reads_it(steps):
    picture = photo() // 2 + 20
    fit(picture, steps).save("look.cube")
    found = color_lut(picture, "look.cube")
    assert apart(found, gpuhist.Pipeline(steps)(picture)) < (0.5 if "channels" not in steps else 1e-9)
    Image.fromarray(picture).save("in.png")
    theirs = load("in.png", "-vf", f"lut{ColorLut.load('look.cube').table.ndim - 1}d=look.cube")[0]
    assert np.abs(theirs.astype(int) - found).max() <= 2


@pytest.mark.parametrize("shared", [{}, {"levels": 4096}])
def test_a_curve_from_an_overview_serves_any_block(rng, shared):
    overview = (rng.random((40, 50)) ** 3 * 4000).astype("u2")
    fit(overview, "equalize", **shared).save("curve.cube")
    assert_array_equal(color_lut(overview[:9], "curve.cube", **shared), gpuhist.equalize(overview, **shared)[:9])


def test_what_a_table_cannot_hold_is_named_with_its_error():
    picture = photo() // 3
    with pytest.warns(UserWarning, match="cannot hold clahe or sharpen; leaving") as said:
        lut = fit(picture, ["stretch", "clahe", "sharpen"])
    error = apart(color_lut(picture, lut), gpuhist.Pipeline(["stretch", "clahe", "sharpen"])(picture))
    assert float(str(said[0].message).partition(" by ")[2].split()[0]) == pytest.approx(error, abs=0.3)


@pytest.mark.filterwarnings("ignore:.*a table cannot hold")
def test_the_default_of_a_moment_a_clip_or_a_folder():
    frames = pan() // np.array([6] * 6 + [3] * 6, "u1")[:, None, None, None]
    save("in.mkv", frames)
    Path("shoot").mkdir()
    for at, frame in enumerate(frames):
        Image.fromarray(frame).save(f"shoot/{at}.png")
    run("fit", "in.mkv", "-o", "moment.cube", "--at", 0.08)
    assert apart(color_lut(frames[2], "moment.cube"), gpuhist.auto_enhance(frames[2], pool=True)) < 3
    for source in "in.mkv", "shoot":
        assert apart(color_lut(frames, fit(source)), gpuhist.auto_enhance(frames, pool=True)) < 2


def test_one_camera_is_matched_to_another_on_a_moving_shot():
    good = pan()
    other = as_bytes(((good / 255) @ [[0.8, 0.1, 0], [0.15, 0.8, 0.2], [0, 0.1, 0.9]]) ** [1.5, 1.3, 1.1] * 190 + 15)
    save("good.mkv", good[::2]), save("other.mkv", other[1::2])
    run("fit", "other.mkv", "--to", "good.mkv", "-o", "match.cube")
    run("enhance", "other.mkv", "-o", "out.mkv", "--lossless", "-s", "color_lut:lut=match.cube")
    assert apart(load("out.mkv"), good[1::2]) < apart(other, good) / 4
    steps = np.diff(
        color_lut(np.arange(20, 200, dtype="u1")[None, :, None].repeat(3, 2), "match.cube").astype(int), axis=1
    )
    assert steps.min() >= 0 and steps.max() <= 5  # no banding


@pytest.mark.parametrize(("matrix", "range"), [("bt709", "tv"), ("bt470bg", "pc")])
def test_video_goes_by_its_own_matrix_and_range(matrix, range):
    places = np.stack(np.meshgrid(*[np.linspace(0, 1, 17)] * 3, indexing="ij"), axis=3)
    ColorLut(0.1 + 0.8 * places[..., [1, 2, 0]] ** [0.9, 1, 1.3]).save("look.cube")
    tags = "-colorspace", matrix, "-color_range", range, "-pix_fmt", "yuv444p"
    save("in.mkv", pan(3), "-vf", f"scale=out_color_matrix={matrix}:out_range={range}", *tags)
    found = np.stack([each.image for each in gpuhist.frames("in.mkv", "color_lut:lut=look.cube")])
    gaps = np.abs(found.astype(int) - load("in.mkv", "-vf", "format=rgb24,lut3d=look.cube"))
    assert np.percentile(gaps, 99) <= 2 and gaps.mean() < 1


def test_settings_come_from_a_file_and_flags_overrule_it():
    Path("job").mkdir()
    ColorLut([1, 0]).save("job/invert.cube")
    Image.fromarray(photo()).save("in.png")
    Path("job/job.toml").write_text(
        '\ufeffstep = ["color_lut:lut=invert.cube"]\noutput = "out/"\ndepth = 16\nno-bars = true', "utf-8"
    )
    run("enhance", "in.png", "--settings", "job/job.toml", "--depth", 8)
    assert_array_equal(Image.open("job/out/in.png"), 255 - photo())
    run("enhance", "in.png", "--settings", "job/job.toml", "-o", "plain.png", "-s", "gamma:exponent=1")
    assert_array_equal(Image.open("plain.png"), photo())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("smothing = 2", "did you mean 'smoothing'"),
        ("allow-urls = true", "pass --allow-urls"),
        ("scheduler = 'tcp://a'", "may not come from a file"),
        ("lossless = 'no'", "True or False"),
        ("crf = [1]", "give a number or a text"),
        ("crf = ", "line 1"),
    ],
)
def test_a_bad_setting_is_named(text, message):
    Path("job.toml").write_text(text + "\n")
    said = run("enhance", "in.png", "-o", "out.png", "--settings", "job.toml", status=2).stderr
    assert "job.toml" in said and message in said


def test_compare_takes_chains_and_moments_and_writes_video():
    save("in.mkv", pan() // 3)
    run("compare", "in.mkv", "-o", "sheet.png", "-s", "stretch + gamma:exponent=1e+0", "--at", 0, "--at", 0.2)
    titles = [axes.get_title() for axes in gpuhist.compare("in.mkv", "log", at=[0, 0.2]).axes if axes.images]
    assert titles == ["in.mkv at 0.00 s", "log", "in.mkv at 0.20 s", "log"]
    run("compare", "in.mkv", "-o", "both.mkv", "-s", "stretch + log", "-s", "clahe", "--at", 0.2, "--duration", 0.2)
    runs = [gpuhist.frames("in.mkv", steps) for steps in ("gamma:exponent=1", ["stretch", "log"], "clahe")]
    expected = np.concatenate([[each.image for each in stream][5:10] for stream in runs], axis=2)
    assert apart(load("both.mkv", shape=expected.shape), expected) < 3


def test_inspect_gives_a_verdict_for_each_scene():
    save("in.mkv", np.stack([photo() // 8] * 12 + [photo("astronaut")] * 12))
    scenes = json.loads(run("inspect", "in.mkv", "--json").stdout)["scenes"]
    assert [(each["start"], "lifted" in each["auto_enhance"]) for each in scenes] == [(0, True), (0.48, False)]
    assert "from 0.48 s" in run("inspect", "in.mkv").stdout


def lapse(rng, gains, picture=None):
    picture = photo() * 0.5 if picture is None else picture
    return as_bytes(picture * np.reshape(gains, (len(gains), 1, 1, -1)) + rng.normal(0, 1, (len(gains), 96, 128, 1)))


def deflickered(frames, *options, step="deflicker"):
    save("in.mkv", frames)
    said = run("enhance", "in.mkv", "-o", "out.mkv", "--lossless", "--overwrite", "-s", step, *options).stderr
    return load("out.mkv"), said


def brightness(frames):
    return frames.mean(axis=(1, 2)) @ [0.299, 0.587, 0.114]


def test_deflicker_trusts_no_first_frame_and_corrects_the_worst_by_its_cap(rng):
    gains = np.ones(60)
    gains[[0, 20, 40, 59]] = 1.4, 1.8, 0.55, 0.7
    found = brightness(deflickered(lapse(rng, gains))[0]) / brightness(lapse(rng, [1]))
    assert found[[20, 40]] == pytest.approx([1.8 / 1.6, 0.55 * 1.6], abs=0.04)
    assert np.delete(found, [20, 40]) == pytest.approx(1, abs=0.025)


def test_deflicker_lags_no_sunset_and_beats_ffmpegs(rng):
    dusk = np.geomspace(1.5, 0.4, 90)
    frames = lapse(rng, dusk * rng.uniform(0.88, 1.12, 90))
    ours, clean = brightness(deflickered(frames)[0]), brightness(lapse(rng, dusk))
    assert ours / clean == pytest.approx(1, abs=0.06)
    for size in 5, 15:
        theirs = brightness(load("in.mkv", "-vf", f"deflicker=size={size}"))
        mine, other = (np.abs(np.diff(each / clean)) for each in (ours, theirs))
        assert mine.max() < other.max() and mine.mean() < other.mean()
    assert_array_equal(deflickered(frames, "--start", 1, "--duration", 1)[0], deflickered(frames)[0][25:50])


@pytest.mark.parametrize("seed", [0, 3, 9])
def test_deflicker_does_not_swing_at_the_ends_of_a_clip(rng, seed):
    frames = lapse(rng, np.random.default_rng(seed).uniform(0.9, 1.1, 120))
    ours, theirs = deflickered(frames)[0], load("in.mkv", "-vf", "deflicker=size=15")
    assert np.abs(np.diff(brightness(ours))).max() < np.abs(np.diff(brightness(theirs))).max()


def test_deflicker_leaves_a_clean_fade_and_keeps_to_its_scene(rng):
    fade = lapse(rng, np.r_[np.ones(20), np.linspace(1, 0, 15), np.zeros(5)])
    assert brightness(deflickered(fade)[0]) == pytest.approx(brightness(load("in.mkv")), abs=0.5)
    gains = np.resize([0.9, 1.1, 1], 24)
    found = brightness(deflickered(np.concatenate([lapse(rng, gains), lapse(rng, gains, photo("astronaut") * 0.8)]))[0])
    assert np.ptp(found[:24]) < 0.05 * found[0] and np.ptp(found[24:]) < 0.05 * found[24]


def test_flicker_of_colour_gets_a_hint_whose_cure_works(rng):
    frames = lapse(rng, rng.uniform(0.85, 1.15, (40, 3)))
    assert "deflicker:color=channels" in deflickered(frames)[1]
    found, said = deflickered(frames, step="deflicker:color=channels")
    assert "hint" not in said and np.abs(np.diff(found.mean(axis=(1, 2)), axis=0)).max() < 1.5


def test_a_folder_of_stills_is_looked_ahead_in_too(rng):
    Path("in").mkdir()
    for at, frame in enumerate(lapse(rng, [1.5, *[1] * 9])):
        Image.fromarray(frame).save(f"in/{at}.png")
    run("enhance", "in", "-o", "out", "-s", "deflicker")
    assert np.ptp(brightness(np.stack([Image.open(f"out/{at}.png") for at in range(10)]))) < 1.5


def test_a_slow_dusk_is_no_fade(rng):
    save("in.mkv", lapse(rng, np.geomspace(2, 0.24, 300)))
    steady, alone = (next(gpuhist.frames("in.mkv", start=10, smoothing=each)).image.mean() for each in (None, 0))
    assert steady == pytest.approx(alone, rel=0.15)
