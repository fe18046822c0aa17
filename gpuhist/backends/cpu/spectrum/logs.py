"""Pixels to their logarithms, and back."""

import numpy as np

from ....base.arrays import Array
from ..runtime.jit import inline, kernel, thread_range
from ..simd.basic import cast, load, load_some, maximum, minimum, multiply_add, store, store_some
from ..simd.maths import LANES, exp, log
from ..simd.vector import Vector

#: Work on four registers at a time, to hide the latency of the series' dependent steps.
_RUN = 2 * LANES

#: Black and white.
Ends = tuple[float, float]


@inline
def log_of(values: Vector, ends: Ends) -> Vector:
    return log(multiply_add(cast(values, np.float32) - ends[0], 255 / (ends[1] - ends[0]), 1))


@inline
def _exp(logs: Vector, ends: Ends, half: float) -> Vector:
    return (
        minimum(multiply_add(exp(minimum(maximum(logs, 0), 6)) - 1, (ends[1] - ends[0]) / 255, ends[0]), ends[1]) + half
    )


@inline
def take_row_logs(values: Array, at: int, count: int, ends: Ends, logs: Array, place: int) -> None:
    """Take a row's logarithms.

    This is a separate loop, because the constants of log and exp do not fit the registers together.
    """
    whole = count - count % _RUN
    for x in range(0, whole, _RUN):
        store(logs, place + x, log_of(load(values, at + x, _RUN), ends))
    if whole < count:
        store_some(logs, place + whole, log_of(load_some(values, at + whole, _RUN, count - whole), ends), count - whole)


@inline
def undo_row_logs(logs: Array, place: int, count: int, ends: Ends, half: float, out: Array, at: int) -> None:
    whole = count - count % _RUN
    for x in range(0, whole, _RUN):
        store(out, at + x, cast(_exp(load(logs, place + x, _RUN), ends, half), out))
    if whole < count:
        rest = _exp(load_some(logs, place + whole, _RUN, count - whole), ends, half)
        store_some(out, at + whole, cast(rest, out), count - whole)


@kernel
def take_logs(part: int, parts: int, values: Array, ends: Ends, logs: Array) -> None:
    run = thread_range(part, parts, logs.size)
    take_row_logs(values, run.start, len(run), ends, logs, run.start)


@kernel
def undo_logs(part: int, parts: int, logs: Array, ends: Ends, half: float, out: Array) -> None:
    run = thread_range(part, parts, logs.size)
    undo_row_logs(logs, run.start, len(run), ends, half, out, run.start)
