"""A cheap look at frames, in integers so that every backend sees the same."""

import numpy as np

from ..core.arrays import Array
from ..core.plane import Chunk
from ..core.scale import Scale

#: Up to this many pixels are fetched one by one, which reads less memory than taking whole lines first.
_FEW = 4096


def spaced(length: int, count: int) -> Array:
    """`count` places, evenly spread along an axis."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def sample(chunk: Chunk, pixels: Array, rows: Array, columns: Array) -> Array:
    """The mean level of the colour channels at these rows and columns: int64 of shape (frames, rows, columns)."""
    backend, scale, colors = chunk.backend, chunk.frames.scale, chunk.frames.colors
    if len(rows) * len(columns) <= _FEW:
        places = backend.put(rows[:, None] * pixels.shape[2] + columns)
        picked = backend.xp.take(pixels.reshape(len(pixels), -1, pixels.shape[3]), places, axis=1)
    elif len(rows) <= len(columns):
        picked = backend.pick(pixels, rows, columns)
    else:
        picked = backend.xp.take(backend.xp.take(pixels, backend.put(columns), axis=2), backend.put(rows), axis=1)
    picked = backend.xp.ascontiguousarray(picked[..., :colors])
    picked = (backend.quantize(picked, scale) if scale.floating else picked).astype(np.int64)
    return picked[..., 0] if colors == 1 else picked.sum(axis=3) // colors


def near_black(scale: Scale) -> float:
    """Below this level a picture is black: 1% of the scale, but less of a deep one, which data may barely use."""
    return min(0.01 * scale.levels, 12.0)
