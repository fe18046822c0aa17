"""A Dask array as blocks of frames that the engine can take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import delayed

from ..backends.select import chosen, requested
from ..backends.threads import limit_threads, thread_count
from ..base import checks
from ..base.arrays import Array, is_masked, module_of
from ..base.scale import Scale
from ..core.chain import Chain
from ..core.format import Layout, broadcasts, find_channel_axis, format_of, layout_of
from ..core.frames import Block, Frames
from ..core.pool import Pass, Pool
from ..core.results import Output
from .margins import Margins, Overlap, piece_at, with_margins

#: How many blocks' sums are added up in one task.
_FAN_IN = 16


@dataclass(frozen=True)
class _BlockTask:
    """What is sent to a worker, besides its block."""

    chain: Chain
    shared: dict[str, Any]
    scale: Scale
    layout: Layout
    together: bool
    blocks: int
    #: If blocks are pieces of frames: the size of a frame, and what `Overlap.pieces` gives.
    frame: tuple[int, int] | None
    pieces: tuple[list[Any], ...]

    def pixels(self, pixels: Array, mask: Any, histograms: Any, sums: Any, block_info: Any = None) -> Array:
        """The results side by side, on the last axis."""
        pool = None if sums is None else Pool(self.together, known=sums)
        results = [
            each.reshape(*pixels.shape[:-1], -1) for each in self._run(pixels, mask, histograms, pool, block_info)
        ]
        xp = np.ma if is_masked(results[0]) else module_of(results[0])
        return results[0] if len(results) == 1 else xp.concatenate(results, axis=-1)

    def frames(self, pixels: Array, mask: Any, shape: tuple[int, ...], block_info: Any = None) -> Array:
        """The one result, in this shape for each frame."""
        return self._run(pixels, mask, None, None, block_info)[0].reshape(*pixels.shape[:-3], *shape)

    def count(self, pixels: Array, mask: Any, sums: Sequence[Pass], block_info: Any = None) -> Array:
        """The block's part of the next sums, as an array of one object."""
        self._run(pixels, mask, None, pool := Pool(self.together, known=sums), block_info)
        return np.full((1,) * pixels.ndim, pool, object)

    def _run(self, pixels: Array, mask: Any, histograms: Any, pool: Pool | None, block_info: Any) -> list[Array]:
        place = [slice(*ends) for ends in block_info[0]["array-location"]]
        row, column = block_info[0]["chunk-location"][-3:-1]
        if histograms is not None:
            histograms = histograms.reshape(-1, *histograms.shape[-2:])
        piece = self.frame and piece_at(self.pieces, row, column, self.frame)
        block = Block(self.layout, tuple(place[:-3]), histograms, piece)
        frames = Frames(pixels, self.shared, scale=self.scale, block=block)
        with limit_threads(thread_count() // self.blocks):  # Dask runs the blocks side by side
            return self.chain(frames, {**self.shared, "mask": None if mask is None else mask[..., 0]}, pool=pool)


def _merged(*parts: Array) -> Array:
    """One pool with the partial sums of these. Each comes in an array of one object."""
    total = Pool(together=False)
    for part in parts:
        total.add(part.item().partial)
    return np.array(total, object)


def _partial_of(merged: Array) -> Pass:
    return merged.item().partial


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
        self.format = format_of(self.pixels.shape, image.dtype, {**shared, "channel_axis": -1}, whole=self.layout)
        self.has_whole_frames = self.pixels.numblocks[-3:-1] == (1, 1)
        self.together = checks.flag("pool", shared.get("pool", False))
        self._mask = self._checked_mask(shared.get("mask"))
        if (backend := shared.get("backend") or chosen()) is not None:
            requested(backend)
        self._shared = {
            "channel_axis": -1,
            "bgr": self.format.bgr,
            "alpha": self.format.colors < self.format.channels,
            "nodata": self.format.nodata,
            "backend": backend,
        }

    def _checked_mask(self, mask: Any) -> Any:
        if mask is None:
            return None
        mask, shape = da.asarray(mask, asarray=False), self.pixels.shape[:-1]
        if mask.shape[-2:] != shape[-2:] or not broadcasts(mask.shape, shape):
            raise ValueError(f"mask has shape {mask.shape}; pass shape {shape[-2:]}")
        mask = da.ma.filled(mask, 0) if is_masked(mask._meta) else mask
        return da.broadcast_to(mask, shape)[..., None].rechunk((*self.pixels.chunks[:-1], 1))

    def need_whole_frames(self) -> None:
        if not self.has_whole_frames:
            *_, rows, columns = (axis for axis in range(self.pixels.ndim - (self.axis is None)) if axis != self.axis)
            raise ValueError(
                "this operation needs whole frames, but image is chunked within them; "
                f"call image.rechunk({{{rows}: -1, {columns}: -1}}) first"
            )

    def pooled_sums(self, chain: Chain, color: Any, passes: int, margins: Margins) -> Any:
        """The sums of so many passes over all blocks, lazily; or None for no passes."""
        pixels, mask, overlap = self._with_margins(margins if len(chain.works) > 1 else Margins())
        task, axes = self._task(chain, color, pixels, overlap), (1,) * pixels.ndim

        def count(pool: Pool) -> None:
            known = delayed(tuple)(list(pool.known))
            counted = da.map_blocks(task.count, pixels, mask, known, chunks=axes, meta=np.empty(axes, object))
            # This fuses reading with counting, so that the blocks need not stay in memory for the next pass.
            parts = list(counted.to_delayed().ravel())
            while len(parts) > 1:
                parts = [delayed(_merged)(*parts[at : at + _FAN_IN]) for at in range(0, len(parts), _FAN_IN)]
            pool.partial = delayed(_partial_of)(parts[0])

        return delayed(tuple)(list(Pool(self.together, passes).filled(count).known)) if passes else None

    def map_frames(self, chain: Chain, color: Any, dtype: Any, shape: tuple[int, int, int]) -> Any:
        """The chain's result for each block, in this shape for each frame. Pieces' results lie as the pieces do."""
        pixels, _, overlap = self._with_margins(Margins())
        chunks = (
            *pixels.chunks[:-3],
            *((size,) * blocks for size, blocks in zip(shape, pixels.numblocks[-3:], strict=True)),
        )
        meta = module_of(pixels._meta).empty((0,) * pixels.ndim, dtype)
        task = self._task(chain, color, pixels, overlap)
        return da.map_blocks(task.frames, pixels, self._mask, shape, chunks=chunks, dtype=dtype, meta=meta)

    def map_pixels(
        self, chain: Chain, color: Any, output: Output, width: int, margins: Margins, histograms: Any, sums: Any
    ) -> Any:
        """The chain's results, `width` numbers a pixel."""
        pixels, mask, overlap = self._with_margins(margins)
        meta = module_of(pixels._meta).empty((0,) * pixels.ndim, output.dtype)
        meta = np.ma.array(meta) if is_masked(pixels._meta) and output.shape is None else meta
        task, chunks = self._task(chain, color, pixels, overlap), (*pixels.chunks[:-1], (width,))
        result = da.map_blocks(
            task.pixels, pixels, mask, histograms, sums, chunks=chunks, dtype=output.dtype, meta=meta
        )
        return da.overlap.trim_internal(result, *overlap) if overlap.depth else result

    def _with_margins(self, margins: Margins) -> tuple[Any, Any, Overlap]:
        """The pixels and the mask."""
        margins = Margins() if self.has_whole_frames else margins
        has_gaps = self._mask is not None or self.format.nodata is not None or is_masked(self.pixels._meta)
        in_floats = has_gaps or self.pixels.dtype.kind == "f"
        pixels, overlap = with_margins(self.pixels, margins, in_floats)
        return pixels, None if self._mask is None else with_margins(self._mask, margins, in_floats)[0], overlap

    def _task(self, chain: Chain, color: Any, pixels: Any, overlap: Overlap) -> _BlockTask:
        frame = None if self.has_whole_frames else self.pixels.shape[-3:-1]
        shared = self._shared | {"color": color}
        given = self.format.scale, self.layout, self.together, pixels.npartitions
        return _BlockTask(chain, shared, *given, frame, overlap.pieces(pixels.chunks))

    def in_own_layout(self, result: Any) -> Any:
        """A result with channels last, in the caller's layout."""
        return result[..., 0] if self.axis is None else da.moveaxis(result, -1, self.axis)
