"""CLAHE: a table for each tile, and the blend between them."""

from ...core.arrays import Array
from ..geometry import Grid, coarse_bins
from ..portable.tiles import table_top
from .runtime.launcher import SCAN, Launcher


class Tiles(Launcher):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: float) -> Array:
        if grid.height * grid.width >= 2**32:
            return super().tile_tables(codes, mask, levels, grid, clip)
        (planes, height, width), (bins, step) = codes.shape, coarse_bins(levels)
        tables = self.xp.empty((planes, grid.rows, grid.columns, bins), codes.dtype)
        given = codes, mask, planes, 1 if mask is None else len(mask), height, width, *grid, bins, step, clip
        self.launch(
            "tiles.tile_tables", codes, tables.size // bins, *given, table_top(levels), tables, shared=SCAN + 1024
        )
        return tables

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        given = (
            codes,
            tables,
            *codes.shape,
            grid.rows,
            grid.columns,
            1 / grid.height,
            1 / grid.width,
            *coarse_bins(levels),
        )
        self.launch(
            "tiles.tile_blend",
            codes,
            len(codes) * codes.shape[1],
            *given,
            (levels - 1) / table_top(levels),
            levels - 1,
            out,
        )
