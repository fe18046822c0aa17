"""Mean and variance in a sliding window, at a cost that does not grow with the window."""

import numpy as np

from ...arrays import Array
from ..geometry import Window
from .base import Base

#: Of some values: how many there are, their mean, and the sum of their squared deviations.
Moments = tuple[Array, Array, Array]


class Box(Base):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        """The mean and population variance of `values + offset`. The constant border is 0 after the offset."""
        xp = self.xp
        if values.dtype.kind == "f":
            self._float_stats(values, window, mean, variance)
            return
        area = window.area
        if offset and window.border == "constant":
            values, offset = values.astype(np.int64) + offset, 0
        for block, padded in self.padded_blocks(values, window):
            padded = padded.astype(np.int64)
            sums = self.window_sums(padded, window)
            mean[block] = (sums + area * offset) * (1 / area)
            if variance is not None:
                # n Q - S^2 would overflow. Taken about the nearest whole mean, every term is small and exact.
                centre = xp.floor(sums * (1 / area) + 0.5).astype(np.int64)
                rest = sums - centre * area
                squares = self.window_sums(padded * padded, window) - centre * (sums + rest)
                variance[block] = (squares.astype(np.float64) * area - rest * rest) * (1 / area**2)

    def rgb_stats(self, pixels: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> bool:
        """`window_stats` of three interleaved channels where they lie, or False if this backend would split them."""
        return False

    def _float_stats(self, values: Array, window: Window, mean: Array, variance: Array | None) -> None:
        xp = self.xp
        for block, padded in self.padded_blocks(values, window):
            known = xp.isfinite(padded)
            moments = (known.astype(np.float64), xp.where(known, padded, 0).astype(np.float64), xp.zeros(known.shape))
            for size in (window.columns, window.rows):
                count, centre, squares = (part.swapaxes(1, 2) for part in self._slide(moments, size))
                moments = count, centre, squares
            own = xp.isfinite(values[block])
            mean[block] = xp.where(own, centre, values[block])
            if variance is not None:
                variance[block] = xp.where(own, squares / xp.maximum(count, 1), np.nan)

    def _slide(self, moments: Moments, size: int) -> Moments:
        """Pool each run of `size` along the last axis.

        The axis is cut into blocks of `size`, so a run is the end of one block and the start of the next
        (van Herk's method). Nothing is ever subtracted, so no value leaves a trace outside its windows.
        """
        xp, (*lead, length) = self.xp, moments[0].shape
        blocks, runs = length // size + 1, length - size + 1

        def cut(part: Array) -> Array:
            grown = xp.zeros((*lead, (blocks + 1) * size))
            grown[..., :length] = part
            return grown.reshape(*lead, blocks + 1, size)

        ends = self._running(*(cut(part)[..., :-1, ::-1] for part in moments))
        starts = self._running(*(cut(part)[..., 1:, :] for part in moments))
        count, mean, squares = (part[..., ::-1].reshape(*lead, -1)[..., :runs] for part in ends)
        more, other, extra = (
            xp.concatenate([xp.zeros((*lead, blocks, 1)), part[..., :-1]], axis=-1).reshape(*lead, -1)[..., :runs]
            for part in starts
        )
        total = count + more
        gap = xp.where((count > 0) & (more > 0), other - mean, 0)
        share = more / xp.maximum(total, 1)
        return (total, xp.where(count > 0, mean + gap * share, other), squares + extra + gap * gap * count * share)

    def _running(self, count: Array, mean: Array, squares: Array) -> Moments:
        """Pool from the start of each block. Sums are taken about its first value, so flat gives exactly 0."""
        xp = self.xp
        anchor = xp.take_along_axis(mean, xp.argmax(count > 0, axis=-1)[..., None], axis=-1)
        gap = mean - anchor
        total, first = xp.cumsum(count, axis=-1), xp.cumsum(count * gap, axis=-1)
        shift = first / xp.maximum(total, 1)
        return (total, anchor + shift, xp.maximum(xp.cumsum(squares + count * gap * gap, axis=-1) - first * shift, 0))
