"""The passes over the frames that following scenes needs. The decisions are the portable ones."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from ..portable import Backend
from ..portable.scenes.evidence import ROUGHNESS_STRIDE, FrameSums, cell_edges, full_light
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, signed, thread_range
from .simd.basic import cast, load, load_some, maximum, minimum, peek, poke, splat, store, total

_LANES = 32
#: The kernels add up a side of a frame in 32 bits, which holds this many 16-bit values.
_LONGEST_SIDE = 1 << 16


@inline
def _add_rows(planes: Array, start: int, rows: int, width: int, sums: Array, peaks: Array) -> None:
    """Add up to four rows to the column sums at once, which saves most of the loads and stores of those."""
    peak = load(peaks, 0, _LANES)
    whole = width - width % _LANES if rows == 4 else 0
    for x in range(0, whole, _LANES):
        a, b = load(planes, start + x, _LANES), load(planes, start + width + x, _LANES)
        c, d = load(planes, start + 2 * width + x, _LANES), load(planes, start + 3 * width + x, _LANES)
        store(sums, x, load(sums, x, _LANES) + cast(a, sums) + cast(b, sums) + cast(c, sums) + cast(d, sums))
        peak = maximum(maximum(peak, maximum(a, b)), maximum(c, d))
    for row in range(rows):
        for x in range(whole, width, _LANES):
            values = load_some(planes, start + row * width + x, _LANES, width - x)
            store(sums, x, load(sums, x, _LANES) + cast(values, sums))
            peak = maximum(peak, values)
    store(peaks, 0, peak)


@inline
def _roughness(planes: Array, start: int, width: int) -> int:
    sums = splat(0, np.uint32, _LANES)
    for x in range(0, width - 1, _LANES):
        left = load_some(planes, start + x, _LANES, width - 1 - x)
        right = load_some(planes, start + x + 1, _LANES, width - 1 - x)
        sums += cast(maximum(left, right) - minimum(left, right), np.uint32)
    return signed(total(sums))


@kernel
def sum_cells(
    part: int,
    parts: int,
    planes: Array,
    rows: Array,
    columns: Array,
    scratch: Array,
    cells: Array,
    rough: Array,
    peaks: Array,
) -> None:
    """Sum each frame's cells. A task is one row of cells, and has an entry in `rough` and in `peaks`."""
    (_, height, width), sums = planes.shape, scratch[part]
    for task in thread_range(part, parts, len(rough)):
        frame, slab = divmod(task, len(rows) - 1)
        top, bottom = rows[slab], rows[slab + 1]
        for x in range(len(sums)):
            poke(sums, x, 0)
        for y in range(top, bottom, 4):
            _add_rows(planes, (frame * height + y) * width, min(4, bottom - y), width, sums, peaks[task])
        for y in range(top + -top % ROUGHNESS_STRIDE, bottom, ROUGHNESS_STRIDE):
            rough[task] += _roughness(planes, (frame * height + y) * width, width)
        for cell in range(len(columns) - 1):
            cell_sum = 0
            for x in range(columns[cell], columns[cell + 1]):
                cell_sum += signed(peek(sums, x))
            cells[frame, slab, cell] = cell_sum


@kernel
def count_lit(plane: Array, dark: int, full: int, lit_rows: Array, lit_columns: Array) -> None:
    height, width = plane.shape
    for y in range(height):
        in_row = splat(0, lit_columns, _LANES)
        for x in range(0, width, _LANES):
            lit = minimum(
                maximum(cast(load_some(plane, y * width + x, _LANES, width - x), lit_columns) - dark, 0), full
            )
            store(lit_columns, x, load(lit_columns, x, _LANES) + lit)
            in_row += lit
        lit_rows[y] = total(in_row)


@kernel
def sum_rectangle(plane: Array, top: int, bottom: int, left: int, right: int) -> int:
    result, width = 0, plane.shape[1]
    for y in range(top, bottom):
        row = np.uint32(0)
        for x in range(y * width + left, y * width + right):
            row = np.uint32(row + peek(plane, x))
        result += signed(row)
    return result


class Scenes(Backend):
    def frame_sums(self, planes: Array, dark: int | None) -> FrameSums:
        count, height, width = planes.shape
        if max(height, width) >= _LONGEST_SIDE:
            return super().frame_sums(planes, dark)
        planes, rows, columns, parts = (
            read_only(planes),
            cell_edges(height),
            cell_edges(width),
            parts_for(planes.size // 4),
        )
        cells, tasks = np.empty((count, len(rows) - 1, len(columns) - 1), np.int64), count * (len(rows) - 1)
        rough, peaks = np.zeros(tasks, np.int64), np.zeros((tasks, _LANES), planes.dtype)
        narrow = planes.itemsize == 1 and rows[1] < 256  # then a slab's column sums fit 16 bits
        scratch = np.empty((parts, width + _LANES), np.uint16 if narrow else np.uint32)
        run_parts(sum_cells, parts, planes, rows, columns, scratch, cells, rough, peaks)
        lines = (None, None) if dark is None else _lit_lines(planes, dark)
        return FrameSums(cells, rough.reshape(count, -1).sum(axis=1), peaks.reshape(count, -1).max(axis=1), *lines)

    def plane_sum(self, plane: Array, picture: tuple[slice, slice]) -> int:
        if plane.shape[1] >= _LONGEST_SIDE:
            return super().plane_sum(plane, picture)
        rows, columns = picture
        return sum_rectangle(read_only(plane), rows.start, rows.stop, columns.start, columns.stop)

    def dim_frame(self, frame: Array, factor: float, scale: Scale, colors: int) -> None:
        if scale.floating or colors < frame.shape[2]:
            super().dim_frame(frame, factor, scale, colors)
            return
        table = np.arange(scale.levels, dtype=frame.dtype)[:, None]
        super().dim_frame(table, factor, scale, 1)
        self.lookup(frame, table.reshape(1, -1), frame)


def _lit_lines(planes: Array, dark: int) -> tuple[Array, Array]:
    """Sum the light in each row and column.

    A frame whose first row and column are mostly lit has no bars, and is skipped.
    """
    count, height, width = planes.shape
    full = full_light(dark)
    lit_rows, lit_columns = np.full((count, height), full * width), np.full((count, width), full * height)
    for index, plane in enumerate(planes):
        if any(2 * np.count_nonzero(line >= dark + full) <= len(line) for line in (plane[0], plane[:, 0])):
            in_columns = np.zeros(width + _LANES, np.int32)
            count_lit(plane, dark, full, lit_rows[index], in_columns)
            lit_columns[index] = in_columns[:width]
    return lit_rows, lit_columns
