"""Luma and single channels out of interleaved pixels, and back in.

The number of channels is passed as the length of a tuple, which makes it a compile-time constant. Pixels are taken
32 at a time, and a frame's last 32 overlap those before them, so a frame needs at least that many.
"""

import numpy as np

from ...core.arrays import Array, kernel_ready, overlap
from ...core.scale import Scale
from ..portable import Backend
from ..threads import parts_for, run_parts
from .runtime.jit import inline, kernel, read_only, thread_range
from .simd.basic import all_lanes, cast, load, maximum, minimum, splat, store, where
from .simd.gather import look_up_words
from .simd.lanes import load_channels, store_channels
from .simd.vector import Vector

_RUN = 32

Channels = tuple[int, ...]


@inline
def _runs(size: int) -> int:
    return (size + _RUN - 1) // _RUN


@kernel
def split(part: int, parts: int, pixels: Array, channels: Channels, planes: Array) -> None:
    frames, colors, size = planes.shape
    for frame in range(frames):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            values = load_channels(pixels, (frame * size + index) * len(channels), _RUN, channels)
            for channel in range(len(channels)):
                if channel < colors:
                    store(planes, (frame * colors + channel) * size + index, values[channel])


@kernel
def join(part: int, parts: int, planes: Array, pixels: Array, channels: Channels, out: Array) -> None:
    frames, _, size = planes.shape
    for frame in range(frames):
        for run in thread_range(part, parts, _runs(size)):
            index = min(run * _RUN, size - _RUN)
            place, first = (frame * size + index) * len(channels), frame * 3 * size + index
            alpha = load_channels(pixels, place, _RUN, channels)[-1]
            red, green = load(planes, first, _RUN), load(planes, first + size, _RUN)
            store_channels(out, place, (red, green, load(planes, first + 2 * size, _RUN), alpha), channels)


@kernel
def luma(part: int, parts: int, pixels: Array, channels: Channels, first: int, third: int, out: Array) -> None:
    for run in thread_range(part, parts, _runs(out.size)):
        index = min(run * _RUN, out.size - _RUN)
        values = load_channels(pixels, index * len(channels), _RUN, channels)
        weighted = cast(values[0], np.uint32) * first + cast(values[2], np.uint32) * third
        store(out, index, cast((weighted + cast(values[1], np.uint32) * 587 + 500) // 1000, out))


@inline
def _ratio(room: Vector, reach: Vector, otherwise: Vector) -> Vector:
    return where(reach > 0, room / reach, otherwise)


@kernel
def replace(
    part: int, parts: int, pixels: Array, channels: Channels, old: Array, new: Array, gain: bool, white: int, out: Array
) -> None:
    for run in thread_range(part, parts, _runs(old.size)):
        index = min(run * _RUN, old.size - _RUN)
        values = load_channels(pixels, index * len(channels), _RUN, channels)
        was, now = load(old, index, _RUN), load(new, index, _RUN)
        above = maximum(maximum(values[0], values[1]), values[2]) - was
        below = was - minimum(minimum(values[0], values[1]), values[2])
        if not gain and all_lanes((above <= white - now) & (below <= now)):  # all stays on the scale
            step = now - was
            store_channels(
                out, index * len(channels), (values[0] + step, values[1] + step, values[2] + step, values[-1]), channels
            )
            continue
        before, after = cast(was, np.float32), cast(now, np.float32)
        kept = splat(1, np.float32, _RUN)
        if gain:
            kept = _ratio(after, before, kept)
        kept = minimum(kept, _ratio(white - after, cast(above, np.float32), kept))
        kept = minimum(kept, _ratio(after, cast(below, np.float32), kept))
        # A channel leaves the scale by a rounding error at most, which the final rounding absorbs.
        red = cast(after + kept * (cast(values[0], np.float32) - before) + 0.5, out)
        green = cast(after + kept * (cast(values[1], np.float32) - before) + 0.5, out)
        blue = cast(after + kept * (cast(values[2], np.float32) - before) + 0.5, out)
        store_channels(out, index * len(channels), (red, green, blue, values[-1]), channels)


@kernel
def float_luma(part: int, parts: int, pixels: Array, channels: Channels, bgr: bool, out: Array) -> None:
    for run in thread_range(part, parts, _runs(out.size)):
        index = min(run * _RUN, out.size - _RUN)
        values = load_channels(pixels, index * len(channels), _RUN, channels)
        red, green, blue = values[2] if bgr else values[0], values[1], values[0] if bgr else values[2]
        store(out, index, green + 0.299 * (red - green) + 0.114 * (blue - green))


@inline
def _moved(own: Vector, was: Vector, now: Vector, kept: Vector, black: float, white: float) -> Vector:
    value = minimum(maximum(now + kept * (own - was), black), white)
    return where((was == was) & ((now < was) | (now > was)), value, own)


@kernel
def replace_floats(
    part: int,
    parts: int,
    pixels: Array,
    channels: Channels,
    old: Array,
    new: Array,
    gain: bool,
    ends: tuple[float, float],
    out: Array,
) -> None:
    black, white = ends
    for run in thread_range(part, parts, _runs(old.size)):
        index = min(run * _RUN, old.size - _RUN)
        values = load_channels(pixels, index * len(channels), _RUN, channels)
        was, now, kept = load(old, index, _RUN), load(new, index, _RUN), splat(1, old, _RUN)
        if gain:
            kept = _ratio(now - black, was - black, kept)
        kept = minimum(kept, _ratio(white - now, maximum(maximum(values[0], values[1]), values[2]) - was, kept))
        kept = minimum(kept, _ratio(now - black, was - minimum(minimum(values[0], values[1]), values[2]), kept))
        red, green = _moved(values[0], was, now, kept, black, white), _moved(values[1], was, now, kept, black, white)
        blue = _moved(values[2], was, now, kept, black, white)
        store_channels(out, index * len(channels), (red, green, blue, values[-1]), channels)


@kernel
def paint(part: int, parts: int, codes: Array, palette: Array, out: Array) -> None:
    for run in thread_range(part, parts, _runs(codes.size)):
        index = min(run * _RUN, codes.size - _RUN)
        words = look_up_words(palette, 0, codes, index, _RUN)
        first = cast(words, out)
        store_channels(out, 3 * index, (first, cast(words >> 8, out), cast(words >> 16, out), first), (0, 0, 0))


def _channels(pixels: Array) -> Channels | None:
    """The tuple for the kernels, or None for pixels that they cannot take."""
    fits = pixels.shape[3] in (3, 4) and pixels.shape[1] * pixels.shape[2] >= _RUN
    return (0,) * pixels.shape[3] if fits else None


class Color(Backend):
    def copy_pixels(self, pixels: Array, out: Array) -> None:
        channels, parts = _channels(pixels), parts_for(pixels.nbytes // 2)
        if channels and len(channels) == 3 and out.dtype.isnative:
            source, target = pixels.transpose(0, 3, 1, 2), out.transpose(0, 3, 1, 2)
            if kernel_ready(source, out.dtype) and kernel_ready(out, out.dtype):
                run_parts(join, parts, read_only(source.reshape(len(out), 3, -1)), read_only(out), channels, out)
                return
            if kernel_ready(pixels, out.dtype) and kernel_ready(target, out.dtype):
                run_parts(split, parts, read_only(pixels), channels, target.reshape(len(out), 3, -1))
                return
        super().copy_pixels(pixels, out)

    def split_channels(self, pixels: Array, colors: int) -> Array:
        if not (channels := _channels(pixels)):
            return super().split_channels(pixels, colors)
        planes = self.empty((len(pixels), colors, pixels[0].size // len(channels)), pixels.dtype)
        run_parts(split, parts_for(pixels.size // 2), read_only(pixels), channels, planes)
        return planes.reshape(-1, *pixels.shape[1:3])

    def join_channels(self, planes: Array, pixels: Array, out: Array) -> None:
        if not (channels := _channels(pixels)):
            super().join_channels(planes, pixels, out)
            return
        planes = read_only(planes.reshape(len(pixels), 3, -1))
        run_parts(join, parts_for(pixels.size // 2), planes, read_only(pixels), channels, out)

    def paint(self, codes: Array, palette: Array, out: Array) -> None:
        if codes.size < _RUN:
            super().paint(codes, palette, out)
            return
        padded = np.empty(1 << 8 * codes.itemsize, np.uint32)  # another thread may have changed the checked codes
        padded[: len(palette)] = palette
        run_parts(paint, parts_for(codes.size), read_only(codes), padded, out)

    def luma(self, pixels: Array, bgr: bool) -> Array:
        if not (channels := _channels(pixels)):
            return super().luma(pixels, bgr)
        out = np.empty(pixels.shape[:3], pixels.dtype)
        if pixels.dtype.kind == "f":
            run_parts(float_luma, parts_for(out.size), read_only(pixels), channels, bgr, out)
        else:
            run_parts(luma, parts_for(out.size), read_only(pixels), channels, *((114, 299) if bgr else (299, 114)), out)
        return out

    def replace_luma(self, pixels: Array, old: Array, new: Array, gain: bool, scale: Scale, out: Array) -> None:
        if not (channels := _channels(pixels)):
            super().replace_luma(pixels, old, new, gain, scale, out)
            return
        if old.size % _RUN and overlap(pixels, out):  # the last run reads pixels that are written already
            pixels = pixels.copy()
        function, ends = (
            (replace_floats, (float(scale.black), float(scale.white)))
            if scale.floating
            else (replace, scale.levels - 1)
        )
        run_parts(function, parts_for(pixels.size), read_only(pixels), channels, old, new, gain, ends, out)
