"""The caller's own functions, as steps."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from ..backends import Backend
from ..base.arrays import Array, as_array

Function: TypeAlias = Callable[[Any], Any]


def name_of(function: Function) -> str:
    return getattr(function, "__name__", None) or repr(function)


class Functions:
    """Functions that follow one another among the steps."""

    def __init__(self, functions: Sequence[Function]) -> None:
        self._functions = functions

    def __call__(self, batch: Array, backend: Backend) -> Array:
        """`batch` lies in the backend's memory, and may be changed. No function holds on to the result."""
        for function in self._functions:
            result = function(batch)
            if result is not batch:
                batch = backend.put(_checked(name_of(function), result, batch)).copy()
        return batch


def _checked(name: str, result: Any, batch: Array) -> Array:
    wanted = f"return an array like the batch that it got, of shape {batch.shape} and type {batch.dtype}"
    if not hasattr(result, "shape"):
        raise TypeError(f"step {name} returned {'None' if result is None else f'a {type(result).__name__}'}; {wanted}")
    array = as_array(result, f"the result of step {name}")
    if array.shape != batch.shape:
        raise ValueError(f"step {name} returned shape {array.shape}; {wanted}")
    if array.dtype != batch.dtype:
        raise TypeError(f"step {name} returned type {array.dtype}; {wanted}")
    return array
