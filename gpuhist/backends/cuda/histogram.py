"""Counting levels."""

import numpy as np

from ...base.arrays import Array
from .runtime.launcher import SCAN, THREADS, Launcher, blocks_for

#: Enough pixels to outweigh clearing and flushing the bins, and few enough that a 1080p frame fills a large device.
PIECE = 15360
MOST_SHARED_LEVELS = 4096


class Histogram(Launcher):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        planes, size = len(codes), codes.size // len(codes)
        copies = max(1, min(THREADS // 32, 2048 // levels)) if levels <= MOST_SHARED_LEVELS else 0
        counts = self.xp.zeros((planes, levels), np.int64)
        given = codes, mask, planes, size, 1 if mask is None else len(mask), levels, PIECE, copies, counts
        self.launch("histogram.histogram", codes, planes * -(-size // PIECE), *given, shared=4 * levels * copies)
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
            "histogram_statistics.percentiles",
            counts,
            len(out),
            counts,
            *counts.shape,
            *shares,
            out,
            shared=SCAN + 32 + 2048,
        )
        return out

    def moments(self, counts: Array) -> Array:
        out = self.xp.empty((len(counts), 2))
        self.launch("histogram_statistics.moments", counts, len(out), counts, *counts.shape, out, shared=SCAN)
        return out
