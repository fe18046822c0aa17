"""A chain on a Dask array. Each block goes through the same call as an array in memory does."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import module_of
from ..core.call import Call
from ..core.chain import Chain
from ..core.endings import HISTOGRAM, Statistic
from ..core.results import Output
from ..core.stage import Reads
from .image import LazyImage


def run(chain: Chain, array: Any, shared: Mapping[str, Any]) -> list[Any]:
    if chain.parts:
        (array,) = run(chain.parts[0], array, shared)
        chain = chain.parts[1]
    image, color = LazyImage(array, shared), shared.get("color")
    call = chain.prepared(image.format, color)
    if isinstance(call.ending, Statistic):
        return [_for_each_frame(image, chain, call, color)]
    return _for_each_pixel(image, chain, call, color)


def _for_each_pixel(image: LazyImage, chain: Chain, call: Call, color: Any) -> list[Any]:
    """A block can be only one array, so its results lie side by side on the channel axis."""
    first, outputs = call.works[0], call.outputs
    if len(call.works) > 1 or first.reads not in (Reads.WINDOW, Reads.HISTOGRAM, Reads.SUMS, Reads.VOLUME):
        image.need_whole_frames()
    sums = image.pooled_sums(chain, color, call.passes(image.together, not image.has_whole_frames))
    histograms = None
    if first.reads is Reads.HISTOGRAM and sums is None and not image.has_whole_frames:
        histograms = _histograms(image, first.color)[..., : image.format.colors, :]
    width = image.format.channels if outputs[0].shape is None else math.prod(outputs[0].shape[2:])
    joined = image.map_pixels(chain, color, outputs[0], width * len(outputs), first.window, histograms, sums)
    return [_shaped(image, joined[..., at * width : (at + 1) * width], output) for at, output in enumerate(outputs)]


def _shaped(image: LazyImage, result: Any, output: Output) -> Any:
    if output.shape is None:
        return image.in_own_layout(result)
    return result if output.shape[2:] else result[..., 0]


def _for_each_frame(image: LazyImage, chain: Chain, call: Call, color: Any) -> Any:
    statistic, scale, (output,) = call.ending, image.format.scale, call.outputs
    assert isinstance(statistic, Statistic) and output.shape is not None
    if of_histogram := statistic.of_histogram:
        counts = _histograms(image, color)[..., 0, :, :]
        keeps_levels = len(output.shape) > statistic.includes_alpha
        meta = module_of(counts._meta).empty((0,) * (counts.ndim - (not keeps_levels)), output.dtype)
        dropped = () if keeps_levels else counts.ndim - 1
        result = counts.map_blocks(lambda block: of_histogram(block, scale), drop_axis=dropped, meta=meta)
    else:
        image.need_whole_frames()
        result = image.map_frames(chain, color, output.dtype, (1, 1, math.prod(output.shape)))[..., 0, 0, :]
    has_channels = statistic.includes_alpha and image.axis is not None
    return result if has_channels else result[(slice(None),) * len(image.layout.batch) + (0,)]


def _histograms(image: LazyImage, color: Any) -> Any:
    """Those of whole frames, summed over their blocks. Of shape (..., 1, channels or 1, L)."""
    planes, levels = image.format.channels if color in (None, "channels") else 1, image.format.scale.levels
    counts = image.map_frames(Chain([HISTOGRAM]), color, np.int64, (1, planes, levels)).sum(axis=-3, keepdims=True)
    across = image.pixels.numblocks[-2]
    return counts.reshape(*image.layout.batch, 1, across, planes, levels).sum(axis=-3).rechunk({-1: -1, -2: -1})
