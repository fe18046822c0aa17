"""CLAHE: a table for each tile, and the blend between them."""

from ....base.arrays import Array
from ....base.per_frame import Each
from ...geometry import Grid
from ...portable import Backend
from . import blend_bytes, blend_deep
from .tables import tile_tables


class Tiles(Backend):
    def tile_tables(self, codes: Array, mask: Array | None, levels: int, grid: Grid, clip: Each) -> Array:
        if grid.height * grid.width >= 2**31:  # the kernel counts in 32 bits
            return super().tile_tables(codes, mask, levels, grid, clip)
        return tile_tables(codes, mask, levels, grid, clip)

    def tile_counts(self, codes: Array, mask: Array | None, levels: int, grid: Grid) -> Array:
        if grid.height * grid.width >= 2**31:
            return super().tile_counts(codes, mask, levels, grid)
        return tile_tables(codes, mask, levels, grid, None)

    def tile_blend(self, codes: Array, tables: Array, levels: int, grid: Grid, out: Array) -> None:
        if levels <= 256:
            blend_bytes.blend(codes, tables, grid, out)
        else:
            blend_deep.blend(codes, tables, levels, grid, out)
