"""The register of operations, their shared keywords, and the way from a public call to the engine.

An operation is two functions. Its builder takes the options, checks them, and returns a `Stage`, `PixelMap` or
`Statistic`. Its public function takes the image too, and runs what the builder returns. Steps call the builder alone.
"""

import functools
import inspect
import typing
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ..backends import get_backend
from ..base import checks
from ..base.arrays import as_array, as_image, device_of, is_lazy, is_on_cuda
from ..base.forking import delaying_fork
from ..base.tracing import untraced
from ..base.types import ColorMode
from ..core import engine, measure
from ..core.frames import Frames, channel_warning
from ..core.pool import Pool
from ..core.stage import PixelMap, Reads, Stage, Statistic, pool_for
from .keywords import SHARED, with_shared_docs

Options = ParamSpec("Options")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)
Pixel = TypeVar("Pixel", bound=np.generic)
Builder = Callable[..., Stage | PixelMap]


class ImageFunction(Protocol[Options]):
    """A public function whose result has the image's type. Other arrays than NumPy's give `Any`."""

    __name__: str

    @overload
    def __call__(self, image: NDArray[Pixel], *args: Options.args, **kwargs: Options.kwargs) -> NDArray[Pixel]: ...
    @overload
    def __call__(self, image: object, *args: Options.args, **kwargs: Options.kwargs) -> Any: ...


class Function(Protocol[Options, Result_co]):
    """A public function whose annotated result is the one for a NumPy image. Other arrays give `Any`."""

    __name__: str

    @overload
    def __call__(self, image: NDArray[Any], *args: Options.args, **kwargs: Options.kwargs) -> Result_co: ...
    @overload
    def __call__(self, image: object, *args: Options.args, **kwargs: Options.kwargs) -> Any: ...


class StepDefinition(NamedTuple):
    #: Takes every one of the options, by name.
    build: Builder
    options: Mapping[str, inspect.Parameter]
    takes_color: bool
    #: In NumPy's format.
    doc: str


#: The public functions that take an image, by name.
OPERATIONS: dict[str, Callable[..., Any]] = {}
STEPS: dict[str, StepDefinition] = {}


def image_operation(
    step: Builder, *, color: ColorMode = "luma"
) -> Callable[[Callable[Concatenate[Any, Options], Any]], ImageFunction[Options]]:
    """Register a function that returns an image like its input, with the builder of its step."""
    return lambda function: _register(function, step, color)


def operation(
    step: Builder | None = None, *, color: ColorMode = "luma"
) -> Callable[[Callable[Concatenate[Any, Options], Result]], Function[Options, Result]]:
    """Register any other function of an image. `color` is the default mode that its signature is to show."""
    return lambda function: _register(function, step, color)


def step_only(build: Callable[Options, Stage]) -> Callable[Options, Stage]:
    """Register a builder that has no public function. Its own name, defaults and docstring serve."""
    STEPS[build.__name__] = StepDefinition(build, inspect.signature(build).parameters, True, build.__doc__ or "")
    return build


def _register(function: Callable[..., Any], step: Builder | None, color: ColorMode) -> Any:
    """The function with its `**shared` keywords spelled out in its signature and docstring, and checked."""
    name, signature = function.__name__, inspect.signature(function)
    *own, rest = signature.parameters.values()
    types = typing.get_type_hints(typing.get_args(rest.annotation)[0])
    defaults = {key: color if key == "color" else keyword.default for key, keyword in SHARED.items() if key in types}
    shared = [
        rest.replace(name=key, kind=rest.KEYWORD_ONLY, default=defaults[key], annotation=types[key]) for key in defaults
    ]
    signature = signature.replace(parameters=own + shared)
    known = frozenset(signature.parameters)

    @untraced
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not known.issuperset(keywords):
            unknown = next(key for key in keywords if key not in known)
            raise TypeError(checks.unknown_name(name, "argument", unknown, signature.parameters))
        image = arguments[0] if arguments else keywords.get("image")
        warn_of_channels(image, keywords)
        if type(image) is np.ndarray or not is_on_cuda(image):
            return function(*arguments, **keywords)
        with device_of(as_array(image, "image")):
            return function(*arguments, **keywords)

    vars(call)["__signature__"] = signature
    call.__doc__ = with_shared_docs(function.__doc__ or "", defaults)
    OPERATIONS[name] = call
    if step:
        options = {option.name: option for option in own[1:]}
        STEPS[name] = StepDefinition(step, options, "color" in types, function.__doc__ or "")
    return call


def warn_of_channels(image: Any, shared: Mapping[str, Any]) -> None:
    """To be called by the function that the user calls, which `untraced` wraps."""
    shape = getattr(image, "shape", ())
    if len(shape) > 2 and shared.get("channel_axis", "auto") == "auto" and (doubt := channel_warning(tuple(shape))):
        warnings.warn(doubt, stacklevel=4)


def filled_pool(
    works: Sequence[Stage | PixelMap], frames: Frames, shared: Mapping[str, Any], run: Callable[[Pool], object]
) -> Pool | None:
    """The sums that these need from all the frames, if any. `run` takes the frames through them."""
    pool = pool_for(works, frames.scale, "pool" in shared and checks.flag("pool", shared["pool"]))
    return pool and pool.filled(run)


def run(image: Any, stage: Stage, shared: Mapping[str, Any]) -> Any:
    """Apply one stage to an image or batch."""
    stages = [(stage, shared.get("color"))]
    if is_lazy(image):
        return load_lazy().enhance(image, stages, shared)
    if stage.levels is not None:
        image = as_image(image, "image")
        shared = engine.with_implied_levels(shared, stages, image.dtype)
    frames, backend = Frames(image, shared), get_backend(shared.get("backend"))
    mask, pool = shared.get("mask"), None
    if "pool" in shared or stage.reads is Reads.VOLUME:
        pool = filled_pool(
            [stage], frames, shared, lambda pool: engine.enhance(backend, frames, stages, mask=mask, pool=pool)
        )
    return engine.enhance(backend, frames, stages, mask=mask, out=shared.get("out"), pool=pool)


def run_per_pixel(image: Any, work: PixelMap, shared: Mapping[str, Any], outs: Sequence[Any] | None = None) -> Any:
    """The list of a `PixelMap`'s results. `outs` has an array or None for each."""
    if is_lazy(image):
        return load_lazy().per_pixel(image, work, shared)
    frames, backend = Frames(image, shared), get_backend(shared.get("backend"))
    given = backend, frames, work, shared.get("color"), shared.get("mask")
    pool = filled_pool([work], frames, shared, lambda pool: measure.per_pixel(*given, pool=pool))
    return measure.per_pixel(*given, outs, pool)


def run_per_frame(image: Any, statistic: Statistic, shared: Mapping[str, Any]) -> Any:
    """A statistic of each frame. A single number on the host comes as a NumPy scalar."""
    if is_lazy(image):
        return load_lazy().per_frame(image, statistic, shared)
    frames, backend = Frames(image, shared), get_backend(shared.get("backend"))
    result = measure.per_frame(backend, frames, statistic, shared.get("color"), shared.get("mask"))
    return result[()] if isinstance(result, np.ndarray) and result.ndim == 0 else result


def load_lazy() -> ModuleType:
    """Dask is optional, and slow to import."""
    with delaying_fork():
        from .. import lazy
    return lazy
