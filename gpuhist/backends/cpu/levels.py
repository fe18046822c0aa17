"""Between an image's own values and levels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.scale import Scale, code_type
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import kernel, read_only, thread_range
from .simd.basic import cast, load_some, maximum, minimum, store_some, where

_LANES = 16


@kernel
def quantize(part: int, parts: int, values: Array, low: float, step: float, top: int, codes: Array) -> None:
    for run in thread_range(part, parts, (len(values) + _LANES - 1) // _LANES):
        index = run * _LANES
        places = (cast(load_some(values, index, _LANES, len(values) - index), np.float64) - low) * step + 0.5
        store_some(codes, index, cast(minimum(maximum(places, 0), top), codes), len(values) - index)


@kernel
def dequantize(
    part: int, parts: int, codes: Array, old_codes: Array, old: Array, low: float, high: float, top: int, out: Array
) -> None:
    for run in thread_range(part, parts, (len(out) + _LANES - 1) // _LANES):
        index = run * _LANES
        left = len(out) - index
        level, before = load_some(codes, index, _LANES, left), load_some(old, index, _LANES, left)
        value = cast(minimum(cast(level, np.float64) / top * (high - low) + low, high), out)
        value = where(level == load_some(old_codes, index, _LANES, left), before, value)
        store_some(out, index, where(before == before, value, before), left)


@kernel
def shift(part: int, parts: int, source: Array, low: int, high: int, amount: int, out: Array) -> None:
    """Clip and add. Rows are contiguous, but may have padding between them, as a decoder's do."""
    frames, height, width = out.shape
    for line in thread_range(part, parts, frames * height):
        row, target = source[line // height, line % height], out[line // height, line % height]
        for x in range(0, width, 64):
            store_some(target, x, minimum(maximum(load_some(row, x, 64, width - x), low), high) + amount, width - x)


def _shift(source: Array, low: float, high: float, amount: int, out: Array) -> None:
    run_parts(shift, parts_for(out.size // 4), read_only(source[..., 0]), low, high, amount, out[..., 0])


def _is_video_plane(pixels: Array, scale: Scale) -> bool:
    is_video = scale.clips and not scale.floating and pixels.dtype == scale.work
    return is_video and pixels.shape[3] == 1 and pixels.strides[2] == pixels.itemsize


class Levels(Backend):
    def encode(self, pixels: Array, scale: Scale) -> Array:
        if not _is_video_plane(pixels, scale):
            return super().encode(pixels, scale)
        values = np.empty(pixels.shape, pixels.dtype)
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
        codes, top = np.empty(values.shape, code_type(scale.levels)), scale.levels - 1
        step = top / (scale.high - scale.low)
        run_parts(
            quantize, parts_for(values.size), read_only(values.ravel()), float(scale.low), step, top, codes.ravel()
        )
        return codes

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        arrays = codes.ravel(), old_codes.ravel(), read_only(old_values.ravel())
        run_parts(
            dequantize, parts_for(out.size), *arrays, float(scale.low), float(scale.high), scale.levels - 1, out.ravel()
        )
