"""gpuhist for PyTorch: every operation under its own name, and `Pipeline` as a module.

Tensors go in and come out as (..., C, H, W), on the input's device and PyTorch's current stream.
Nothing has a gradient.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import torch

import gpuhist

from .base.arrays import Array, as_array, on_device
from .steps import Step as Step  # programs and pickles name it here
from .steps import Steps, named

#: The keywords that take one grey plane for each frame.
_PLANES = ("mask", "guide")
#: PyTorch must not trace these calls, whose work is not its own.
_untraced: Callable[[Any], Any] = torch.compiler.disable


def _array(name: str, value: Any) -> Any:
    """A tensor's own memory, as NumPy or CuPy sees it. Neither has bfloat16, so that is copied."""
    if isinstance(value, tuple) and any(isinstance(each, torch.Tensor) for each in value):
        return tuple(_array(name, each) for each in value)
    if not isinstance(value, torch.Tensor):
        return value
    if value.requires_grad and torch.is_grad_enabled():
        raise RuntimeError(
            f"{name} requires a gradient, but gpuhist has none; pass {name}.detach(), or call it under torch.no_grad()"
        )
    if value.device.type not in ("cpu", "cuda"):
        raise TypeError(f"{name} is on {value.device}; pass a tensor on the CPU or on a CUDA device")
    value = value.detach().float() if value.dtype == torch.bfloat16 else value.detach()
    return as_array(value, name) if value.is_cuda else value.numpy()


def _tensor(array: Array) -> torch.Tensor:
    return torch.from_dlpack(array) if on_device(array) else torch.as_tensor(array)


@contextlib.contextmanager
def _on_stream(device: int, stream: int) -> Iterator[None]:
    import cupy

    with cupy.cuda.Device(device), cupy.cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=lambda: (0, stream))):
        yield


def _beside(tensor: Any, name: str) -> contextlib.AbstractContextManager[None]:
    """Puts CuPy's work in order with PyTorch's."""
    if not isinstance(tensor, torch.Tensor):
        raise TypeError(f"{name} is a {type(tensor).__name__}; pass a tensor, or use the functions of gpuhist itself")
    if not tensor.is_cuda:
        return contextlib.nullcontext()
    return _on_stream(tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream)


def _call(function: Callable[..., Any], kind: str, image: torch.Tensor, given: Any, keywords: dict[str, Any]) -> Any:
    """`kind` is what the function gives: an "image", "colors", other "pixels", or "statistics" for each frame."""
    with _beside(image, "image"):
        out, axis = keywords.get("out"), keywords.get("channel_axis", -3 if image.ndim > 2 else None)
        options = {key: _array(key, value) for key, value in keywords.items()} | {"channel_axis": axis}
        for key in options.keys() & _PLANES:
            planes: Any = options[key]
            if axis is not None and getattr(planes, "ndim", 0) == image.ndim and planes.shape[axis] == 1:
                options[key] = planes.squeeze(axis)
        if isinstance(out, torch.Tensor) and kind == "colors":
            options["out"] = _array("out", out.movedim(-3, -1))
        every = (
            [step.options for step in named(function.steps)] if isinstance(function, gpuhist.Pipeline) else [options]
        )
        converts = any(each.get("dtype") is not None for each in every)
        if isinstance(options.get("dtype"), torch.dtype):
            options["dtype"] = str(options["dtype"]).removeprefix("torch.")
        result = function(_array("image", image), *(_array("argument", each) for each in given), **options)

        def shaped(array: Array) -> torch.Tensor:
            tensor = _tensor(array)
            if kind == "colors":
                return tensor.movedim(-1, -3)
            if kind == "pixels" and tensor.ndim < image.ndim:
                return tensor.unsqueeze(axis)
            return tensor.to(image.dtype) if kind == "image" and not converts else tensor

        if isinstance(result, gpuhist.LocalStats):
            return gpuhist.LocalStats(*map(shaped, result))
        if out is None:
            return shaped(result)
        return out.copy_(shaped(result)) if out.dtype == torch.bfloat16 else out


def _operation(function: Any, kind: str = "image") -> Callable[..., Any]:
    @functools.wraps(function, updated=())
    def call(image: torch.Tensor, *given: Any, **keywords: Any) -> Any:
        if function is gpuhist.guided_filter and len(given) > 2:
            given, keywords = given[:2], dict(zip(("guide", "border"), given[2:], strict=False)) | keywords
        return _call(function, kind, image, given, keywords)

    call.__module__, call.__qualname__ = __name__, function.__name__  # so that it pickles as itself
    return _untraced(call)


def _table(function: Any) -> Callable[..., torch.Tensor]:
    @functools.wraps(function, updated=())
    def call(histogram: torch.Tensor, *given: Any, **keywords: Any) -> torch.Tensor:
        with _beside(histogram, "histogram"):
            options = {key: _array(key, value) for key, value in keywords.items()}
            return _tensor(function(*(_array("histogram", each) for each in (histogram, *given)), **options))

    call.__module__, call.__qualname__ = __name__, function.__name__
    return _untraced(call)


apply_lut = _operation(gpuhist.apply_lut)
auto_enhance = _operation(gpuhist.auto_enhance)
bit_planes = _operation(gpuhist.bit_planes)
clahe = _operation(gpuhist.clahe)
equalize = _operation(gpuhist.equalize)
gamma = _operation(gpuhist.gamma)
guided_filter = _operation(gpuhist.guided_filter)
homomorphic = _operation(gpuhist.homomorphic)
level_slice = _operation(gpuhist.level_slice)
local_enhance = _operation(gpuhist.local_enhance)
local_equalize = _operation(gpuhist.local_equalize)
local_normalize = _operation(gpuhist.local_normalize)
log = _operation(gpuhist.log)
match = _operation(gpuhist.match)
median = _operation(gpuhist.median)
piecewise = _operation(gpuhist.piecewise)
specify = _operation(gpuhist.specify)
stretch = _operation(gpuhist.stretch)
window = _operation(gpuhist.window)
pseudocolor = _operation(gpuhist.pseudocolor, "colors")
local_enhance_mask = _operation(gpuhist.local_enhance_mask, "pixels")
local_mean = _operation(gpuhist.local_mean, "pixels")
local_stats = _operation(gpuhist.local_stats, "pixels")
contrast = _operation(gpuhist.contrast, "statistics")
histogram = _operation(gpuhist.histogram, "statistics")
moment = _operation(gpuhist.moment, "statistics")
equalization_lut = _table(gpuhist.equalization_lut)
specification_lut = _table(gpuhist.specification_lut)


class Pipeline(torch.nn.Module):
    """`gpuhist.Pipeline` as a module, with the same arguments. It has no parameters and no gradient.

    With `smoothing`, the batch is taken as frames in order of time.
    """

    def __init__(self, steps: Steps, smoothing: float = 0, **options: Any) -> None:
        super().__init__()
        self._axis = {key: options.pop(key) for key in options.keys() & {"channel_axis"}}
        self._pipeline = gpuhist.Pipeline(steps, smoothing, **options)

    @_untraced
    def forward(self, frames: torch.Tensor, **shared: Any) -> torch.Tensor:
        kind = "colors" if any(step.name == "pseudocolor" for step in named(self._pipeline.steps)) else "image"
        return _call(self._pipeline, kind, frames, (), self._axis | shared)

    def reset(self) -> None:
        """Forget the frames seen so far."""
        self._pipeline.reset()

    def extra_repr(self) -> str:
        return repr(self._pipeline).removeprefix("Pipeline(").removesuffix(")")
