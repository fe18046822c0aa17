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


@intrinsic
def load_channels(_: Any, array: Any, index: Any, lanes: Any, channels: Any) -> Any:
    """Interleaved pixels as a tuple of `len(channels)` vectors."""
    vector, count = vector_of(array, lanes), len(channels)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert vector
        mixed = builder.load(
            pointer(context, builder, signature, values, VectorType(array.dtype, vector.lanes * count).llvm), align=1
        )
        parts = [shuffle(builder, mixed, range(channel, vector.lanes * count, count)) for channel in range(count)]
        return context.make_tuple(builder, signature.return_type, parts)

    return vector and (types.UniTuple(vector, count)(array, index, lanes, channels), emit)


@intrinsic
def store_channels(_: Any, array: Any, index: Any, parts: Any, channels: Any) -> Any:
    """Interleave and store the first `len(channels)` of four vectors."""
    lanes, count = parts.dtype.lanes, len(channels)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first, second, third, fourth = cgutils.unpack_tuple(builder, values[2])
        low, high = (
            shuffle(builder, first, range(2 * lanes), second),
            shuffle(builder, third, range(2 * lanes), fourth),
        )
        mixed = shuffle(
            builder, low, [channel * lanes + lane for lane in range(lanes) for channel in range(count)], high
        )
        builder.store(mixed, pointer(context, builder, signature, values, mixed.type), align=1)

    return types.void(array, index, parts, channels), emit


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
