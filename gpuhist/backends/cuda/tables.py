"""Building tables of levels, and applying them."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale, code_type
from ..portable.tables import METHODS, ROUND_UP, TIE
from .runtime.launcher import SCAN, Launcher, blocks_for, runs_of

_PIECE = 1 << 13


class Tables(Launcher):
    def lookup(self, codes: Array, table: Array, out: Array) -> None:
        (tables, levels), size = table.shape, codes.size // len(table)
        self.launch(
            "tables.lookup",
            codes,
            tables * -(-size // _PIECE),
            codes,
            table,
            tables,
            size,
            levels,
            _PIECE,
            out,
            shared=256,
        )

    def paint(self, codes: Array, palette: Array, out: Array) -> None:
        self.launch("tables.paint", codes, blocks_for(codes.size, 8), codes, palette, codes.size, len(palette), out)

    def equalization_table(self, counts: Array, method: str) -> Array:
        tables = self.xp.empty(counts.shape, code_type(counts.shape[1]))
        name, own = ("equalize_as_pillow", ()) if method == "pillow" else ("equalize", (METHODS.index(method),))
        self.launch(f"tables.{name}", tables, runs_of(counts), counts, *counts.shape, *own, tables, shared=SCAN + 8)
        return tables

    def stretch_table(self, ends: Array, scale: Scale, dark: float, bright: float) -> Array:
        tables = self.xp.empty((len(ends), scale.levels), scale.work)
        given = ends, *tables.shape, float(scale.low), float(dark), float(bright), ROUND_UP, tables
        self.launch("tables.stretch", tables, blocks_for(tables.size), *given)
        return tables

    def specification_table(self, counts: Array, target: Array, rule: str) -> Array:
        (planes, levels), tables = counts.shape, self.xp.empty(counts.shape, code_type(counts.shape[1]))
        source = self.xp.empty(counts.shape, np.float64)
        self.launch("tables.shares", tables, runs_of(counts), counts, planes, levels, source, 0, None, shared=SCAN + 4)
        self.launch(
            "tables.specify",
            tables,
            blocks_for(tables.size),
            source,
            target,
            planes,
            len(target),
            levels,
            rule == "single",
            TIE,
            tables,
        )
        return tables

    def quantiles(self, counts: Array, count: int) -> tuple[Array, Array]:
        shares, found = self.xp.empty(counts.shape), self.xp.empty((len(counts), count))
        like = self.xp.empty(0, code_type(counts.shape[1]))
        self.launch(
            "tables.shares", like, runs_of(counts), counts, *counts.shape, shares, count, found, shared=SCAN + 4
        )
        return shares, found

    def quantile_table(self, shares: Array, quantiles: Array, goals: Array, most_gain: float) -> Array:
        tables = self.xp.empty(shares.shape, code_type(shares.shape[1]))
        given = shares, quantiles, goals, *shares.shape, quantiles.shape[1], most_gain, tables
        self.launch("tables.move_quantiles", tables, blocks_for(tables.size), *given)
        return tables
