"""Moving values between lanes: running sums, interleaved channels and transposes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .basic import I64, intrinsic, pointer, vector_of
from .vector import VectorType, shuffle


@intrinsic
def running(_: Any, vector: Any, channels: Any) -> Any:
    """A prefix sum for each of the interleaved channels, of which there are `len(channels)`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value, lanes, zero = values[0], vector.lanes, ir.Constant(vector.llvm, None)
        # One channel is summed within each 16 bytes first, where shuffles are cheap. Then each block takes the
        # sum before it.
        block, step = min(lanes, 128 // vector.dtype.bitwidth) if len(channels) == 1 else lanes, len(channels)
        while step < lanes:
            if step < block:
                places = [lane - step if lane % block >= step else lanes + lane for lane in range(lanes)]
            else:
                places = [lane // step * step - 1 if lane & step else lanes + lane for lane in range(lanes)]
            value = (builder.fadd if vector.kind == "f" else builder.add)(value, shuffle(builder, value, places, zero))
            step *= 2
        return value

    return vector(vector, channels), emit


@intrinsic
def last(_: Any, vector: Any, channels: Any) -> Any:
    """The carry for the next prefix sum: in each lane of the next vector, the last sum of that lane's channel."""
    places = [vector.lanes - len(channels) + lane % len(channels) for lane in range(vector.lanes)]
    return vector(vector, channels), lambda _, builder, __, values: shuffle(builder, values[0], places)


def _parted(builder: Any, mixed: Any, count: int) -> list[Any]:
    return [shuffle(builder, mixed, range(channel, mixed.type.count, count)) for channel in range(count)]


@intrinsic
def pair_sums(_: Any, vector: Any) -> Any:
    """The sum of each pair of neighbouring floats."""
    result = VectorType(vector.dtype, vector.lanes // 2)
    return result(vector), lambda _, builder, __, values: builder.fadd(*_parted(builder, values[0], 2))


def _mixed(builder: Any, parts: list[Any], count: int) -> Any:
    lanes = parts[0].type.count
    low, high = (shuffle(builder, parts[at], range(2 * lanes), parts[at + 1]) for at in (0, 2))
    return shuffle(builder, low, [channel * lanes + lane for lane in range(lanes) for channel in range(count)], high)


@intrinsic
def load_channels(_: Any, array: Any, index: Any, lanes: Any, channels: Any) -> Any:
    """Interleaved pixels as a tuple of `len(channels)` vectors."""
    vector, count = vector_of(array, lanes), len(channels)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert vector
        mixed = builder.load(
            pointer(context, builder, signature, values, VectorType(array.dtype, vector.lanes * count).llvm), align=1
        )
        return context.make_tuple(builder, signature.return_type, _parted(builder, mixed, count))

    return vector and (types.UniTuple(vector, count)(array, index, lanes, channels), emit)


@intrinsic
def store_channels(_: Any, array: Any, index: Any, parts: Any, channels: Any) -> Any:
    """Interleave and store the first `len(channels)` of four vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        mixed = _mixed(builder, cgutils.unpack_tuple(builder, values[2]), len(channels))
        builder.store(mixed, pointer(context, builder, signature, values, mixed.type), align=1)

    return types.void(array, index, parts, channels), emit


def _places(context: Any, builder: Any, signature: Any, values: Any, lanes: int) -> list[Any]:
    """For an intrinsic of (array, first, index, _, layout): one pointer if it is interleaved, else one a channel."""
    (array, *_, layout), (_, first, index, _, given) = signature.args, values
    count, apart = len(layout[0]), builder.extract_value(given, 1)

    def at(offset: Any, length: int) -> Any:
        return pointer(
            context, builder, types.void(array, types.intp), (values[0], offset), VectorType(array.dtype, length).llvm
        )

    if isinstance(layout[1], types.NoneType):
        return [at(builder.mul(builder.add(first, index), I64(count)), count * lanes)]
    start = builder.add(builder.mul(first, I64(count)), index)
    return [at(builder.add(start, builder.mul(apart, I64(channel))), lanes) for channel in range(count)]


@intrinsic
def load_pixels(_: Any, array: Any, first: Any, index: Any, lanes: Any, layout: Any) -> Any:
    """A vector for each channel, from pixel `index` of the frame that has `first` pixels before it.

    `layout` is a pair: a tuple with an entry for each channel, and the size of a plane, or None if they are
    interleaved.
    """
    vector, count = vector_of(array, lanes), len(layout[0])

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert vector
        parts = [builder.load(place, align=1) for place in _places(context, builder, signature, values, vector.lanes)]
        parts = parts if len(parts) == count else _parted(builder, parts[0], count)
        return context.make_tuple(builder, signature.return_type, parts)

    return vector and (types.UniTuple(vector, count)(array, types.intp, types.intp, lanes, layout), emit)


@intrinsic
def store_pixels(_: Any, array: Any, first: Any, index: Any, parts: Any, layout: Any) -> Any:
    """The inverse of `load_pixels`. `parts` are four vectors, of which the last is not stored unless there is alpha."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = _places(context, builder, signature, values, parts.dtype.lanes)
        given = cgutils.unpack_tuple(builder, values[3])
        for value, place in zip(
            given if len(places) > 1 else [_mixed(builder, given, len(layout[0]))], places, strict=False
        ):
            builder.store(value, place, align=1)

    return types.void(array, types.intp, types.intp, parts, layout), emit


@intrinsic
def transpose(_: Any, source: Any, start: Any, target: Any, place: Any, stride: Any, lanes: Any) -> Any:
    """Transpose a square of `lanes` vectors that lie `stride` apart, in both arrays."""
    vector: Any = vector_of(source, lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        count, kinds = vector.lanes, types.void(source, types.intp)

        def row(array: Any, first: Any, index: int) -> Any:
            at = builder.add(first, builder.mul(values[4], I64(index)))
            return pointer(context, builder, kinds, (array, at), vector.llvm)

        rows = [builder.load(row(values[0], values[1], index), align=1) for index in range(count)]
        for bit in (1 << power for power in range(count.bit_length() - 1)):  # swap this bit of row and lane
            rows = [
                shuffle(
                    builder,
                    rows[index & ~bit],
                    [lane & ~bit | index & bit | count * bool(lane & bit) for lane in range(count)],
                    rows[index | bit],
                )
                for index in range(count)
            ]
        for index, transposed in enumerate(rows):
            builder.store(transposed, row(values[2], values[3], index), align=1)

    return vector and (types.void(source, types.intp, source, types.intp, types.intp, lanes), emit)
