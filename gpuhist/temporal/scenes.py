"""Cuts and fades, told from a 16 x 16 thumbnail of each frame.

Every measure is a median over the thumbnail's cells, so what happens in less than half of the picture, like
a blinking patch or a passing object, moves nothing. Sums are integers and the rest is plain float64
arithmetic, so all backends agree, and no value is needed on the host.
"""

from typing import NamedTuple

from ..core.arrays import Array
from ..core.plane import Chunk
from .sampling import near_black, sample, spaced

_CELLS, _SIDE = 16, 4


class Changes(NamedTuple):
    """One value for each frame. Brightness is in levels."""

    cut: Array
    #: The frame is black; the one before it was.
    black: Array
    was_black: Array
    brightness: Array
    #: How far the picture as a whole brightened since the frame before.
    shift: Array
    #: The mean distance of its levels from their mean.
    spread: Array


def find_changes(chunk: Chunk, pixels: Array, last: Array | None) -> tuple[Changes, Array]:
    """What changed at each frame, and what to pass as `last` with the next frames. The very first is a cut."""
    xp, scale, count = chunk.backend.xp, chunk.frames.scale, len(pixels)
    places = (spaced(length, _CELLS * _SIDE) for length in pixels.shape[1:3])
    levels = sample(chunk, pixels, *places).reshape(count, _CELLS, _SIDE, _CELLS, _SIDE)
    levels = levels.transpose(0, 1, 3, 2, 4).reshape(count, _CELLS**2, _SIDE**2)
    sums, size = levels.sum(axis=2), levels[0].size
    grain = abs(levels * _SIDE**2 - sums[:, :, None]).sum(axis=(1, 2)) / (size * _SIDE**2)
    spread = abs(levels * size - sums.sum(axis=1)[:, None, None]).sum(axis=(1, 2)) / size**2
    cells = sums / _SIDE**2

    def rank(values: Array, share: float = 0.5) -> Array:
        return xp.sort(values, axis=1)[:, int(share * _CELLS**2)]

    def earlier(values: Array, place: int | slice, otherwise: Array) -> Array:
        return xp.concatenate([otherwise if last is None else last[None, place], values[:-1]])

    before = earlier(cells, slice(2, None), cells[:1])
    dark, brightness, was = near_black(scale), rank(cells), rank(before)
    black, was_black = cells.max(axis=1) < dark, before.max(axis=1) < dark
    shift = rank(cells - before)
    # What a change of exposure does not explain, against the picture's own variety and its noise.
    exposed = before * rank((cells + 1) / (before + 1))[:, None]
    rest = rank(abs(cells - exposed))
    variety = xp.minimum(*(rank(abs(part - rank(part)[:, None]), 0.75) for part in (cells, exposed)))
    redrawn = rest > 0.35 * variety + 0.3 * grain + 0.02 * brightness + 1
    # A leap in brightness is a cut as well: a long one, or a shorter one by a large factor.
    leap, factor = (abs(shift) / scale.levels, (xp.maximum(brightness, was) + 1) / (xp.minimum(brightness, was) + 1))
    leapt = ((leap > 0.12) & (factor > 1.6)) | ((leap > 0.04) & (factor > 2.2) & ~was_black)
    # A pan or a fade changes each frame about as much as the one before. A cut is sudden.
    still = xp.zeros(1)
    redrawn &= (rest > 2 * earlier(rest, 0, still)) & ~was_black & ~black
    cut = redrawn | (leapt & ((leap > 2 * earlier(leap, 1, still)) | (leap > 0.25)))
    if last is None:
        cut |= xp.arange(count) == 0
    return Changes(cut, black, was_black, brightness, shift, spread), xp.concatenate([rest[-1:], leap[-1:], cells[-1]])
