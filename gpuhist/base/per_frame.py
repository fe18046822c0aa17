"""Options that have a value for each frame."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from . import checks
from .arrays import Array, as_array, to_host

#: A setting of a primitive: one number, or a host array with one for each plane.
Each: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class PerFrame:
    name: str
    #: float64, on the host.
    values: Array

    def along(self, batch: tuple[int, ...]) -> Array:
        """The values, in a shape that broadcasts against a batch. Their axes go with its first ones."""
        shape = self.values.shape
        wanted = f"pass a number, or an array of shape {batch} with one for each frame" if batch else "pass a number"
        if self.values.size == 1 and math.prod(batch) > 1:
            raise TypeError(f"{self.name} is an array of one value; {wanted}")
        sides = list(zip(shape, batch, strict=False))
        if math.prod(shape[len(batch) :]) != 1 or any(mine not in (1, theirs) for mine, theirs in sides):
            raise ValueError(f"{self.name} has shape {shape}; {wanted}")
        return self.values.reshape([mine for mine, _ in sides] + [1] * (len(batch) - len(sides)))


def numbers(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, positive: bool = False
) -> float | PerFrame:
    """As `checks.number`, or an array of such. Reading one on a device waits for that."""
    if not getattr(value, "ndim", 0):
        return checks.number(name, value, low, high, positive=positive)
    values = to_host(as_array(value, name))
    for end in (values.min(), values.max()) if values.size else ():
        checks.number(f"a value of {name}", end.item(), low, high, positive=positive)
    return PerFrame(name, values.astype(np.float64))


def varies(*settings: Each) -> bool:
    return np.ndarray in map(type, settings)


def rows_of(*settings: Each) -> Array:
    """The settings side by side: in one row, or in one for each plane."""
    if np.ndarray in map(type, settings):
        return np.stack(np.broadcast_arrays(*settings), axis=1, dtype=np.float64)
    return np.array([settings], np.float64)
