"""The translator knows a small part of Python, and must refuse the rest rather than get it wrong."""

import importlib.util

import pytest

from gpuhist.backends.cuda.runtime.translate import translate


def translated(tmp_path, body):
    path = tmp_path / "rules.py"
    path.write_text(f"def rule(a: float, b: float) -> float:\n    {body}\n")
    module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("rules", path))
    return translate([module])


def test_whole_numbers_divide_as_in_python(tmp_path):
    assert "return ((1.0 / 2.0) * (a - b));" in translated(tmp_path, "return 1 / 2 * (a - b)")


@pytest.mark.parametrize(
    "body", ["return a // b", "return a % b", "return a**b", "return 0 < a < b", "a, b = b, a", "while a: pass"]
)
def test_what_cuda_would_read_otherwise_is_refused(tmp_path, body):
    with pytest.raises(SyntaxError, match="cannot be translated"):
        translated(tmp_path, body)
