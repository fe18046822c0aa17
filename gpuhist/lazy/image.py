"""A Dask array as blocks of frames that the engine can take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ..backends import Backend, Window, get_backend
from ..backends.select import chosen, requested
from ..backends.threads import limit_threads, thread_count
from ..core.arrays import Array, module_of
from ..core.frames import Block, Frames, Layout, broadcasts, find_channel_axis, layout_of
from ..core.scale import Scale

#: Called as `(backend, frames, mask)` for a block. Its result has as many axes as the block.
Work = Callable[[Backend, Frames, Array | None], Array]


@dataclass(frozen=True)
class _BlockTask:
    """What is sent to a worker, besides its block."""

    work: Work
    backend: str | None
    bgr: bool
    scale: Scale
    layout: Layout
    blocks: int

    def run(self, pixels: Array, mask: Array | None, histograms: Array | None, block_info: Any = None) -> Array:
        index = tuple(slice(*ends) for ends in block_info[0]["array-location"][:-3])
        if histograms is not None:
            histograms = histograms.reshape(-1, *histograms.shape[-2:])
        block = Block(self.layout, index, histograms)
        frames = Frames(pixels, {"channel_axis": -1, "bgr": self.bgr}, scale=self.scale, block=block)
        with limit_threads(thread_count() // self.blocks):  # Dask runs the blocks side by side
            return self.work(get_backend(self.backend), frames, None if mask is None else mask[..., 0])


class LazyImage:
    """`pixels` is the image as (..., height, width, channels), with each block holding all channels."""

    def __init__(self, image: Any, shared: Mapping[str, Any]) -> None:
        if shared.get("out") is not None:
            raise ValueError("out is given, but a Dask array is lazy; use the result, or dask.array.store")
        if image.ndim < 2 or np.isnan(image.size):
            raise ValueError(f"image has shape {image.shape}; pass a known shape of (..., height, width)")
        named_axis = shared.get("channel_axis", "auto")
        self.axis = find_channel_axis(image.shape, named_axis, "image")
        self.layout = layout_of(image.shape, named_axis, "image")
        self.pixels = (image[..., None] if self.axis is None else da.moveaxis(image, self.axis, -1)).rechunk({-1: -1})
        self.has_whole_frames = self.pixels.numblocks[-3:-1] == (1, 1)
        self.mask = self._mask(shared.get("mask"))
        self._backend = shared.get("backend") or chosen()
        if self._backend is not None:
            requested(self._backend)
        #: A batch of no frames, of this image's kind: enough to check arguments by.
        self.empty = Frames(
            np.zeros((0, 1, 1, self.pixels.shape[-1]), image.dtype),
            {**shared, "channel_axis": -1},
            block=Block(self.layout, ()),
        )

    def _mask(self, mask: Any) -> Any:
        if mask is None:
            return None
        mask, shape = da.asarray(mask, asarray=False), self.pixels.shape[:-1]
        if mask.shape[-2:] != shape[-2:] or not broadcasts(mask.shape, shape):
            raise ValueError(f"mask has shape {mask.shape}; pass shape {shape[-2:]}")
        return da.broadcast_to(mask, shape)[..., None].rechunk((*self.pixels.chunks[:-1], 1))

    def need_whole_frames(self) -> None:
        if not self.has_whole_frames:
            *_, rows, columns = (axis for axis in range(self.pixels.ndim - (self.axis is None)) if axis != self.axis)
            raise ValueError(
                "this operation needs whole frames, but image is chunked within them; "
                f"call image.rechunk({{{rows}: -1, {columns}: -1}}) first"
            )

    def map_blocks(self, work: Work, dtype: Any, last_chunks: tuple[Any, ...]) -> Any:
        """Apply `work` to each block and its mask. `last_chunks` are the result's chunks past the batch axes."""
        return self._map(work, dtype, last_chunks, self.pixels, self.mask, None)

    def map_pieces(self, work: Work, dtype: Any, channels: int, window: Window | None, histograms: Any) -> Any:
        """Apply `work` to pieces of frames, with the margins that `window` reaches and their frames' `histograms`.

        The mask has been counted in the histograms already, so `work` gets none.
        """
        pixels, depth, boundary = _with_margins(self.pixels, window)
        result = self._map(work, dtype, (*pixels.chunks[-3:-1], (channels,)), pixels, None, histograms)
        return da.overlap.trim_internal(result, depth, boundary) if depth else result

    def _map(self, work: Work, dtype: Any, last_chunks: tuple[Any, ...], pixels: Any, mask: Any, counts: Any) -> Any:
        task = _BlockTask(work, self._backend, self.empty.bgr, self.empty.scale, self.layout, pixels.npartitions)
        meta = module_of(pixels._meta).empty((0,) * pixels.ndim, dtype)
        chunks = (*pixels.chunks[:-3], *last_chunks)
        return da.map_blocks(task.run, pixels, mask, counts, chunks=chunks, dtype=dtype, meta=meta)

    def in_own_layout(self, result: Any) -> Any:
        """A result with channels last, in the caller's layout."""
        return result[..., 0] if self.axis is None else da.moveaxis(result, -1, self.axis)


def _with_margins(pixels: Any, window: Window | None) -> tuple[Any, dict[int, int], dict[int, str]]:
    """Overlapping blocks. At the image's own edge there is no margin: the operation's border rule serves."""
    depth = {}
    for axis, side in zip((pixels.ndim - 3, pixels.ndim - 2), window[:2] if window else (), strict=False):
        length, floating = pixels.shape[axis], pixels.dtype.kind == "f"
        if floating or side > length:
            # Float sums are taken in runs of one window's length. To round as in memory, blocks start on those runs.
            step = side * -(-pixels.chunksize[axis] // side)
            count = max(length // step, 1) - 1
            pixels = pixels.rechunk({axis: (*[step] * count, length - step * count)})
        if side > 1 and pixels.numblocks[axis] > 1:
            depth[axis] = side if floating else side // 2
    wraps = depth if window and window.border == "wrap" else {}
    boundary = {axis: "periodic" if axis in wraps else "none" for axis in range(pixels.ndim)}
    return da.overlap.overlap(pixels, depth, boundary) if depth else pixels, depth, boundary
