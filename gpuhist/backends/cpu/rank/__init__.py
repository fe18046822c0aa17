"""Ranks in a sliding window: which of four methods is cheapest, and the keys that they work on.

Keys are unsigned integers in the order of the values. NaN has a key above all others.
"""

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each
from ...geometry import Window, coarse_bins
from ...portable import Backend
from ..levels import extremes_of_rows
from . import columns, direct, network, tree


def _direct_is_cheaper(window: Window, passes: int, itemsize: int, has_columns: bool) -> bool:
    """Compare rough costs, in cycles a pixel, with those of column histograms or else of a tree."""
    other = (25 if window.area < 256 else 45) if has_columns else 9 * window.rows + 120
    return window.columns < 256 and window.area * passes * itemsize / 45 < other


def _network_fits(values: Array, window: Window) -> bool:
    return window.area <= network.LARGEST and not (
        values.dtype.kind == "f" and extremes_of_rows(values.reshape(1, -1))[0, 2]
    )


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
            columns.equalize_clipped(keys, codes, levels, window, clip, int(binned[fill]), out)
            return
        keys = codes if valid is None else np.where(valid, codes, np.uint32(levels))
        if _direct_is_cheaper(window, 1 if valid is None else 2, keys.itemsize, keys.itemsize == 1):
            direct.equalize(keys, levels, valid is not None, window, fill, out)
        elif keys.itemsize == 1:
            columns.equalize(keys, levels, window, fill, out)
        else:
            tree.equalize(keys, levels, window, fill, out)

    def window_median(self, values: Array, levels: int, window: Window, fill: float, out: Array) -> None:
        if _network_fits(values, window):
            network.median(values, window, fill, out)
        elif values.dtype.kind == "f":
            self._float_median(values, window, out)
        elif _direct_is_cheaper(window, bits := (levels - 1).bit_length(), values.itemsize, levels <= 256):
            direct.median(values, bits, window, int(fill), out)
        elif levels <= 256:
            columns.median(values, window, int(fill), out)
        else:
            tree.median(values, levels, window, int(fill), out)

    def rgb_median(self, pixels: Array, window: Window, fill: float, out: Array) -> bool:
        if fits := _network_fits(pixels, window):
            network.median(pixels, window, fill, out)
        return fits

    def _float_median(self, values: Array, window: Window, out: Array) -> None:
        """Floats are ranked block by block, and the ranks go through the tree."""
        for block, padded in self.padded_blocks(values, window):
            keys, known = self.ranks(padded), padded.size - np.count_nonzero(np.isnan(padded))
            low, high = tree.middles(keys.view(np.uint32), int(known), window)
            out[block] = self.middle(padded, keys, low, high, values[block])
            del keys
