"""Ranks in a sliding window: which method is cheapest, and the keys that they work on.

Keys are unsigned integers in the order of the values. NaN has a key above all others.
"""

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each
from ...geometry import Window, coarse_bins
from ...portable import Backend
from ...portable.rank import ranks_for
from ..levels import extremes_of_rows
from . import columns, direct, extremes, network, tree

_SIGN, _DIRECT_FLOATS = -(1 << 31), 150


def _direct_is_cheaper(window: Window, passes: int, itemsize: int, has_columns: bool) -> bool:
    """Compare rough costs, in cycles a pixel, with those of column histograms or else of a tree."""
    other = (25 if window.area < 256 else 45) if has_columns and not window.footprint else 9 * len(window.runs) + 120
    return window.columns < 256 and window.area < 1 << 16 and window.area * passes * itemsize / 45 < other


def _has_nan(values: Array) -> bool:
    return values.dtype.kind == "f" and bool(extremes_of_rows(values.reshape(1, -1))[0, 2])


def _by_minima(pixels: Array, window: Window, percentile: float | None, fill: float, out: Array) -> bool:
    """False unless minima and maxima alone can find it. It takes planes, or interleaved pixels."""
    if percentile in (0, 100) and (window.has_centre or pixels.dtype.kind != "f"):
        extremes.pick(pixels, window, percentile == 100, fill, out)
        return True
    if fits := percentile is None and network.takes(window) and not _has_nan(pixels):
        network.median(pixels, window, fill, out)
    return fits


class Rank(Backend):
    def window_equalize(
        self, codes: Array, valid: Array | None, levels: int, window: Window, clip: Each, fill: int, out: Array
    ) -> None:
        if np.any(clip):
            step = coarse_bins(levels)[1]
            binned = (np.arange(levels, dtype=np.float32) * step + 0.5).astype(codes.dtype)
            keys = codes
            if levels > 256:
                self.lookup(codes, binned[None], keys := np.empty_like(codes))
            keys = keys if valid is None else np.where(valid, keys, np.uint16(256))
            (tree if window.footprint else columns).equalize_clipped(
                keys, codes, levels, window, clip, int(binned[fill]), out
            )
            return
        keys = codes if valid is None else np.where(valid, codes, np.uint32(levels))
        if _direct_is_cheaper(window, 1 if valid is None else 2, keys.itemsize, keys.itemsize == 1):
            direct.equalize(keys, levels, valid is not None, window, fill, out)
        elif keys.itemsize == 1 and not window.footprint:
            columns.equalize(keys, levels, window, fill, out)
        else:
            tree.equalize(keys, levels, window, fill, out)

    def window_percentile(
        self, values: Array, levels: int, window: Window, percentile: float | None, fill: float, out: Array
    ) -> None:
        if _by_minima(values, window, percentile, fill, out):
            return
        ranks, bits = ranks_for(window.area, percentile), (levels - 1).bit_length()
        if values.dtype.kind == "f":
            self._float_percentile(values, window, percentile, out)
        elif _direct_is_cheaper(window, bits, values.itemsize, levels <= 256):
            direct.select(values, bits, window, ranks, int(fill), out)
        elif levels <= 256 and not window.footprint:
            columns.select(values, window, ranks, int(fill), out)
        else:
            tree.select(values, levels, window, percentile, int(fill), out)

    def rgb_percentile(self, pixels: Array, window: Window, percentile: float | None, fill: float, out: Array) -> bool:
        return _by_minima(pixels, window, percentile, fill, out)

    def _float_percentile(self, values: Array, window: Window, percentile: float | None, out: Array) -> None:
        """In a small window the floats' bits are the keys. Else they are ranked block by block, for the tree."""
        ranks = ranks_for(window.area, percentile)
        if values.itemsize == 4 and window.area <= _DIRECT_FLOATS and ranks[0] == ranks[1] and not _has_nan(values):
            bits = values.view(np.int32)
            keys, found = (bits ^ (bits >> 31 | _SIGN)).view(np.uint32), out.view(np.int32)
            direct.select(keys, 32, window, ranks, -_SIGN, found.view(np.uint32))
            found ^= ~found >> 31 | _SIGN
            return
        for block, padded in self.padded_blocks(values, window):
            keys, known = self.ranks(padded), padded.size - np.count_nonzero(np.isnan(padded))
            low, high = tree.select_both(keys.view(np.uint32), int(known), window, percentile)
            out[block] = self.middle(padded, keys, low, high, values[block])
            del keys
