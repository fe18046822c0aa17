"""Running rules on arrays and on SIMD vectors."""

import builtins
from collections.abc import Callable, Iterable
from types import FunctionType, ModuleType
from typing import Any


def bind(modules: Iterable[ModuleType], wrap: Callable[[Any], Any] = lambda rule: rule, **functions: Any) -> Any:
    """A module with a copy of every rule in `modules`. The copies call each other, and the given `functions`.

    `wrap` is applied to each copy, to compile it.
    """
    bound = ModuleType(__name__)
    names = vars(bound)
    names["__builtins__"] = builtins  # CuPy imports through its caller's globals
    for module in modules:
        for name, value in vars(module).items():
            if isinstance(value, FunctionType):
                names[name] = wrap(FunctionType(value.__code__, names))
            elif name.isupper():
                names[name] = value
    names.update(functions)
    return bound


def module_from(source: str) -> ModuleType:
    """Load rules that were written at run time."""
    module = ModuleType(__name__)
    exec(f"from __future__ import annotations\n{source}", vars(module))
    return module
