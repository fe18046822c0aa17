"""CLAHE: a table for each tile, and the blend between them."""

from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import Grid, coarse_bins
from ..portable.tiles import table_top
from .runtime.launcher import SCAN, Launcher, Single

#: About the pixels that a block takes.
_PIECE = 1 << 14


def _parts(grid: Grid) -> int:
    return min(-(-grid.height * grid.width // _PIECE), grid.height)


class Tiles(Launcher):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: Each) -> Array:
        if grid.height * grid.width >= 2**32:
            return super().tile_tables(codes, mask, levels, grid, clip)
        if grid.bins(levels)[0] <= 256:
            return self._count_tiles(codes, mask, levels, grid, clip, False)[0]
        tiles, tables = (
            len(codes) * grid.rows * grid.columns,
            self.xp.empty((len(codes), *grid[:2], levels), codes.dtype),
        )
        given: Any = (
            codes,
            mask,
            len(codes),
            1 if mask is None else len(mask),
            *codes.shape[1:],
            *grid[:4],
            _parts(grid),
        )
        counts = self.xp.zeros((tiles, levels), np.uint32)
        self.launch("tiles.count_levels", codes, tiles * _parts(grid), *given, levels, counts)
        given = counts, tiles, tiles // len(codes), levels, *self.each(clip), tables
        self.launch("tiles.level_tables", codes, tiles, *given, shared=SCAN)
        return tables

    def tile_counts(self, codes: Array, mask: Array | None, levels: int, grid: Grid) -> Array:
        if grid.height * grid.width >= 2**32 or grid.bins(levels)[0] > 256:
            return super().tile_counts(codes, mask, levels, grid)
        tables, counts = self._count_tiles(codes, mask, levels, grid, 0.0, True)
        return counts[:, : tables.shape[3]].astype(np.int64).reshape(tables.shape)

    def _count_tiles(
        self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: Each, keep_counts: bool
    ) -> tuple[Array, Array]:
        (planes, height, width), (bins, step), parts = codes.shape, coarse_bins(levels), _parts(grid)
        tables, tiles = self.xp.empty((planes, *grid[:2], bins), codes.dtype), planes * grid.rows * grid.columns
        scratch = self.xp.zeros((tiles, 257), np.uint32) if keep_counts or parts > 1 else None
        given = codes, mask, planes, 1 if mask is None else len(mask), height, width, *grid[:4], parts, bins, step
        rest = *self.each(clip), table_top(levels, bins), scratch, tables
        self.launch("tiles.tile_tables", codes, tiles * parts, *given, *rest, shared=SCAN + 1028)
        return tables, scratch

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        if codes.shape[2] >= 1 << 24 or grid.top or grid.left:  # the kernel counts columns in floats, from 0
            super().tile_blend(codes, tables, levels, grid, out)
            return
        if grid.as_opencv:
            given: Any = (
                codes,
                tables,
                *codes.shape,
                *grid[:2],
                Single(1 / grid.height),
                Single(1 / grid.width),
                levels,
                out,
            )
            self.launch("tiles.blend_as_opencv", codes, len(codes) * codes.shape[1], *given)
            return
        parts, cells = _parts(grid), len(codes) * (grid.rows + 1) * (grid.columns + 1)
        given = codes, tables, *codes.shape, *grid[:4], parts, 1 / grid.height, 1 / grid.width, *coarse_bins(levels)
        gain = (levels - 1) / table_top(levels, min(levels, 256))
        self.launch("tiles.tile_blend", codes, cells * parts, *given, gain, levels - 1, out, shared=4096)
