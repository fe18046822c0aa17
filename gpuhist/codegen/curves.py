"""Writing a rule for a curve, by running its array code once on stand-ins that record each step."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.scale import Scale

CurveFunction = Callable[..., Array]
#: A longer formula, as of a curve through very many points, would take too long to compile.
MOST_LINES = 250
#: What the written rule calls beyond the language, with the numbers of arguments. Each backend defines these.
FUNCTIONS = {"number_at": 3, "where": 3, "both": 2, "power": 2, "log1p": 1, "exp": 1}


class Curve(NamedTuple):
    function: CurveFunction
    scale: Scale
    settings: tuple[Hashable, ...]

    def __call__(self, xp: Any, f: Array, *own: Array) -> Array:
        """`own` are the arguments that differ from plane to plane."""
        return self.function(xp, f, self.scale, *self.settings, *own)


class Formula:
    """Stands in for the array module. `source` is a rule that has the curve's form, but none of its numbers.

    It takes a pixel, the `constants`, and the arguments of the pixel's own plane.
    """

    def __init__(self, curve: Curve, own_count: int) -> None:
        self._numbers: list[float] = []
        self.lines: list[str] = []
        result = curve(self, Term(self, "f"), *(self.step(f"number_at(own, {index}, f)") for index in range(own_count)))
        self.lines.append(f"return {self._name(result)}")
        body = "".join(f"    {line}\n" for line in self.lines)
        self.source = f"def formula(f: float, constants: Numbers, own: Numbers) -> float:\n{body}"
        with np.errstate(over="ignore"):
            self.constants = np.array([*self._numbers, 0]).astype(curve.scale.work)

    def _name(self, value: "Term | float") -> str:
        if isinstance(value, Term):
            return value.name
        self._numbers.append(value)
        return f"number_at(constants, {len(self._numbers) - 1}, f)"

    def step(self, text: str, *operands: "Term | float", is_flag: bool = False) -> "Term":
        name = f"step{len(self.lines)}"
        self.lines.append(f"{name} = {text.format(*map(self._name, operands))}")
        return Term(self, name, is_flag)

    def asarray(self, value: Any) -> Any:
        return value

    def minimum(self, first: "Term", second: Any) -> "Term":
        return self.step("min({}, {})", first, second)

    def maximum(self, first: "Term", second: Any) -> "Term":
        return self.step("max({}, {})", first, second)

    def where(self, flags: Any, first: Any, second: Any) -> Any:
        if not isinstance(flags, Term):
            return first if flags else second
        return self.step("where({}, {}, {})", flags, first, second)

    def log1p(self, value: "Term") -> "Term":
        return self.step("log1p({})", value)

    def exp(self, value: "Term") -> "Term":
        """The value must lie from -80 to 80."""
        return self.step("exp({})", value)


formula_of = functools.lru_cache(maxsize=32)(Formula)


class Term:
    """Stands in for an array of pixels. A step that changes nothing is left out."""

    __array_ufunc__ = None

    def __init__(self, formula: Formula, name: str, is_flag: bool = False) -> None:
        self._formula, self.name, self.is_flag = formula, name, is_flag

    def _with(self, sign: str, other: Any, neutral: float) -> "Term":
        if not isinstance(other, Term) and other == neutral:
            return self
        other = self._formula.where(other, 1, 0) if isinstance(other, Term) and other.is_flag else other
        return self._formula.step(f"{{}} {sign} {{}}", self, other)

    def _flag(self, sign: str, other: Any) -> "Term":
        return self._formula.step(f"{{}} {sign} {{}}", self, other, is_flag=True)

    def __add__(self, other: Any) -> "Term":
        return self._with("+", other, 0)

    def __sub__(self, other: Any) -> "Term":
        return self._with("-", other, 0)

    def __mul__(self, other: Any) -> "Term":
        return self._with("*", other, 1)

    def __truediv__(self, other: Any) -> "Term":
        return self._with("/", other, 1)

    def __rsub__(self, other: float) -> "Term":
        return self._formula.step("{} - {}", other, self)

    def __rtruediv__(self, other: float) -> "Term":
        return self._formula.step("{} / {}", other, self)

    def __pow__(self, exponent: float) -> "Term":
        """The base must lie from 0 to 1."""
        if exponent in (1, 2):
            return self if exponent == 1 else self * self
        if exponent == 0.5:
            return self._formula.step("sqrt({})", self)
        return self._formula.step("power({}, {})", self, exponent)

    def __lt__(self, other: Any) -> "Term":
        return self._flag("<", other)

    def __le__(self, other: Any) -> "Term":
        return self._flag("<=", other)

    def __gt__(self, other: Any) -> "Term":
        return self._flag(">", other)

    def __ge__(self, other: Any) -> "Term":
        return self._flag(">=", other)

    def __and__(self, other: "Term") -> "Term":
        return self._formula.step("both({}, {})", self, other, is_flag=True)

    __radd__, __rmul__ = __add__, __mul__
