"""Animated PNG, frame by frame and at any depth. Pillow would cut 16 bits to 8, and merge frames that are alike."""

import itertools
import math
import struct
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ...base.arrays import Array
from ..formats import check_size

Chunk = tuple[bytes, bytes]
#: A picture and how long it shows, in milliseconds. A cover, which only viewers that do not animate show, has None.
Frame = tuple[Array, float | None]

#: A sequence number, width, height, left, top, the delay as a fraction, and the dispose and blend operations.
_CONTROL = struct.Struct(">5I2H2B")
_CLEAR, _RESTORE = 1, 2


def frames_of(chunks: list[Chunk], decode: Callable[[list[Chunk]], Array], max_pixels: int) -> list[Frame]:
    """The canvas as it shows after each frame."""
    header, shared = chunks[0][1], [chunk for chunk in chunks if chunk[0] in (b"PLTE", b"tRNS")]
    parts: list[tuple[bytes, list[Chunk]]] = [(b"", [])]
    for kind, data in chunks:
        if kind == b"fcTL":
            parts.append((data, []))
        elif kind in (b"IDAT", b"fdAT"):
            parts[-1][1].append((b"IDAT", data[4:] if kind == b"fdAT" else data))
    cover = parts.pop(0)[1]
    across, down = struct.unpack(">II", header[:8])
    if (declared := int.from_bytes(dict(chunks)[b"acTL"][:4])) != len(parts):
        raise ValueError(f"it declares {declared} frames, but has {len(parts)}")
    if not cover and parts and parts[0][0][4:12] != header[:8]:
        raise ValueError("its first frame does not fill the animation, so its header is damaged")
    check_size(across, down * len(parts), max_pixels)  # all frames are held at once
    frames: list[Frame] = [(decode([chunks[0], *shared, *cover, chunks[-1]]), None)] if cover else []
    canvas: Array = None
    for control, pixels in parts:
        _, width, height, left, top, delay, unit, after, over = _CONTROL.unpack(control)
        if left + width > across or top + height > down:
            raise ValueError("a frame lies outside the animation")
        patch = decode([(b"IHDR", control[4:12] + header[8:]), *shared, *pixels, chunks[-1]])
        if canvas is None:
            canvas = np.zeros((down, across, patch.shape[2]), patch.dtype)
        shown, place = canvas.copy(), np.s_[top : top + height, left : left + width]
        shown[place] = _composited(patch, shown[place]) if over and patch.shape[2] in (2, 4) else patch
        frames.append((shown, 1000 * delay / (unit or 100)))
        if after != _RESTORE:
            canvas = shown.copy()
            canvas[place] *= after != _CLEAR
    return frames


def _composited(new: Array, old: Array) -> Array:
    white = np.iinfo(new.dtype).max
    front = new[..., -1:] / white
    behind = old[..., -1:] / white * (1 - front)
    colors = (new[..., :-1] * front + old[..., :-1] * behind) / np.maximum(front + behind, 1e-12)
    return (np.concatenate([colors, (front + behind) * white], axis=2) + 0.5).astype(new.dtype)


def chunks_of(frames: list[Frame], plays: int, encode: Callable[[Array], list[Chunk]]) -> list[Chunk]:
    """Each frame covers the whole canvas. Only the first can be a cover; other frames with no time show for 0.1 s."""
    cover = frames[0][1] is None and frames[1][1] is not None
    made, numbers = [(b"acTL", struct.pack(">II", len(frames) - cover, plays))], itertools.count()
    for place, (samples, duration) in enumerate(frames):
        header, *rest = encode(samples)
        if place or not cover:
            seconds = min(Fraction(100 if duration is None else duration) / 1000, Fraction(65535))
            delay = seconds.limit_denominator(max(1, 65535 // max(1, math.ceil(seconds)))).as_integer_ratio()
            made.append((b"fcTL", _CONTROL.pack(next(numbers), samples.shape[1], len(samples), 0, 0, *delay, 0, 0)))
        for data in (data for kind, data in rest if kind == b"IDAT"):
            made.append((b"fdAT", next(numbers).to_bytes(4) + data) if place else (b"IDAT", data))
    return [header, *made, rest[-1]]
