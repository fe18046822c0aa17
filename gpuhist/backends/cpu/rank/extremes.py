"""The least or the largest value of each window, by the passes of `passes_for_extreme`.

Each new row goes through all passes at once. A pass keeps only as many of its last rows as later ones read, in a ring.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ....base.arrays import Array
from ...geometry import Window, passes_for_extreme
from ...memory import aligned
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, thread_range
from ..simd.basic import lanes_in, load, load_some, maximum, minimum, peek, poke, splat, store, store_some, where
from ..simd.vector import BYTES, Vector
from ..windows import as_padded_planes, fill_line

_SPAN = 4 * BYTES


@inline
def _pick(found: Vector, rings: Array, at: int, largest: Any) -> Vector:
    """NaN loses."""
    return minimum(load(rings, at, found), found) if largest is None else maximum(load(rings, at, found), found)


@inline
def _of_four(found: Vector, rings: Array, x: int, at: tuple[int, int, int, int], largest: Any) -> Vector:
    found = _pick(_pick(found, rings, at[0] + x, largest), rings, at[1] + x, largest)
    return _pick(_pick(found, rings, at[2] + x, largest), rings, at[3] + x, largest)


@inline
def _four(places: Array, first: int) -> tuple[int, int, int, int]:
    return peek(places, first), peek(places, first + 1), peek(places, first + 2), peek(places, first + 3)


@kernel
def pick_windows(
    part: int,
    parts: int,
    values: Array,
    rows: Array,
    columns: Array,
    fill: int,
    step: int,
    taps: Array,
    final: int,
    largest: bool | None,
    worst: float,
    scratch: Array,
    own_places: Array,
    out: Array,
) -> None:
    """`taps` and `final` are those of `_plan`. `largest` is None for the least, so that each has its own loops."""
    (planes, height, width), rings, places = values.shape, scratch[part], own_places[part]
    lines, lanes, margin = thread_range(part, parts, planes * height), lanes_in(scratch, _SPAN), len(rows) - height
    stride, none = taps[0, 2], splat(worst, rings, lanes)
    for tap in range(len(taps)):
        poke(places, tap, taps[tap, 0])
    for plane in range(lines.start // height, (lines.stop + height - 1) // height):
        top, bottom = max(lines.start - plane * height, 0), min(lines.stop - plane * height, height)
        for y in range(top - margin, bottom):
            fill_line(values[plane], rows[y + margin], columns, fill, step, rings[places[0] :])
            for first in range(1, final, 5):
                reads, writes = _four(places, first), peek(places, first + 4)
                for x in range(0, len(columns), lanes):
                    store(rings, writes + x, _of_four(none, rings, x, reads, largest))
            reads = _four(places, final)
            for x in range(0, width if y >= top else 0, lanes):
                found, at = _of_four(none, rings, x, reads, largest), (plane * height + y) * width + x
                for first in range(final + 4, len(taps), 4):
                    found = _of_four(found, rings, x, _four(places, first), largest)
                own = load_some(values, at, lanes, width - x)
                store_some(out, at, where(own == own, found, own), width - x)
            for tap in range(len(taps)):
                place = peek(places, tap) + stride
                poke(places, tap, place if place < peek(taps, 4 * tap + 1) else place - peek(taps, 4 * tap + 3))


@lru_cache(maxsize=16)
def _plan(window: Window, stride: int, step: int) -> tuple[Array, int]:
    """The taps, each of which reads or writes a ring; and where those of the final pass begin.

    A tap has its first place, its ring's end, the stride, and its ring's size. The very first writes the padded row.
    Each pass but the final one has four that read, and one that writes.
    """
    # Until they are laid out, a tap is its ring, how many rows back it lies, and its column.
    taps, final, ring, lag = [(0, 0, 0)], [], 0, 0
    for widens, offsets in passes_for_extreme(window):
        if widens:
            reach = max(y for y, _ in offsets)
            taps += [*((ring, reach - y, x) for y, x in (offsets * 2)[:4]), (ring + 1, 0, 0)]
            ring, lag = ring + 1, lag + reach
        else:
            final += [(ring, window.rows - 1 - lag - y, x) for y, x in offsets]
    rings, ages, columns = np.transpose(taps + final + final[-1:] * (-len(final) % 4))
    depths = np.array([1 + ages[rings == each].max() for each in range(ring + 1)])
    ends, sizes = stride * depths.cumsum()[rings], stride * depths[rings]
    places = ends - sizes + -ages * stride % sizes + columns * step
    return np.stack([places, ends, np.full_like(ends, stride), sizes], axis=1), len(taps)


def pick(values: Array, window: Window, largest: bool, fill: float, out: Array) -> None:
    """`values` is a stack of planes, or of interleaved pixels. With floats, the window must hold its centre."""
    given, step = as_padded_planes(values, window), values.shape[3] if values.ndim > 3 else 1
    stride, parts = (len(given[2]) + step * window.columns + _SPAN) // 64 * 64 + 64, parts_for(values.nbytes)
    (taps, final), is_float = _plan(window, stride, step), values.dtype.kind == "f"
    worst = (-np.inf if largest else np.inf) if is_float else 0 if largest else -1
    scratch = aligned((parts, taps[-1, 1]), values.dtype), np.empty((parts, len(taps) + 16), np.int64)
    run_parts(pick_windows, parts, *given, int(fill), step, taps, final, largest or None, worst, *scratch, out)
