"""What every operation shares: its keywords, its place in the register, and the way it runs."""

import functools
import inspect
import typing
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, ParamSpec, TypedDict, TypeVar

from ..backends import BORDERS, Window
from ..core import checks, color, engine
from ..core.arrays import is_lazy
from ..core.engine import Stage
from ..core.forking import delaying_fork
from ..core.frames import Frames

MAX_SIDE = 1023

P = ParamSpec("P")
R = TypeVar("R")


class Basic(TypedDict, total=False):
    channel_axis: int | str | None
    bgr: bool
    levels: int | None
    value_range: tuple[float, float] | None
    backend: str | None


class Colored(Basic, total=False):
    color: str


class Measuring(Colored, total=False):
    mask: Any


class Writing(Colored, total=False):
    out: Any


class Counting(Measuring, Writing, total=False):
    pass


class Operation(NamedTuple):
    function: Callable[..., Any]
    #: Its own arguments, less the image.
    options: Mapping[str, inspect.Parameter]
    #: Whether it returns an image, and so can be a step.
    step: bool


OPERATIONS: dict[str, Operation] = {}

#: Passed as the image, this makes an operation check its arguments and return its `Stage`.
STAGE_ONLY: Any = object()

_DEFAULTS = {"channel_axis": "auto", "color": "luma", "bgr": False}
_ORDER = ("channel_axis", "color", "bgr", "levels", "value_range", "mask", "out", "backend")


def operation(*, step: bool = True, color: str = "luma") -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Register an operation, spell out its shared keywords, and send Dask arrays their own way."""

    def register(function: Callable[P, R]) -> Callable[P, R]:
        name, signature = function.__name__, inspect.signature(function)
        *own, rest = signature.parameters.values()
        hints = typing.get_type_hints(typing.get_args(rest.annotation)[0])
        defaults = _DEFAULTS | {"color": color}
        shared = [
            inspect.Parameter(key, rest.KEYWORD_ONLY, default=defaults.get(key), annotation=hints[key])
            for key in _ORDER
            if key in hints
        ]
        signature = signature.replace(parameters=own + shared)
        known = frozenset(signature.parameters)

        @functools.wraps(function)
        def call(*args: P.args, **keywords: P.kwargs) -> R:
            if not known.issuperset(keywords):
                unknown = next(key for key in keywords if key not in known)
                raise TypeError(f"{name} has no argument {unknown!r}; it takes {', '.join(signature.parameters)}")
            if is_lazy(args[0] if args else keywords.get("image")):
                with delaying_fork():
                    from ..lazy import defer

                return defer(function, signature.bind(*args, **keywords).arguments)
            return function(*args, **keywords)

        call.__signature__ = signature  # type: ignore[attr-defined]
        OPERATIONS[name] = Operation(call, {option.name: option for option in own[1:]}, step)
        return call

    return register


def run(image: Any, stage: Stage, shared: Mapping[str, Any]) -> Any:
    """Apply one stage to an image or batch."""
    if image is STAGE_ONLY:
        return stage
    frames = Frames(image, shared)
    return engine.enhance(frames, [(stage, color.mode_of(frames, shared, stage.color))], shared)


def window_of(size: Any, border: Any) -> Window:
    return Window(*checks.sides("size", size, MAX_SIDE), checks.choice("border", border, BORDERS))
