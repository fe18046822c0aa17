"""Black bars around a picture."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.plane import Chunk
from .sampling import near_black, sample, spaced

_SAMPLES = 128


class Bars(NamedTuple):
    #: Of shape (frames, height, width): True in the picture.
    inside: Array
    #: The frames with the picture mirrored into the bars, so that no window or filter sees an edge there.
    filled: Array


def find_bars(chunk: Chunk, pixels: Array) -> Bars | None:
    """The bars of each frame, or None where there are surely none."""
    backend, xp = chunk.backend, chunk.backend.xp
    inside, filled = None, pixels
    for axis in (1, 2):
        length = pixels.shape[axis]
        if backend.known_all_false(_black_lines(chunk, pixels, axis, np.array([0, length - 1]))):
            continue
        lit = ~_black_lines(chunk, pixels, axis, np.arange(length))
        start, stop = lit.argmax(axis=1)[:, None], length - lit[:, ::-1].argmax(axis=1)[:, None]
        # A small lit patch in a black frame is a picture of something on black, not a picture between bars.
        framed = 4 * (stop - start) >= length
        start, stop = xp.where(framed, start, 0), xp.where(framed, stop, length)
        place = xp.arange(length)
        turn = (place - start) % (2 * (stop - start))
        source = start + xp.minimum(turn, 2 * (stop - start) - 1 - turn)
        frame = xp.arange(len(pixels))[:, None]
        filled = filled[frame, source] if axis == 1 else filled.swapaxes(1, 2)[frame, source].swapaxes(1, 2)
        within = xp.expand_dims(source == place, 3 - axis)
        inside = within if inside is None else inside & within
    if inside is None:
        return None
    return Bars(xp.ascontiguousarray(xp.broadcast_to(inside, pixels.shape[:3])), xp.ascontiguousarray(filled))


def _black_lines(chunk: Chunk, pixels: Array, axis: int, lines: Array) -> Array:
    """Which of these rows (axis 1) or columns (axis 2) are black, but for a codec's noise."""
    across = spaced(pixels.shape[3 - axis], _SAMPLES)
    levels = sample(chunk, pixels, *((lines, across) if axis == 1 else (across, lines)))
    dark = near_black(chunk.frames.scale)
    return (levels.max(axis=3 - axis) <= 4 * dark) & (levels.sum(axis=3 - axis) <= 0.5 * dark * _SAMPLES)
