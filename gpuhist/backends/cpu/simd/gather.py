"""Filling a vector from scattered entries of a table."""

from typing import Any

from llvmlite import ir
from numba import types

from .basic import I32, I64, intrinsic, pointer, vector_of
from .vector import VectorType, shuffle


def _values_at(builder: Any, start: Any, offsets: list[Any], kind: Any = I32) -> Any:
    """Gather values with plain loads, lane by lane. On most CPUs that beats the gather instruction."""
    result = ir.Constant(ir.VectorType(kind, len(offsets)), None)
    for lane, offset in enumerate(offsets):
        place = builder.bitcast(builder.gep(start, [builder.zext(offset, I64)]), kind.as_pointer())
        result = builder.insert_element(result, builder.load(place, align=1), I32(lane))
    return result


def _codes_at(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """Load the codes for an intrinsic whose third and fourth arguments are an array and an index."""
    source = pointer(context, builder, types.void(*signature.args[2:4]), values[2:4])
    if signature.args[2].dtype.bitwidth != 16:
        return [builder.load(builder.gep(source, [I64(lane)])) for lane in range(count)]
    # Loads bound a lookup, so these codes come two at a time.
    source = builder.bitcast(source, I32.as_pointer())
    pairs = [builder.load(builder.gep(source, [I64(at)]), align=1) for at in range(count // 2)]
    return [code for pair in pairs for code in (builder.and_(pair, I32(65535)), builder.lshr(pair, I32(16)))]


def _look_up(vector: Any, *given: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        offsets = _codes_at(context, builder, signature, values, vector.lanes)
        return _values_at(builder, pointer(context, builder, signature, values), offsets, vector.llvm.element)

    return vector and (vector(*given), emit)


@intrinsic
def look_up_entries(_: Any, array: Any, index: Any, codes: Any, first: Any, lanes: Any) -> Any:
    """From a table at `array[index]`, the entries `codes[first:]`."""
    return _look_up(vector_of(array, lanes), array, index, codes, first, lanes)


@intrinsic
def look_up_words(_: Any, array: Any, index: Any, codes: Any, first: Any, lanes: Any) -> Any:
    """`gather_words`, with the offsets read from `codes[first:]`. Taking them out of a vector would cost more."""
    return _look_up(vector_of(types.int32[:], lanes), array, index, codes, first, lanes)


@intrinsic
def look_up_fours(_: Any, array: Any, index: Any, codes: Any, first: Any, lanes: Any) -> Any:
    """From a table at `array[index]` with four values an entry, the entries `codes[first:]` as four vectors.

    An entry is one load, and four of them are transposed within 16 bytes, where shuffles are cheap.
    """
    vector: Any = vector_of(array, lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count, table = vector.lanes, pointer(context, builder, signature, values, VectorType(array.dtype, 4).llvm)
        offsets = _codes_at(context, builder, signature, values, count)
        rows = [builder.load(builder.gep(table, [builder.zext(offset, I64)]), align=1) for offset in offsets]
        while len(rows) > 4:
            joined = range(2 * rows[0].type.count)
            rows = [shuffle(builder, rows[at], joined, rows[at + 4]) for at in range(len(rows)) if not at & 4]

        def mixed(one: Any, other: Any, *places: int) -> Any:
            return shuffle(builder, one, [at + place for at in range(0, count, 4) for place in places], other)

        pairs = [[mixed(rows[at], rows[at + 1], k, count + k, k + 1, count + k + 1) for at in (0, 2)] for k in (0, 2)]
        turned = [mixed(one, other, k, k + 1, count + k, count + k + 1) for one, other in pairs for k in (0, 2)]
        return context.make_tuple(builder, signature.return_type, turned)

    return vector and (types.UniTuple(vector, 4)(array, index, codes, first, lanes), emit)


@intrinsic
def gather_words(_: Any, array: Any, index: Any, offsets: Any) -> Any:
    """For each offset, the 32 bits that start at `array[index + offset]`."""
    vector = VectorType(types.int32, offsets.lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [builder.extract_element(values[2], I32(lane)) for lane in range(vector.lanes)]
        return _values_at(builder, pointer(context, builder, signature, values), places)

    return vector(array, index, offsets), emit
