"""Between an image's own values and levels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.arrays import Array, in_memory_order, on_device, pixels_ready
from ...base.scale import Quantizer, Scale, code_type, quantizer_of
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .runtime.tasks import claim_tasks, run_count, run_of, run_tasks
from .simd.basic import (
    all_lanes,
    bits_as,
    cast,
    fused,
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
from .simd.vector import FEATURES, Vector

_LANES, _EXTREME_BYTES = 16, 128
#: The types whose extremes a kernel finds, each with its ends; and the bytes below which NumPy finds them sooner.
_ENDS: dict[np.dtype[Any], tuple[float, float]] = {
    **{np.dtype(name): (np.iinfo(name).min, np.iinfo(name).max) for name in ("u1", "u2", "i2")},
    **{np.dtype(name): (-np.inf, np.inf) for name in ("f4", "f8")},
}
_FEWEST_CHECKED = 1 << 12
_FUSES = "+fma" in FEATURES
#: A lower bound just off 0, since LLVM takes two instructions to clamp at 0 itself.
_NEARLY_0 = 1e-9


@inline
def levels_of(values: Vector, quantizer: Quantizer, like: Array) -> Vector:
    """From 0 to 1, float32 is enough: adding 2^23 rounds the exact product, and leaves it in the lowest bits.

    That takes a half to the even level, but the only half is at 0.5, and with such a `top` it goes up as it should.
    """
    if _FUSES and lanes_in(values, 4) == 1 and quantizer.low == 0 and quantizer.high == 1 and quantizer.top & 3 == 3:
        shares = minimum(maximum(cast(values, np.float32), _NEARLY_0), 1)
        return cast(bits_as(fused(shares, quantizer.top, 2.0**23), np.int32) & 65535, like)
    places = (cast(values, np.float64) - quantizer.low) * quantizer.levels_per_unit + 0.5
    return cast(minimum(maximum(places, _NEARLY_0), quantizer.top), like)


@kernel
def quantize(part: int, parts: int, values: Array, quantizer: Quantizer, codes: Array) -> None:
    for run in thread_range(part, parts, (len(values) + _LANES - 1) // _LANES):
        index, left = run * _LANES, len(values) - run * _LANES
        store_some(codes, index, levels_of(load_some(values, index, _LANES, left), quantizer, codes), left)


@inline
def _value_of(level: Vector, quantizer: Quantizer, like: Array) -> Vector:
    """The float value of each level. For float32, multiplying by the step rounds as dividing does, and is faster."""
    (low, high, _, top), level = quantizer, cast(cast(level, np.int32), np.float64)
    return cast(minimum((level * (1 / top) if like.itemsize == 4 else level / top) * (high - low) + low, high), like)


@kernel
def dequantize(
    part: int, parts: int, codes: Array, old_codes: Array, old: Array, quantizer: Quantizer, out: Array
) -> None:
    for run in thread_range(part, parts, (len(out) + _LANES - 1) // _LANES):
        index = run * _LANES
        left = len(out) - index
        level, was = load_some(codes, index, _LANES, left), load_some(old_codes, index, _LANES, left)
        value = _value_of(level, quantizer, out)
        if not all_lanes((was > 0) & ((level < was) | (level > was))):  # NaN has level 0
            before = load_some(old, index, _LANES, left)
            value = where(before == before, where(level == was, before, value), before)
        store_some(out, index, value, left)


@kernel
def float_tables(tables: Array, quantizer: Quantizer, out: Array) -> None:
    """Turn tables of levels into tables of floats. NaN marks a level that maps to itself."""
    planes, levels = tables.shape
    for plane in range(planes):
        for level in range(0, levels, _LANES):
            new = cast(load_some(tables, plane * levels + level, _LANES, levels - level), np.int32)
            own = running(splat(1, np.int32, _LANES), (0,)) + (level - 1)
            value = where(new == own, np.nan, _value_of(new, quantizer, out))
            store_some(out, plane * levels + level, value, levels - level)


@kernel
def look_up_floats(
    part: int, parts: int, task_counters: Array, codes: Array, tables: Array, old: Array, out: Array
) -> None:
    """Each plane's last vector overlaps the one before. The old values are read only where one of them may stay."""
    size = codes.size // len(tables)
    for task in claim_tasks(task_counters, part, parts, run_count(len(tables), size)):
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
def find_extremes(part: int, parts: int, values: Array, ends: tuple[Any, Any], scratch: Array, found: Array) -> None:
    """For each piece of each row: its least and largest value besides NaN, and whether it has a NaN.

    `ends` are the least and the largest value of the type.
    """
    (planes, size), pieces, lanes = values.shape, len(found), lanes_in(values, _EXTREME_BYTES)
    for task in thread_range(part, parts, planes * pieces):
        plane, piece = divmod(task, pieces)
        start, stop = plane * size + size * piece // pieces, plane * size + size * (piece + 1) // pieces
        least, most, nan_probe = splat(ends[1], values, lanes), splat(ends[0], values, lanes), splat(0, values, lanes)
        for at in range(start, stop, lanes):
            own = load(values, min(at, (plane + 1) * size - lanes), lanes)
            least, most, nan_probe = minimum(own, least), maximum(own, most), where(own == own, nan_probe, own)
        store(scratch[part], 0, least)
        store(scratch[part], lanes, most)
        row = found[piece, plane]
        row[0], row[1], row[2] = scratch[part, 0], scratch[part, lanes], not all_lanes(nan_probe == nan_probe)
        for lane in range(lanes):
            row[0], row[1] = min(row[0], scratch[part, lane]), max(row[1], scratch[part, lanes + lane])


@kernel
def join_extremes(found: Array) -> None:
    """Merge the extremes of all pieces into those of the first."""
    for piece in range(1, len(found)):
        for plane in range(found.shape[1]):
            row, other = found[0, plane], found[piece, plane]
            row[0], row[1], row[2] = min(row[0], other[0]), max(row[1], other[1]), max(row[2], other[2])


def extremes_of_rows(rows: Array) -> Array:
    """`Levels.extremes` of each row of a contiguous array, as an array of shape (rows, 3)."""
    if rows.shape[1] * rows.itemsize < _EXTREME_BYTES:
        rows = np.tile(rows, _EXTREME_BYTES)
    parts, scratch = parts_for(rows.nbytes // 8), 2 * _EXTREME_BYTES
    found = np.empty((1 if len(rows) > 8 * parts else parts, len(rows), 3), rows.dtype)
    run_parts(find_extremes, parts, read_only(rows), _ENDS[rows.dtype], np.empty((parts, scratch), rows.dtype), found)
    join_extremes(found)
    return found[0]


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
        checked = not on_device(values) and values.dtype in _ENDS and values.nbytes >= _FEWEST_CHECKED
        if not checked or (flat := in_memory_order(values)) is None:
            return super().extremes(values)
        found = extremes_of_rows(flat.reshape(1, -1))
        return found[0, 0], found[0, 1], bool(found[0, 2])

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
        run_parts(quantize, parts_for(values.size), read_only(values.ravel()), quantizer_of(scale), codes.ravel())
        return codes

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        arrays = codes.ravel(), old_codes.ravel(), read_only(old_values.ravel())
        run_parts(dequantize, parts_for(out.size), *arrays, quantizer_of(scale), out.ravel())

    def lookup_floats(self, codes: Array, table: Array, values: Array, scale: Scale, out: Array) -> None:
        if out.dtype != np.float32 or codes.size < max(table.size, _LANES * len(table)):
            super().lookup_floats(codes, table, values, scale, out)
            return
        float_tables(read_only(table), quantizer_of(scale), floats := self.empty(table.shape, out.dtype))
        run_tasks(look_up_floats, parts_for(out.size), codes, floats, read_only(values), out)
