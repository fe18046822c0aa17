"""What `help()` and a type checker tell a user."""

import inspect
import re
from pathlib import Path

import pytest
from mypy import api

import gpuhist
from gpuhist.cli.enhance import enhance
from gpuhist.io.settings import ReadOptions, WriteOptions
from gpuhist.jobs.settings import EnhanceOptions
from gpuhist.ops.registry import OPERATIONS

from .test_docs import PAGES, blocks

DOCUMENTED = [name for name in gpuhist.__all__ if name.islower() or name in ("Pipeline", "Step")]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_has_every_parameter_in_order_and_a_reference(name):
    member = getattr(gpuhist, name)
    doc = inspect.getdoc(member)
    sections = dict(re.findall(r"(?ms)^(\w[\w ]*)\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", doc))
    entries = sections.get("Parameters", "") + sections.get("Other Parameters", "")
    named = [
        each for line in re.findall(r"(?m)^\**(\w[\w, ]*?)(?: : .*)?\n    \S", entries) for each in line.split(", ")
    ]
    parameters = inspect.signature(member).parameters
    assert named == list(parameters)
    for key, shown in re.findall(r"(?m)^(\w+) : .*, default (.*)$", entries):
        assert eval(shown) == parameters[key].default, key
    if name in OPERATIONS:
        assert sections.keys() >= {"Returns", "References", "Examples"}


def test_every_setting_is_both_a_keyword_and_a_flag():
    settings = {
        name for kind in (ReadOptions, EnhanceOptions, WriteOptions) for name in inspect.signature(kind).parameters
    }
    settings.remove("steps")
    assert settings <= inspect.signature(gpuhist.enhance_file).parameters.keys()
    assert settings <= {name.removeprefix("no_") for name in inspect.signature(enhance).parameters}


#: A line marked "ignore" must be an error, or mypy reports the mark as unused.
TYPED = """
from typing import Any, assert_type
import numpy as np
from numpy.typing import NDArray
import gpuhist

image: NDArray[np.uint16] = np.zeros((9, 9), np.uint16)
assert_type(gpuhist.clahe(image, 3, tiles=(2, 2), color="gain", levels=1024), NDArray[np.uint16])
assert_type(gpuhist.gamma(image=image, exponent=2), NDArray[np.uint16])
assert_type(gpuhist.local_stats(image, 3).std, NDArray[np.floating[Any]])
assert_type(gpuhist.pseudocolor(image), NDArray[np.uint8])
assert_type(gpuhist.Pipeline("log")(image), NDArray[Any])
assert_type(gpuhist.equalize([[1, 2]], levels=3), Any)
gpuhist.equalize(image, "open_cv")  # type: ignore[call-overload]
gpuhist.equalize(image, color="hsv")  # type: ignore[call-overload]
gpuhist.equalize(image, backend="gpu")  # type: ignore[call-overload]
gpuhist.median(image, 3, border="edge")  # type: ignore[call-overload]
gpuhist.match(image, image, rule="best")  # type: ignore[call-overload]
gpuhist.gamma(image)  # type: ignore[call-overload]
gpuhist.use_backend("gpu")  # type: ignore[arg-type]
"""


def test_mypy_accepts_the_docs_examples_and_refuses_mistakes(tmp_path, monkeypatch):
    (tmp_path / "typed.py").write_text(TYPED)
    for page in PAGES:
        (tmp_path / f"{Path(page).stem.replace('-', '_')}_page.py").write_text("\n".join(blocks(page, "python")))
    monkeypatch.setenv("MYPYPATH", str(Path(gpuhist.__file__).parent.parent))
    flags = "--config-file= --follow-imports=silent --ignore-missing-imports --warn-unused-ignores --check-untyped-defs"
    report, errors, status = api.run(
        [*flags.split(), f"--cache-dir={tmp_path / 'cache'}", *map(str, tmp_path.glob("*.py"))]
    )
    assert status == 0, report + errors
