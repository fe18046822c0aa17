"""Checks of plain arguments. Each error names the argument, what came and what is allowed."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from .arrays import is_lazy

Name = TypeVar("Name", bound=str)

#: Words that people try, and that no spelling check would lead to the right name.
_SYNONYMS = {"gpu": "cuda", "nvidia": "cuda", "numba": "cpu", "edge": "nearest", "zero": "constant", "rgb": "channels"}


class Missing(TypeError):
    """An argument whose default of None will not do."""

    def __str__(self) -> str:
        return f"{self.args[0]} is missing; pass it"


def suggestion(value: Any, allowed: Collection[str]) -> str | None:
    """The allowed name that was probably meant."""
    word = str(value).strip().lower().replace("-", "_")
    if _SYNONYMS.get(word) in allowed:
        return _SYNONYMS[word]
    longer = [name for name in allowed if word and name.startswith(word)]
    near = longer if len(longer) == 1 else difflib.get_close_matches(word, list(allowed), n=1)
    return near[0] if near else None


def choice(name: str, value: Any, allowed: Collection[Name]) -> Name:
    """One of a few names."""
    if isinstance(value, str) and value in allowed:
        return cast(Name, value)
    near = suggestion(value, allowed)
    hint = f" (did you mean {near!r}?)" if near else ""
    raise ValueError(f"{name} is {value!r}{hint}; choose one of {', '.join(allowed)}")


def unknown_name(owner: str, kind: str, name: str, known: Collection[str]) -> str:
    """The message for an option or argument that does not exist."""
    near = suggestion(name, known)
    hint = f"did you mean {near!r}?" if near else f"it takes {', '.join(known)}"
    return f"{owner} has no {kind} {name!r}; {hint}"


def unwrapped(value: Any) -> Any:
    """The Python number in an array of no axes, as CuPy's and PyTorch's reductions give. This waits for a device.

    Any other value is returned as it is.
    """
    if getattr(value, "ndim", None) != 0 or isinstance(value, np.generic | type):
        return value
    return (value.compute() if is_lazy(value) else value).item()


def flag(name: str, value: Any) -> bool:
    """True or False."""
    value = unwrapped(value)
    if not isinstance(value, bool | np.bool_ | int) or value not in (0, 1):
        raise TypeError(f"{name} is {value!r}; pass True or False")
    return bool(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    """A whole number from `low` to `high`."""
    value = unwrapped(value)
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if not whole or not low <= value <= high:
        error = ValueError if whole else TypeError
        raise error(f"{name} is {value!r}; pass a whole number from {low} to {high}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False) -> float:
    """A finite number from `low` to `high`."""
    value = unwrapped(value)
    real = isinstance(value, (float, int, Real)) and not isinstance(value, bool)
    if real and math.isfinite(value) and low <= value <= high and (value > 0 or not positive):
        return float(value)
    if positive:
        wanted = "a number above 0"
    elif math.isfinite(high):
        wanted = f"a number from {low:g} to {high:g}"
    else:
        wanted = f"a number of at least {low:g}" if math.isfinite(low) else "a finite number"
    raise (ValueError if real else TypeError)(f"{name} is {value!r}; pass {wanted}")


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    """A sequence of two items. `meaning` names them in the error."""
    if isinstance(value, str) or not np.iterable(value) or len(items := tuple(value)) != 2:
        raise ValueError(f"{name} is {value!r}; pass a pair, {meaning}")
    return items[0], items[1]


def interval(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, empty: bool = False
) -> tuple[float, float]:
    """A pair of numbers in rising order; `empty` lets them be equal."""
    start, stop = (number(name, end, low, high) for end in pair(name, value, "(low, high)"))
    if start > stop or (start == stop and not empty):
        raise ValueError(f"{name} is {value!r}; pass (low, high) with low below high")
    return start, stop


def sides(name: str, value: Any, most: int) -> tuple[int, int]:
    """A whole number for both axes, or (rows, columns)."""
    value = unwrapped(value)
    single = type(value) is int or not np.iterable(value)
    rows, columns = (value, value) if single else pair(name, value, "(rows, columns)")
    return integer(name, rows, 1, most), integer(name, columns, 1, most)


def same(first: Any, second: Any) -> bool:
    """Whether two arguments are equal, be they arrays or not."""
    return first is second or bool(np.array_equal(first, second))
