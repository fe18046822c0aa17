"""Ranks in a sliding window: local equalization and the median."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ..geometry import Window, coarse_bins
from . import wavelet
from .base import Base

#: Up to this many passes over a band, comparing pixel by pixel beats the wavelet walk.
DIRECT_PASSES = 20_000


class Rank(Base):
    def window_equalize(
        self, codes: Array, valid: Array | None, levels: int, window: Window, clip: float, fill: int, out: Array
    ) -> None:
        """(L-1) count(values <= centre) / n, over the valid pixels. A `clip` of 0 is no limit."""
        xp = self.xp
        keys = codes if valid is None else xp.where(valid, codes.astype(np.int32), np.int32(levels))
        for block, padded in self.padded_blocks(keys, window, fill):
            centre = codes[block]
            count = window.area if valid is None else xp.maximum(self.window_sums(padded < levels, window), 1)
            if clip:
                share, whole = self._clipped_share(padded, centre, levels, window, clip, count)
            else:
                share = self._count_up_to(padded, centre, levels, window).astype(np.int64) * (levels - 1)
                whole = count
            out[block] = (2 * share + whole) // (2 * whole)

    def _clipped_share(
        self, padded: Array, centre: Array, levels: int, window: Window, clip: float, count: Array
    ) -> tuple[Array, Array]:
        """The new level as a fraction. A deep level lies between two bins, and takes from both."""
        xp, top = self.xp, levels - 1
        bins, step = coarse_bins(levels)
        binned = xp.where(padded < levels, (padded.astype(np.float32) * step + 0.5).astype(np.int16), np.int16(-1))
        place = centre.astype(np.int64) * (bins - 1)
        own, past = place // top, place % top
        limit = xp.clip(xp.floor(xp.asarray(clip * count / bins)), 1, window.area).astype(np.int32)
        kept, below, next_bin = (xp.zeros(centre.shape, np.int32) for _ in range(3))
        for index in range(bins):
            held = xp.minimum(self.window_sums(binned == index, window, np.int32), limit)
            kept += held
            below += held * (own >= index)
            next_bin += held * (own == index - 1)
        excess = (count - kept).astype(np.int64)
        return (below * bins + excess * (own + 1)) * top + (next_bin * bins + excess) * past, count * bins

    def window_median(self, values: Array, levels: int, window: Window, fill: float, out: Array) -> None:
        """The median, or the mean of the two middle values. NaN is left out, and stays."""
        xp = self.xp
        for block, padded in self.padded_blocks(values, window, fill):
            if values.dtype.kind == "f":
                count = xp.maximum(self.window_sums(~xp.isnan(padded), window, np.int32), 1)
                ordered, keys = self.ranks(padded)
                low, high = (
                    ordered[self._select(keys, rank, keys.size, window)] for rank in ((count - 1) // 2, count // 2)
                )
                out[block] = self.middle(low, high, values[block])
            else:
                ranks = sorted({(window.area - 1) // 2, window.area // 2})
                found = [self._select(padded, rank, levels, window) for rank in ranks]
                out[block] = (found[0].astype(np.int32) + found[-1] + 1) >> 1

    def rgb_median(self, pixels: Array, window: Window, fill: float, out: Array) -> bool:
        """`window_median` of three interleaved channels where they lie, or False if this backend would split them."""
        return False

    def ranks(self, values: Array) -> tuple[Array, Array]:
        """The values in order, NaN last, and each one's place in that order."""
        order = self.xp.argsort(values.ravel())
        keys = self.xp.empty(values.size, np.int32)
        keys[order] = self.xp.arange(values.size, dtype=np.int32)
        return values.ravel()[order], keys.reshape(values.shape)

    def middle(self, low: Array, high: Array, own: Array) -> Array:
        """The mean of two middle floats, or NaN where the pixel's `own` value is."""
        with np.errstate(invalid="ignore"):
            return self.xp.where(self.xp.isnan(own), own, self.xp.where(low == high, low, low / 2 + high / 2))

    def _count_up_to(self, keys: Array, bound: Array, levels: int, window: Window) -> Array:
        """How many keys of each window are at most its bound."""
        if window.area <= DIRECT_PASSES:
            count = self.xp.zeros(bound.shape, np.uint16)
            for neighbour in _shifts(keys, window):
                count += neighbour <= bound
            return count
        count, above = self.xp.zeros(bound.shape, np.int32), bound.astype(np.int32) + 1

        def choose(bit: int, zeros: Array) -> Array:
            ones = (above >> bit) & 1 == 1
            count[...] += zeros * ones
            return ones

        wavelet.descend(self.xp, keys.astype(np.int32), window, levels.bit_length(), choose)
        return count

    def _select(self, keys: Array, rank: Array, levels: int, window: Window) -> Array:
        """The key of each window that has `rank` keys before it, found one bit at a time."""
        xp, bits = self.xp, max(1, (levels - 1).bit_length())
        shape = (len(keys), keys.shape[1] - window.rows + 1, keys.shape[2] - window.columns + 1)
        found, kind = xp.zeros(shape, keys.dtype), keys.dtype.type
        if window.area * bits <= DIRECT_PASSES:
            for bit in reversed(range(bits)):
                ones = self._count_up_to(keys, found + kind((1 << bit) - 1), levels, window) <= rank
                found += ones * kind(1 << bit)
            return found
        left = xp.zeros(shape, np.int32) + rank

        def choose(bit: int, zeros: Array) -> Array:
            ones = left >= zeros
            left[...] -= zeros * ones
            found[...] += ones * kind(1 << bit)
            return ones

        wavelet.descend(xp, keys, window, bits, choose)
        return found


def _shifts(padded: Array, window: Window) -> Iterator[Array]:
    """For each place in the window, the pixel at that place in every window."""
    height, width = padded.shape[1] - window.rows + 1, padded.shape[2] - window.columns + 1
    for row, column in np.ndindex(window.rows, window.columns):
        yield padded[:, row : row + height, column : column + width]
