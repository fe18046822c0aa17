"""Non-temporal stores. A plain store first reads the cache line that it replaces, which wastes memory bandwidth."""

from typing import Any

from llvmlite import ir
from numba import types

from ....base.arrays import Array
from ...memory import SMALLEST_KEPT
from .basic import emit_store_some, intrinsic, pointer


def outgrows_cache(out: Array) -> bool:
    """Whether this is a piece of an array so large that it will have left the cache before it is read."""
    return getattr(out.base, "nbytes", out.nbytes) >= 2 * SMALLEST_KEPT


@intrinsic
def stream_some(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """`store_some`, bypassing the cache where the vector is whole and aligned.

    Other threads see it after this one's next atomic operation, such as the end of `claim_tasks`.
    """
    size = vector.lanes * vector.dtype.bitwidth // 8

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target, word = pointer(context, builder, signature, values, vector.llvm), values[3].type
        aligned = builder.icmp_unsigned("==", builder.and_(builder.ptrtoint(target, word), word(size - 1)), word(0))
        whole = builder.icmp_signed(">=", values[3], word(vector.lanes))
        with builder.if_else(builder.and_(aligned, whole)) as (yes, no):
            with yes:
                hint = builder.module.add_metadata([ir.IntType(32)(1)])
                builder.store(values[2], target, align=size).set_metadata("nontemporal", hint)
            with no:
                emit_store_some(context, builder, signature, values)

    return (types.void(array, index, vector, types.intp), emit) if vector.dtype == array.dtype else None
