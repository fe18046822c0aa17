"""What `auto_enhance` needs of a whole frame that comes in pieces."""

from typing import NamedTuple

import numpy as np

from ..backends.portable.auto.survey import GRID_ACROSS, GRID_DOWN, grid_places
from ..base.arrays import Array
from ..core.chunk import Chunk


class Gathered(NamedTuple):
    #: A small frame that has only the pixels that the survey reads, and so gets the same survey; and which count.
    pixels: Array
    known: Array
    #: The mean of each channel's known pixels, of shape (frames, 1, 1, channels).
    means: Array


def gathered(chunk: Chunk, pixels: Array, counted: Array | None) -> Gathered:
    """From all pieces of these frames. No margin may be `counted`."""
    backend, xp, piece = chunk.backend, chunk.backend.xp, chunk.frames.piece
    assert piece
    frames, height, width, channels = pixels.shape
    rows, columns = (
        grid_places(length, count).reshape(2, -1).T.ravel() - start
        for length, count, start in zip(piece.frame, (GRID_DOWN, GRID_ACROSS), piece[:2], strict=True)
    )

    def own_part() -> Array:
        flags = xp.ones((1, height, width), bool) if counted is None else backend.repeat_shared(counted, frames)
        flags = xp.broadcast_to(flags, pixels.shape[:3])[..., None]
        places = rows.clip(0, height - 1), columns.clip(0, width - 1)
        is_here = (
            backend.pick(flags, *places) & backend.put((rows == places[0])[:, None] & (columns == places[1]))[..., None]
        )
        samples = xp.concatenate([xp.where(is_here, backend.pick(pixels, *places), 0), is_here], axis=3)
        sums = [each.sum(axis=(1, 2), dtype=np.float64) for each in (xp.where(flags, pixels, 0), flags)]
        return xp.concatenate(
            [samples.reshape(frames, -1, channels + 1), xp.concatenate(sums, axis=1)[:, None]], axis=1
        )

    found = chunk.pooled(own_part, each_frame=True)
    samples, totals = found[:, :-1].reshape(frames, len(rows), len(columns), -1), found[:, -1, None, None]
    means, is_known = (totals[..., :-1] / xp.maximum(totals[..., -1:], 1)).astype(pixels.dtype), samples[..., -1] > 0
    return Gathered(xp.where(is_known[..., None], samples[..., :-1].astype(pixels.dtype), means), is_known, means)
