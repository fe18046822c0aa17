"""Counting levels."""

import numpy as np

from ...arrays import Array
from .base import Base


class Histogram(Base):
    def histogram(self, codes: Array, levels: int, mask: Array | None) -> Array:
        """int64 counts of shape (planes, levels). Neighbouring planes may share a mask."""
        xp, planes = self.xp, len(codes)
        indices = xp.arange(planes)[:, None, None] * levels + codes
        counted = None if mask is None else xp.broadcast_to(self.spread(mask, planes), codes.shape)
        return self.add_at(planes * levels, indices, counted).reshape(planes, levels)

    def carry(self, counts: Array, table: Array, levels: int | None = None) -> Array:
        """The histograms, of `levels` bins, that planes with these counts have after a table."""
        planes, levels = len(counts), levels or counts.shape[1]
        indices = self.xp.arange(planes)[:, None] * levels + table.astype(np.int64)
        return self.add_at(planes * levels, indices, counts).reshape(planes, levels)
