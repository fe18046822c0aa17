"""Target histograms and tables, from columns of numbers."""

import math
import re
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array
from .numbers import Columns

_LEVELS = r"\b(level|value|bin|gr[ae]y|intensity)"
_COUNTS = r"\b(count|weight|freq|pixels|probab|share)"


def target_of(columns: Columns) -> Callable[[Array], Array]:
    """A density for `specify`. The file's own scale is stretched to the image's, so one file serves any depth.

    That scale is one level a row for plain weights. With a column of levels it is the next power of two, and at
    least 256 unless the rows are all of a smaller one. R and MATLAB count levels from 1, and people end them at 256.
    """
    levels, weights, binned = _chosen(columns)
    if weights.min() < 0 or not weights.any() or len(weights) < 2:
        raise ValueError("it needs two or more weights, none negative and not all 0")
    if levels is None:
        starts, width, size = np.arange(len(weights)), 1, len(weights)
    else:
        order = levels.argsort()
        starts, weights = levels[order], weights[order]
        if (gap := np.diff(starts).min()) == 0:
            raise ValueError(f"level {starts[np.diff(starts).argmin()]:g} comes twice; give each level one row")
        if len(starts) >= 256 and _is_power_of_two(len(starts)) and np.array_equal(starts - 1, np.arange(len(starts))):
            starts = starts - 1
        if starts[0] < 0 or starts[-1] > 65536:
            raise ValueError(f"its levels run from {starts[0]:g} to {starts[-1]:g}; keep them within 0..65535")
        whole = bool((starts % 1 == 0).all())
        width, size = gap if binned or not whole else 1, 1 << int(starts[-1]).bit_length()
        if not whole and starts[-1] <= 1:
            size = max(1, starts[-1] + width)
        elif starts[-1] >= 256 and _is_power_of_two(starts[-1]):  # it stands for white, or is the last bin's end
            size = starts[-1] + (width if weights[-1] else 0)
        elif len(starts) != size:
            size = max(size, 256)
    running = np.concatenate([[0], weights.cumsum()])
    edges = np.stack([starts, starts + width], axis=1).ravel()
    shares = np.stack([running[:-1], running[1:]], axis=1).ravel()

    def density(places: Array) -> Array:
        return np.diff(np.interp(np.arange(len(places) + 1) * size / len(places), edges, shares)).clip(0)

    return density


def _is_power_of_two(number: float) -> bool:
    return math.frexp(number)[0] == 0.5


def table_of(columns: Columns) -> Array:
    levels, entries, _ = _chosen(columns)
    if levels is None and (columns.others or columns.has_empty) and entries[0] == 1 and (np.diff(entries) == 1).all():
        raise ValueError("its only numbers are the levels, and its other column has none; fill in the new levels")
    in_order = levels is None or (levels[0] in (0, 1) and (np.diff(levels) == 1).all())
    if (entries % 1).any() or not in_order:
        raise ValueError("a table needs one whole number for each level, in order from 0")
    return entries.astype(np.int64)


def _chosen(columns: Columns) -> tuple[Array | None, Array, bool]:
    """Pick the column of levels, if any, and that of weights.

    Also say whether the levels are the starts of wider bins.
    """
    names, values = columns.names, np.array(columns.values)
    counts = [index for index, name in enumerate(names) if re.search(_COUNTS, name)]
    levels = [index for index, name in enumerate(names) if re.search(_LEVELS, name) and index not in counts]
    if len(values) == 1:
        lacks_counts = any(re.search(_COUNTS, name) for name in columns.others) and not counts
        if lacks_counts or (
            (levels or columns.others or columns.has_empty) and np.array_equal(values[0], np.arange(values.size))
        ):
            raise ValueError(f"its only numbers are the levels, under {names[0]!r}; add a column of counts")
        has_pandas_header = values[0, 0] == 0 and values.size > 256 and _is_power_of_two(values.size - 1)
        return None, values[0, int(has_pandas_header) :], False
    if len(values) == 2 and not names[0] and names[1] and np.array_equal(values[0], np.arange(values.shape[1]) + 1):
        return None, values[1], False  # R's row names
    if len(counts) == len(levels) == 1:
        return values[levels[0]], values[counts[0]], "bin" in names[levels[0]]
    if len(values) == 2:
        values = values[::-1] if names[1] in ("level", "input") and not names[0].startswith("in") else values
        steps = np.diff(values[0])
        if not ((steps >= 0).all() or (steps <= 0).all()):
            raise ValueError(
                "its first column is not in order, so it may not be levels; "
                "head the columns 'level' and 'count', or write decimals with a point"
            )
        return values[0], values[1], False
    raise ValueError(f"it has {len(values)} columns; keep one of weights, or head two of them 'level' and 'count'")
