"""Counting levels."""

import numpy as np

from ...base.arrays import Array
from .base import Base


class Histogram(Base):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        """int64 counts of shape (planes, levels). Neighbouring planes may share a mask."""
        xp, planes = self.xp, len(codes)
        starts, counts = xp.arange(planes)[:, None, None] * levels, xp.zeros(planes * levels, np.int64)
        counted = None if mask is None else xp.broadcast_to(self.repeat_shared(mask, planes), codes.shape)
        for slab in self.row_slabs(codes):
            counts += self.add_at(counts.size, starts + codes[slab], None if counted is None else counted[slab])
        return counts.reshape(planes, levels)

    def remap_counts(self, counts: Array, table: Array, levels: int | None = None) -> Array:
        """The histograms, of `levels` bins, that planes with these counts would have after `table` is applied."""
        planes, levels = len(counts), levels or counts.shape[1]
        indices = self.xp.arange(planes)[:, None] * levels + table.astype(np.int64)
        return self.add_at(planes * levels, indices, counts).reshape(planes, levels)

    def percentiles(self, counts: Array, shares: tuple[float, float]) -> Array:
        """NumPy's linear quantiles at two shares, in levels, of shape (planes, 2)."""
        xp, running = self.xp, counts.cumsum(axis=1)
        last = xp.maximum(running[:, -1:] - 1, 0)
        places = xp.concatenate([last * share for share in shares], axis=1)
        before = places.astype(np.int64)
        levels = self.search(running, xp.concatenate([before, xp.minimum(before + 1, last)], axis=1) + 1)
        return levels[:, :2] + (places - before) * (levels[:, 2:] - levels[:, :2])

    def moments(self, counts: Array) -> Array:
        """Each plane's mean level and variance. Sums are centred on the mean's integer part, so they are exact."""
        xp, level = self.xp, self.xp.arange(counts.shape[1])
        total = xp.maximum(counts.sum(axis=1), 1)
        centre = (counts * level).sum(axis=1) // total
        gaps = level - centre[:, None]
        rest = (counts * gaps).sum(axis=1) / total
        return xp.stack([centre + rest, (counts * gaps * gaps).sum(axis=1) / total - rest * rest], axis=1)
