"""Local statistics of floats in a small window, summed outright as differences from its own pixel."""

from typing import Any

import numpy as np

from ....core.arrays import Array
from ...geometry import Window
from ..runtime.jit import kernel
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import all_lanes, cast, load, maximum, multiply_add, splat, store_some
from ..windows import as_padded_planes, band_count, fill_band, threads_and_bands

#: The most pixels in a window for which this is the fastest way. Each shape of window is compiled separately.
LARGEST, LARGEST_FOR_MEANS = 25, 9
_LANES = 16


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
    scratch: Array,
    failed: Array,
    mean: Array,
    variance: Array | None,
) -> None:
    """The lengths of the two tuples are compile-time constants."""
    band, width, share = scratch[part], values.shape[2], 1 / (len(down) * len(across))
    for task in claim_tasks(task_counters, 0, band_count(values, rows, band)):
        lines = fill_band(values, rows, columns, 0, step, task, band)
        doubt = splat(0, band, _LANES)
        for line in lines:
            for x in range(0, width, _LANES):
                corner = (line - lines.start) * band.shape[1] + x
                own = load(band, corner + len(down) // 2 * band.shape[1] + len(across) // 2 * step, _LANES)
                sums = squares = own - own
                for y in range(len(down)):
                    for beside in range(len(across)):
                        gap = load(band, corner + y * band.shape[1] + beside * step, _LANES) - own
                        sums, squares = sums + gap, multiply_add(gap, gap, squares)
                doubt += sums
                store_some(mean, line * width + x, cast(own + sums * share, mean), width - x)
                if variance is not None:
                    spread = maximum(squares - sums * sums * share, 0) * share
                    store_some(variance, line * width + x, cast(spread, mean), width - x)
        if not all_lanes(doubt - doubt == 0):
            failed[lines.start // values.shape[1]] = True


def direct_stats(values: Array, window: Window, mean: Array, variance: Array | None) -> Array:
    """`values` is a stack of planes, or of interleaved pixels.

    It returns which frames it failed on, for NaN or infinity.
    """
    given, step = as_padded_planes(values, window), values.shape[3] if values.ndim > 3 else 1
    parts, bands = threads_and_bands(given[0], window, values.size * window.area // 2, step, np.float64)
    bands[...], failed = 0, np.zeros(len(values), bool)
    run_tasks(
        sum_windows, parts, *given, step, (0,) * window.rows, (0,) * window.columns, bands, failed, mean, variance
    )
    return failed
