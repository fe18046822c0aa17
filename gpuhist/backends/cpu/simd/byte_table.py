"""A 256-entry table of bytes, looked up a register at a time. This is the only code that names x86 instructions."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .basic import intrinsic
from .vector import BYTES, FEATURES, call, shuffle

#: Whether `translate` can be used.
SHUFFLES = BYTES >= 32


def _permute(builder: Any, table: Any, registers: list[Any]) -> list[list[Any]]:
    """AVX-512 VBMI looks up 128 entries at once."""
    quarters = [shuffle(builder, table, range(at, at + 64)) for at in range(0, 256, 64)]
    name = "llvm.x86.avx512.vpermi2var.qi.512"
    return [
        [call(builder, name, codes.type, quarters[at], codes, quarters[at + 1]) for at in (0, 2)] for codes in registers
    ]


def _pinned(builder: Any, value: Any) -> Any:
    """The value, made at this point of the code. Left to reorder the lookup, LLVM runs out of registers."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=v,0", [value], side_effect=True)


def _shuffle(builder: Any, table: Any, registers: list[Any]) -> list[list[Any]]:
    """PSHUFB looks up 16 entries, and gives 0 for a negative code.

    Lowering the code by 16 for each row of the table makes it negative past its own row. With each row stored
    as its difference from the one before, the rows up to the code's own add up to its entry.
    """
    kind, lanes = registers[0].type, registers[0].type.count
    name = "llvm.x86.avx512.pshuf.b.512" if lanes == 64 else "llvm.x86.avx2.pshuf.b"
    zero, places = kind(None), [builder.and_(codes, kind([127] * lanes)) for codes in registers]
    results, before = [[zero, zero] for _ in registers], [zero, zero]
    for at in range(0, 128, 16):
        rows = [shuffle(builder, table, [start + at + lane % 16 for lane in range(lanes)]) for start in (0, 128)]
        steps, before = [builder.xor(*pair) for pair in zip(rows, before, strict=True)], rows
        for halves, place in zip(results, places, strict=True):
            for half in range(2):
                halves[half] = _pinned(
                    builder, builder.xor(halves[half], call(builder, name, kind, steps[half], place))
                )
        if at < 112:
            places = [_pinned(builder, builder.sub(place, kind([16] * lanes))) for place in places]
    return results


def emit(builder: Any, table: Any, registers: list[Any]) -> list[Any]:
    """Look in both halves of the table, and let the code's top bit choose."""
    halves = (_permute if "+avx512vbmi" in FEATURES else _shuffle)(builder, table, registers)
    return [
        builder.select(builder.icmp_signed("<", codes, codes.type(None)), high, low)
        for codes, (low, high) in zip(registers, halves, strict=True)
    ]


@intrinsic
def translate(_: Any, table: Any, registers: Any) -> Any:
    """`table[codes]`, for a vector of 256 bytes and a tuple of registers, which share its loads."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = emit(builder, values[0], cgutils.unpack_tuple(builder, values[1]))
        return context.make_tuple(builder, signature.return_type, found)

    return registers(table, registers), lower
