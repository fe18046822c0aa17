"""The median of a small window, by a sorting network: minima and maxima, a register of pixels at a time."""

from collections.abc import Iterator
from typing import Any

from ...arrays import Array
from ..geometry import Window
from ..threads import parts_for, run_parts
from .bands import band_count, band_scratch, fill_band
from .jit import frozen, kernel, share
from .simd import fitting, intrinsic, pick, pointer, store_some
from .vector import BYTES, Vector

#: The most pixels in a window. Each shape of window is compiled apart.
LARGEST = 49


def _exchanges(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge exchange (Knuth, algorithm 5.2.2M)."""
    top = 1 << (count - 1).bit_length() >> 1
    for power in reversed(range(top.bit_length())):
        bit, reach, wanted, distance = 1 << power, top, 0, 1 << power
        while distance:
            yield from ((low, low + distance) for low in range(count - distance) if low & bit == wanted)
            distance, reach, wanted = reach - bit, reach >> 1, bit


@intrinsic
def _middle(_: Any, band: Any, index: Any, stride: Any, down: Any, across: Any) -> Any:
    """Sort the whole window; LLVM drops each step that the middle does not depend on."""
    vector = Vector(band.dtype, BYTES * 8 // band.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        corner, row = pointer(context, builder, signature, values), values[2]
        places = [
            builder.add(builder.mul(row, row.type(y)), row.type(x))
            for y in range(len(down))
            for x in range(len(across))
        ]
        held = [
            builder.load(builder.bitcast(builder.gep(corner, [at]), vector.llvm.as_pointer()), align=1)
            for at in places
        ]
        for low, high in _exchanges(len(held)):
            held[low], held[high] = (pick(builder, vector, sign, held[low], held[high]) for sign in "<>")
        first, second = held[(len(held) - 1) // 2], held[len(held) // 2]
        if first is second:
            return first
        if vector.kind == "f":
            half = vector.llvm([0.5] * vector.lanes)
            mean = builder.fadd(builder.fmul(first, half), builder.fmul(second, half))
            return builder.select(builder.fcmp_ordered("==", first, second), first, mean)
        return builder.sub(second, builder.lshr(builder.sub(second, first), vector.llvm([1] * vector.lanes)))

    return vector(band, index, stride, down, across), emit


@kernel
def sort_windows(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    fill: float,
    down: Any,
    across: Any,
    scratch: Array,
    out: Array,
) -> None:
    band, width = scratch[part], values.shape[2]
    for task in share(part, parts, band_count(values, rows, band)):
        for y, line in enumerate(fill_band(values, rows, columns, fill, task, band)):
            for x in range(0, width, fitting(band, BYTES)):
                store_some(
                    out,
                    line * width + x,
                    _middle(band, y * band.shape[1] + x, band.shape[1], down, across),
                    width - x,
                )


def median(values: Array, window: Window, fill: float, out: Array) -> None:
    parts = parts_for(values.nbytes * window.area // 16)
    shape, scratch = (
        ((0,) * window.rows, (0,) * window.columns),
        band_scratch(parts, values.shape, window, values.dtype),
    )
    run_parts(
        sort_windows,
        parts,
        frozen(values),
        *window.indices(*values.shape[1:]),
        int(fill),
        *shape,
        scratch,
        out,
    )
