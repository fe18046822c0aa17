"""A 256-entry table of bytes, looked up a register at a time. The one piece that names instructions."""

from typing import Any

from llvmlite import ir

from .simd import intrinsic
from .vector import BYTES, FEATURES, call, shuffle

#: Whether `translate` can be used.
SHUFFLES = BYTES >= 32


def _permute(builder: Any, table: Any, codes: Any) -> Any:
    """AVX-512 VBMI looks up 128 entries at once. The code's top bit chooses between the two halves."""
    quarters = [shuffle(builder, table, range(start, start + 64)) for start in range(0, 256, 64)]
    low, high = (
        call(
            builder,
            "llvm.x86.avx512.vpermi2var.qi.512",
            codes.type,
            quarters[first],
            codes,
            quarters[first + 1],
        )
        for first in (0, 2)
    )
    return builder.select(builder.icmp_signed("<", codes, ir.Constant(codes.type, None)), high, low)


def _shuffle(builder: Any, table: Any, codes: Any) -> Any:
    """PSHUFB looks up 16 entries, and gives 0 for a negative code.

    Lowering the code by 16 for each row of the table makes it negative past its own row. With each row stored
    as its difference from the one before, the rows up to the code's own add up to its entry.
    """
    lanes, zero = codes.type.count, ir.Constant(codes.type, None)
    name = "llvm.x86.avx512.pshuf.b.512" if lanes == 64 else "llvm.x86.avx2.pshuf.b"
    result = zero
    for half in (0, 128):
        place, before = builder.xor(codes, ir.Constant(codes.type, [-half] * lanes)), zero
        for start in range(half, half + 128, 16):
            row = shuffle(builder, table, [start + lane % 16 for lane in range(lanes)])
            result = builder.xor(result, call(builder, name, codes.type, builder.xor(row, before), place))
            place = call(
                builder, f"llvm.ssub.sat.v{lanes}i8", codes.type, place, ir.Constant(codes.type, [16] * lanes)
            )
            before = row
    return result


emit = _permute if "+avx512vbmi" in FEATURES else _shuffle


@intrinsic
def translate(_: Any, table: Any, codes: Any) -> Any:
    """`table[codes]`, for a vector of 256 bytes and a register of bytes."""
    return codes(table, codes), lambda _, builder, __, values: emit(builder, *values)
