"""Keeping our calls out of `torch.compile`, which would trace NumPy and Numba code as if it were PyTorch's."""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

Options = ParamSpec("Options")
Result = TypeVar("Result")


def untraced(function: Callable[Options, Result]) -> Callable[Options, Result]:
    """Hide a function from `torch.compile`.

    This imports nothing, and is nearly free until PyTorch's compiler is loaded.
    """
    hidden: list[Any] = []

    @functools.wraps(function)
    def call(*arguments: Options.args, **keywords: Options.kwargs) -> Result:
        if "torch._dynamo" not in sys.modules:
            return function(*arguments, **keywords)
        if not hidden:
            hidden.append(sys.modules["torch"].compiler.disable(function))
        return hidden[0](*arguments, **keywords)

    return call


def wrapping_frames() -> int:
    """How many stack frames lie between an `untraced` function and its caller. PyTorch's wrapper adds one."""
    return 1 + ("torch._dynamo" in sys.modules)
