"""The median of a small window, by a sorting network: minima and maxima, a register of pixels at a time."""

import functools
from collections.abc import Callable
from typing import Any

from numba import types

from ....base.arrays import Array
from ...geometry import Window
from ..runtime.jit import kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import I64, intrinsic, lanes_in, pick, pointer, prefetch, store_some
from ..simd.streaming import outgrows_cache, stream_some
from ..simd.vector import BYTES, VectorType
from ..windows import as_padded_planes, fill_slab, slab_count, threads_and_slabs

#: The most pixels in a window. Each shape of window is compiled separately.
_LARGEST = 49


class _Network:
    """Emits minima and maxima. LLVM removes those that no median depends on."""

    def __init__(self, builder: Any, vector: VectorType, load_row: Callable[[int], list[Any]]) -> None:
        self._builder, self._vector, self._load_row = builder, vector, load_row
        self._runs: dict[tuple[int, int], list[Any]] = {}

    def _pick(self, sign: str, first: Any, second: Any) -> Any:
        return pick(self._builder, self._vector, sign, first, second)

    def _merged(self, first: list[Any], second: list[Any]) -> list[Any]:
        """Batcher's odd-even merge of two sorted lists."""
        if not first or not second:
            return first + second
        if len(first) == len(second) == 1:
            return [self._pick(sign, first[0], second[0]) for sign in "<>"]
        even, odd = self._merged(first[::2], second[::2]), self._merged(first[1::2], second[1::2])
        pairs = [self._pick(sign, *pair) for pair in zip(odd, even[1:], strict=False) for sign in "<>"]
        return even[:1] + pairs + odd[len(even) - 1 :] + even[len(odd) + 1 :]

    def _sorted(self, values: list[Any]) -> list[Any]:
        half = len(values) // 2
        return self._merged(self._sorted(values[:half]), self._sorted(values[half:])) if half else values

    def rows(self, top: int, count: int) -> list[Any]:
        """The values of some rows, sorted. Longer runs are made of pairs of rows, which windows share."""
        if (top, count) not in self._runs:
            if count < 2:
                self._runs[top, count] = self._sorted(self._load_row(top)) if count else []
            else:
                half = 1 if count == 2 else (count + 2) // 4 * 2
                self._runs[top, count] = self._merged(self.rows(top, half), self.rows(top + half, count - half))
        return self._runs[top, count]

    def _at_rank(self, first: list[Any], second: list[Any], rank: int) -> Any:
        """The value of this rank in two sorted lists: the least maximum, over all ways to take rank + 1 values from
        their fronts.
        """
        found = []
        for taken in range(max(0, rank + 1 - len(second)), min(len(first), rank + 1) + 1):
            lasts = first[:taken][-1:] + second[: rank + 1 - taken][-1:]
            found.append(self._pick(">", *lasts) if len(lasts) == 2 else lasts[0])
        return functools.reduce(functools.partial(self._pick, "<"), found)

    def median(self, top: int, tall: int) -> Any:
        """An even window and the one below it share all but one row."""
        shared, own = self.rows(top | 1, tall - 1), self.rows(top + (tall - 1) * (top & 1), 1)
        builder, vector, count = self._builder, self._vector, len(shared) + len(own)
        second = self._at_rank(shared, own, count // 2)
        if count % 2:
            return second
        first = self._at_rank(shared, own, count // 2 - 1)
        if vector.kind == "f":
            half = vector.llvm([0.5] * vector.lanes)
            mean = builder.fadd(builder.fmul(first, half), builder.fmul(second, half))
            return builder.select(builder.fcmp_ordered("==", first, second), first, mean)
        return builder.sub(second, builder.lshr(builder.sub(second, first), vector.llvm([1] * vector.lanes)))


@intrinsic
def _middles(_: Any, slab: Any, index: Any, stride: Any, step: Any, down: Any, across: Any, together: Any) -> Any:
    """The medians of windows below one another."""
    vector = VectorType(slab.dtype, BYTES * 8 // slab.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        corner = pointer(context, builder, signature, values)

        def load_row(y: int) -> list[Any]:
            row = builder.gep(corner, [builder.mul(values[2], I64(y))])
            places = (builder.gep(row, [builder.mul(values[3], I64(x))]) for x in range(len(across)))
            return [builder.load(builder.bitcast(place, vector.llvm.as_pointer()), align=1) for place in places]

        network = _Network(builder, vector, load_row)
        found = [network.median(top, len(down)) for top in range(len(together))]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(vector, len(together))(slab, index, types.intp, types.intp, down, across, together), emit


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

    With `streams`, the batch is too large for the cache: a thread prefetches its likely next slab, and uses
    non-temporal stores.
    """
    slab, width, lanes = scratch[part], values.shape[2], lanes_in(scratch, BYTES)
    for task in claim_tasks(task_counters, part, parts, slab_count(values, rows, slab)):
        lines = fill_slab(values, rows, columns, fill, step, task, slab)
        for line in range(lines.start, lines.stop, len(together)):
            corner = (line - lines.start) * slab.shape[1]
            for x in range(0, width, lanes):
                found = _middles(slab, corner + x, slab.shape[1], step, down, across, together)
                for y in range(len(together)):
                    if streams and line + y < lines.stop:
                        prefetch(values, (line + len(lines)) * width + len(together) * x + y * lanes)
                        stream_some(out, (line + y) * width + x, found[y], width - x)
                    elif line + y < lines.stop:
                        store_some(out, (line + y) * width + x, found[y], width - x)


def takes(window: Window) -> bool:
    return not window.footprint and window.rows * window.columns <= _LARGEST


def median(values: Array, window: Window, fill: float, out: Array) -> None:
    """`values` is a stack of planes, or of interleaved pixels."""
    (down, across, _, _), step = window, values.shape[3] if values.ndim > 3 else 1
    given, shape = (
        as_padded_planes(values, window),
        ((0,) * down, (0,) * across, (0,) * (4 if down * across <= 25 else 2)),
    )
    parts, scratch = threads_and_slabs(given[0], window, values.nbytes * down * across // 16, step)
    run_tasks(sort_windows, parts, *given, int(fill), step, *shape, outgrows_cache(out), scratch, out)
