"""Per-pixel formulas that stand once for all backends.

They are plain functions of floats, in the small part of Python that `temporal.rules` keeps to, but with no `if`.
`bound` gives them arrays or SIMD vectors to work on, and `cuda/runtime/translate.py` turns them into CUDA C++. Every
backend then does the same float32 operations in the same order, and so gives the same levels.
"""

import builtins
import functools
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

from . import gamut, noise, sites, tone

#: In the order in which they use one another.
MODULES = (gamut, sites, tone, noise)


def bound(wrap: Callable[[Any], Any] = lambda function: function, **functions: Any) -> Any:
    """A module with copies of all the formulas, which call these `min`, `max` and `sqrt`."""
    module = ModuleType(__name__)
    names = vars(module)
    names["__builtins__"] = builtins  # CuPy imports through its caller's globals
    for source in MODULES:
        for name, value in vars(source).items():
            if isinstance(value, FunctionType):
                names[name] = wrap(FunctionType(value.__code__, names))
            elif name.isupper():
                names[name] = value
    names.update(functions)
    return module


@functools.cache
def for_arrays(xp: Any) -> Any:
    return bound(min=xp.minimum, max=xp.maximum, sqrt=xp.sqrt)
