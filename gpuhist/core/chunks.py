"""What enhancing and measuring share: checking the values, and getting a chunk of frames ready for the kernels."""

import contextlib
import math
from collections.abc import Sequence

from ..backends import Backend
from ..backends.portable.base import Cost
from ..base.arrays import Array, kernel_ready, pixels_ready
from ..base.scale import check_values
from .frames import Frames
from .plane import Chunk
from .stage import PixelMap, Reads, Stage, Statistic

#: Work through tables needs a few copies of its frames. Any other keeps several arrays of floats.
_COPIES, _HEAVY_BYTES = 7, 80


def check_frames(backend: Backend, frames: Frames, colors: int, needs_scale: bool) -> bool:
    """Check every value before any is written, and say whether there may be a NaN.

    If floats overshoot by a rounding error, `frames.scale` is replaced by one that clips.
    """
    scale = frames.scale
    if scale.full:
        return False
    if scale.floating and not (needs_scale or scale.named):
        return True
    if colors < frames.channels:
        with contextlib.suppress(ValueError):  # alpha may hold anything, but it is slow to step around it
            if check_values(frames.pixels, scale, frames.name, backend.extremes) == (scale, False):
                return False
    frames.scale, has_nan = check_values(frames.pixels[..., :colors], scale, frames.name, backend.extremes)
    return has_nan


def valid_samples(backend: Backend, frames: Frames, part: slice) -> Array | None:
    return None if frames.holes is None or frames.holes.valid is None else backend.put(frames.holes.valid[part])


def working_values(chunk: Chunk, pixels: Array, colors: int, *, interleaved: bool = False) -> Array:
    """Working values that kernels can take. Where those differ from the image's own values, alpha is left out.

    Pixels that lie channels first stay so, unless they must be `interleaved`.
    """
    scale, backend = chunk.frames.scale, chunk.backend
    if not scale.plain:
        pixels = backend.encode(pixels[..., :colors], scale)
    dtype = scale.dtype if scale.plain else scale.work
    if (kernel_ready if interleaved else pixels_ready)(pixels, dtype):
        return pixels
    values = backend.empty(pixels.shape, dtype) if interleaved else backend.empty_like(pixels, dtype)
    backend.copy_pixels(pixels, values)
    return values


def as_planes(pixels: Array) -> Array | None:
    """Pixels that lie channels first, as a view in which each channel is a grey frame; or None if they do not."""
    planes = pixels.transpose(0, 3, 1, 2)
    return planes.reshape(-1, *pixels.shape[1:3], 1) if planes.flags.c_contiguous else None


def as_samples(pixels: Array) -> Array | None:
    """Interleaved pixels as wide grey frames, for work that treats every sample alike; or None if they are not."""
    return pixels.reshape(*pixels.shape[:2], -1, 1) if pixels.flags.c_contiguous else None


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
