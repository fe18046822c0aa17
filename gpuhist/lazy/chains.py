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
from .margins import margins_for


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
    wraps = len(call.works) > 1 and any(work.window and work.window.border == "wrap" for work in call.works)
    if wraps or any(work.reads in (Reads.PLACE, Reads.FRAME, Reads.EARLIER_FRAMES) for work in call.works):
        image.need_whole_frames()
    margins = margins_for(call.works)
    sums = image.pooled_sums(chain, color, call.passes(image.together, not image.has_whole_frames), margins)
    histograms = None
    if first.reads is Reads.HISTOGRAM and sums is None and not image.has_whole_frames:
        histograms = _counts(image, Chain([HISTOGRAM]), first.color, image.format.scale.levels)[
            ..., : image.format.colors, :
        ]
    width = image.format.channels if outputs[0].shape is None else math.prod(outputs[0].shape[2:])
    joined = image.map_pixels(chain, color, outputs[0], width * len(outputs), margins, histograms, sums)
    return [_shaped(image, joined[..., at * width : (at + 1) * width], output) for at, output in enumerate(outputs)]


def _shaped(image: LazyImage, result: Any, output: Output) -> Any:
    if output.shape is None:
        return image.in_own_layout(result)
    return result if output.shape[2:] else result[..., 0]


def _for_each_frame(image: LazyImage, chain: Chain, call: Call, color: Any) -> Any:
    statistic, scale, (output,) = call.ending, image.format.scale, call.outputs
    assert isinstance(statistic, Statistic) and output.shape is not None
    if statistic.counts:
        result = _counts(image, chain, color, output.shape[-1])[..., 0, :, :]
    elif of_histogram := statistic.of_histogram:
        counts = _counts(image, Chain([HISTOGRAM]), color, scale.levels)[..., 0, :, :]
        meta = module_of(counts._meta).empty((0,) * (counts.ndim - 1), output.dtype)
        result = counts.map_blocks(lambda block: of_histogram(block, scale), drop_axis=counts.ndim - 1, meta=meta)
    else:
        image.need_whole_frames()
        result = image.map_frames(chain, color, output.dtype, (1, 1, math.prod(output.shape)))[..., 0, 0, :]
    has_channels = statistic.includes_alpha and image.axis is not None
    return result if has_channels else result[(slice(None),) * len(image.layout.batch) + (0,)]


def _counts(image: LazyImage, chain: Chain, color: Any, levels: int) -> Any:
    """Those of whole frames, summed over their blocks. Of shape (..., 1, channels or 1, levels)."""
    planes = image.format.channels if color in (None, "channels") else 1
    counts = image.map_frames(chain, color, np.int64, (1, planes, levels)).sum(axis=-3, keepdims=True)
    across = image.pixels.numblocks[-2]
    return counts.reshape(*image.layout.batch, 1, across, planes, levels).sum(axis=-3).rechunk({-1: -1, -2: -1})
