"""Counting levels."""

import numpy as np

from ...core.arrays import Array
from .runtime.launcher import SCAN, SHARED_LIMIT, THREADS, Launcher, blocks_for


class Histogram(Launcher):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        planes, size, slab = len(codes), codes.size // len(codes), min(levels, SHARED_LIMIT // 4)
        copies = max(1, min(THREADS // 32, 2048 // slab))
        piece = max(1 << 15, 16 * slab)  # enough pixels to outweigh clearing and flushing the bins
        counts = self.xp.zeros((planes, levels), np.int64)
        tasks, masks = planes * -(-size // piece) * -(-levels // slab), 1 if mask is None else len(mask)
        given = codes, mask, planes, size, masks, levels, piece, slab, copies, counts
        self.launch("histogram.histogram", codes, tasks, *given, shared=4 * slab * copies)
        return counts

    def remap_counts(self, counts: Array, table: Array, levels: int | None = None) -> Array:
        moved = self.xp.zeros((len(counts), levels or counts.shape[1]), np.int64)
        self.launch(
            "histogram.remap_counts",
            table,
            blocks_for(counts.size),
            counts,
            table,
            *counts.shape,
            len(table),
            moved.shape[1],
            moved,
        )
        return moved

    def percentiles(self, counts: Array, shares: tuple[float, float]) -> Array:
        out = self.xp.empty((len(counts), 2))
        self.launch(
            "histogram_figures.percentiles", counts, len(out), counts, *counts.shape, *shares, out, shared=SCAN + 16
        )
        return out

    def moments(self, counts: Array) -> Array:
        out = self.xp.empty((len(counts), 2))
        self.launch("histogram_figures.moments", counts, len(out), counts, *counts.shape, out, shared=SCAN)
        return out
