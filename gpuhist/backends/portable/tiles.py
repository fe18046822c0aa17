"""CLAHE: a clipped equalization table for each tile, and the blend between them."""

import numpy as np

from ...core.arrays import Array
from ..geometry import Grid, between_tiles, coarse_bins
from .base import Base


def table_top(levels: int) -> int:
    """White in a tile's table. Deep tables use all 16 bits, so that blending them loses no level."""
    return levels - 1 if levels <= 256 else 65535


class Tiles(Base):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: float) -> Array:
        """Tables of shape (planes, rows, columns, bins), in the codes' type. A `clip` of 0 is no limit."""
        xp, planes = self.xp, len(codes)
        bins, step = coarse_bins(levels)
        rows, columns = grid.indices(*codes.shape[1:])
        tables = xp.empty((planes, grid.rows, grid.columns, bins), codes.dtype)
        for band in self.bands(grid.rows, planes * grid.columns * max(bins, grid.height * grid.width)):
            reached, count = rows[band.start * grid.height : band.stop * grid.height], band.stop - band.start
            binned = (self.pick(codes, reached, columns).astype(np.float32) * step + 0.5).astype(np.int32)
            binned = binned.reshape(planes, count, grid.height, grid.columns, grid.width)
            tiles = xp.arange(planes * count * grid.columns).reshape(planes, count, 1, grid.columns, 1)
            counted = None
            if mask is not None:
                counted = self.repeat_shared(self.pick(mask, reached, columns), planes)
                counted = xp.broadcast_to(counted, (planes, len(reached), len(columns)))
            counts = self.add_at(tiles.size * bins, tiles * bins + binned, counted).reshape(-1, bins)
            tables[:, band] = self._clipped_tables(counts, clip, table_top(levels)).reshape(planes, count, -1, bins)
        return tables

    def _clipped_tables(self, counts: Array, clip: float, top: int) -> Array:
        """OpenCV's rule: the excess is shared out in whole counts, and what is left over at even strides."""
        xp, bins = self.xp, counts.shape[1]
        total, index = counts.sum(axis=1, keepdims=True), xp.arange(bins)
        if clip:
            counts = xp.minimum(counts, xp.maximum((clip * total / bins).astype(np.int64), 1))
        excess = total - counts.sum(axis=1, keepdims=True)
        rest = excess % bins
        stride = bins // xp.maximum(rest, 1)
        running = xp.cumsum(counts, axis=1) + excess // bins * (index + 1) + xp.minimum(index // stride + 1, rest)
        table = xp.rint(running.astype(np.float32) * (np.float32(top) / xp.maximum(total, 1).astype(np.float32)))
        return xp.where(total > 0, table, index * (top // (bins - 1)))

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        """Each pixel through the tables of the four nearest tiles, weighted by distance."""
        xp, (planes, height, width) = self.xp, codes.shape
        bins, step = coarse_bins(levels)
        lower, down = (self.put(part)[:, None] for part in between_tiles(height, grid.height))
        right, across = (self.put(part) for part in between_tiles(width, grid.width))
        first = xp.arange(planes)[:, None, None] * grid.rows
        gain = np.float32((levels - 1) / table_top(levels))

        def entry(row: Array, column: Array, own: Array, past: Array) -> Array:
            tile = (first + xp.clip(row, 0, grid.rows - 1)) * grid.columns + xp.clip(column, 0, grid.columns - 1)
            at = tile * bins + own
            value = xp.take(tables, at).astype(np.float32)
            return value if levels <= 256 else _mix(value, xp.take(tables, at + 1).astype(np.float32), past)

        for band in self.bands(height, planes * width):
            own, past = codes[:, band], None
            if levels > 256:
                place = own.astype(np.float32) * step
                own = xp.minimum(place.astype(np.int32), bins - 2)
                past = place - own.astype(np.float32)
            above, below = (
                _mix(entry(row, right - 1, own, past), entry(row, right, own, past), across)
                for row in (lower[band] - 1, lower[band])
            )
            out[:, band] = xp.minimum(_mix(above, below, down[band]) * gain + 0.5, levels - 1)


def _mix(first: Array, second: Array, weight: Array) -> Array:
    return first + weight * (second - first)
