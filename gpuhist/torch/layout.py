"""The shapes and types of a call's tensors. No pixel is read here, so fake and meta tensors will do."""

import functools
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import is_in_torch_dispatch_mode

from ..base.arrays import from_torch
from ..base.scale import code_type
from ..core.format import find_channel_axis
from ..ops.registry import GIVES, OPERATIONS, per_frame_options
from .calls import PIPELINE, Options, decoded, encoded, steps_in, type_name

#: What the functions of a histogram give.
TABLES = "tables"


def gives(name: str, options: Options) -> str:
    if name != PIPELINE:
        return GIVES.get(name, TABLES)
    return "colors" if any(GIVES.get(step) == "colors" for step, _ in options["steps"]) else "image"


def axis_of(image: torch.Tensor, options: Options) -> int | None:
    """The channel axis, counted from the start."""
    return find_channel_axis(image.shape, options.get("channel_axis", -3 if image.ndim > 2 else None), "image")


def one_pixel_like(image: torch.Tensor, axis: int | None) -> Any:
    """An array with the image's type, axes and channels."""
    return np.zeros([int(side) if at == axis else 1 for at, side in enumerate(image.shape)], from_torch(image.dtype))


def as_gpuhist_takes(name: str, image: torch.Tensor, axis: int | None, options: Options) -> dict[str, Any]:
    """The options, where a mask or guide may have the image's layout, and one number may have axes."""
    taken = dict(options)
    for key, value in options.items():
        if not isinstance(value, torch.Tensor):
            continue
        if key in ("mask", "guide") and axis is not None and value.ndim == image.ndim:
            if value.shape[axis] == 1:
                taken[key] = value.squeeze(axis)
            elif key == "guide" and value.shape[-2:] == image.shape[-2:]:
                taken[key] = value.movedim(axis, -1)
        elif name in OPERATIONS and key in per_frame_options(name) and value.numel() == 1:
            taken[key] = value.reshape(())
    return taken


def empty_results(name: str, image: torch.Tensor, options: Options) -> list[torch.Tensor]:
    """They come from PyTorch's allocator, and are `channels_last` if the image is."""
    kind = gives(name, options)
    if kind == TABLES:
        return [image.new_empty(image.shape, dtype=_type(code_type(image.shape[-1] if image.ndim else 2)))]
    if kind == "image":
        types = [each["dtype"] for _, each in steps_in(name, options) if each.get("dtype") is not None]
        return [_like(image, _type(types[-1], image.dtype) if types else image.dtype)]
    axis = axis_of(image, options)
    grey = [side for at, side in enumerate(image.shape) if at != axis]
    if kind == "colors":
        return [image.new_empty([*grey, 3], dtype=torch.uint8).movedim(-1, -min(3, len(grey) + 1))]
    samples = results_for_one_pixel(name, image, options)
    if kind == "statistics":
        return [
            image.new_empty([*grey[:-2], *each.shape[len(grey) - 2 :]], dtype=_type(each.dtype)) for each in samples
        ]
    if axis is None or samples[0].ndim == image.ndim:
        return [_like(image, _type(each.dtype)) for each in samples]
    return [image.new_empty(grey, dtype=_type(each.dtype)).unsqueeze(axis) for each in samples]  # of luma


def results_for_one_pixel(name: str, image: torch.Tensor, options: Options) -> list[Any]:
    """The operation itself tells their types and axes. No option that is an array has a say in those."""
    axis = axis_of(image, options)
    plain = {key: value for key, value in options.items() if _is_plain(value)}
    call, _ = encoded(name, plain | {"channel_axis": axis, "clip": True, "backend": "numpy"})
    pixel = one_pixel_like(image, axis)
    return _results_of(call, pixel.shape, pixel.dtype)


@functools.lru_cache(maxsize=32)
def _results_of(call: str, shape: tuple[int, ...], dtype: Any) -> list[Any]:
    name, options = decoded(call, [])
    found = OPERATIONS[name](np.zeros(shape, dtype), **options)
    return list(found) if isinstance(found, tuple) else [found]


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | np.generic)


def _type(dtype: Any, otherwise: torch.dtype | None = None) -> torch.dtype:
    """A name that is no type is left for the operation to refuse."""
    found = getattr(torch, type_name(dtype), None)
    return found if isinstance(found, torch.dtype) else otherwise


def _like(image: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    last = {4: torch.channels_last, 5: torch.channels_last_3d}.get(image.ndim)
    is_last = last is not None and image.is_contiguous(memory_format=last) and not image.is_contiguous()
    return torch.empty_like(image, dtype=dtype, memory_format=last if is_last else torch.contiguous_format)


def is_recorded(tensor: torch.Tensor) -> bool:
    """Whether its values are unknown, or what is done to it goes into a graph."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or tensor.is_meta or is_in_torch_dispatch_mode()
