"""The usual endings of a call: an image like the input, numbers for each pixel, and numbers for each frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.arrays import Array, kernel_ready, overlap
from ..base.scale import Scale
from ..base.types import ColorMode
from . import nodata
from .chunk import Chunk
from .format import Format
from .picture import Picture, as_planes
from .plane import Plane
from .results import Output
from .stage import Ending, Floats, Reads


def _image_outputs(format: Format, mode: ColorMode) -> list[Output]:
    outputs = [Output(format.dtype)]
    if coding := format.coding:
        outputs.append(Output(format.dtype, (2, -(-format.height >> coding.down), -(-format.width >> coding.across))))
    return outputs


def _store_image(picture: Picture, out: Array, chroma_out: Array | None = None) -> None:
    chunk, values = picture.chunk, picture.pixels()
    backend, format, colors = chunk.backend, chunk.format, chunk.format.colors
    if chunk.needs_decoding:
        backend.decode(values, chunk.scale, out[..., :colors])
        out[..., colors:] = chunk.source[..., colors:]
    elif values is not out:
        backend.copy_pixels(values, out)
    if chroma_out is not None and picture.chroma() is not chroma_out:
        chroma_out[...] = picture.chroma()
    if format.nodata is not None:
        nodata.avoid(out[..., :colors], format.nodata, chunk.scale)
    if (missing := chunk.missing(whole_pixels=picture.mode != "channels")) is not None:
        backend.xp.copyto(out, backend.put(chunk.frames.original[chunk.part]), where=missing)


def image(mode: ColorMode) -> Ending:
    """The picture in the image's own type, with its missing data put back, and then any chroma.

    Unless the stages' `mode` is "channels", a pixel that lacks one colour has no luma, and is put back whole.
    """
    return Ending(_store_image, _image_outputs, color=mode, floats=Floats.ANY_KEPT)


def pixel_map(
    function: Callable[..., None],
    dtypes: Callable[[Scale], Sequence[Any]],
    rgb: Callable[..., bool] | None = None,
    **declared: Any,
) -> Ending:
    """Numbers for each pixel of each plane, such as its window's mean and variance. Those of luma have no channel axis.

    `function(plane, *outs)` fills contiguous arrays of the plane's shape, one for each of the `dtypes`. `rgb` is as in
    `OnPlanes`. Alpha passes into a first result of floats, and is 0 in any other. Missing data is NaN, or else 0.
    """

    def outputs(format: Format, mode: ColorMode) -> list[Output]:
        shape = None if mode == "channels" else (format.height, format.width)
        return [Output(np.dtype(dtype), shape) for dtype in dtypes(format.scale)]

    def fill(picture: Picture, *outs: Array) -> None:
        chunk, by_channel = picture.chunk, picture.mode == "channels"
        pixels = picture.interleaved_rgb() if rgb and chunk.format.channels == 3 else None
        if rgb and pixels is not None and all(_is_free(out, pixels) for out in outs) and rgb(chunk, pixels, *outs):
            return
        stacks = outs if by_channel else [out[..., None] for out in outs]
        fill_planes(picture.planes(), function, stacks)
        colors, missing = chunk.format.colors, chunk.missing(whole_pixels=not by_channel)
        for index, stack in enumerate(stacks):
            floating = stack.dtype.kind == "f"
            if stack.shape[3] > colors:
                stack[..., colors:] = chunk.source[..., colors:] if floating and index == 0 else 0
            if missing is not None:
                chunk.backend.xp.copyto(stack, stack.dtype.type(np.nan if floating else 0), where=missing)

    return Ending(fill, outputs, takes_planes=True, **declared)


def fill_planes(plane: Plane, function: Callable[..., None], stacks: Sequence[Array]) -> None:
    """Have `function(plane, *outs)` fill the first channels of these stacks: directly, if their layout allows."""
    backend, source = plane.backend, plane.values()
    views = [as_planes(stack) if stack.shape[3] == plane.per_frame else None for stack in stacks]
    if all(view is not None and _is_free(view, source) for view in views):
        function(plane, *views)
        return
    made = [backend.empty(plane.shape, stack.dtype.newbyteorder("=")) for stack in stacks]
    function(plane, *made)
    for stack, planes in zip(stacks, made, strict=True):
        pixels = planes.reshape(len(stack), -1, *plane.shape[1:]).transpose(0, 2, 3, 1)
        backend.copy_pixels(pixels, stack[..., : plane.per_frame])


def _is_free(out: Array, source: Array) -> bool:
    """Whether a kernel can write straight to `out` while it reads `source`."""
    return kernel_ready(out, out.dtype.newbyteorder("=")) and not overlap(out, source)


@dataclass(slots=True)
class Statistic(Ending):
    """Numbers for each channel of each frame, alpha included; or for each frame's luma."""

    #: If set, it gives the same numbers from counts of shape (..., L). Then a frame can be taken in pieces.
    of_histogram: Callable[[Array, Scale], Array] | None = None
    #: Whether the numbers are counts, which add up over the pieces of a frame.
    counts: bool = False


def statistic(
    dtype: type[np.generic],
    of_pixels: Callable[[Chunk, Array], Array] | None = None,
    of_histogram: Callable[[Array, Scale], Array] | None = None,
    shape: Callable[[Scale], tuple[int, ...]] = lambda scale: (),
    counting: Callable[[Picture], Array] | None = None,
) -> Statistic:
    """`of_pixels` takes planes or interleaved pixels; or else `counting` gives counts. `shape` is for one plane."""

    def fill(picture: Picture, out: Array) -> None:
        chunk = picture.chunk
        if of_pixels is None:
            assert counting
            found = counting(picture)
        elif (pixels := picture.interleaved_rgb()) is not None:
            found = of_pixels(chunk, pixels)
        else:
            plane = picture.planes()
            found = of_pixels(chunk if chunk.valid is None else chunk._replace(mask=plane.unmasked()), plane.values())
        out[...] = found.reshape(out.shape)

    def fit(work: Statistic, format: Format, named: ColorMode | None) -> Statistic:
        each_channel = format.axis is not None and named in (None, "channels")
        outputs = [Output(np.dtype(dtype), ((format.channels,) if each_channel else ()) + shape(format.scale))]
        work = replace(work, outputs=lambda *_: outputs, includes_alpha=each_channel)
        if of_pixels and (format.scale.floating or not of_histogram):  # a histogram would round the floats
            return replace(work, of_histogram=None, reads=Reads.FRAME, floats=Floats.ANY_RESCALED)
        return work

    return Statistic(
        fill,
        lambda *_: (),
        takes_planes=True,
        of_histogram=of_histogram,
        counts=counting is not None,
        reads=Reads.HISTOGRAM,
        color="channels",
        fit=fit,
    )


HISTOGRAM = statistic(
    np.int64, shape=lambda scale: (scale.levels,), counting=lambda picture: picture.planes().histogram()
)
