"""The guided filter in one pass, with two sets of running sums in float64.

The first set gives a row of slopes and intercepts. A ring keeps one window's height of those rows for the second set.
"""

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each, rows_of
from ..geometry import Window
from ..portable import Backend
from ..portable.tables import ROUND_UP
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import cast, load, load_some, maximum, minimum, peek, poke, splat, store, store_some
from .simd.lanes import last, running
from .simd.vector import Vector

_LANES = 8
_GREY = (0,)
#: The rows of the column sums. The ring follows them.
_GUIDE, _SQUARE, _IMAGE, _PRODUCT, _SLOPE, _INTERCEPT, _RING = range(7)


@inline
def _pixels(plane: Array, row: int, x: int) -> Vector:
    """Load a vector of a row's pixels. Row -1 is the constant border."""
    width = plane.shape[1]
    return cast(load_some(plane, max(row, 0) * width + x, _LANES, width - x if row >= 0 else 0), np.float64)


@inline
def _add(sums: Array, at: int, change: Vector) -> None:
    store(sums, at, load(sums, at, _LANES) + change)


@inline
def _exchange(image: Array, guide: Array, apart: bool, entering: int, leaving: int, start: int, sums: Array) -> None:
    stride = sums.shape[1]
    for x in range(0, image.shape[1], _LANES):
        new, old = _pixels(guide, entering, x), _pixels(guide, leaving, x)
        _add(sums, _GUIDE * stride + start + x, new - old)
        _add(sums, _SQUARE * stride + start + x, new * new - old * old)
        if apart:
            own_new, own_old = _pixels(image, entering, x), _pixels(image, leaving, x)
            _add(sums, _IMAGE * stride + start + x, own_new - own_old)
            _add(sums, _PRODUCT * stride + start + x, own_new * new - own_old * old)


@inline
def _clear(sums: Array, start: int, stop: int) -> None:
    for at in range(start * sums.shape[1], stop * sums.shape[1]):
        poke(sums, at, 0)


@inline
def _extend(sums: Array, which: int, columns: Array, width: int) -> Vector:
    """Fill the margins of a row of sums, and return the running sum's start. Padded column 0 is at index 1."""
    beside, first, total = len(columns) - width, which * sums.shape[1] + 1, 0.0
    before = (beside + 1) // 2
    for x in range(beside):
        place = x if x < before else x + width
        source = peek(columns, place)
        poke(sums, first + place, peek(sums, first + before + source) if source >= 0 else 0.0)
    for x in range(beside):
        total += peek(sums, first + x)
    return splat(total, np.float64, _LANES)


@inline
def _slide(before: Vector, sums: Array, which: int, x: int, wide: int) -> Vector:
    at = which * sums.shape[1] + x
    return last(before, _GREY) + running(load(sums, at + wide, _LANES) - load(sums, at, _LANES), _GREY)


@inline
def _keep(sums: Array, which: int, slot: int, at: int, new: Vector) -> None:
    """Put `new` in the ring, and in the column sums in the place of what it pushes out."""
    kept = (_RING + 2 * slot + which - _SLOPE) * sums.shape[1] + at
    _add(sums, which * sums.shape[1] + at, new - load(sums, kept, _LANES))
    store(sums, kept, new)


@inline
def _fit_row(sums: Array, apart: bool, columns: Array, width: int, area: int, eps: float, slot: int) -> None:
    wide, share, eps = len(columns) - width + 1, 1 / area, eps * area * area
    guide, square = _extend(sums, _GUIDE, columns, width), _extend(sums, _SQUARE, columns, width)
    image, product = _extend(sums, _IMAGE, columns, width), _extend(sums, _PRODUCT, columns, width)
    for x in range(0, width, _LANES):
        guide, square = _slide(guide, sums, _GUIDE, x, wide), _slide(square, sums, _SQUARE, x, wide)
        covariance = variance = maximum(square * area - guide * guide, 0)
        if apart:
            image, product = _slide(image, sums, _IMAGE, x, wide), _slide(product, sums, _PRODUCT, x, wide)
            covariance = product * area - guide * image
        slope = covariance / (variance + eps)
        _keep(sums, _SLOPE, slot, 1 + wide // 2 + x, slope)
        _keep(sums, _INTERCEPT, slot, 1 + wide // 2 + x, ((image if apart else guide) - slope * guide) * share)


@inline
def _filter_rows(
    mine: range,
    image: Array,
    guide: Array,
    apart: bool,
    rows: Array,
    columns: Array,
    eps: float,
    ends: tuple[float, float, float],
    sums: Array,
    out: Array,
) -> None:
    height, width = image.shape
    tall, wide = len(rows) - height + 1, len(columns) - width + 1
    start, share, centre = 1 + wide // 2, 1 / (tall * wide), -2  # the row whose windows the first sums hold
    _clear(sums, _SLOPE, len(sums))
    for place in range(mine.start, mine.stop + tall - 1 if len(mine) else 0):
        y, slot = rows[place], place % tall
        if y < 0:
            for x in range(start, start + width, _LANES):
                _keep(sums, _SLOPE, slot, x, splat(0, np.float64, _LANES))
                _keep(sums, _INTERCEPT, slot, x, splat(0, np.float64, _LANES))
        else:
            if y == centre + 1:
                _exchange(image, guide, apart, rows[y + tall - 1], rows[centre], start, sums)
            elif y == centre - 1:
                _exchange(image, guide, apart, rows[y], rows[centre + tall - 1], start, sums)
            elif y != centre:
                _clear(sums, _GUIDE, _SLOPE)
                for row in rows[y : y + tall]:
                    _exchange(image, guide, apart, row, -1, start, sums)
            centre = y
            _fit_row(sums, apart, columns, width, tall * wide, eps, slot)
        y = place - tall + 1
        if y >= mine.start:
            slope, intercept = _extend(sums, _SLOPE, columns, width), _extend(sums, _INTERCEPT, columns, width)
            for x in range(0, width, _LANES):
                slope, intercept = _slide(slope, sums, _SLOPE, x, wide), _slide(intercept, sums, _INTERCEPT, x, wide)
                result = minimum(maximum((slope * _pixels(guide, y, x) + intercept) * share, ends[0]), ends[1])
                store_some(out, y * width + x, cast(result + ends[2], out), width - x)


@kernel
def filter_planes(
    part: int,
    parts: int,
    bands: int,
    images: Array,
    guides: Array,
    apart: bool,
    rows: Array,
    columns: Array,
    eps: Array,
    ends: tuple[float, float, float],
    scratch: Array,
    out: Array,
) -> None:
    """Unless `apart`, the guides are the images. `ends` are black, white, and the offset that rounds a result."""
    for task in thread_range(part, parts, len(images) * bands):
        plane, band = divmod(task, bands)
        mine, guide = thread_range(band, bands, images.shape[1]), guides[plane * len(guides) // len(images)]
        own = eps[plane % len(eps), 0]
        _filter_rows(mine, images[plane], guide, apart, rows, columns, own, ends, scratch[part], out[plane])


class Guided(Backend):
    def guided_filter(
        self,
        values: Array,
        guide: Array | None,
        window: Window,
        eps: Each,
        ends: tuple[float, float],
        has_nan: bool,
        out: Array,
    ) -> None:
        if has_nan:
            super().guided_filter(values, guide, window, eps, ends, has_nan, out)
            return
        rows, columns = window.indices(*values.shape[1:])
        # How a plane is cut must not depend on the batch, since the sums round by where they began.
        parts, bands = parts_for(8 * values.size), parts_for(8 * values[0].size)
        scratch = np.empty((parts, _RING + 2 * window.rows, (len(columns) // _LANES + 3) * _LANES))
        bounds = float(ends[0]), float(ends[1]), 0.0 if out.dtype.kind == "f" else ROUND_UP
        given = read_only(values), read_only(values if guide is None else guide), guide is not None, rows, columns
        run_parts(filter_planes, parts, bands, *given, rows_of(eps), bounds, scratch, out)
