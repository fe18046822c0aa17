"""Ranks in a sliding window: local equalization, the median and percentiles."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each
from ...geometry import Window, coarse_bins, passes_for_extreme
from ..windows import Windows
from . import wavelet

#: Up to this many passes over a block, comparing pixel by pixel is fastest. Beyond it, 8-bit data slides a
#: histogram, one bin at a time, and deeper data uses `wavelet`.
DIRECT_PASSES = 20_000
#: The bits that hold a window's count. Three such fields are packed into one int64.
_FIELD = 21


def ranks_for(count: Any, percentile: float | None) -> tuple[Any, Any]:
    """Of so many values, the places of the two whose mean is wanted. None is the median; others are as in SciPy."""
    if percentile is None:
        return (count - 1) // 2, count // 2
    rank = count * percentile / 100
    rank = int(rank) if isinstance(rank, float) else rank.astype(np.int32)
    return (rank - (rank == count) * 1,) * 2


def _is_direct(window: Window, passes: int) -> bool:
    return bool(window.footprint) or window.area * passes <= DIRECT_PASSES


class Rank(Windows):
    def window_equalize(
        self, codes: Array, valid: Array | None, levels: int, window: Window, clip: Each, fill: int, out: Array
    ) -> None:
        """(L-1) count(values <= centre) / n, over the valid pixels. A `clip` of 0, for all planes, is no limit."""
        xp, counts = self.xp, self._counts(valid, codes.shape, window)
        keys = codes if valid is None else xp.where(valid, codes, np.min_scalar_type(levels).type(levels))
        if np.any(clip):
            self._equalize_clipped(codes, keys, counts, levels, window, self.column(clip), fill, out)
            return

        def level(rank: Array, block: Any) -> Array:
            return (2 * (levels - 1) * rank.astype(np.int64) + counts[block]) // (2 * counts[block])

        direct = _is_direct(window, 1)
        if direct or levels > 256:
            for block, padded in self.padded_blocks(keys, window, fill, 0 if direct else wavelet.widest(window)):
                out[block] = level(self._count_up_to(padded, codes[block], levels, window), block)
            return
        ranks = xp.empty(codes.shape, np.int32)
        for bound in range(levels):
            for slab, rank in self.window_sums(keys <= bound, window, int(fill <= bound), np.int32):
                xp.copyto(ranks[slab], rank, where=codes[slab] == bound)
        for slab in self.row_slabs(codes):
            out[slab] = level(ranks[slab], slab)

    def _counts(self, valid: Array | None, shape: tuple[int, ...], window: Window) -> Array:
        """How many pixels of each window are valid, and at least 1."""
        if valid is None:
            return self.xp.broadcast_to(self.put(np.array(window.area, np.int32)), shape)
        counts = self.xp.empty(shape, np.int32)
        for slab, sums in self.window_sums(valid, window, 1, np.int32):
            counts[slab] = self.xp.maximum(sums, 1)
        return counts

    def _equalize_clipped(
        self, codes: Array, keys: Array, counts: Array, levels: int, window: Window, clip: Each, fill: int, out: Array
    ) -> None:
        """What the limit cuts off is shared evenly. A deep level is interpolated between two bins."""
        xp, top, (bins, step) = self.xp, levels - 1, coarse_bins(levels)
        bin_of = (np.arange(levels, dtype=np.float32) * step + 0.5).astype(np.int16)
        # Three fields for each pixel: the clipped histogram's total, its sum up to the pixel's bin, and the next bin.
        sums, own = xp.zeros(codes.shape, np.int64), xp.empty(codes.shape, np.uint8)
        for slab in self.row_slabs(codes):
            own[slab] = codes[slab].astype(np.int32) * (bins - 1) // top
        for index in range(bins):
            first, stop = bin_of.searchsorted([index, index + 1]).tolist()
            weights = 1 + ((np.arange(bins) >= index) << _FIELD) + ((np.arange(bins) == index - 1) << 2 * _FIELD)
            members, weights = (keys >= first) & (keys <= stop - 1), self.put(weights)
            for slab, held in self.window_sums(members, window, int(first <= fill < stop), np.int32):
                count = counts[slab] if keys is not codes else counts[:1, :1, :1]
                limit = xp.maximum((clip * count / bins).astype(np.int64), 1)
                sums[slab] += xp.minimum(held, limit) * xp.take(weights, own[slab])
        for slab in self.row_slabs(codes):
            kept, below, next_bin = (sums[slab] >> place * _FIELD & (1 << _FIELD) - 1 for place in range(3))
            place, excess = codes[slab].astype(np.int64) * (bins - 1), counts[slab] - kept
            share = (below * bins + excess * (place // top + 1)) * top + (next_bin * bins + excess) * (place % top)
            out[slab] = (2 * share + counts[slab] * bins) // (2 * bins * counts[slab])

    def window_percentile(
        self, values: Array, levels: int, window: Window, percentile: float | None, fill: float, out: Array
    ) -> None:
        """See `ranks_for`. NaN is left out, and stays. A window that holds nothing else gives NaN."""
        if percentile in (0, 100):
            self._extreme(values, window, self.xp.fmax if percentile else self.xp.fmin, fill, out)
            return
        if values.dtype.kind == "f":
            self._float_percentile(values, window, percentile, out)
            return
        ranks, bits = sorted(set(ranks_for(window.area, percentile))), (levels - 1).bit_length()
        direct = _is_direct(window, bits)
        if direct or levels > 256:
            for block, padded in self.padded_blocks(values, window, fill, 0 if direct else wavelet.widest(window)):
                found = [self._select(padded, rank, bits, window, direct) for rank in ranks]
                out[block] = (found[0].astype(np.int32) + found[-1] + 1) >> 1
            return
        twice = self.xp.zeros(values.shape, np.uint16)
        for bound in range(levels - 1):
            for slab, count in self.window_sums(values <= bound, window, int(fill <= bound), np.int32):
                twice[slab] += (count <= ranks[0]).astype(np.uint16) + (count <= ranks[-1])
        out[...] = (twice + 1) >> 1

    def _extreme(self, values: Array, window: Window, pick: Any, fill: float, out: Array) -> None:
        for block, padded in self.padded_blocks(values, window, fill):
            own = values[block]
            found: list[Array] = []
            for widens, offsets in passes_for_extreme(window):
                down, across = np.subtract(padded.shape[1:], offsets[-1]) if widens else own.shape[1:]
                parts = [padded[:, y : y + down, x : x + across] for y, x in offsets]
                if widens:
                    padded = functools.reduce(pick, parts)
                else:
                    found = [functools.reduce(pick, parts + found)]
            out[block] = self.xp.where(own == own, found[0], own)

    def _float_percentile(self, values: Array, window: Window, percentile: float | None, out: Array) -> None:
        """The floats of each block are replaced by their ranks."""
        counts, direct = self._counts(~self.xp.isnan(values), values.shape, window), _is_direct(window, 18)
        for block, padded in self.padded_blocks(values, window, 0, 0 if direct else wavelet.widest(window)):
            keys, ranks = self.ranks(padded), ranks_for(counts[block], percentile)
            ranks = ranks[: 1 if self.known_all_false(ranks[0] != ranks[1]) else 2]
            found = [self._select(keys, rank, keys.size.bit_length(), window, direct) for rank in ranks]
            out[block] = self.middle(padded, keys, found[0], found[-1], values[block])
            del keys

    def rgb_percentile(self, pixels: Array, window: Window, percentile: float | None, fill: float, out: Array) -> bool:
        """`window_percentile` of interleaved RGB without splitting it. Returns False if this backend cannot."""
        return False

    def ranks(self, values: Array) -> Array:
        """Each value's place in their order, NaN last."""
        order, keys = self.xp.argsort(values.ravel()), self.xp.empty(values.size, np.int32)
        for piece in self.slabs(values.size, 1):
            keys[order[piece]] = self.xp.arange(piece.start, piece.stop, dtype=np.int32)
        return keys.reshape(values.shape)

    def middle(self, values: Array, keys: Array, lower: Array, upper: Array, own: Array) -> Array:
        """The mean of the floats that have two middle ranks, or NaN where the pixel's `own` value is."""
        ordered = self.xp.empty(values.size, values.dtype)
        for piece in self.slabs(values.size, 1):
            ordered[keys.ravel()[piece]] = values.ravel()[piece]
        low, high = ordered[lower], ordered[upper]
        with np.errstate(invalid="ignore"):
            return self.xp.where(self.xp.isnan(own), own, self.xp.where(low == high, low, low / 2 + high / 2))

    def _count_up_to(self, keys: Array, bound: Array, levels: int, window: Window) -> Array:
        """How many keys of each window are at most its bound."""
        if _is_direct(window, 1):
            return self._compare(keys, bound, window)
        count, above = self.xp.zeros(bound.shape, np.int32), bound.astype(np.int32) + 1

        def choose(bit: int, zeros: Array) -> Array:
            ones = (above >> bit) & 1 == 1
            count[...] += zeros * ones
            return ones

        wavelet.descend(self, keys, window, levels.bit_length(), choose)
        return count

    def _compare(self, keys: Array, bound: Array, window: Window) -> Array:
        count = self.xp.zeros(bound.shape, np.uint16 if window.area < 1 << 16 else np.uint32)
        for neighbour in _shifts(keys, window):
            count += neighbour <= bound
        return count

    def _select(self, keys: Array, rank: Array, bits: int, window: Window, direct: bool) -> Array:
        """The key of each window that has `rank` keys before it, found one bit at a time."""
        xp = self.xp
        shape = (len(keys), keys.shape[1] - window.rows + 1, keys.shape[2] - window.columns + 1)
        found, kind = xp.zeros(shape, keys.dtype), keys.dtype.type
        if direct:
            for bit in reversed(range(bits)):
                ones = self._compare(keys, found + kind((1 << bit) - 1), window) <= rank
                found += ones * kind(1 << bit)
            return found
        left = xp.zeros(shape, np.int32) + rank

        def choose(bit: int, zeros: Array) -> Array:
            ones = left >= zeros
            left[...] -= zeros * ones
            found[...] += ones * kind(1 << bit)
            return ones

        wavelet.descend(self, keys, window, bits, choose)
        return found


def _shifts(padded: Array, window: Window) -> Iterator[Array]:
    """For each place in the window, the pixel at that place in every window."""
    height, width = padded.shape[1] - window.rows + 1, padded.shape[2] - window.columns + 1
    for row, start, stop in window.runs.tolist():
        for column in range(start, stop):
            yield padded[:, row : row + height, column : column + width]
