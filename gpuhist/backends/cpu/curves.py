"""Curves on floats in one pass. Each form of curve is compiled once, whatever its numbers."""

import functools
import hashlib
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from ...codegen.bind import module_from
from ...codegen.curves import MOST_LINES, Curve, formula_of
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import run_count, run_of
from .simd.basic import bits_as, cast, load, load_some, maximum, minimum, peek, splat, store, store_some, where
from .simd.gather import gather_words
from .simd.maths import exp, log1p, power
from .simd.rules import vector_rules
from .simd.vector import Vector

_LANES = 32


@inline
def _number_at(numbers: Array, index: int, like: Vector) -> Vector:
    return splat(peek(numbers, index), like, like)


@inline
def _both(first: Vector, second: Vector) -> Vector:
    return first & second


@functools.cache
def _kernel_for(source: str) -> Any:
    functions = {"number_at": _number_at, "where": where, "both": _both, "power": power, "log1p": log1p, "exp": exp}
    formula = vector_rules([module_from(source)], **functions).formula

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

    # The name becomes the kernel's symbol, which must differ from those of other curves.
    curve.__name__ = curve.__qualname__ = f"curve_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    return kernel(curve)


@inline
def on_lines(table: Array, row: int, place: Vector, last: int) -> Vector:
    """Between the entries of a row, which end at `last`."""
    place = minimum(maximum(place, 0), last)
    before, start = minimum(cast(place, np.int32), last - 1), row * (last + 1)
    first, second = gather_words(table, start, before), gather_words(table, start + 1, before)
    return bits_as(first, place) + (place - cast(before, place)) * (bits_as(second, place) - bits_as(first, place))


@kernel
def interpolate(part: int, parts: int, values: Array, table: Array, low: float, step: float, out: Array) -> None:
    size, last = values.size // len(table), table.shape[1] - 1
    for task in thread_range(part, parts, run_count(len(table), size)):
        row, start, stop = run_of(task, size)
        for at in range(start, stop, 16):
            f = load_some(values, at, 16, stop - at)
            store_some(out, at, where(f == f, on_lines(table, row, (f - low) * step, last), f), stop - at)


class Curves(Backend):
    def interpolate(self, values: Array, table: Array, scale: Scale, out: Array) -> None:
        if values.dtype != np.float32:
            super().interpolate(values, table, scale, out)
            return
        given = read_only(values), table, float(scale.low), (table.shape[1] - 1) / (scale.high - scale.low)
        run_parts(interpolate, parts_for(2 * values.size), *given, out)

    def apply_curve(self, curve: Curve, values: Array, each_plane: Array | None, out: Array) -> None:
        each = np.empty((len(values), 0), np.float32) if each_plane is None else each_plane
        formula = formula_of(curve, each.shape[1])
        if values.dtype != np.float32 or len(formula.lines) > MOST_LINES:
            super().apply_curve(curve, values, each_plane, out)
            return
        given = read_only(values.reshape(len(values), -1)), formula.constants, each
        ends = float(curve.scale.low), float(curve.scale.high)
        run_parts(_kernel_for(formula.source), parts_for(values.size), *given, *ends, out)
