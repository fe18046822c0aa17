"""A call as an operator takes it: JSON text, and the tensors that the text refers to by their places.

The text is `[name, options]`. For a pipeline the name is "Pipeline", and the option "steps" holds more such pairs.
Exported programs store it, so what it means may never change.
"""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import torch

from ..core.frames import FileImage
from ..ops.color_table import ColorLut

Options: TypeAlias = Mapping[str, Any]
PIPELINE = "Pipeline"


class NotStorable(Exception):
    """A graph cannot hold this value."""


class StoredLut(NamedTuple):
    """A `ColorLut` whose table is a tensor, which may have no values yet."""

    table: torch.Tensor
    domain: Any
    shaper: "StoredLut | None"

    def loaded(self) -> ColorLut:
        return ColorLut(self.table.cpu().numpy(), self.domain, self.shaper and self.shaper.loaded())


def encoded(name: str, options: Options) -> tuple[str, list[torch.Tensor]]:
    tensors: list[torch.Tensor] = []
    return json.dumps([name, _stored(options, tensors)]), tensors


def _stored(value: Any, tensors: list[torch.Tensor]) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, torch.Tensor):
        tensors.append(value)
        return {"@tensor": len(tensors) - 1}
    if isinstance(value, Mapping):
        return {key: _stored(each, tensors) for key, each in value.items()}
    if isinstance(value, FileImage):
        return {"@file": _stored(value.pixels, tensors)}
    if isinstance(value, ColorLut):
        value = StoredLut(value.table, value.domain.tolist(), value.shaper)  # type: ignore[arg-type]
    if isinstance(value, StoredLut):
        return {"@lut": _stored(list(value), tensors)}
    if isinstance(value, tuple | list | range):
        return [_stored(each, tensors) for each in value]
    if isinstance(value, torch.SymInt | torch.SymFloat):
        return int(value) if isinstance(value, torch.SymInt) else float(value)
    if isinstance(value, torch.dtype | np.dtype | type):
        return type_name(value)
    if (type(value) is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
        native = np.require(np.asarray(value), value.dtype.newbyteorder("="), ("C", "W"))
        return _stored(torch.from_numpy(native), tensors) if value.ndim else value.item()
    raise NotStorable(f"a {type(value).__name__} among its options")


def type_name(dtype: Any) -> str:
    """Of a type of PyTorch or NumPy, or of a name for one."""
    if isinstance(dtype, torch.dtype):
        return str(dtype).removeprefix("torch.")
    try:
        return np.dtype(dtype).name
    except TypeError:
        return str(dtype)


def decoded(call: str, tensors: Sequence[torch.Tensor]) -> tuple[str, dict[str, Any]]:
    def restored(value: Any) -> Any:
        if type(value) is list:
            return tuple(map(restored, value))
        if type(value) is not dict:
            return value
        if "@lut" in value:
            return StoredLut(*restored(value["@lut"]))
        if "@file" in value:
            return FileImage(restored(value["@file"]))
        return tensors[value["@tensor"]] if "@tensor" in value else {key: restored(each) for key, each in value.items()}

    return restored(json.loads(call))


def steps_in(name: str, options: Options) -> Sequence[tuple[str, Options]]:
    """A function is a chain of one step."""
    return options["steps"] if name == PIPELINE else [(name, options)]


def tensors_in(value: Any) -> list[torch.Tensor]:
    if isinstance(value, tuple | list):
        return [tensor for each in value for tensor in tensors_in(each)]
    return [value] if isinstance(value, torch.Tensor) else []
