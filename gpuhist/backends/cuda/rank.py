"""Ranks in a sliding window: by direct comparison, or from a histogram that slides with it."""

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import BORDERS, Window, coarse_bins
from ..portable.rank import ranks_for
from .runtime.launcher import SHARED_LIMIT, THREADS, Launcher, blocks_for

_EQUALIZE, _CLIPPED, _MEDIAN = range(3)
#: The largest areas at which comparing beats a histogram: for bytes, and for the median of deep levels.
_DIRECT_BYTES, _DIRECT_MEDIAN = 49, 400
#: Sizes that must match the kernels: a tile of `rank_direct`, and the columns of a block of `rank_columns`.
_DOWN, _ACROSS, _COLUMNS = 32, 64, 64
#: About the instructions for each neighbour in a median by comparison, and for one update of a histogram.
_SEARCH, _UPDATE = 100, 20
_TREE_BYTES = 128 << 20


class Rank(Launcher):
    def window_equalize(
        self, codes: Array, valid: Array | None, levels: int, window: Window, clip: Each, fill: int, out: Array
    ) -> None:
        is_clipped = isinstance(clip, np.ndarray) or clip
        is_small = levels > 256 or window.area <= _DIRECT_BYTES or window.footprint
        if not is_clipped and _fits_tile(codes, window) and is_small:
            given = codes, valid, *codes.shape[1:], *self._shape(window), window.area, fill, levels - 1, out
            self._by_tiles("equalize", codes, window, 4, *given)
        elif window.footprint:  # histograms slide only under rectangles
            super().window_equalize(codes, valid, levels, window, clip, fill, out)
        else:
            self._by_histogram(codes, valid, levels, window, _CLIPPED if is_clipped else _EQUALIZE, clip, fill, out)

    def window_percentile(
        self, values: Array, levels: int, window: Window, percentile: float | None, fill: float, out: Array
    ) -> None:
        frame, (tall, wide, border), is_extreme = values.shape[1:], _geometry(window), percentile in (0, 100)
        floating = values.dtype.kind == "f"
        if is_extreme and not (window.footprint or floating) and min(tall, wide) > 3:  # along rows, and then columns
            self.window_percentile(
                values, levels, window._replace(rows=1), percentile, fill, along := self.xp.empty_like(out)
            )
            self.window_percentile(along, levels, window._replace(columns=1), percentile, fill, out)
            return
        must_compare, cost = floating or window.footprint or is_extreme, 10 if is_extreme else _SEARCH
        rest = *frame, *self._shape(window), -1.0 if percentile is None else float(percentile), int(fill), out
        if percentile is None and tall == wide in (3, 5) and not window.footprint:
            self._by_tiles("small_median", values, window, 10, values, *frame, tall, border, int(fill), out)
        elif _fits_tile(values, window) and (must_compare or (levels > 256 and window.area <= _DIRECT_MEDIAN)):
            self._by_tiles("percentiles", values, window, cost, values, *rest)
        elif must_compare:
            blocks, cost = blocks_for(values.size), 2 * THREADS * cost * window.area
            self.launch_in_parts("rank_direct.wide_percentiles", values, blocks, cost, values, values.size, *rest)
        else:
            rank = -1 if percentile is None else ranks_for(window.area, percentile)[0]
            self._by_histogram(values, None, levels, window, _MEDIAN, 0.0, int(fill), out, rank)

    def _shape(self, window: Window) -> tuple[object, ...]:
        return *_geometry(window), self.constant(window.runs) if window.footprint else None, len(window.footprint)

    def _by_tiles(self, kernel: str, values: Array, window: Window, cost: int, *given: object) -> None:
        planes, height, width = values.shape
        tasks, cost = planes * -(-height // _DOWN) * -(-width // _ACROSS), _DOWN * _ACROSS * window.area * cost
        self.launch_in_parts(f"rank_direct.{kernel}", values, tasks, cost, *given, shared=_tile_bytes(values, window))

    def _by_histogram(
        self,
        codes: Array,
        valid: Array | None,
        levels: int,
        window: Window,
        mode: int,
        clip: Each,
        fill: int,
        out: Array,
        rank: int = -1,
    ) -> None:
        (planes, height, width), (bins, step) = codes.shape, coarse_bins(levels)
        given = codes, valid, *codes.shape, *_geometry(window), fill, levels - 1, mode, rank, step, *self.each(clip)
        high = max(64, 2 * window.rows)  # filling a histogram costs as much as half a window's height of steps
        slabs, updates = planes * -(-height // high), 2 * (min(high, height) + window.rows) * window.columns
        if (levels <= 256 or mode == _CLIPPED) and window.area < 1 << 16:
            tasks, cost = slabs * -(-width // _COLUMNS), _COLUMNS * (updates + high * 256) * _UPDATE
            self.launch_in_parts(
                "rank_columns.slide", codes, tasks, cost, *given, high, out, threads=_COLUMNS, shared=512 * _COLUMNS
            )
            return
        leaves, tiers = (bins, 1) if mode == _CLIPPED else (levels, -(-(levels - 1).bit_length() // 5))
        size, scratch = sum(((leaves - 1) >> 5 * tier | 31) + 1 for tier in range(tiers)), None
        if 4 * size > SHARED_LIMIT // 2:
            scratch = self.xp.empty((min(slabs * width, _TREE_BYTES // (4 * size)), size), np.int32)
        options = {"shared": 4 * size} if scratch is None else {"blocks": len(scratch)}
        rest, cost = (leaves, tiers, high, scratch, out), (updates + high * 1024) * tiers * _UPDATE
        self.launch_in_parts("rank_tree.slide", codes, slabs * width, cost, *given, *rest, threads=32, **options)


def _geometry(window: Window) -> tuple[int, int, int]:
    return window.rows, window.columns, BORDERS.index(window.border)


def _tile_bytes(values: Array, window: Window) -> int:
    return (_DOWN - 1 + window.rows) * (_ACROSS - 1 + window.columns) * max(4, values.itemsize)


def _fits_tile(values: Array, window: Window) -> bool:
    return _tile_bytes(values, window) <= SHARED_LIMIT
