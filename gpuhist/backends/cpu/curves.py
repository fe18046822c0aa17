"""Curves on floats in one pass. Each form of curve is compiled once, whatever its numbers."""

import functools
import hashlib
import re
from typing import Any

import numpy as np

from ...core.arrays import Array
from ..formula import MOST_LINES, Curve, formula_of
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import run_count, run_of
from .simd.basic import load, load_some, maximum, minimum, peek, root, splat, store, store_some, where
from .simd.maths import log1p, power

_LANES = 32
_NAMES = {each.__name__: each for each in (maximum, minimum, peek, root, splat, where, log1p, power)}


def _compiled(lines: tuple[str, ...]) -> Any:
    """The formula as a function of a vector."""
    body = "".join(f"    {line}\n" for line in lines)
    body = re.sub(r"\b(constant|own)\((\d+)\)", r"splat(peek(\1, \2), f, f)", body)
    names: dict[str, Any] = {"__name__": __name__, **_NAMES}
    exec(f"def formula(f, constant, own):\n{body}    return result", names)
    return inline(names["formula"])


@functools.cache
def _kernel_for(lines: tuple[str, ...]) -> Any:
    formula = _compiled(lines)

    @inline
    def clipped(f: Any, constants: Array, own: Array, black: float, white: float) -> Any:
        return where(f == f, minimum(maximum(formula(f, constants, own), black), white), f)

    def curve(
        part: int, parts: int, values: Array, constants: Array, each: Array, black: float, white: float, out: Array
    ) -> None:
        planes, size = values.shape
        for task in thread_range(part, parts, run_count(planes, size)):
            plane, start, stop = run_of(task, size)
            own = each[plane]
            whole = stop - (stop - start) % _LANES
            for at in range(start, whole, _LANES):
                store(out, at, clipped(load(values, at, _LANES), constants, own, black, white))
            rest = load_some(values, whole, _LANES, stop - whole)
            store_some(out, whole, clipped(rest, constants, own, black, white), stop - whole)

    # The name is the key in the cache of kernels, and their symbol.
    curve.__name__ = curve.__qualname__ = f"curve_{hashlib.sha256(repr(lines).encode()).hexdigest()[:16]}"
    return kernel(curve)


class Curves(Backend):
    def apply_curve(self, curve: Curve, values: Array, each_plane: Array | None, out: Array) -> None:
        each = np.empty((len(values), 0), np.float32) if each_plane is None else each_plane
        formula = formula_of(curve, each.shape[1])
        if values.dtype != np.float32 or len(formula.lines) > MOST_LINES:
            super().apply_curve(curve, values, each_plane, out)
            return
        given = read_only(values.reshape(len(values), -1)), formula.constants, each
        ends = float(curve.scale.low), float(curve.scale.high)
        run_parts(_kernel_for(tuple(formula.lines)), parts_for(values.size), *given, *ends, out)
