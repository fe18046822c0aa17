"""Dynamic scheduling: threads claim tasks from an atomic counter, so a slow thread does not hold up the others."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model

from ...threads import run_parts
from ..simd.basic import intrinsic, pointer
from .jit import inline

_RUN = 1 << 15


class _ClaimedTasks(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("claims", types.int64)


@register_model(_ClaimedTasks)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _ClaimedTasks) -> None:
        super().__init__(manager, kind, [("counter", types.CPointer(types.int64)), ("count", types.int64)])


@intrinsic
def claim_tasks(_: Any, task_counters: Any, index: Any, count: Any) -> Any:
    """Iterates over the task numbers below `count` that this thread claims from `task_counters[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = context.make_helper(builder, signature.return_type)
        state.counter, state.count = pointer(context, builder, signature, values), values[2]
        return state._getvalue()

    return _ClaimedTasks()(task_counters, index, types.int64), emit


@lower_builtin("iternext", _ClaimedTasks)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = context.make_helper(builder, signature.args[0], values[0])
    number = builder.atomic_rmw("add", state.counter, context.get_constant(types.int64, 1), "monotonic")
    result.set_valid(builder.icmp_signed("<", number, state.count))
    result.yield_(number)


@inline
def run_count(planes: int, size: int) -> int:
    """How many tasks there are, if each is a run of one plane's pixels."""
    return planes * ((size + _RUN - 1) // _RUN)


@inline
def run_of(task: int, size: int) -> tuple[int, int, int]:
    """The plane of such a task, and where its pixels start and stop in the whole stack."""
    plane, run = divmod(task, run_count(1, size))
    return plane, plane * size + run * _RUN, plane * size + min(size, (run + 1) * _RUN)


def run_tasks(kernel: Callable[..., Any], parts: int, *arguments: Any, counters: int = 1) -> None:
    """Like `run_parts`, with counters for `claim_tasks` as the third argument."""
    if parts == 1:
        kernel(0, 1, np.zeros(counters, np.int64), *arguments)
    else:
        run_parts(kernel, parts, np.zeros(counters, np.int64), *arguments)
