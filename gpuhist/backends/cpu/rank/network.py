"""The median of a small window, by a sorting network: minima and maxima, a register of pixels at a time."""

from collections.abc import Iterator
from typing import Any

from numba import types

from ....core.arrays import Array
from ...geometry import Window
from ..runtime.jit import kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import intrinsic, lanes_in, pick, pointer, prefetch, store_some
from ..simd.streaming import outgrows_cache, stream_some
from ..simd.vector import BYTES, VectorType
from ..windows import as_padded_planes, band_count, fill_band, threads_and_bands

#: The most pixels in a window. Each shape of window is compiled separately.
LARGEST = 49


def _exchanges(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's merge exchange (Knuth, algorithm 5.2.2M)."""
    top = 1 << (count - 1).bit_length() >> 1
    for power in reversed(range(top.bit_length())):
        bit, reach, wanted, distance = 1 << power, top, 0, 1 << power
        while distance:
            yield from ((low, low + distance) for low in range(count - distance) if low & bit == wanted)
            distance, reach, wanted = reach - bit, reach >> 1, bit


def _sorted(builder: Any, vector: VectorType, values: Any) -> list[Any]:
    held = list(values)
    for low, high in _exchanges(len(held)):
        held[low], held[high] = (pick(builder, vector, sign, held[low], held[high]) for sign in "<>")
    return held


def _middle(builder: Any, vector: VectorType, rows: list[list[Any]]) -> Any:
    """With rows and columns both sorted, the places toward two corners are too low or too high to be the middle."""
    tall, wide, count = len(rows), len(rows[0]), len(rows) * len(rows[0])
    ranks, kept, below = ((count - 1) // 2, count // 2), [], 0
    for x, column in enumerate(zip(*rows, strict=True)):
        for y, value in enumerate(_sorted(builder, vector, column)):
            if count - (tall - y) * (wide - x) < ranks[0]:
                below += 1
            elif (y + 1) * (x + 1) - 1 <= ranks[1]:
                kept.append(value)
    kept = _sorted(builder, vector, kept)
    first, second = (kept[rank - below] for rank in ranks)
    if first is second:
        return first
    if vector.kind == "f":
        half = vector.llvm([0.5] * vector.lanes)
        mean = builder.fadd(builder.fmul(first, half), builder.fmul(second, half))
        return builder.select(builder.fcmp_ordered("==", first, second), first, mean)
    return builder.sub(second, builder.lshr(builder.sub(second, first), vector.llvm([1] * vector.lanes)))


@intrinsic
def _middles(_: Any, band: Any, index: Any, stride: Any, step: Any, down: Any, across: Any, together: Any) -> Any:
    """Windows below one another share their sorted rows. LLVM removes the steps that no median depends on."""
    vector = VectorType(band.dtype, BYTES * 8 // band.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        corner, rows, found = pointer(context, builder, signature, values), [], []
        for _ in range(len(down) + len(together) - 1):
            places = (
                builder.bitcast(
                    builder.gep(corner, [builder.mul(values[3], values[3].type(x))]), vector.llvm.as_pointer()
                )
                for x in range(len(across))
            )
            rows.append(_sorted(builder, vector, [builder.load(place, align=1) for place in places]))
            found += [_middle(builder, vector, rows[-len(down) :])] if len(rows) >= len(down) else []
            corner = builder.gep(corner, [values[2]])
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(vector, len(together))(band, index, stride, step, down, across, together), emit


@kernel
def sort_windows(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    rows: Array,
    columns: Array,
    fill: float,
    step: int,
    down: Any,
    across: Any,
    together: Any,
    streams: bool,
    scratch: Array,
    out: Array,
) -> None:
    """The lengths of the three tuples are compile-time constants.

    With `streams`, the batch is too large for the cache: a thread prefetches its likely next band, and uses
    non-temporal stores.
    """
    band, width, lanes = scratch[part], values.shape[2], lanes_in(scratch, BYTES)
    for task in claim_tasks(task_counters, 0, band_count(values, rows, band)):
        lines = fill_band(values, rows, columns, fill, step, task, band)
        for line in range(lines.start, lines.stop, len(together)):
            corner = (line - lines.start) * band.shape[1]
            for x in range(0, width, lanes):
                found = _middles(band, corner + x, band.shape[1], step, down, across, together)
                for y in range(len(together)):
                    if streams and line + y < lines.stop:
                        prefetch(values, (line + parts * len(lines)) * width + len(together) * x + y * lanes)
                        stream_some(out, (line + y) * width + x, found[y], width - x)
                    elif line + y < lines.stop:
                        store_some(out, (line + y) * width + x, found[y], width - x)


def median(values: Array, window: Window, fill: float, out: Array) -> None:
    """`values` is a stack of planes, or of interleaved pixels."""
    given, step = as_padded_planes(values, window), values.shape[3] if values.ndim > 3 else 1
    parts, scratch = threads_and_bands(given[0], window, values.nbytes * window.area // 16, step)
    shape = (
        (0,) * window.rows,
        (0,) * window.columns,
        (0,) * (4 if window.area <= 9 else 2 if window.area <= 25 else 1),
    )
    run_tasks(sort_windows, parts, *given, int(fill), step, *shape, outgrows_cache(out), scratch, out)
