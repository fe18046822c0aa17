"""The commands other than `enhance`."""

import functools
import json
import re
import subprocess
import sys

import av
import numpy as np
import pytest
import skimage.data
import skimage.measure
from PIL import Image

import gpuhist
from gpuhist.backends import get_backend
from gpuhist.cli.console import seconds_of
from gpuhist.steps import step_names

from .tools import COMMAND, clip, run, times, vips


@pytest.fixture
def photo(tmp_path):
    Image.fromarray(skimage.data.camera()).save(tmp_path / "camera $1_$.png")
    return tmp_path / "camera $1_$.png"


@pytest.mark.parametrize("command", [[], ["enhance"], ["inspect"], ["compare"], ["steps"], ["doctor"], ["demo"]])
def test_every_help_has_an_example(command):
    assert f"gpuhist {''.join(command)}" in run(*command, "--help").stdout.partition("Example")[2]


@pytest.mark.parametrize(
    "command",
    [
        *(f"{name} --help" for name in ("", "enhance", "inspect", "compare", "steps", "doctor", "demo")),
        "steps",
        "doctor",
    ]
    + [f"steps {name}" for name in step_names()],
)
def test_text_fits_80_columns_and_shows_no_python(monkeypatch, command):
    monkeypatch.setenv("COLUMNS", "80")
    text = run(*command.split()).stdout
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"[{}`\\]|<\w+\[|\w-\n|\w\.\.\.\n(?=  \w+  )", text)
    assert " " not in command or "--help" in command or len(text.splitlines()) < 24


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "1.5": 1.5,
        "0:01": 1,
        "1:30.5": 90.5,
        "90:00": 5400,
        "1:02:03": 3723,
        "1m30s": 90,
        "500ms": 0.5,
        "1e1": 10,
    }.items(),
)
def test_times(text, seconds):
    assert seconds_of(text) == seconds


@pytest.mark.parametrize("text", ["", "1:75", "soon", "-1", "1:2:3:4"])
def test_what_is_no_time(text):
    assert "write it as 90, 1:30 or 1m30s" in run("enhance", "a.mp4", "-o", "b.mp4", f"--start={text}", status=2).stderr


def test_version():
    assert (
        subprocess.run([*COMMAND, "--version"], capture_output=True, text=True).stdout
        == f"gpuhist {gpuhist.__version__}\n"
    )


def test_steps_lists_options_that_parse():
    listing = run("steps").stdout.partition("\n\n")[0]
    lines = [line for line in re.sub(r",\n  (?=\w)", ",", listing).splitlines() if line[0] != " "]
    assert "clahe:clip_limit=2.0,tiles=8x8,method=smooth" in lines and len(lines) == 27
    for line in lines:
        assert "..." in line or "FILE" in line or gpuhist.Step(line).name == line.partition(":")[0]
    assert "createCLAHE" in run("steps", "clahe").stdout
    assert "did you mean 'clahe'" in run("steps", "clah", status=2).stderr


def test_doctor_and_a_selftest_that_can_fail(monkeypatch):
    found = json.loads(run("doctor", "--json", "--selftest").stdout)
    assert (found["backend"], found["reason"]) == (gpuhist.backend_info().name, gpuhist.backend_info().reason)
    assert found["selftest"]["cpu"] == found["selftest"]["files"] == []
    assert (found["versions"]["av"], found["versions"]["numpy"]) == (av.__version__, np.__version__)
    monkeypatch.setattr(av, "open", functools.partial(av.open, no_such_keyword=1))
    monkeypatch.setattr("gpuhist.io.stills.png.write", lambda still, path: Image.new("L", (192, 144)).save(path, "PNG"))
    monkeypatch.setattr(get_backend("cpu"), "tile_blend", lambda *given: given[-1].fill(0))
    said = " ".join(run("doctor", "--selftest", status=1).stdout.split())
    assert "clahe on 8-bit RGB differs" in said and "a .mp4 video fails with TypeError" in said
    assert "a .png still fails with ValueError: the result is off by" in said and ".tif" not in said


def test_inspect(photo, tmp_path):
    image, found = (
        skimage.data.camera(),
        json.loads(run("inspect", photo, "--json", "--plot", tmp_path / "plot.png").stdout),
    )
    expected = {
        "width": 512, "bits": 8, "levels_used": len(np.unique(image)), "mean": image.mean(), "std": image.std(),
        "entropy": skimage.measure.shannon_entropy(image), "clipped_white": (image == 255).mean(),
        "contrast": np.mean([np.diff(image.astype(int), axis=axis).ravel() ** 2 for axis in (0, 1)]),
    }  # fmt: skip
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert vips(tmp_path / "plot.png").width > 800
    assert "entropy        7.232 bits" in run("inspect", photo).stdout
    assert "No such file" in run("inspect", tmp_path / "none.png", status=1).stderr


def test_inspect_and_compare_a_video_with_a_cut(tmp_path):
    source = clip(
        tmp_path / "in.mp4",
        source="testsrc2=size=160x120:duration=1[a];smptebars=size=160x120:duration=1[b];[a][b]concat",
    )
    found = json.loads(run("inspect", source, "--json", "--plot", tmp_path / "plot.png").stdout)
    assert (found["frames"], found["cuts"]) == (50, [1.0])
    early, late = (gpuhist.compare(source, "equalize", at=at).axes[0].images[0].get_array() for at in (0, 1.5))
    assert np.ptp(late[:60, 5], axis=0).max() < 0.05 < np.abs(early - late).mean()
    run("compare", source, "-o", tmp_path / "sheet.png")
    assert "no frame at 9 s" in run("compare", source, "-o", tmp_path / "late.png", "--at", 9, status=1).stderr


def test_compare(photo, tmp_path):
    figure = gpuhist.compare(skimage.data.camera(), ["gamma:exponent=2", "clahe"])
    assert [axes.get_title() for axes in figure.axes if axes.images] == ["original", "gamma:exponent=2", "clahe"]
    ((curve,),) = [axes.lines for axes in figure.axes if axes.lines]
    assert curve.get_ydata() == pytest.approx((curve.get_xdata() / 255) ** 2, abs=0.002)
    run("compare", photo, "-o", tmp_path / "sheet.png", "-s", "log", "-s", "pseudocolor")
    assert "exists" in run("compare", photo, "-o", tmp_path / "sheet.png", status=1).stderr
    assert "never overwritten" in run("compare", photo, "-o", photo, "--overwrite", status=2).stderr


def test_without_matplotlib_the_commands_say_what_to_install(photo, tmp_path):
    code = "import sys; sys.modules['matplotlib'] = None; from gpuhist.cli import main; main()"
    for command in (["compare", photo, "-o"], ["inspect", photo, "--plot"]):
        done = subprocess.run(
            [sys.executable, "-c", code, *command, tmp_path / "a.png"], capture_output=True, text=True
        )
        assert done.returncode == 1 and "plot extra" in done.stderr and "Traceback" not in done.stderr


def test_demo(tmp_path):
    assert str(tmp_path / "before-after.png") in run("demo", "-o", tmp_path).stderr
    before, after = np.split(vips(tmp_path / "before-after.png").numpy(), 2, axis=1)
    assert after[:, 400:].std() > 2.5 * before[:, 400:-8].std()
    assert len(times(tmp_path / "after.mp4")) == 60
