"""What enhancing and measuring share: checking the values, and getting a chunk of frames ready for the kernels."""

import math
from collections.abc import Sequence

from ..backends.portable.base import Cost
from .arrays import Array, kernel_ready
from .frames import Frames
from .plane import Chunk
from .scale import check_values
from .stage import PixelMap, Reads, Stage, Statistic

#: Work through tables needs a few copies of its frames. Any other keeps several arrays of floats.
_COPIES, _HEAVY_BYTES = 7, 80


def check_frames(frames: Frames, colors: int, needs_scale: bool) -> bool:
    """Check every value before any is written, and say whether there may be a NaN."""
    scale = frames.scale
    if scale.full:
        return False
    if scale.floating and not (needs_scale or scale.named):
        return True
    return check_values(frames.pixels[..., :colors], scale, frames.name)


def working_values(chunk: Chunk, pixels: Array, colors: int) -> Array:
    """Contiguous working values. Where those differ from the image's own values, alpha is left out."""
    scale, backend = chunk.frames.scale, chunk.backend
    if not scale.plain:
        return backend.encode(pixels[..., :colors], scale)
    return pixels if kernel_ready(pixels, scale.dtype) else pixels.astype(scale.dtype, order="C")


def scratch_cost(frames: Frames, works: Sequence[Stage | PixelMap | Statistic]) -> Cost:
    """What one frame needs, for the most demanding of these."""
    size, light = max(frames.height * frames.width, frames.scale.levels), True
    for work in works:
        if isinstance(work, Statistic):
            light &= work.uses_histogram(frames.scale)
            continue
        table_size = work.table_size if isinstance(work, Stage) else 0
        size = max(size, table_size, math.prod(work.window.padded(frames.height, frames.width)) if work.window else 0)
        light &= isinstance(work, Stage) and not work.window and (work.reads is not Reads.FRAME or table_size > 0)
    return Cost(frames.channels * size, _COPIES * frames.scale.work.itemsize if light else _HEAVY_BYTES)
