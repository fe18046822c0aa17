"""How an operation of the register becomes a function of tensors."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, Protocol, TypeVar, Unpack, overload

import numpy as np
import torch

from ..base.arrays import from_torch
from ..base.scale import scale_of
from ..base.types import AllKeywords, Gradient
from ..ops.histograms import values_at
from ..ops.registry import Function, ImageFunction
from . import operators
from .calls import Options

Own = ParamSpec("Own")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)
#: The options that may be a function on 0..1.
_SAMPLED = ("target", "function")


class TensorFunction(Protocol[Own, Result_co]):
    __name__: str

    @overload
    def __call__(self, image: torch.Tensor, *args: Own.args, **kwargs: Own.kwargs) -> Result_co: ...
    @overload
    def __call__(self, image: torch.Tensor, *args: Any, gradient: Gradient | None, **kwargs: Any) -> Result_co: ...


class Stretch(Protocol):
    __name__: str

    def __call__(
        self,
        image: torch.Tensor,
        in_range: Any = ...,
        out_range: Any = ...,
        percentiles: tuple[float, float] = ...,
        *,
        dtype: Any = ...,
        gradient: Gradient | None = ...,
        **shared: Unpack[AllKeywords],
    ) -> torch.Tensor: ...


def of_tensors(function: Callable[..., Any]) -> Any:
    name, parameters = function.__name__, inspect.signature(function).parameters
    first, *positional = (key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD)

    def call(*given: Any, **keywords: Any) -> Any:
        if len(given) > 1 + len(positional):
            raise TypeError(f"{name} takes {1 + len(positional)} positional arguments, but got {len(given)}")
        options = dict(zip([first, *positional], given, strict=False))
        for key, value in keywords.items():
            if key in options:
                raise TypeError(f"{name} got {key} twice; give it once")
            options[key] = value
        if first not in options:
            raise TypeError(f"{name} needs {first}; pass a tensor")
        image = options.pop(first)
        if isinstance(image, torch.Tensor):
            options = sampled(options, image.dtype, options if first == "image" else {"levels": image.shape[-1]})
        return operators.call(name, image, options)

    # The compiler keeps its graphs by code object, and gives up on one that has too many.
    call.__code__ = call.__code__.replace(co_name=name, co_qualname=name)
    functools.update_wrapper(call, function, ("__name__", "__doc__"), ())
    vars(call).update(__signature__=inspect.signature(function))
    del vars(call)["__wrapped__"]
    call.__module__, call.__qualname__ = __package__ or "", name  # so that it pickles as itself
    return call


def image_operation(function: ImageFunction[Own]) -> TensorFunction[Own, torch.Tensor]:
    return of_tensors(function)


def operation(function: Function[Own, Any], _: type[Result]) -> TensorFunction[Own, Result]:
    return of_tensors(function)


def sampled(options: Options, dtype: torch.dtype, shared: Options) -> dict[str, Any]:
    """The options, with each function on 0..1 replaced by its value at each level. So a graph can hold it."""
    found = dict(options)
    for key in _SAMPLED:
        if callable(function := options.get(key)):
            places = np.linspace(0, 1, _levels(dtype, shared.get("levels"), shared.get("value_range")))
            found[key] = values_at(function, places)
    return found


@torch.compiler.assume_constant_result
def _levels(dtype: torch.dtype, levels: Any, value_range: Any) -> int:
    if levels is not None and value_range is None and not dtype.is_floating_point:
        return int(levels)
    return scale_of(np.dtype(from_torch(dtype)), levels, value_range).levels
