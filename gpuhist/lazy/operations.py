"""The three kinds of work on a Dask array. Each mirrors the function of the same name in `core`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..backends import Backend
from ..base.arrays import Array, module_of
from ..base.types import ColorMode
from ..core import color, engine, measure
from ..core.engine import Stages
from ..core.frames import Frames
from ..core.pool import Pool
from ..core.stage import HISTOGRAM, PixelMap, Reads, Stage, Statistic
from .image import LazyImage, Work


def enhance(array: Any, stages: Stages, shared: Mapping[str, Any]) -> Any:
    image = LazyImage(array, engine.with_implied_levels(shared, stages, array.dtype))
    modes = [engine.color_mode(image.empty, stage, named) for stage, named in stages]
    if len(stages) > 1:
        image.need_whole_frames()

    def work(backend: Backend, frames: Frames, mask: Array | None, pool: Pool | None) -> Array:
        return engine.enhance(backend, frames, stages, mask=mask, pool=pool)

    return image.in_own_layout(
        _map(image, work, [stage for stage, _ in stages], modes[0], array.dtype, image.empty.channels)
    )


def per_pixel(array: Any, pixel_map: PixelMap, shared: Mapping[str, Any]) -> list[Any]:
    image, named = LazyImage(array, shared), shared.get("color")
    mode = measure.map_mode(image.empty, pixel_map, named)
    by_channel = mode == "channels" and not pixel_map.vector_size
    width = image.empty.channels if by_channel else pixel_map.vector_size or 1

    def work(backend: Backend, frames: Frames, mask: Array | None, pool: Pool | None) -> Array:
        """The results side by side on the channel axis, as a block can be only one array."""
        results = measure.per_pixel(backend, frames, pixel_map, named, mask, pool=pool)
        results = [result.reshape(*frames.array.shape[:-1], width) for result in results]
        return results[0] if len(results) == 1 else module_of(results[0]).concatenate(results, axis=-1)

    joined = _map(image, work, [pixel_map], mode, pixel_map.dtype(image.empty.scale.dtype), width * pixel_map.results)
    results = [joined[..., start : start + width] for start in range(0, joined.shape[-1], width)]
    if pixel_map.vector_size:
        return results
    return [image.in_own_layout(result) if by_channel else result[..., 0] for result in results]


def per_frame(array: Any, statistic: Statistic, shared: Mapping[str, Any]) -> Any:
    image, named = LazyImage(array, shared), shared.get("color")
    color.mode_of(image.empty, named, "channels")
    scale, by_channel = image.empty.scale, named in (None, "channels")
    if statistic.of_histogram and statistic.uses_histogram(scale):
        of_histogram, counts = statistic.of_histogram, _histograms(image, named)[..., 0, :, :]
        dropped = () if statistic.per_level else counts.ndim - 1
        meta = module_of(counts._meta).empty((0,) * (counts.ndim - (not statistic.per_level)), statistic.dtype)
        result = counts.map_blocks(lambda block: of_histogram(block, scale), drop_axis=dropped, meta=meta)
    else:
        image.need_whole_frames()

        def work(backend: Backend, frames: Frames, mask: Array | None, pool: Pool | None) -> Array:
            return measure.per_frame(backend, frames, statistic, named, mask).reshape(*frames.batch, 1, 1, -1)

        planes = image.empty.channels if by_channel else 1
        result = image.map_blocks(work, statistic.dtype, ((1,), (1,), (planes,)))[..., 0, 0, :]
    if by_channel and image.axis is not None:
        return result
    return result[..., 0, :] if statistic.per_level else result[..., 0]


def _map(
    image: LazyImage, work: Work, declared: Sequence[Stage | PixelMap], mode: ColorMode, dtype: Any, channels: int
) -> Any:
    """Apply `work`, and give each block what is `declared` to be read from beyond it. Pieces take one stage."""
    first, pool = declared[0], image.filled_pool(work, declared)
    if first.reads not in (Reads.WINDOW, Reads.HISTOGRAM, Reads.SUMS, Reads.VOLUME):
        image.need_whole_frames()
    if image.has_whole_frames:
        return image.map_blocks(work, dtype, (*image.pixels.chunks[-3:-1], (channels,)), pool)
    counts = None
    if first.reads is Reads.HISTOGRAM and pool is None:
        counts = _histograms(image, mode)[..., : image.empty.colors, :]
    return image.map_pieces(work, dtype, channels, first.window, counts, pool)


def _histograms(image: LazyImage, named: ColorMode | None) -> Any:
    """Those of whole frames, summed over their blocks. Of shape (..., 1, channels or 1, L)."""
    planes, levels = image.empty.channels if named in (None, "channels") else 1, image.empty.scale.levels
    down, across = image.pixels.numblocks[-3:-1]

    def work(backend: Backend, frames: Frames, mask: Array | None, pool: Pool | None) -> Array:
        return measure.per_frame(backend, frames, HISTOGRAM, named, mask).reshape(*frames.batch, 1, planes, levels)

    counts = image.map_blocks(work, np.int64, ((1,) * down, (planes,) * across, (levels,))).sum(axis=-3, keepdims=True)
    return counts.reshape(*image.layout.batch, 1, across, planes, levels).sum(axis=-3).rechunk({-1: -1, -2: -1})
