"""Dynamic scheduling: threads claim tasks from atomic counters, so a slow thread does not hold up the others."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types

from ....base.arrays import Array
from ...threads import run_parts
from ..simd.basic import I64, intrinsic, pointer
from .jit import inline

_RUN = 1 << 15


@intrinsic
def _count_up(_: Any, counters: Any, index: Any) -> Any:
    """Add 1 atomically, and return what was there."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", pointer(context, builder, signature, values), I64(1), "monotonic")

    return types.int64(counters, index), emit


@inline
def claim_tasks(counters: Array, part: int, parts: int, count: int) -> Iterator[int]:
    """Those of `count` tasks that this thread gets to before any other.

    A thread does its own share before it helps with the others'. So from pass to pass it meets the same memory, which
    would be slow to fetch from the cache of a core on another die.
    """
    for turn in range(parts):
        owner = (part + turn) % parts
        start, stop = count * owner // parts, count * (owner + 1) // parts
        task = start + _count_up(counters, owner)
        while task < stop:
            yield task
            task = start + _count_up(counters, owner)


@inline
def run_count(planes: int, size: int) -> int:
    """How many tasks there are, if each is a run of one plane's pixels."""
    return planes * ((size + _RUN - 1) // _RUN)


@inline
def run_of(task: int, size: int) -> tuple[int, int, int]:
    """The plane of such a task, and where its pixels start and stop in the whole stack."""
    plane, run = divmod(task, run_count(1, size))
    return plane, plane * size + run * _RUN, plane * size + min(size, (run + 1) * _RUN)


def run_tasks(kernel: Callable[..., Any], parts: int, *arguments: Any, rows: int = 1) -> None:
    """Like `run_parts`, with so many rows of counters for `claim_tasks` as the third argument."""
    if parts == 1:
        kernel(0, 1, np.zeros((rows, 1), np.int64), *arguments)
    else:
        run_parts(kernel, parts, np.zeros((rows, parts), np.int64), *arguments)
