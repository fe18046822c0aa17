"""Mean and variance in a sliding window, at a cost that does not grow with the window."""

import numpy as np

from ...base.arrays import Array
from ..geometry import Window
from .windows import Windows

#: For a group of values: their count, their mean, and the sum of their squared deviations.
Moments = tuple[Array, Array, Array]
#: Merging moments keeps many arrays alive at once, so its slabs are this many times smaller.
_ARRAYS = 6


class Box(Windows):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        """The mean and population variance of `values + offset`. The constant border is 0 after the offset."""
        xp = self.xp
        if values.dtype.kind == "f":
            self._float_stats(values, window, mean, variance)
            return
        area, squares = window.area, self.window_sums(values, window, -offset, np.int64, squared=True)
        for slab, sums in self.window_sums(values, window, -offset, np.int64):
            mean[slab] = (sums + area * offset) * (1 / area)
            if variance is not None:
                # n Q - S^2 would overflow. Centred on the nearest integer to the mean, every term is small and exact.
                centre = xp.floor(sums * (1 / area) + 0.5).astype(np.int64)
                rest = sums - centre * area
                power = next(squares)[1] - centre * (sums + rest)
                variance[slab] = (power.astype(np.float64) * area - rest * rest) * (1 / area**2)

    def rgb_stats(self, pixels: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> bool:
        """`window_stats` of interleaved RGB without splitting it. Returns False if this backend cannot."""
        return False

    def _float_stats(self, values: Array, window: Window, mean: Array, variance: Array | None) -> None:
        """Strip by strip: along the rows, then down the columns. A strip is a whole number of windows wide."""
        xp, (planes, height, width) = self.xp, values.shape
        rows, columns = window.indices(height, width)
        for strip in self.slabs(width, planes * height, window.columns):
            beside, wide = columns[strip.start : strip.stop + window.columns - 1], strip.stop - strip.start
            along = [xp.empty((planes, height, wide), dtype) for dtype in (np.uint16, np.float64, np.float64)]
            for slab in self.slabs(height, _ARRAYS * planes * len(beside)):
                padded = self.lines(values[:, slab], beside, 2, 0)
                known = xp.isfinite(padded)
                moments = known, xp.where(known, padded, 0), xp.zeros(known.shape)
                for whole, part in zip(along, self._slide(moments, window.columns), strict=True):
                    whole[:, slab] = part
            for slab in self.slabs(wide, _ARRAYS * planes * len(rows)):
                count, centre, squares = (
                    self.lines(whole[:, :, slab], rows, 1, fill).swapaxes(1, 2)
                    for whole, fill in zip(along, (window.columns, 0, 0), strict=True)
                )
                count, centre, squares = (
                    part.swapaxes(1, 2) for part in self._slide((count, centre, squares), window.rows)
                )
                own = values[:, :, strip][:, :, slab]
                mean[:, :, strip][:, :, slab] = xp.where(xp.isfinite(own), centre, own)
                if variance is not None:
                    variance[:, :, strip][:, :, slab] = xp.where(
                        xp.isfinite(own), squares / xp.maximum(count, 1), np.nan
                    )
            del along, whole

    def _slide(self, moments: Moments, size: int) -> Moments:
        """Merge each run of `size` along the last axis.

        The axis is cut into blocks of `size`, so a run is the end of one block and the start of the next
        (van Herk's method). Nothing is ever subtracted, so a large value causes no rounding error outside its windows.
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
        """Merge from the start of each block. Sums are centred on its first value, so flat data gives exactly 0."""
        xp = self.xp
        anchor = xp.take_along_axis(mean, xp.argmax(count > 0, axis=-1)[..., None], axis=-1)
        gap = mean - anchor
        total, first = xp.cumsum(count, axis=-1), xp.cumsum(count * gap, axis=-1)
        shift = first / xp.maximum(total, 1)
        return (total, anchor + shift, xp.maximum(xp.cumsum(squares + count * gap * gap, axis=-1) - first * shift, 0))
