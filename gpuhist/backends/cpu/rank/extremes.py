"""The least or the largest value of each window, by the passes of `passes_for_extreme` over a slab."""

from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ...geometry import Window, passes_for_extreme
from ..runtime.jit import inline, kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import lanes_in, load, load_some, maximum, minimum, peek, store, store_some, where
from ..simd.vector import BYTES, Vector
from ..windows import as_padded_planes, fill_slab, slab_count, threads_and_slabs

_SPAN = 2 * BYTES


@inline
def _pick(held: Vector, other: Vector, largest: bool) -> Vector:
    """NaN loses."""
    return where(held == held, maximum(other, held) if largest else minimum(other, held), other)


@inline
def _of_three(slab: Array, at: int, offsets: tuple[int, int, int], largest: bool) -> Vector:
    lanes = lanes_in(slab, _SPAN)
    first = _pick(load(slab, at + offsets[0], lanes), load(slab, at + offsets[1], lanes), largest)
    return _pick(first, load(slab, at + offsets[2], lanes), largest)


@kernel
def pick_windows(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    rows: Array,
    columns: Array,
    fill: int,
    step: int,
    passes: Array,
    largest: bool,
    scratch: Array,
    out: Array,
) -> None:
    """A pass is a row: whether it replaces the slab, and three offsets."""
    slab, (_, height, width), lanes = scratch[part], values.shape, lanes_in(scratch, _SPAN)
    for task in claim_tasks(task_counters, 0, slab_count(values, rows, slab)):
        lines, is_first = fill_slab(values, rows, columns, fill, step, task, slab), True
        for index in range(0, passes.size, 4):
            offsets = peek(passes, index + 1), peek(passes, index + 2), peek(passes, index + 3)
            if peek(passes, index):
                for at in range(0, (len(lines) + len(rows) - height) * slab.shape[1] - offsets[2], lanes):
                    store(slab, at, _of_three(slab, at, offsets, largest))
                continue
            for y, line in enumerate(lines):
                for x in range(0, width, lanes):
                    found, at = _of_three(slab, y * slab.shape[1] + x, offsets, largest), line * width + x
                    if not is_first:
                        found = _pick(found, load_some(out, at, lanes, width - x), largest)
                    own = load_some(values, at, lanes, width - x)
                    store_some(out, at, where(own == own, found, own), width - x)
            is_first = False


@lru_cache(maxsize=16)
def _passes(window: Window, stride: int, step: int) -> Array:
    rows = []
    for widens, offsets in passes_for_extreme(window):
        flat = [y * stride + x * step for y, x in offsets]
        rows += [[widens, *(flat[at : at + 3] + flat[-1:] * 2)[:3]] for at in range(0, len(flat), 3)]
    return np.array(rows, np.int64)


def pick(values: Array, window: Window, largest: bool, fill: float, out: Array) -> None:
    """`values` is a stack of planes, or of interleaved pixels."""
    given, step = as_padded_planes(values, window), values.shape[3] if values.ndim > 3 else 1
    parts, scratch = threads_and_slabs(given[0], window, values.nbytes, step)
    run_tasks(
        pick_windows, parts, *given, int(fill), step, _passes(window, scratch.shape[2], step), largest, scratch, out
    )
