"""Loading, storing, converting and reducing vectors. An index counts elements of a contiguous array, unchecked.

`lanes` is a constant, or a vector with as many.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic

from .vector import VectorType, broadcast, call, common, compare, shuffle

I32, I64 = ir.IntType(32), ir.IntType(64)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Define a Numba intrinsic from `function(typing context, *types) -> (signature, emitter)`."""
    return numba_intrinsic(prefer_literal=True)(function)


def vector_of(dtype: Any, lanes: Any) -> VectorType | None:
    count = getattr(lanes, "lanes", None) or getattr(lanes, "literal_value", None)
    return VectorType(dtype.dtype, count) if count else None


def pointer(context: Any, builder: Any, signature: Any, values: Any, to: Any = None) -> Any:
    """The address of `array[index]`, for an intrinsic whose first two arguments those are."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    place = builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])
    return place if to is None else builder.bitcast(place, to.as_pointer())


@intrinsic
def lanes_in(_: Any, array: Any, size: Any) -> Any:
    """How many of the array's elements fit in `size` bytes, as a constant."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    count = size.literal_value * 8 // array.dtype.bitwidth
    return types.literal(count)(array, size), lambda *_: I64(count)


@intrinsic
def peek(_: Any, array: Any, index: Any) -> Any:
    """Read one element by its flat index, without Numba's handling of strides and negative indices."""
    return array.dtype(array, index), lambda context, builder, *rest: builder.load(pointer(context, builder, *rest))


@intrinsic
def peek_word(_: Any, array: Any, index: Any) -> Any:
    """The 32 bits that start at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, signature, values, I32), align=1)

    return types.uint32(array, index), emit


@intrinsic
def poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one element by its flat index, cast to the array's type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(
            context.cast(builder, values[2], value, array.dtype), pointer(context, builder, signature, values)
        )

    return types.void(array, index, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Prefetch a cache line. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = pointer(context, builder, signature, values, ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), place, I32(0), I32(2), I32(1))

    return types.void(array, index), emit


@intrinsic
def splat(_: Any, value: Any, dtype: Any, lanes: Any) -> Any:
    """The value in every lane. `dtype` is a type, or an array or vector of that type."""
    vector = vector_of(dtype, lanes)
    return vector and (vector(value, dtype, lanes), lambda c, b, _, values: broadcast(c, b, values[0], value, vector))


@intrinsic
def load(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    vector = vector_of(array, lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(pointer(context, builder, signature, values, signature.return_type.llvm), align=1)

    return vector and (vector(array, index, lanes), emit)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], pointer(context, builder, signature, values, vector.llvm), align=1)

    return (types.void(array, index, vector), emit) if vector.dtype == array.dtype else None


def _whole_or_part(builder: Any, vector: Any, count: Any, whole: Any, part: Any) -> None:
    with builder.if_else(builder.icmp_signed(">=", count, I64(vector.lanes)), likely=True) as (yes, no):
        with yes:
            whole()
        with no:
            part(builder.mul(count, I64(vector.dtype.bitwidth // 8)))


@intrinsic
def load_some(_: Any, array: Any, index: Any, lanes: Any, count: Any) -> Any:
    """Like `load`, but it reads at most `count` elements. Further lanes are 0."""
    vector: Any = vector_of(array, lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = pointer(context, builder, signature, values, vector.llvm)
        result, spare = (cgutils.alloca_once(builder, vector.llvm) for _ in range(2))

        def part(size: Any) -> None:
            builder.store(ir.Constant(vector.llvm, None), spare)
            cgutils.raw_memcpy(builder, spare, source, size, 1)
            builder.store(builder.load(spare), result)

        _whole_or_part(builder, vector, values[3], lambda: builder.store(builder.load(source, align=1), result), part)
        return builder.load(result)

    return vector and (vector(array, index, lanes, types.intp), emit)


def emit_store_some(context: Any, builder: Any, signature: Any, values: Any) -> None:
    vector = signature.args[2]
    target, spare = pointer(context, builder, signature, values, vector.llvm), cgutils.alloca_once(builder, vector.llvm)

    def part(size: Any) -> None:
        builder.store(values[2], spare)
        cgutils.raw_memcpy(builder, target, spare, size, 1)

    _whole_or_part(builder, vector, values[3], lambda: builder.store(values[2], target, align=1), part)


@intrinsic
def store_some(_: Any, array: Any, index: Any, vector: Any, count: Any) -> Any:
    """Like `store`, but it writes at most `count` elements."""
    return (types.void(array, index, vector, types.intp), emit_store_some) if vector.dtype == array.dtype else None


@intrinsic
def cast(_: Any, vector: Any, dtype: Any) -> Any:
    """Each lane in another type. Floats are truncated toward 0, and must fit an int32."""
    result = VectorType(dtype.dtype, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, kind = values[0], vector.kind
        if vector == result:
            return value
        if kind == "f" and result.kind == "f":
            grows = result.dtype.bitwidth > vector.dtype.bitwidth
            return (builder.fpext if grows else builder.fptrunc)(value, result.llvm)
        if result.kind == "f":
            return (builder.sitofp if kind == "s" else builder.uitofp)(value, result.llvm)
        if kind == "f":
            value, kind = builder.fptosi(value, ir.VectorType(I32, vector.lanes)), "s"
        if result.dtype.bitwidth < value.type.element.width:
            return builder.trunc(value, result.llvm)
        return (builder.sext if kind == "s" else builder.zext)(value, result.llvm)

    return result(vector, dtype), emit


@intrinsic
def bits_as(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits, read as lanes of another type."""
    result = VectorType(dtype.dtype, vector.lanes * vector.dtype.bitwidth // dtype.dtype.bitwidth)
    return result(vector, dtype), lambda _, builder, __, values: builder.bitcast(values[0], result.llvm)


@intrinsic
def doubled(_: Any, vector: Any) -> Any:
    """The same bits, read as unsigned lanes of twice the size."""
    result = VectorType(types.Integer.from_bitwidth(2 * vector.dtype.bitwidth, signed=False), vector.lanes // 2)
    return result(vector), lambda _, builder, __, values: builder.bitcast(values[0], result.llvm)


def _lanewise(emit: Callable[..., Any], *given: Any) -> Any:
    vector = common(*given)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert vector
        return emit(
            builder, vector, *(broadcast(context, builder, *pair, vector) for pair in zip(values, given, strict=True))
        )

    return vector and (vector(*given), lower)


def pick(builder: Any, vector: VectorType, sign: str, first: Any, second: Any) -> Any:
    return builder.select(compare(builder, vector, sign, first, second), first, second)


@intrinsic
def minimum(_: Any, first: Any, second: Any) -> Any:
    """The smaller in each lane; the second where either is NaN."""
    return _lanewise(lambda builder, vector, *values: pick(builder, vector, "<", *values), first, second)


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    """The larger in each lane; the second where either is NaN."""
    return _lanewise(lambda builder, vector, *values: pick(builder, vector, ">", *values), first, second)


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first * second + third, rounded once or twice: not for results that must agree between backends."""
    return _lanewise(
        lambda b, vector, *values: call(b, f"llvm.fmuladd.{vector.suffix}", vector.llvm, *values), first, second, third
    )


@intrinsic
def fused(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first * second + third, rounded once. It is slow unless the CPU has the instruction."""
    return _lanewise(
        lambda b, vector, *values: call(b, f"llvm.fma.{vector.suffix}", vector.llvm, *values), first, second, third
    )


@intrinsic
def pair_products(_: Any, first: Any, second: Any) -> Any:
    """Each 32-bit lane as two int16: the sum of the two products. x86 has one instruction for it."""
    halves, wide = VectorType(types.int16, 2 * first.lanes).llvm, VectorType(types.int32, 2 * first.lanes).llvm

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        products = builder.mul(*(builder.sext(builder.bitcast(value, halves), wide) for value in values))
        return builder.add(*(shuffle(builder, products, range(odd, wide.count, 2)) for odd in (0, 1)))

    return (first(first, second), emit) if first == second and first.dtype == types.int32 else None


@intrinsic
def root(_: Any, vector: Any) -> Any:
    name = f"llvm.sqrt.{vector.suffix}"
    return vector(vector), lambda _, builder, __, values: call(builder, name, vector.llvm, *values)


@intrinsic
def where(_: Any, flags: Any, first: Any, second: Any) -> Any:
    vector: Any = common(first, second)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0], *(broadcast(context, builder, values[n], signature.args[n], vector) for n in (1, 2))
        )

    return vector and (vector(flags, first, second), emit)


@intrinsic
def all_lanes(_: Any, flags: Any) -> Any:
    return types.boolean(flags), lambda _, b, __, values: call(
        b, f"llvm.vector.reduce.and.{flags.suffix}", ir.IntType(1), *values
    )


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of integer lanes, in their own type."""
    name = f"llvm.vector.reduce.add.{vector.suffix}"
    return vector.dtype(vector), lambda _, builder, __, values: call(builder, name, vector.llvm.element, *values)
