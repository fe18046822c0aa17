"""A Dask array as blocks of frames that the engine can take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed

from ..backends import Backend, Window, get_backend
from ..backends.select import chosen, requested
from ..backends.threads import limit_threads, thread_count
from ..base import checks
from ..base.arrays import Array, is_masked, module_of
from ..base.scale import Scale
from ..core.frames import Block, Frames, Layout, Piece, broadcasts, find_channel_axis, layout_of
from ..core.pool import Pool
from ..core.stage import PixelMap, Stage, pool_for

#: Called as `(backend, frames, mask, pool)` for a block. Its result has as many axes as the block.
Work = Callable[[Backend, Frames, Array | None, Pool | None], Array]
#: How many blocks' sums are added up in one task.
_FAN_IN = 16


@dataclass(frozen=True)
class _BlockTask:
    """What is sent to a worker, besides its block."""

    work: Work
    backend: str | None
    shared: dict[str, Any]
    scale: Scale
    layout: Layout
    blocks: int
    #: The size of a frame, if blocks are pieces of frames that the work has to place.
    frame: tuple[int, int] | None

    def run(self, pixels: Array, mask: Any, histograms: Any, pool: Pool | None, block_info: Any = None) -> Array:
        return self._run(pixels, mask, histograms, pool and pool.copy(), block_info)

    def count(self, pixels: Array, mask: Any, pool: Pool, block_info: Any = None) -> Array:
        """The block's part of the pool's next sum, as an array of one object."""
        self._run(pixels, mask, None, own := pool.copy(), block_info)
        return np.full((1,) * pixels.ndim, own, object)

    def _run(self, pixels: Array, mask: Any, histograms: Any, pool: Pool | None, block_info: Any) -> Array:
        place = [slice(*ends) for ends in block_info[0]["array-location"]]
        if histograms is not None:
            histograms = histograms.reshape(-1, *histograms.shape[-2:])
        piece = self.frame and Piece(place[-3].start, place[-2].start, self.frame)
        block = Block(self.layout, tuple(place[:-3]), histograms, piece)
        frames = Frames(pixels, self.shared, scale=self.scale, block=block)
        with limit_threads(thread_count() // self.blocks):  # Dask runs the blocks side by side
            return self.work(get_backend(self.backend), frames, None if mask is None else mask[..., 0], pool)


def _merged(*parts: Array) -> Array:
    pool = parts[0].item().copy()
    for part in parts:
        pool.add(part.item().partial)
    return np.array(pool, object)


def _after_pass(merged: Array) -> Pool:
    pool: Pool = _merged(merged).item()
    pool.end_pass()
    return pool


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
        self._shared = {key: shared[key] for key in ("bgr", "alpha", "nodata") if key in shared} | {"channel_axis": -1}
        self._together = checks.flag("pool", shared.get("pool", False))
        self._has_holes = shared.get("nodata") is not None or is_masked(image._meta)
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

    def filled_pool(self, work: Work, declared: Sequence[Stage | PixelMap]) -> Any:
        """A lazy pool with the sums that `work` needs from all blocks, or None."""
        empty = pool_for(declared, self.empty.scale, self._together, not self.has_whole_frames)
        if empty is None:
            return None
        pool, count, axes = empty, self._task(work, self.pixels, places_pieces=True).count, (1,) * self.pixels.ndim
        for _ in range(empty.passes_left):
            counted = da.map_blocks(count, self.pixels, self.mask, pool, chunks=axes, meta=np.empty(axes, object))
            # This fuses reading with counting, so that the blocks need not stay in memory for the next pass.
            parts = list(counted.to_delayed().ravel())
            while len(parts) > 1:
                parts = [delayed(_merged)(*parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
            pool = delayed(_after_pass)(parts[0])
        return pool

    def map_blocks(self, work: Work, dtype: Any, last_chunks: tuple[Any, ...], pool: Any = None) -> Any:
        """Apply `work` to each block and its mask. `last_chunks` are the result's chunks past the batch axes."""
        return self._map(work, dtype, last_chunks, self.pixels, self.mask, None, pool)

    def map_pieces(
        self, work: Work, dtype: Any, channels: int, window: Window | None, histograms: Any, pool: Any
    ) -> Any:
        """Apply `work` to pieces of frames, with the margins that `window` reaches and their frames' `histograms`."""
        in_floats = self.pixels.dtype.kind == "f" or self.mask is not None or self._has_holes
        pixels, depth, boundary = _with_margins(self.pixels, window, in_floats)
        mask = None if self.mask is None else _with_margins(self.mask, window, in_floats)[0]
        result = self._map(work, dtype, (*pixels.chunks[-3:-1], (channels,)), pixels, mask, histograms, pool)
        return da.overlap.trim_internal(result, depth, boundary) if depth else result

    def _task(self, work: Work, pixels: Any, places_pieces: bool) -> _BlockTask:
        frame = self.pixels.shape[-3:-1] if places_pieces and not self.has_whole_frames else None
        return _BlockTask(work, self._backend, self._shared, self.empty.scale, self.layout, pixels.npartitions, frame)

    def _map(
        self, work: Work, dtype: Any, last_chunks: tuple[Any, ...], pixels: Any, mask: Any, counts: Any, pool: Any
    ) -> Any:
        task = self._task(work, pixels, places_pieces=pool is not None)
        meta = module_of(pixels._meta).empty((0,) * pixels.ndim, dtype)
        meta = np.ma.array(meta) if is_masked(pixels._meta) else meta
        chunks = (*pixels.chunks[:-3], *last_chunks)
        return da.map_blocks(task.run, pixels, mask, counts, pool, chunks=chunks, dtype=dtype, meta=meta)

    def in_own_layout(self, result: Any) -> Any:
        """A result with channels last, in the caller's layout."""
        return result[..., 0] if self.axis is None else da.moveaxis(result, -1, self.axis)


def _with_margins(pixels: Any, window: Window | None, floating: bool) -> tuple[Any, dict[int, int], dict[int, str]]:
    """Overlapping blocks. At the image's own edge there is no margin: the operation's border rule serves.

    `floating` says that windows are summed in floats, as they also are around a mask or holes.
    """
    depth = {}
    for axis, side in zip((pixels.ndim - 3, pixels.ndim - 2), window[:2] if window else (), strict=False):
        length = pixels.shape[axis]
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
