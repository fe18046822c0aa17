"""Running a call on the memory of real tensors."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch

from ..base.arrays import from_torch, on_device, on_stream
from ..core.frames import FileImage
from ..ops.equalization import equalization_lut
from ..ops.registry import OPERATIONS, parameters_of
from ..ops.specification import specification_lut
from ..pipeline import Pipeline
from ..steps import Step
from .calls import PIPELINE, Options, StoredLut, decoded, encoded, type_name
from .layout import TABLES, as_gpuhist_takes, axis_of, gives, results_for_one_pixel

_TABLES = {function.__name__: function for function in (equalization_lut, specification_lut)}


def fill(
    name: str, image: torch.Tensor, options: Options, outs: Sequence[Any], function: Callable[..., Any] | None = None
) -> None:
    """Write the results to `outs`. A `function` takes the place of the named one."""
    if image.device.type not in ("cpu", "cuda"):
        raise TypeError(f"image is on {image.device}; pass a tensor on the CPU or on a CUDA device")
    kind = gives(name, options)
    with _in_order_with(image):
        if kind == TABLES:
            outs[0].copy_(_tensor(_TABLES[name](from_torch(image), **_arrays(options))))
            return
        axis = axis_of(image, options)
        keywords = _arrays(as_gpuhist_takes(name, image, axis, options) | {"channel_axis": axis})
        keywords.pop("steps", None)
        function = function or (_pipeline(image, axis, options["steps"]) if name == PIPELINE else OPERATIONS[name])
        if name != PIPELINE and "out" not in parameters_of(name):
            outs[0].copy_(_tensor(function(from_torch(image), **keywords)).reshape(outs[0].shape))
            return
        views = outs
        if kind == "colors" and isinstance(outs[0], torch.Tensor) and outs[0].ndim > 2:
            views = [outs[0].movedim(-3, -1)]
        elif kind == "pixels" and results_for_one_pixel(name, image, options)[0].ndim < image.ndim:
            views = [out.squeeze(axis) if out.ndim == image.ndim else out for out in outs]
        arrays = from_torch(tuple(views))
        function(from_torch(image), **keywords, out=arrays if len(arrays) > 1 else arrays[0])
        for view, array in zip(views, arrays, strict=True):
            if getattr(view, "dtype", None) is torch.bfloat16:  # the array is a copy
                view.copy_(_tensor(array))


def _arrays(options: Options) -> dict[str, Any]:
    return {key: _array(key, value) for key, value in options.items()}


def _array(key: str, value: Any) -> Any:
    if key == "dtype" and value is not None:
        return type_name(value).replace("bfloat16", "float32")
    if isinstance(value, StoredLut):
        return value.loaded()
    return FileImage(from_torch(value.pixels)) if isinstance(value, FileImage) else from_torch(value)


def _tensor(array: Any) -> torch.Tensor:
    return torch.from_dlpack(array) if on_device(array) else torch.as_tensor(array)


def _pipeline(image: torch.Tensor, axis: int | None, steps: Sequence[tuple[str, Options]]) -> Pipeline:
    call, tensors = encoded(PIPELINE, {"steps": steps})
    if not tensors:
        return _kept_pipeline(call)
    return Pipeline([Step(name, **_arrays(as_gpuhist_takes(name, image, axis, own))) for name, own in steps])


@functools.lru_cache(maxsize=32)
def _kept_pipeline(call: str) -> Pipeline:
    return Pipeline([Step(name, **_arrays(own)) for name, own in decoded(call, [])[1]["steps"]])


def _in_order_with(tensor: torch.Tensor) -> contextlib.AbstractContextManager[None]:
    """Puts CuPy's work on PyTorch's current stream."""
    if not tensor.is_cuda:
        return contextlib.nullcontext()
    return on_stream(tensor.device.index, torch.cuda.current_stream(tensor.device).cuda_stream)
