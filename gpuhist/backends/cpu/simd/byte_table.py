"""A 256-entry table of bytes, looked up a register at a time. This is the only code that names x86 instructions."""

from typing import Any

from llvmlite import ir

from .basic import intrinsic
from .vector import BYTES, FEATURES, call, shuffle

#: Whether `translate` can be used.
SHUFFLES = BYTES >= 32


def _permute(builder: Any, table: Any, start: int, codes: Any) -> Any:
    """AVX-512 VBMI looks up 128 entries at once."""
    first, second = (shuffle(builder, table, range(at, at + 64)) for at in (start, start + 64))
    return call(builder, "llvm.x86.avx512.vpermi2var.qi.512", codes.type, first, codes, second)


def _shuffle(builder: Any, table: Any, start: int, codes: Any) -> Any:
    """PSHUFB looks up 16 entries, and gives 0 for a negative code.

    Lowering the code by 16 for each row of the table makes it negative past its own row. With each row stored
    as its difference from the one before, the rows up to the code's own add up to its entry.
    """
    lanes = codes.type.count
    name = "llvm.x86.avx512.pshuf.b.512" if lanes == 64 else "llvm.x86.avx2.pshuf.b"
    result = before = ir.Constant(codes.type, None)
    codes = builder.and_(codes, codes.type([127] * lanes))
    for at in range(0, 128, 16):
        row = shuffle(builder, table, [start + at + lane % 16 for lane in range(lanes)])
        place = builder.sub(codes, codes.type([at] * lanes))
        result, before = (builder.xor(result, call(builder, name, codes.type, builder.xor(row, before), place)), row)
    return result


def emit(builder: Any, table: Any, codes: Any) -> Any:
    """Look in both halves of the table, and let the code's top bit choose."""
    low, high = (
        (_permute if "+avx512vbmi" in FEATURES else _shuffle)(builder, table, start, codes) for start in (0, 128)
    )
    return builder.select(builder.icmp_signed("<", codes, ir.Constant(codes.type, None)), high, low)


@intrinsic
def translate(_: Any, table: Any, codes: Any) -> Any:
    """`table[codes]`, for a vector of 256 bytes and a register of bytes."""
    return codes(table, codes), lambda _, builder, __, values: emit(builder, *values)
