"""CLAHE: a clipped equalization table for each tile, and the blend between them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import Grid, between_tiles
from .histogram import Histogram


def table_top(levels: int, bins: int) -> int:
    """White in a tile's table. Those of coarse bins use all 16 bits, so that blending them loses no level."""
    return levels - 1 if levels == bins else 65535


def clipped_tables(xp: Any, counts: Array, clip: Any, levels: int) -> Array:
    """OpenCV's rule: the excess is shared out in whole counts, and what is left over at even strides."""
    bins, top = counts.shape[-1], table_top(levels, counts.shape[-1])
    total, index = counts.sum(axis=-1, keepdims=True), xp.arange(bins)
    counts = xp.minimum(counts, xp.maximum((clip * total / bins).astype(np.int64), 1) + total * (clip == 0))
    excess = total - counts.sum(axis=-1, keepdims=True)
    rest = excess % bins
    stride = bins // xp.maximum(rest, 1)
    running = xp.cumsum(counts, axis=-1) + excess // bins * (index + 1) + xp.minimum(index // stride + 1, rest)
    table = xp.rint(running.astype(np.float32) * (np.float32(top) / xp.maximum(total, 1).astype(np.float32)))
    return xp.where(total > 0, table, index * (top // (bins - 1)))


class Tiles(Histogram):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: Each) -> Array:
        """Tables of shape (planes, rows, columns, bins), in the codes' type. A `clip` of 0 is no limit."""
        tables = self.xp.empty((len(codes), grid.rows, grid.columns, grid.bins(levels)[0]), codes.dtype)
        clip = self.column(clip)[..., None] if isinstance(clip, np.ndarray) else clip
        for slab, counts in self._counts_by_rows(codes, mask, levels, grid):
            tables[:, slab] = clipped_tables(self.xp, counts, clip, levels)
        return tables

    def tile_counts(self, codes: Array, mask: Array | None, levels: int, grid: Grid) -> Array:
        """The int64 histograms that those tables are made from, in the same shape."""
        return self.xp.concatenate([counts for _, counts in self._counts_by_rows(codes, mask, levels, grid)], axis=1)

    def _counts_by_rows(
        self, codes: Array, mask: Array | None, levels: int, grid: Grid
    ) -> Iterator[tuple[slice, Array]]:
        xp, planes = self.xp, len(codes)
        bins, step = grid.bins(levels)
        rows, columns = grid.indices(*codes.shape[1:])
        for slab in self.slabs(grid.rows, planes * grid.columns * max(bins, grid.height * grid.width)):
            reached, count = rows[slab.start * grid.height : slab.stop * grid.height], slab.stop - slab.start
            binned = _binned(self.pick(codes, reached, columns), step, np.int32)
            binned = binned.reshape(planes, count, grid.height, grid.columns, grid.width)
            tiles = xp.arange(planes * count * grid.columns).reshape(planes, count, 1, grid.columns, 1)
            counted = None
            if mask is not None:
                counted = self.repeat_shared(self.pick(mask, reached, columns), planes)
                counted = xp.broadcast_to(counted, (planes, len(reached), len(columns)))
            yield slab, self.add_at(tiles.size * bins, tiles * bins + binned, counted).reshape(planes, count, -1, bins)

    def piece_counts(self, codes: Array, mask: Array | None, levels: int, grid: Grid, frame: tuple[int, int]) -> Array:
        """What pieces add to the `tile_counts` of their frames, which have this size."""
        bins, step = grid.bins(levels)
        counts = self.xp.zeros((len(codes), grid.rows, grid.columns, bins), np.int64)
        binned = codes if levels == bins else _binned(codes, step, np.uint8)
        rows, columns = grid.indices(*frame)
        across = list(_within(columns - grid.left, grid.columns, codes.shape[2]))
        for row, own_rows in _within(rows - grid.top, grid.rows, codes.shape[1]):
            for column, own_columns in across:
                counted = None if mask is None else self.pick(mask, own_rows, own_columns)
                counts[:, row, column] = self.histogram(self.pick(binned, own_rows, own_columns), bins, counted)
        return counts

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        """Each pixel through the tables of the four nearest tiles, weighted by distance."""
        xp, (planes, height, width) = self.xp, codes.shape
        bins, step = grid.bins(levels)
        lower, down = (self.put(part)[:, None] for part in between_tiles(height, grid.height, grid.top))
        right, across = (self.put(part) for part in between_tiles(width, grid.width, grid.left))
        first = xp.arange(planes)[:, None, None] * grid.rows
        gain, mix = np.float32((levels - 1) / table_top(levels, bins)), _weighted_sum if grid.as_opencv else _mix

        def entry(row: Array, column: Array, own: Array, past: Array) -> Array:
            tile = (first + xp.clip(row, 0, grid.rows - 1)) * grid.columns + xp.clip(column, 0, grid.columns - 1)
            at = tile * bins + own
            value = xp.take(tables, at).astype(np.float32)
            return value if levels == bins else _mix(value, xp.take(tables, at + 1).astype(np.float32), past)

        for slab in self.slabs(height, planes * width):
            own, past = codes[:, slab], None
            if levels > bins:
                place = own.astype(np.float32) * step
                own = xp.minimum(place.astype(np.int32), bins - 2)
                past = place - own.astype(np.float32)
            above, below = (
                mix(entry(row, right - 1, own, past), entry(row, right, own, past), across)
                for row in (lower[slab] - 1, lower[slab])
            )
            blend = mix(above, below, down[slab])
            out[:, slab] = xp.minimum(xp.rint(blend) if grid.as_opencv else blend * gain + 0.5, levels - 1)


def _binned(codes: Array, step: np.float32, dtype: Any) -> Array:
    return (codes.astype(np.float32) * step + 0.5).astype(dtype)


def _within(sources: Array, tiles: int, length: int) -> Iterator[tuple[int, Array]]:
    """Each tile on an axis that reaches a piece of this length, with the piece's places that it reaches."""
    for tile, places in enumerate(sources.reshape(tiles, -1)):
        if len(places := places[(places >= 0) & (places < length)]):
            yield tile, places


def _mix(first: Array, second: Array, weight: Array) -> Array:
    return first + weight * (second - first)


def _weighted_sum(first: Array, second: Array, weight: Array) -> Array:
    return first * (1 - weight) + second * weight
