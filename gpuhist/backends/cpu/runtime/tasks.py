"""Tasks that go to whichever thread is free. A thread that wakes late, or shares its core, then delays nobody."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, models, register_model

from ...threads import run_parts
from ..simd.basic import intrinsic, pointer


class _Claims(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("claims", types.int64)


@register_model(_Claims)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Claims) -> None:
        super().__init__(manager, kind, [("counter", types.CPointer(types.int64)), ("count", types.int64)])


@intrinsic
def claims(_: Any, tickets: Any, index: Any, count: Any) -> Any:
    """Iterates over those numbers below `count` that this thread draws from the shared counter `tickets[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        state = context.make_helper(builder, signature.return_type)
        state.counter, state.count = pointer(context, builder, signature, values), values[2]
        return state._getvalue()

    return _Claims()(tickets, index, types.int64), emit


@lower_builtin("iternext", _Claims)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    state = context.make_helper(builder, signature.args[0], values[0])
    number = builder.atomic_rmw("add", state.counter, context.get_constant(types.int64, 1), "monotonic")
    result.set_valid(builder.icmp_signed("<", number, state.count))
    result.yield_(number)


def run_tasks(kernel: Callable[..., Any], parts: int, *arguments: Any, counters: int = 1) -> None:
    """Like `run_parts`, with counters for `claims` as the third argument."""
    run_parts(kernel, parts, np.zeros(counters, np.int64), *arguments)
