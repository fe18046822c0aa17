"""Pixels to their logarithms, and back."""

import numpy as np

from ....core.arrays import Array
from ..runtime.jit import inline, kernel, share
from ..simd.basic import cast, least, load, load_some, most, multiply_add, store, store_some
from ..simd.maths import LANES, exp, log

#: Four registers at a time hide the latency of a series.
_RUN = 2 * LANES

#: Black and white.
Ends = tuple[float, float]


@inline
def log_of(values: Array, ends: Ends) -> Array:
    return log(multiply_add(cast(values, np.float32) - ends[0], 255 / (ends[1] - ends[0]), 1))


@inline
def _exp(logs: Array, ends: Ends, half: float) -> Array:
    return least(multiply_add(exp(least(most(logs, 0), 6)) - 1, (ends[1] - ends[0]) / 255, ends[0]), ends[1]) + half


@inline
def take_row_logs(values: Array, at: int, count: int, ends: Ends, logs: Array, place: int) -> None:
    """This and `undo_row_logs` are loops of their own, as the constants of both do not fit the registers."""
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
    run = share(part, parts, logs.size)
    take_row_logs(values, run.start, len(run), ends, logs, run.start)


@kernel
def undo_logs(part: int, parts: int, logs: Array, ends: Ends, half: float, out: Array) -> None:
    run = share(part, parts, logs.size)
    undo_row_logs(logs, run.start, len(run), ends, half, out, run.start)
