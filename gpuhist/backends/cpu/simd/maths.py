"""Vector logarithm and exponential to float32 precision, and a matrix product."""

import math

import numpy as np

from ....base.arrays import Array
from ..runtime.jit import inline
from .basic import bits_as, cast, load, maximum, multiply_add, peek, splat, store, where
from .vector import BYTES, Vector

#: Floats in two registers. Widths of matrices are multiples of this, and heights multiples of 4.
LANES = BYTES // 2
_LN2 = math.log(2)


@inline
def log(value: Vector) -> Vector:
    """For value = m 2^e with m near 1, ln m = 2 atanh((m - 1) / (m + 1)), whose series converges quickly."""
    bits = bits_as(value, np.int32)
    exponent = (bits - 0x3F3504F3) >> 23  # the bits of sqrt(1/2)
    mantissa = bits_as(bits - (exponent << 23), np.float32)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = multiply_add(multiply_add(multiply_add(square, 2 / 7, 2 / 5), square, 2 / 3), square, 2)
    return multiply_add(cast(exponent, np.float32), _LN2, ratio * series)


@inline
def log1p(value: Vector) -> Vector:
    whole = value + 1
    return log(whole) + (value - (whole - 1)) / whole  # with what the sum rounded away


@inline
def exp(value: Vector) -> Vector:
    """The exponential of values from -80 to 80."""
    return _exp_near(value, cast(multiply_add(value, 1 / _LN2, 128.5), np.int32) - 128)


@inline
def power(base: Vector, exponent: Vector) -> Vector:
    """For a base from 0 to 1, and an exponent of 0 or more. A result below 1e-37 is 0."""
    value = log(base) * exponent
    near = _exp_near(value, cast(multiply_add(maximum(value, -86), 1 / _LN2, -0.5), np.int32))
    return where(exponent > 0, where((base > 0) & (value > -85), near, 0), 1)


@inline
def _exp_near(value: Vector, exponent: Vector) -> Vector:
    """The nearest power of two, times Taylor's series for the rest."""
    rest = multiply_add(cast(exponent, np.float32), -_LN2, value)
    series = multiply_add(multiply_add(multiply_add(rest, 1 / 720, 1 / 120), rest, 1 / 24), rest, 1 / 6)
    series = multiply_add(multiply_add(multiply_add(series, rest, 0.5), rest, 1), rest, 1)
    return bits_as(bits_as(series, np.int32) + (exponent << 23), np.float32)


@inline
def multiply(
    left: Array,
    at_left: int,
    right: Array,
    at_right: int,
    out: Array,
    at_out: int,
    shape: tuple[int, int, int],
    add: bool,
) -> None:
    """Set or add to a block of `out` the product of blocks, of `shape` (rows, depth, columns).

    Four rows by two registers are summed at once: eight sums, which is what keeps two FMA units busy.
    """
    rows, depth, columns = shape
    a, b, c = left.shape[-1], right.shape[-1], out.shape[-1]
    for column in range(0, columns, LANES):
        for row in range(0, rows, 4):
            first = second = third = fourth = splat(0, np.float32, LANES)
            start, at = at_left + row * a, at_out + row * c + column
            for index in range(depth):
                line = load(right, at_right + index * b + column, LANES)
                first = multiply_add(line, peek(left, start + index), first)
                second = multiply_add(line, peek(left, start + a + index), second)
                third = multiply_add(line, peek(left, start + 2 * a + index), third)
                fourth = multiply_add(line, peek(left, start + 3 * a + index), fourth)
            if add:
                first, second = first + load(out, at, LANES), second + load(out, at + c, LANES)
                third, fourth = third + load(out, at + 2 * c, LANES), fourth + load(out, at + 3 * c, LANES)
            store(out, at, first)
            store(out, at + c, second)
            store(out, at + 2 * c, third)
            store(out, at + 3 * c, fourth)
