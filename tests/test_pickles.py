"""Pickles of everything public. `pickles.txt` has those that each release wrote, and no line of it may change or go."""

import base64
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

import gpuhist

from .processes import python

STORED = [line.split() for line in Path(__file__).with_name("pickles.txt").read_text().splitlines()]
INSTANCES = {
    "BackendInfo()": gpuhist.BackendInfo("cpu", "why", None, 2),
    "BackendUnavailableError()": gpuhist.BackendUnavailableError("why"),
    "ColorLut()": gpuhist.ColorLut([0, 0.7, 1], title="a look"),
    "FileResult()": gpuhist.FileResult(3, ("a note",)),
    "Frame()": gpuhist.Frame([[0]], 0.5, 12),
    "LocalStats()": gpuhist.LocalStats(1.0, 2.0),
    "Step()": gpuhist.Step("clahe", clip_limit=3, tiles=(4, 8)),
    "Pipeline()": gpuhist.Pipeline(["deflicker", "gamma:exponent=2"], 4, bars=False, levels=64),
}


def check(name, found):
    if not name.endswith("()"):
        assert found is getattr(gpuhist, name)
        return
    expected = INSTANCES[name]
    assert type(found) is type(expected) and repr(found) == repr(expected)
    if name == "Pipeline()":
        assert found(np.array([[0, 32, 63]], np.uint8)).tolist() == [[0, 16, 63]]
    if name == "FileResult()":
        assert found.hints == ()


def modules_in(data):
    return {argument.split()[0] for code, argument, _ in pickletools.genops(data) if code.name == "GLOBAL"}


@pytest.mark.parametrize(("release", "name", "data"), [row for row in STORED if "torch" not in row[1]])
def test_a_released_pickle_loads(release, name, data):
    check(name, pickle.loads(base64.b64decode(data)))


def test_one_whose_module_is_gone_loads_before_anything_is_imported():
    (data,) = (data for *key, data in STORED if key == ["b1f6ddf", "FileResult()"])
    assert python(f"import pickle; print(pickle.loads({base64.b64decode(data)!r}).frames)") == "3"


@pytest.mark.parametrize("name", [*gpuhist.__all__, *INSTANCES])
def test_a_new_pickle_names_only_public_paths(name):
    data = pickle.dumps(INSTANCES[name] if name in INSTANCES else getattr(gpuhist, name), 2)
    assert {module for module in modules_in(data) if "gpuhist" in module} == {"gpuhist"}
    check(name, pickle.loads(data))


@pytest.mark.torch
def test_those_of_the_torch_module():
    torch = pytest.importorskip("torch")
    import gpuhist.torch

    for _, name, data in (row for row in STORED if "torch" in row[1]):
        found = pickle.loads(base64.b64decode(data))
        if name.endswith("()"):
            assert found(torch.tensor([[0, 128]], dtype=torch.uint8)).tolist() == [[0, 64]]
        else:
            assert found is getattr(gpuhist.torch, name.removeprefix("torch."))
        assert {each for each in modules_in(pickle.dumps(found, 2)) if "gpuhist" in each} <= {
            "gpuhist",
            "gpuhist.torch",
        }
