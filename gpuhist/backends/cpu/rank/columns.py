"""Ranks of 256 levels in a large window, at a cost that hardly grows with it (after Perreault and Hébert, 2007).

Each column keeps a histogram of the window's rows, as one vector of 256 lanes. The window's own is the running
sum of those along the row. Without a clip limit they are cumulative, so a rank is one lane. The frame is walked
in strips whose columns fit the cache.
"""

from typing import Any

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each, rows_of
from ...geometry import Window
from ...threads import parts_for, run_parts
from ..runtime.jit import inline, kernel, read_only, signed, thread_range
from ..simd.basic import cast, load, minimum, peek, poke, splat, store, total
from ..simd.vector import Vector

_STRIP = 480


@inline
def _key(plane: Array, row: int, column: int, fill: int) -> int:
    return signed(peek(plane, row * plane.shape[1] + column)) if row >= 0 and column >= 0 else fill


@inline
def _mark(marks: Array, key: int) -> Vector:
    """What one pixel adds: 1 in every bin from its key on if the histogram is cumulative, else 1 in its own bin."""
    return load(marks, 256 - key, 256)


@inline
def _moved(
    plane: Array, entering: int, leaving: int, column: int, fill: int, marks: Array, held: Array, x: int
) -> Vector:
    counts = load(held, x * 256, 256) + _mark(marks, _key(plane, entering, column, fill))
    counts -= _mark(marks, _key(plane, leaving, column, fill))
    store(held, x * 256, counts)
    return counts


@inline
def clipped_level(spare: Array, steps: Array, code: int, top: int, clip: float) -> int:
    bins, counts = min(top + 1, 256), load(spare, 0, 256)
    own, past = divmod(code * (bins - 1), top)
    count = max(signed(total(counts)), 1)
    limit = min(max(int(clip * count / bins), 1), count)
    held = minimum(counts, limit)
    excess, below = count - signed(total(held)), signed(total(held & load(steps, 255 - own, 256)))
    fraction = (below * bins + excess * (own + 1)) * top + (
        min(signed(peek(spare, min(own + 1, 255))), limit) * bins + excess
    ) * past
    return int(fraction / (count * bins) + 0.5)


@kernel
def slide(
    part: int,
    parts: int,
    keys: Array,
    rows: Array,
    columns: Array,
    fill: int,
    marks: Array,
    scratch: Array,
    spares: Array,
    top: int,
    middle: Any,
    codes: Array,
    steps: Array,
    clips: Array,
    out: Array,
) -> None:
    """The mean at the two ranks in `middle`; or clipped equalization if there are `codes`; or else plain."""
    planes, height, width = keys.shape
    tall, wide = len(rows) - height + 1, len(columns) - width + 1
    held, spare = scratch[part], spares[part]
    step = len(held) - 2 * wide + 1
    strips, gain = (width + step - 1) // step, top / (tall * wide)
    for task in thread_range(part, parts, planes * strips):
        plane, left = keys[task // strips], task % strips * step
        clip = clips[task // strips % len(clips), 0]
        span = min(step, width - left) + wide - 1
        for x in range(span):
            # This counts the top pixel twice, because the first `_moved` below subtracts it once.
            column = _mark(marks, _key(plane, rows[0], columns[left + x], fill))
            for y in range(tall - 1):
                column += _mark(marks, _key(plane, rows[y], columns[left + x], fill))
            store(held, (wide + x) * 256, column)
        for y in range(height):
            entering, leaving, counts = rows[y + tall - 1], rows[max(y - 1, 0)], splat(0, spare, 256)
            start = (task // strips * height + y) * width + left
            store(spare, 0, counts)
            for x in range(span):
                column = _moved(plane, entering, leaving, peek(columns, left + x), fill, marks, held, wide + x)
                change = cast(column - load(held, x * 256, 256), spare)
                if middle is None:  # single lanes are read, so the counts live in memory
                    store(spare, 0, load(spare, 0, 256) + change)
                else:
                    counts += change
                first = x - wide + 1
                if first < 0:
                    continue
                if middle is not None:
                    level = signed(total(cast(counts <= middle[1], np.uint8)))
                    if middle[0] < middle[1]:
                        level = (level + signed(total(cast(counts <= middle[0], np.uint8))) + 1) >> 1
                elif codes is not None:
                    level = clipped_level(spare, steps, signed(peek(codes, start + first)), top, clip)
                else:
                    level = int(peek(spare, peek(keys, start + first)) * gain + (0.5 + 1e-9))
                poke(out, start + first, level)


# Column counts are signed, so two can be subtracted before they are widened. The scratch starts with a window's
# width of empty columns, which the first windows subtract.
def _run(
    keys: Array,
    window: Window,
    fill: int,
    out: Array,
    top: int,
    middle: tuple[int, int] | None = None,
    codes: Array = None,
    clip: Each = 0.0,
) -> None:
    (planes, height, width), parts = keys.shape, parts_for(32 * keys.size)
    column, whole = np.dtype(np.int8 if window.rows < 128 else np.int16), np.min_scalar_type(window.area)
    place = np.arange(512)
    marks = (place >= 256 if codes is None else place == 256).astype(column)
    strips = -(-width // max(_STRIP, 2 * window.columns))
    strips += -strips % parts if planes % parts else 0
    scratch = (
        _aligned((parts, -(-width // strips) + 2 * window.columns - 1, 256), column),
        _aligned((parts, 256), whole),
    )
    given = read_only(keys), *window.indices(height, width), fill, marks, *scratch
    run_parts(slide, parts, *given, top, middle, codes, steps_for(whole), rows_of(clip), out)


def steps_for(dtype: Any) -> Array:
    """Masks for `clipped_level`, which keep the bins up to one."""
    return np.where(np.arange(512) < 256, -1, 0).astype(dtype)


def _aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    size = int(np.prod(shape)) * dtype.itemsize
    room = np.zeros(size + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def equalize(keys: Array, levels: int, window: Window, fill: int, out: Array) -> None:
    _run(keys, window, fill, out, levels - 1)


def equalize_clipped(keys: Array, codes: Array, levels: int, window: Window, clip: Each, fill: int, out: Array) -> None:
    """`keys` are the codes' bins, or 256 for NaN."""
    _run(keys, window, fill, out, levels - 1, codes=read_only(codes), clip=clip)


def select(keys: Array, window: Window, ranks: tuple[int, int], fill: int, out: Array) -> None:
    _run(keys, window, fill, out, 255, middle=ranks)
