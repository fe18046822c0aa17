"""Local statistics of floats in a small window, summed outright: down each column, then across the columns."""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window
from ..runtime.jit import inline, kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import all_lanes, cast, load, maximum, multiply_add, splat, store, store_some
from ..simd.vector import Vector
from ..windows import as_padded_planes, fill_slab, slab_count, threads_and_slabs

#: The most pixels in a window for which this is the fastest way. Each shape of window is compiled separately.
LARGEST, LARGEST_FOR_MEANS = 25, 9
_LANES = 8


@inline
def _sum_and_spread(values: Array, first: int, step: int, terms: tuple[int, ...]) -> tuple[Vector, Vector]:
    """The sum of `len(terms)` values, and their variance times the square of that number.

    They are measured from the first of them, so equal values have no spread, and an offset costs no precision.
    """
    anchor = load(values, first, _LANES)
    sums = squares = splat(-0.0, values, _LANES)  # LLVM drops an addition of this zero alone
    for term in range(1, len(terms)):
        gap = load(values, first + term * step, _LANES) - anchor
        sums, squares = sums + gap, multiply_add(gap, gap, squares)
    return multiply_add(anchor, len(terms), sums), multiply_add(squares, len(terms), -0.0 - sums * sums)


@kernel
def sum_windows(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    rows: Array,
    columns: Array,
    step: int,
    down: Any,
    across: Any,
    slabs: Array,
    scratch: Array,
    failed: Array,
    mean: Array,
    variance: Array | None,
) -> None:
    """The lengths of the two tuples are compile-time constants."""
    slab, width, share = slabs[part], values.shape[2], 1 / (len(down) * len(across))
    sums, spreads = scratch[part, 0], scratch[part, 1]
    for task in claim_tasks(task_counters, part, parts, slab_count(values, rows, slab)):
        lines = fill_slab(values, rows, columns, 0, step, task, slab)
        nan_probe = splat(0, slab, _LANES)
        for line in lines:
            for x in range(0, len(columns), _LANES):
                own, spread = _sum_and_spread(slab, (line - lines.start) * slab.shape[1] + x, slab.shape[1], down)
                store(sums, x, own)
                if variance is not None:
                    store(spreads, x, spread)
            for x in range(0, width, _LANES):
                own, between = _sum_and_spread(sums, x, step, across)
                nan_probe += own
                store_some(mean, line * width + x, cast(own * share, mean), width - x)
                if variance is not None:
                    for beside in range(len(across)):
                        between = multiply_add(load(spreads, x + beside * step, _LANES), len(across), between)
                    store_some(variance, line * width + x, cast(maximum(between, 0) * (share * share), mean), width - x)
        if not all_lanes(nan_probe - nan_probe == 0):
            failed[lines.start // values.shape[1]] = True


def direct_stats(values: Array, window: Window, mean: Array, variance: Array | None) -> Array:
    """`values` is a stack of planes, or of interleaved pixels.

    It returns which frames it failed on, for NaN or infinity.
    """
    given, step = as_padded_planes(values, window), values.shape[3] if values.ndim > 3 else 1
    parts, slabs = threads_and_slabs(given[0], window, values.size * window.area // 2, step, np.float64)
    slabs[...], failed = 0, np.zeros(len(values), bool)
    scratch = np.zeros((parts, 2, slabs.shape[2]))
    run_tasks(
        sum_windows,
        parts,
        *given,
        step,
        (0,) * window.rows,
        (0,) * window.columns,
        slabs,
        scratch,
        failed,
        mean,
        variance,
    )
    return failed
