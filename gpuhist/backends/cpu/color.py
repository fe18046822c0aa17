"""Luma and single channels out of pixels, and back in.

The number of channels is passed as the length of a tuple, which makes it a compile-time constant. Pixels are taken
32 at a time, and a frame's last 32 overlap those before them, so a frame needs at least that many.
"""

from typing import Any

import numpy as np

from ...base.arrays import Array, overlap, pixels_ready
from ...base.scale import Scale, quantizer_of
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import all_lanes, bits_as, cast, load, maximum, minimum, peek, poke, splat, store, where
from .simd.lanes import load_pixels, store_pixels
from .simd.vector import BYTES, Vector
from .tables import with_room

#: Floats are taken fewer at a time, so that a pixel's channels stay in registers.
_RUN, _FLOATS = 32, BYTES // 4

#: A layout of pixels, in the form that `load_pixels` takes.
Layout = tuple[tuple[int, ...], int | None]


@inline
def _runs(size: int, run: int = _RUN) -> int:
    return (size + run - 1) // run


@kernel
def copy(part: int, parts: int, frames: int, size: int, pixels: Array, layout: Layout, out: Array, new: Layout) -> None:
    for first in range(0, frames * size, size):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            values = load_pixels(pixels, first, index, _RUN, layout)
            store_pixels(out, first, index, (values[0], values[1], values[2], values[-1]), new)


@kernel
def join(part: int, parts: int, planes: Array, pixels: Array, layout: Layout, out: Array, new: Layout) -> None:
    frames, _, size = planes.shape
    for first in range(0, frames * size, size):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            red, green, blue = load_pixels(planes, first, index, _RUN, ((0, 0, 0), size))
            store_pixels(
                out, first, index, (red, green, blue, load_pixels(pixels, first, index, _RUN, layout)[-1]), new
            )


@kernel
def luma(part: int, parts: int, pixels: Array, layout: Layout, weights: tuple[int, int], out: Array) -> None:
    size = out.size // len(out)
    for first in range(0, out.size, size):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            values = load_pixels(pixels, first, index, _RUN, layout)
            ends = _times(values[0], weights[0]) + _times(values[2], weights[1])
            store(out, first + index, cast(_thousandths(ends + _times(values[1], 587) + 500, out.itemsize), out))


@inline
def _times(values: Vector, weight: int) -> Vector:
    """Multiply by a weight. Told that the weight is small, LLVM multiplies bytes in 16 bits."""
    return cast(values, np.int32) * (weight & 1023)


@inline
def _thousandths(values: Vector, itemsize: int) -> Vector:
    """The quotient, rounded down. Sums of bytes are below 2^18, and an eighth of one needs only 16 bits."""
    if itemsize == 1:
        return cast(cast(values >> 3, np.uint16) // 125, np.uint16)
    return cast(cast(values, np.uint32) // 1000, np.uint16)


@inline
def _ratio(room: Vector, reach: Vector, otherwise: Vector) -> Vector:
    return where(reach > 0, room / reach, otherwise)


@inline
def _replaced(values: Any, was: Vector, now: Vector, gain: bool, white: int, out: Array) -> Any:
    above = maximum(maximum(values[0], values[1]), values[2]) - was
    below = was - minimum(minimum(values[0], values[1]), values[2])
    if not gain:
        # Only the side that the luma moves toward can leave the scale. With no room there, the pixel turns grey.
        rises = now > was
        room, reach, step = where(rises, white - now, now), where(rises, above, below), now - was
        fits = reach <= room
        if all_lanes(fits | (room == 0)):
            red, green = where(fits, values[0] + step, now), where(fits, values[1] + step, now)
            return red, green, where(fits, values[2] + step, now), values[-1]
        kept = minimum(cast(room, np.float32) / cast(reach, np.float32), 1)
        before, after = cast(was, np.float32), cast(now, np.float32)
    else:
        before, after = cast(was, np.float32), cast(now, np.float32)
        kept = _ratio(after, before, splat(1, np.float32, _RUN))
        kept = minimum(kept, _ratio(white - after, cast(above, np.float32), kept))
        kept = minimum(kept, _ratio(after, cast(below, np.float32), kept))
    # A channel leaves the scale by a rounding error at most, which the final rounding absorbs.
    red = cast(after + kept * (cast(values[0], np.float32) - before) + 0.5, out)
    green = cast(after + kept * (cast(values[1], np.float32) - before) + 0.5, out)
    return red, green, cast(after + kept * (cast(values[2], np.float32) - before) + 0.5, out), values[-1]


@kernel
def replace(
    part: int,
    parts: int,
    pixels: Array,
    layout: Layout,
    old: Array,
    new: Array,
    gain: bool,
    white: int,
    out: Array,
    to: Layout,
) -> None:
    size = old.size // len(old)
    for first in range(0, old.size, size):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            values = load_pixels(pixels, first, index, _RUN, layout)
            was, now = load(old, first + index, _RUN), load(new, first + index, _RUN)
            store_pixels(out, first, index, _replaced(values, was, now, gain, white, out), to)


@kernel
def float_luma(
    part: int,
    parts: int,
    pixels: Array,
    layout: Layout,
    bgr: bool,
    ends: tuple[float, float],
    refused: Array,
    out: Array,
) -> None:
    """If `refused` has an entry, a NaN or a colour beyond the `ends` sets that, and stops the thread."""
    size = out.size // len(out)
    for first in range(0, out.size, size):
        for run in thread_range(part, parts, _runs(size, _FLOATS)):
            index = min(run * _FLOATS, size - _FLOATS)
            values = load_pixels(pixels, first, index, _FLOATS, layout)
            red, green, blue = values[2] if bgr else values[0], values[1], values[0] if bgr else values[2]
            level = green + 0.299 * (red - green) + 0.114 * (blue - green)
            store(out, first + index, level)
            least, most = minimum(minimum(red, green), blue), maximum(maximum(red, green), blue)
            if len(refused) and not all_lanes((least >= ends[0]) & (most <= ends[1]) & (level == level)):
                refused[0] = True
                return


@inline
def _moved(own: Vector, was: Vector, now: Vector, kept: Vector, black: float, white: float) -> Vector:
    value = minimum(maximum(now + kept * (own - was), black), white)
    return where((now < was) | (now > was), value, own)


@kernel
def replace_floats(
    part: int,
    parts: int,
    pixels: Array,
    layout: Layout,
    old: Array,
    new: Array,
    gain: bool,
    ends: tuple[float, float],
    out: Array,
    to: Layout,
) -> None:
    (black, white), size = ends, old.size // len(old)
    for first in range(0, old.size, size):
        for run in thread_range(part, parts, _runs(size, _FLOATS)):
            index = min(run * _FLOATS, size - _FLOATS)
            values = load_pixels(pixels, first, index, _FLOATS, layout)
            was, now, kept = (
                load(old, first + index, _FLOATS),
                load(new, first + index, _FLOATS),
                splat(1, old, _FLOATS),
            )
            if gain:
                kept = _ratio(now - black, was - black, kept)
            kept = minimum(kept, _ratio(white - now, maximum(maximum(values[0], values[1]), values[2]) - was, kept))
            kept = minimum(kept, _ratio(now - black, was - minimum(minimum(values[0], values[1]), values[2]), kept))
            red, green = (
                _moved(values[0], was, now, kept, black, white),
                _moved(values[1], was, now, kept, black, white),
            )
            store_pixels(
                out, first, index, (red, green, _moved(values[2], was, now, kept, black, white), values[-1]), to
            )


@kernel
def paint(part: int, parts: int, codes: Array, palette: Array, out: Array) -> None:
    """A colour is stored as four bytes, and the next one overwrites the last of them."""
    mine = thread_range(part, parts, codes.size)
    whole = mine.stop - 1 - (len(mine) - 1) % 8 if len(mine) else mine.start
    for start in range(mine.start, whole, 8):
        for step in range(8):
            store(out, 3 * (start + step), bits_as(load(palette, peek(codes, start + step), 1), np.uint8))
    for index in range(whole, mine.stop):
        for channel in range(3):
            poke(out, 3 * index + channel, peek(palette, peek(codes, index)) >> 8 * channel)


def laid_out(pixels: Array) -> tuple[Array, Layout]:
    """Pixels that are interleaved or lie channels first, as a contiguous array and its layout."""
    channels = (0,) * pixels.shape[3]
    if pixels.flags.c_contiguous:
        return pixels, (channels, None)
    return pixels.transpose(0, 3, 1, 2), (channels, pixels.shape[1] * pixels.shape[2])


def _fits(pixels: Array) -> bool:
    return pixels.shape[3] in (3, 4) and pixels.shape[1] * pixels.shape[2] >= _RUN


class Color(Backend):
    def copy_pixels(self, pixels: Array, out: Array) -> None:
        if not (
            _fits(pixels) and out.dtype.isnative and pixels_ready(pixels, out.dtype) and pixels_ready(out, out.dtype)
        ):
            super().copy_pixels(pixels, out)
            return
        pixels, out = (each.view(f"u{each.itemsize}") for each in (pixels, out))
        shape = len(out), out.shape[1] * out.shape[2]
        run_parts(copy, parts_for(out.nbytes // 2), *shape, *laid_out(read_only(pixels)), *laid_out(out))

    def split_channels(self, pixels: Array, colors: int) -> Array:
        if not _fits(pixels) or colors < 3:
            return super().split_channels(pixels, colors)
        (frames, height, width, _), bits = pixels.shape, f"u{pixels.itemsize}"
        planes = self.empty((frames, colors, height, width), pixels.dtype)
        given = *laid_out(read_only(pixels.view(bits))), planes.view(bits), ((0,) * colors, height * width)
        run_parts(copy, parts_for(pixels.size // 2), frames, height * width, *given)
        return planes.reshape(-1, height, width)

    def join_channels(self, planes: Array, pixels: Array, out: Array) -> None:
        if not _fits(pixels) or len(planes) != 3 * len(pixels):
            super().join_channels(planes, pixels, out)
            return
        planes = read_only(planes.reshape(len(pixels), 3, -1))
        run_parts(join, parts_for(pixels.size // 2), planes, *laid_out(read_only(pixels)), *laid_out(out))

    def paint(self, codes: Array, palette: Array, out: Array) -> None:
        run_parts(paint, parts_for(codes.size), read_only(codes), with_room(palette[None], codes), out)

    def luma(self, pixels: Array, bgr: bool) -> Array:
        if not _fits(pixels):
            return super().luma(pixels, bgr)
        out, given = self.empty(pixels.shape[:3], pixels.dtype), laid_out(read_only(pixels))
        if pixels.dtype.kind == "f":
            run_parts(float_luma, parts_for(out.size), *given, bgr, (0.0, 0.0), np.zeros(0, bool), out)
        else:
            run_parts(luma, parts_for(out.size), *given, (114, 299) if bgr else (299, 114), out)
        return out

    def checked_luma(self, pixels: Array, bgr: bool, scale: Scale) -> Array | None:
        if not _fits(pixels):
            return super().checked_luma(pixels, bgr, scale)
        out, refused, ends = self.empty(pixels.shape[:3], pixels.dtype), np.zeros(1, bool), quantizer_of(scale)[:2]
        run_parts(float_luma, parts_for(out.size), *laid_out(read_only(pixels)), bgr, ends, refused, out)
        return None if refused[0] else out

    def replace_luma(self, pixels: Array, old: Array, new: Array, gain: bool, scale: Scale, out: Array) -> None:
        if not _fits(pixels):
            super().replace_luma(pixels, old, new, gain, scale, out)
            return
        if old[0].size % _RUN and overlap(pixels, out):  # the last run reads pixels that are written already
            pixels = pixels.copy()
        ends = (float(scale.black), float(scale.white)) if scale.floating else scale.levels - 1
        given = *laid_out(read_only(pixels)), old, new, gain, ends, *laid_out(out)
        run_parts(replace_floats if scale.floating else replace, parts_for(pixels.size), *given)
