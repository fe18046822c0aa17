"""A curve's array code, recorded as a list of steps."""

import numpy as np

from ....core.arrays import Array
from ...portable.curves import Curve

ADD, SUBTRACT, MULTIPLY, DIVIDE, MINIMUM, MAXIMUM, LESS, AT_LEAST, WHERE, ROOT, POWER, LOG1P = range(12)


class Formula:
    """It stands in for the array module. Register 0 holds the pixels, and each constant and result has another."""

    asarray = staticmethod(np.asarray)

    def __init__(self, curve: Curve, planes: int) -> None:
        self._constants: list[Array] = [0]
        self._steps: list[list[int]] = []
        self.result = self._register(curve(self, Term(self, 0)))
        #: Each is an operation, and the registers of its result and its three operands.
        self.steps = np.array(self._steps, np.int32).reshape(-1, 5)
        #: For each plane, what the registers hold at the start.
        self.constants = np.empty((planes, len(self._constants)), np.float32)
        with np.errstate(over="ignore"):
            for register, value in enumerate(self._constants):
                self.constants[:, register, None] = value

    def _register(self, value: "Term | Array") -> int:
        if isinstance(value, Term):
            return value.register
        self._constants.append(value)
        return len(self._constants) - 1

    def step(self, operation: int, *operands: "Term | Array") -> "Term":
        registers = [*map(self._register, operands), 0, 0][:3]
        self._steps.append([operation, self._register(0), *registers])
        return Term(self, self._steps[-1][1])

    def minimum(self, first: "Term", second: Array) -> "Term":
        return self.step(MINIMUM, first, second)

    def maximum(self, first: "Term", second: Array) -> "Term":
        return self.step(MAXIMUM, first, second)

    def where(self, flags: Array, first: Array, second: Array) -> "Term":
        return self.step(WHERE, flags, first, second)

    def log1p(self, value: "Term") -> "Term":
        return self.step(LOG1P, value)


class Term:
    """Stands in for an array of pixels. A comparison gives 1 or 0, and a step that changes nothing is left out."""

    __array_ufunc__ = None

    def __init__(self, formula: Formula, register: int) -> None:
        self._formula, self.register = formula, register

    def _with(self, operation: int, other: Array, neutral: float | None = None) -> "Term":
        is_idle = isinstance(other, int | float) and other == neutral
        return self if is_idle else self._formula.step(operation, self, other)

    def __add__(self, other: Array) -> "Term":
        return self._with(ADD, other, 0)

    def __sub__(self, other: Array) -> "Term":
        return self._with(SUBTRACT, other, 0)

    def __mul__(self, other: Array) -> "Term":
        return self._with(MULTIPLY, other, 1)

    def __truediv__(self, other: Array) -> "Term":
        return self._with(DIVIDE, other, 1)

    def __pow__(self, exponent: float) -> "Term":
        """Of values that are not negative."""
        return (
            self._formula.step(ROOT, self)
            if exponent == 0.5
            else self * self
            if exponent == 2
            else self._with(POWER, exponent, 1)
        )

    def __lt__(self, other: Array) -> "Term":
        return self._with(LESS, other)

    def __ge__(self, other: Array) -> "Term":
        return self._with(AT_LEAST, other)

    __radd__, __rmul__, __and__ = __add__, __mul__, __mul__
