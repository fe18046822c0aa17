"""The register of operations, their shared keywords, and the way from a public call to the engine.

An operation is two functions. Its builder takes the options, checks them, and returns a `Stage` or an
`Ending`. Its public function takes the image too, and hands both to `run`. Steps call the builder alone.
"""

import functools
import inspect
import typing
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import as_array, device_of, is_lazy, is_on_cuda
from ..base.dimensions import labelled_warning
from ..base.forking import delaying_fork
from ..base.recent import Recent, key_of
from ..base.tracing import untraced, wrapping_frames
from ..base.types import AnyArray, ColorMode
from ..core.chain import Chain
from ..core.format import channel_warning
from ..core.shortcut import Shortcut
from ..core.stage import Stage, Work
from .keywords import SHARED, with_shared_docs

Options = ParamSpec("Options")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)
Pixel = TypeVar("Pixel", bound=np.generic)
Builder = Callable[..., Work]
Gives = Literal["image", "colors", "pixels", "statistics"]
#: Called as `(image's dtype, shared keywords, **options)`. It gives the shared keywords that the options imply.
Implied = Callable[..., Mapping[str, Any]]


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
    implied: Implied | None = None


#: The public functions that take an image, by name.
OPERATIONS: dict[str, Callable[..., Any]] = {}
#: What each gives: an "image" like its input, "colors", other numbers for its "pixels", or "statistics" of each frame.
GIVES: dict[str, Gives] = {}
STEPS: dict[str, StepDefinition] = {}
#: The chains of recent calls, by their builders and options.
_chains = Recent[Chain]()
#: Their shortcuts, by the same but for the values of floats. So options that are drawn at random stay cheap.
_shortcuts = Recent[Recent[Shortcut]]()
#: The options of a fixed curve whose values do not count in the key of its shortcuts.
_CURVE_OPTIONS: Any = float, np.ndarray, Callable


def image_operation(
    step: Builder, *, color: ColorMode = "luma", implied: Implied | None = None
) -> Callable[[Callable[Concatenate[Any, Options], Any]], ImageFunction[Options]]:
    """Register a function that returns an image like its input, with the builder of its step."""
    return lambda function: _register(function, "image", step, color, implied)


def operation(
    gives: Gives, step: Builder | None = None, *, color: ColorMode = "luma"
) -> Callable[[Callable[Concatenate[Any, Options], Result]], Function[Options, Result]]:
    """Register any other function of an image. `color` is the default mode that its signature is to show."""
    return lambda function: _register(function, gives, step, color)


def step_only(build: Callable[Options, Stage]) -> Callable[Options, Stage]:
    """Register a builder that has no public function. Its own name, defaults and docstring serve."""
    STEPS[build.__name__] = StepDefinition(build, inspect.signature(build).parameters, True, build.__doc__ or "")
    return build


def _register(
    function: Callable[..., Any], gives: Gives, step: Builder | None, color: ColorMode, implied: Implied | None = None
) -> Any:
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
        if keywords and not known.issuperset(keywords):
            unknown = next(key for key in keywords if key not in known)
            raise TypeError(checks.unknown_name(name, "argument", unknown, signature.parameters))
        image = arguments[0] if arguments else keywords.get("image")
        if type(image) is not np.ndarray or image.ndim > 2:
            warn_of_channels(image, keywords)
        if type(image) is np.ndarray or not is_on_cuda(image):
            return function(*arguments, **keywords)
        with device_of(as_array(image, "image")):
            return function(*arguments, **keywords)

    vars(call)["__signature__"] = signature
    call.__doc__ = with_shared_docs(function.__doc__ or "", defaults)
    OPERATIONS[name], GIVES[name] = call, gives
    if step:
        options = {option.name: option for option in own[1:]}
        STEPS[name] = StepDefinition(step, options, "color" in types, function.__doc__ or "", implied)
    return call


@functools.cache
def parameters_of(name: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(OPERATIONS[name]).parameters


@functools.cache
def per_frame_options(name: str) -> tuple[str, ...]:
    """Those of an operation's options that may have a value for each frame."""
    return tuple(key for key, each in parameters_of(name).items() if AnyArray in typing.get_args(each.annotation))


def warn_of_channels(image: Any, shared: Mapping[str, Any]) -> None:
    """Call this from the public function itself, so that the warning points at the user's line."""
    shape, text = getattr(image, "shape", ()), None
    if type(image).__module__[:7] == "xarray.":
        text = labelled_warning(image, shared.get("channel_axis", "auto"))
    elif len(shape) > 2 and isinstance(shared.get("channel_axis", "auto"), str):
        text = channel_warning(tuple(shape))
    if text:
        warnings.warn(text, stacklevel=3 + wrapping_frames())


def built(build: Builder, /, *options: Any, **named: Any) -> Work:
    work = build(*options, **named)
    work.name = build.__name__
    return work


def run(image: Any, build: Builder, options: tuple[Any, ...], shared: Mapping[str, Any]) -> Any:
    """Apply what `build(*options)` returns to an image or batch. Several results come as a list."""
    plain = key_of(options)
    key = None if plain is None else (build, plain)
    chain = _chains.get(key) or _chains.keep(key, _chain_for(build, options))
    if type(image) is np.ndarray or not is_lazy(image):
        return chain.of_array(image, shared)
    results = run_lazily(chain, image, shared)
    return results[0] if len(results) == 1 else results


def _chain_for(build: Builder, options: tuple[Any, ...]) -> Chain:
    """A builder's floats may change what its stage does, but nothing that the stage declares.

    The same holds for the table or function of a fixed curve.
    """
    work = built(build, *options)
    is_curve = isinstance(work, Stage) and work.is_pointwise and not work.per_frame
    free = _CURVE_OPTIONS if is_curve else float
    form = key_of([0.0 if isinstance(option, free) else option for option in options])
    if form is None or work.fit or not isinstance(work, Stage):
        return Chain([work])
    if (shortcuts := _shortcuts.get((build, form))) is None:
        shortcuts = _shortcuts.keep((build, form), Recent())
    return Chain([work], None, shortcuts)


def run_lazily(chain: Chain, array: Any, shared: Mapping[str, Any]) -> list[Any]:
    with delaying_fork():  # Dask is optional, and slow to import
        from .. import lazy
    return lazy.run(chain, array, shared)
