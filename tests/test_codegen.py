"""Rules keep to a small part of Python. The rest must be refused, and never translated to something else."""

import inspect

import pytest

from gpuhist import rules
from gpuhist.codegen.cuda import translate
from gpuhist.rules import scenes
from gpuhist.rules.auto import decisions, records, samples, tone, whole

PREAMBLE = """
LIMIT = 2.0
class State:
    lit: Flag = 0
    level: float = 0
def is_big(a: float) -> Flag:
    return a > LIMIT
"""


def translated(body, real="double"):
    return translate([PREAMBLE, f"def rule(a: float, b: float, on: Flag, state: State) -> float:\n    {body}\n"], real)


def test_whole_numbers_divide_as_in_python():
    assert "return ((1.0 / 2.0) * (a - b));" in translated("return 1 / 2 * (a - b)")


def test_single_precision_keeps_constants_exact():
    text = translate(["THIRD = 1 / 3\ndef rule(a: float) -> float:\n    return min(a, 0.5)"], "float")
    assert "constexpr float THIRD = (1.0 / 3.0);" in text and "least<float>(a, 0.5f)" in text


@pytest.mark.parametrize(
    "body",
    [
        "return a // b",
        "return a % b",
        "return a**b",
        "return 0 < a < b",
        "a, b = b, a",
        "while a: pass",
        "return a or b",
        "return on and state.level",
        "return 2 * (on or a)",
        "c = a if on else on\n    return c or on",
        "state.lit = a\n    return a",
        "state.lit += 1\n    return a",
        "return (a > b) / (b > 0)",
        "return round(a)",
        "return min(a, b, 1.0)",
        "if on:\n        c = a\n    return c",
        "if on:\n        return a",
        "LIMIT = a\n    return a",
        "other = state\n    return a",
    ],
)
def test_what_cuda_would_read_otherwise_is_refused(body):
    with pytest.raises(SyntaxError, match="cannot be translated"):
        translated(body)


@pytest.mark.parametrize(
    "body",
    [
        "return on or (is_big(a) and not b)",
        "return a if a or b else b",
        "state.lit = a > b or on\n    return state.lit",
    ],
)
def test_flags_and_conditions_may_be_combined(body):
    assert "||" in translated(body)


@pytest.mark.parametrize(
    "modules", [rules.PER_PIXEL, scenes.MODULES, (rules.gamut, samples, tone, records, decisions, whole)]
)
def test_our_own_rules_keep_to_the_language(modules):
    text = translate(map(inspect.getsource, modules))
    names = [name for module in modules for name, _ in inspect.getmembers(module, inspect.isfunction)]
    assert [
        name for name in names if f" {name}(" not in text and name not in ("dataclass", "field", "__annotate__")
    ] == []
