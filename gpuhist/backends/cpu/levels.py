"""Between an image's own values and levels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array, kernel_ready, on_device, pixels_ready
from ...core.scale import Scale, code_type
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import claim_tasks, run_count, run_of, run_tasks
from .simd.basic import (
    all_lanes,
    cast,
    lanes_in,
    load,
    load_some,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    store_some,
    where,
)
from .simd.gather import look_up_entries
from .simd.lanes import running
from .simd.vector import Vector

_LANES, _EXTREME_BYTES = 16, 128
#: The types whose extremes a kernel finds, and the bytes below which NumPy finds them sooner.
_CHECKED, _FEWEST_CHECKED = [np.dtype(name) for name in ("u1", "u2", "i2", "f4", "f8")], 1 << 12


class Steps(NamedTuple):
    """A scale of floats, as kernels take it."""

    low: float
    high: float
    levels_per_unit: float
    top: int


def steps_of(scale: Scale) -> Steps:
    return Steps(float(scale.low), float(scale.high), (scale.levels - 1) / (scale.high - scale.low), scale.levels - 1)


@inline
def levels_of(values: Vector, steps: Steps, like: Array) -> Vector:
    """The lower bound rounds down to 0. For a bound of 0 itself, LLVM takes two instructions."""
    places = (cast(values, np.float64) - steps.low) * steps.levels_per_unit + 0.5
    return cast(minimum(maximum(places, 0.5), steps.top), like)


@kernel
def quantize(part: int, parts: int, values: Array, steps: Steps, codes: Array) -> None:
    for run in thread_range(part, parts, (len(values) + _LANES - 1) // _LANES):
        index, left = run * _LANES, len(values) - run * _LANES
        store_some(codes, index, levels_of(load_some(values, index, _LANES, left), steps, codes), left)


@inline
def _value_of(level: Vector, low: float, high: float, top: int, like: Array) -> Vector:
    """For float32, a product rounds as the quotient does, and is faster."""
    level = cast(cast(level, np.int32), np.float64)
    return cast(minimum((level * (1 / top) if like.itemsize == 4 else level / top) * (high - low) + low, high), like)


@kernel
def dequantize(
    part: int, parts: int, codes: Array, old_codes: Array, old: Array, low: float, high: float, top: int, out: Array
) -> None:
    for run in thread_range(part, parts, (len(out) + _LANES - 1) // _LANES):
        index = run * _LANES
        left = len(out) - index
        level, was = load_some(codes, index, _LANES, left), load_some(old_codes, index, _LANES, left)
        value = _value_of(level, low, high, top, out)
        if not all_lanes((was > 0) & ((level < was) | (level > was))):  # NaN has level 0
            before = load_some(old, index, _LANES, left)
            value = where(before == before, where(level == was, before, value), before)
        store_some(out, index, value, left)


@kernel
def float_tables(tables: Array, low: float, high: float, out: Array) -> None:
    """NaN marks a level that stays."""
    planes, levels = tables.shape
    for plane in range(planes):
        for level in range(0, levels, _LANES):
            new = cast(load_some(tables, plane * levels + level, _LANES, levels - level), np.int32)
            own = running(splat(1, np.int32, _LANES), (0,)) + (level - 1)
            value = where(new == own, np.nan, _value_of(new, low, high, levels - 1, out))
            store_some(out, plane * levels + level, value, levels - level)


@kernel
def look_up_floats(
    part: int, parts: int, task_counters: Array, codes: Array, tables: Array, old: Array, out: Array
) -> None:
    """Each plane's last vector overlaps the one before. The old values are read only where one of them may stay."""
    size = codes.size // len(tables)
    for task in claim_tasks(task_counters, 0, run_count(len(tables), size)):
        plane, start, stop = run_of(task, size)
        for at in range(start, stop, _LANES):
            index = min(at, (plane + 1) * size - _LANES)
            value = look_up_entries(tables[plane], 0, codes, index, _LANES)
            prefetch(out, index + 256)
            if not (all_lanes(value == value) and all_lanes(load(codes, index, _LANES) > 0)):
                before = load(old, index, _LANES)
                value = where((value == value) & (before == before), value, before)
            store(out, index, value)


@kernel
def find_extremes(part: int, parts: int, values: Array, scratch: Array, found: Array) -> None:
    """For each piece of each row: its least and largest value besides NaN, and whether it has a NaN."""
    (planes, size), pieces, lanes = values.shape, found.shape[2], lanes_in(values, _EXTREME_BYTES)
    for task in thread_range(part, parts, planes * pieces):
        plane, piece = divmod(task, pieces)
        start, stop = plane * size + size * piece // pieces, plane * size + size * (piece + 1) // pieces
        least, most = splat(found[0, plane, piece], values, lanes), splat(found[1, plane, piece], values, lanes)
        doubt = splat(0, values, lanes)
        for at in range(start, stop, lanes):
            own = load(values, min(at, (plane + 1) * size - lanes), lanes)
            least, most, doubt = minimum(own, least), maximum(own, most), where(own == own, doubt, own)
        store(scratch[part], 0, least)
        store(scratch[part], lanes, most)
        found[2, plane, piece] = not all_lanes(doubt == doubt)
        for lane in range(lanes):
            found[0, plane, piece] = min(found[0, plane, piece], scratch[part, lane])
            found[1, plane, piece] = max(found[1, plane, piece], scratch[part, lanes + lane])


def extremes_of_rows(rows: Array) -> tuple[Array, Array, Array]:
    """`Levels.extremes` of each row of a contiguous array."""
    if rows[0].nbytes < _EXTREME_BYTES:
        rows = np.tile(rows, _EXTREME_BYTES)
    parts, held = parts_for(rows.nbytes // 8), None if rows.dtype.kind == "f" else np.iinfo(rows.dtype)
    found = np.empty((3, len(rows), 1 if len(rows) > 8 * parts else parts), rows.dtype)
    found[0], found[1] = (held.max, held.min) if held else (np.inf, -np.inf)
    run_parts(find_extremes, parts, read_only(rows), np.empty((parts, 2 * _EXTREME_BYTES), rows.dtype), found)
    return found[0].min(axis=1), found[1].max(axis=1), found[2].any(axis=1)


@kernel
def shift(part: int, parts: int, source: Array, low: int, high: int, amount: int, out: Array) -> None:
    """Clip and add. Rows are contiguous, but may have padding between them, as a decoder's do."""
    frames, height, width = out.shape
    for line in thread_range(part, parts, frames * height):
        row, target = source[line // height, line % height], out[line // height, line % height]
        for x in range(0, width, 64):
            store_some(target, x, minimum(high, maximum(low, load_some(row, x, 64, width - x))) + amount, width - x)


def _shift(source: Array, low: float, high: float, amount: int, out: Array) -> None:
    run_parts(shift, parts_for(out.size // 4), read_only(source[..., 0]), low, high, amount, out[..., 0])


def _is_video_plane(pixels: Array, scale: Scale) -> bool:
    is_video = scale.clips and not scale.floating and pixels.dtype == scale.work
    return is_video and pixels.shape[3] == 1 and pixels.strides[2] == pixels.itemsize


class Levels(Backend):
    def extremes(self, values: Array) -> tuple[Any, Any, bool]:
        if not on_device(values) and values.dtype in _CHECKED and values.nbytes >= _FEWEST_CHECKED:
            flat = values.transpose(np.argsort(values.strides)[::-1])
            if kernel_ready(flat, values.dtype):
                least, most, has_nan = extremes_of_rows(flat.reshape(1, -1))
                return least[0], most[0], bool(has_nan[0])
        return super().extremes(values)

    def encode(self, pixels: Array, scale: Scale) -> Array:
        if scale.floating and pixels_ready(pixels, scale.work):
            values = self.empty_like(pixels)
            source, target = (each.ravel("K").reshape(1, -1, pixels.shape[2], 1) for each in (pixels, values))
            _shift(source, scale.low, scale.high, 0, target)
            return values
        if not _is_video_plane(pixels, scale):
            return super().encode(pixels, scale)
        values = self.empty(pixels.shape, pixels.dtype)
        _shift(pixels, scale.low, scale.high, -scale.offset, values)
        return values

    def decode(self, values: Array, scale: Scale, out: Array) -> None:
        if _is_video_plane(out, scale):
            _shift(values, 0, scale.white, scale.offset, out)
        else:
            super().decode(values, scale, out)

    def stack_pictures(self, pictures: Sequence[Array], scale: Scale) -> tuple[Array, Scale]:
        """Stacks the pictures and turns them into working values in one pass."""
        if scale.plain or not _is_video_plane(pictures[0][None], scale):
            return super().stack_pictures(pictures, scale)
        stack = np.empty((len(pictures), *pictures[0].shape), scale.work)
        for picture, values in zip(pictures, stack, strict=True):
            _shift(picture[None], scale.low, scale.high, -scale.offset, values[None])
        return stack, replace(scale, encoded=True)

    def quantize(self, values: Array, scale: Scale) -> Array:
        codes = self.empty(values.shape, code_type(scale.levels))
        run_parts(quantize, parts_for(values.size), read_only(values.ravel()), steps_of(scale), codes.ravel())
        return codes

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        arrays = codes.ravel(), old_codes.ravel(), read_only(old_values.ravel())
        run_parts(
            dequantize, parts_for(out.size), *arrays, float(scale.low), float(scale.high), scale.levels - 1, out.ravel()
        )

    def lookup_floats(self, codes: Array, table: Array, values: Array, scale: Scale, out: Array) -> None:
        if out.dtype != np.float32 or codes.size < max(table.size, _LANES * len(table)):
            super().lookup_floats(codes, table, values, scale, out)
            return
        float_tables(
            read_only(table), float(scale.low), float(scale.high), floats := self.empty(table.shape, out.dtype)
        )
        run_tasks(look_up_floats, parts_for(out.size), codes, floats, read_only(values), out)
