"""Ranks in a sliding window: by direct comparison where it is small, else from a sliding histogram."""

import numpy as np

from ...core.arrays import Array
from ..geometry import BORDERS, Window, coarse_bins
from .runtime.launcher import SHARED_LIMIT, Launcher

_EQUALIZE, _CLIPPED, _MEDIAN = range(3)
#: The most comparisons for one pixel. Floats have no histogram, so they go further before the portable walk.
_DIRECT, _DIRECT_FLOATS = 1024, 32 * 1024


class Rank(Launcher):
    def window_equalize(
        self, codes: Array, valid: Array | None, levels: int, window: Window, clip: float, fill: int, out: Array
    ) -> None:
        if not clip and window.area <= _DIRECT and _tile_bytes(codes, window) <= SHARED_LIMIT:
            self._direct("equalize", codes, window, codes, valid, *_geometry(codes, window), fill, levels - 1, out)
        else:
            self._by_tree(codes, valid, levels, window, _CLIPPED if clip else _EQUALIZE, clip, fill, out)

    def window_median(self, values: Array, levels: int, window: Window, fill: float, out: Array) -> None:
        floating = values.dtype.kind == "f"
        bits = 8 * values.itemsize if floating else (levels - 1).bit_length()
        if (
            window.area * bits <= (_DIRECT_FLOATS if floating else _DIRECT)
            and _tile_bytes(values, window) <= SHARED_LIMIT
        ):
            self._direct("median", values, window, values, *_geometry(values, window), int(fill), bits, out)
        elif floating:
            super().window_median(values, levels, window, fill, out)
        else:
            self._by_tree(values, None, levels, window, _MEDIAN, 0.0, int(fill), out)

    def _direct(self, kernel: str, values: Array, window: Window, *arguments: object) -> None:
        planes, height, width = values.shape
        tasks = planes * -(-height // 8) * -(-width // 32)
        self.launch(f"rank_direct.{kernel}", values, tasks, *arguments, shared=_tile_bytes(values, window))

    def _by_tree(
        self,
        codes: Array,
        valid: Array | None,
        levels: int,
        window: Window,
        mode: int,
        clip: float,
        fill: int,
        out: Array,
    ) -> None:
        (planes, height, width), (bins, step) = codes.shape, coarse_bins(levels)
        leaves, tiers = (bins, 1) if mode == _CLIPPED else (levels, -(-(levels - 1).bit_length() // 5))
        size = sum(((leaves - 1) >> 5 * tier | 31) + 1 for tier in range(tiers))
        high = max(64, 4 * window.rows)  # filling and emptying the tree costs as much as a window's height of steps
        blocks, scratch = planes * -(-height // high) * width, None
        if 4 * size > SHARED_LIMIT // 2:
            blocks = min(blocks, max(256, 2 * height * width // size))
            scratch = self.xp.empty((blocks, size), np.int32)
        given = (
            codes,
            valid,
            *_geometry(codes, window),
            fill,
            levels - 1,
            mode,
            step,
            clip,
            leaves,
            tiers,
            high,
            scratch,
            out,
        )
        self.launch("rank_tree.slide", codes, blocks, *given, threads=32, shared=4 * size * (scratch is None))


def _geometry(values: Array, window: Window) -> tuple[int, ...]:
    return *values.shape, window.rows, window.columns, BORDERS.index(window.border)


def _tile_bytes(values: Array, window: Window) -> int:
    return (7 + window.rows) * (31 + window.columns) * max(4, values.itemsize)
