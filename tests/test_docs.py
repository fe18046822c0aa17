"""The docs' examples run, their links lead somewhere, and the reference leaves nothing out."""

import os
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image

import gpuhist

from .conftest import running_on
from .files.tools import clip, run
from .test_interface import interface

ROOT = Path(__file__).parent.parent
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]


def text(page):
    return (ROOT / page).read_text("utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def needs_cupy(page):
    return any("import cupy" in block for block in blocks(page, "python"))


@pytest.fixture
def among_the_files_that_examples_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clip(tmp_path / "dull.mp4", source="testsrc2=size=96x64:rate=5:duration=20")
    os.mkdir("scans")
    for name in ("photo.jpg", "scans/a.png", "scans/b.png", "reference.png", "mask.png"):
        Image.fromarray(skimage.data.camera()[::8, ::8] // 2).save(name)
    np.savetxt("target.csv", np.arange(256))


@pytest.mark.usefixtures("among_the_files_that_examples_name")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.gpu] * needs_cupy(page) + [pytest.mark.torch] * ("pytorch" in page))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_python_examples(page, monkeypatch):
    if "pytorch" in page:
        monkeypatch.setenv("NO_ALBUMENTATIONS_UPDATE", "1")  # else it asks a server for its newest version
        pytest.importorskip("torch"), pytest.importorskip("albumentations")
    names = {}
    with running_on("cuda" if needs_cupy(page) else "cpu"):
        for block in blocks(page, "python"):
            exec(block, names)
            for name in [name for name in names if name.startswith("test_")]:
                names.pop(name)()


@pytest.mark.usefixtures("among_the_files_that_examples_name")
@pytest.mark.parametrize(
    "line",
    [
        line
        for page in PAGES
        for block in blocks(page, "sh")
        for line in block.splitlines()
        if re.match(r"gpuhist (?!.*--scheduler)", line)
    ],
)
def test_command_examples(line):
    run(*shlex.split(line, comments=True)[1:])


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, _, heading in (link.partition("#") for link in re.findall(r"\]\(([^)]+)\)", text(page))):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if heading else []
        assert not heading or heading in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ], heading


def test_the_reference_names_everything():
    reference, commands = text("docs/reference.md"), text("docs/command-line.md")
    assert [name for name in gpuhist.__all__ if f"`{name}" not in reference] == []
    options = {line.partition(":")[2] for line in interface() if line.startswith("step ")}
    assert [name for name in options if name not in reference] == []
    assert [flag for line in interface() for flag in re.findall(r" (--[\w-]+)", line) if flag not in commands] == []
