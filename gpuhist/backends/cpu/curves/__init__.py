"""Curves on floats in one pass. One kernel runs any curve's steps, on a block of pixels that stays in the cache."""

import numpy as np

from ....core.arrays import Array
from ...portable import Backend
from ...portable.curves import Curve
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, thread_range
from ..simd.basic import load, load_some, maximum, minimum, root, splat, store, store_some, where
from ..simd.maths import log, power
from ..simd.vector import Vector
from .formula import ADD, AT_LEAST, DIVIDE, LESS, MAXIMUM, MINIMUM, MULTIPLY, POWER, ROOT, SUBTRACT, WHERE, Formula

_LANES, _BLOCK = 32, 512


@inline
def _result(operation: int, first: Vector, second: Vector, third: Vector) -> Vector:
    one = splat(1, np.float32, _LANES)
    if operation == ADD:
        return first + second
    if operation == SUBTRACT:
        return first - second
    if operation == MULTIPLY:
        return first * second
    if operation == DIVIDE:
        return first / second
    if operation == MINIMUM:
        return minimum(first, second)
    if operation == MAXIMUM:
        return maximum(first, second)
    if operation == LESS:
        return where(first < second, one, 0)
    if operation == AT_LEAST:
        return where(second <= first, one, 0)
    if operation == WHERE:
        return where(first > 0, second, third)
    if operation == ROOT:
        return root(first)
    if operation == POWER:
        return power(first, second)
    whole = first + 1
    return log(whole) + (first - (whole - 1)) / whole  # with what the sum rounded away


@kernel
def run_steps(
    part: int,
    parts: int,
    values: Array,
    steps: Array,
    constants: Array,
    result: int,
    ends: tuple[float, float],
    scratch: Array,
    out: Array,
) -> None:
    (planes, size), registers, held = values.shape, scratch[part], -1
    blocks = (size + _BLOCK - 1) // _BLOCK
    for task in thread_range(part, parts, planes * blocks):
        plane, block = divmod(task, blocks)
        start, count = plane * size + block * _BLOCK, min(_BLOCK, size - block * _BLOCK)
        for index in range(0, len(registers) if plane != held else 0, _LANES):
            store(registers, index, splat(constants[plane, index // _BLOCK], registers, _LANES))
        held = plane
        for at in range(0, count, _LANES):
            store(registers, at, load_some(values, start + at, _LANES, count - at))
        for step in steps:
            operation, to, first, second, third = (
                step[0],
                step[1] * _BLOCK,
                step[2] * _BLOCK,
                step[3] * _BLOCK,
                step[4] * _BLOCK,
            )
            for at in range(0, count, _LANES):
                operands = (
                    load(registers, first + at, _LANES),
                    load(registers, second + at, _LANES),
                    load(registers, third + at, _LANES),
                )
                store(registers, to + at, _result(operation, *operands))
        for at in range(0, count, _LANES):
            own, new = load(registers, at, _LANES), load(registers, result * _BLOCK + at, _LANES)
            store_some(out, start + at, where(own == own, minimum(maximum(new, ends[0]), ends[1]), own), count - at)


class Curves(Backend):
    def apply_curve(self, curve: Curve, values: Array, black: float, white: float, out: Array) -> None:
        if values.dtype != np.float32:
            super().apply_curve(curve, values, black, white, out)
            return
        formula, parts = Formula(curve, len(values)), parts_for(values.size)
        scratch = np.empty((parts, formula.constants.shape[1] * _BLOCK), np.float32)
        given = read_only(values.reshape(len(values), -1)), formula.steps, formula.constants, formula.result
        run_parts(run_steps, parts, *given, (float(black), float(white)), scratch, out)
