"""Sums over a frame's pixels."""

from ...base.arrays import Array
from .runtime.launcher import Launcher


class Statistics(Launcher):
    def _power_sums(self, values: Array, mask: Array | None, steps: int, centres: Array | None, order: int) -> Array:
        """The sum and the count for each plane or channel."""
        frames, height, width, channels = (*values.shape, 1)[:4]
        rows = self.xp.empty((2, frames * channels, height))
        given = values, mask, 1 if mask is None else len(mask), frames, height, width, channels, steps, centres, order
        self.launch("statistics.sum_powers", values, rows[0].size, *given, rows, shared=128)
        return rows.sum(axis=2)

    def moment(self, values: Array, levels: int, mask: Array | None, order: int) -> Array:
        if values.dtype.kind != "f":
            return super().moment(values, levels, mask, order)
        sums, counts = self._power_sums(values, mask, 0, None, 1)
        if order > 1:
            sums, counts = self._power_sums(values, mask, 0, sums / counts, order)
        return sums / counts

    def contrast(self, values: Array, mask: Array | None, neighbors: int) -> Array:
        squares, pairs = self._power_sums(values, mask, neighbors // 2, None, 2)
        return squares / self.xp.maximum(pairs, 1)
