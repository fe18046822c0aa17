"""Two ways to visit a frame's windows that keep the scratch memory small, however large the window."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...base.arrays import Array
from ..geometry import Window
from .base import Base

#: For a large window, the rows and columns of a block. Less would save little memory and cost much time.
_TALL, _WIDE = 360, 192


class Windows(Base):
    def lines(self, planes: Array, places: Array, axis: int, fill: float) -> Array:
        """The given rows (axis 1) or columns (axis 2) of each plane. A place of -1 holds `fill`."""
        taken = self.xp.take(planes, self.put(np.maximum(places, 0)), axis=axis)
        if places.min() < 0:
            outside = self.put(places < 0).reshape(-1, *[1] * (2 - axis))
            self.xp.copyto(taken, planes.dtype.type(fill), where=outside)
        return taken

    def padded_blocks(
        self, planes: Array, window: Window, fill: float = 0, widest: int = 0
    ) -> Iterator[tuple[Any, Array]]:
        """Where each block lies, and its pixels with the margin that its windows reach."""
        count, height, width = planes.shape
        rows, columns = window.indices(height, width)
        wide = widest or max(self.slab_size // (count * 2 * window.rows), min(window.columns, _WIDE))
        for left in range(0, width, wide):
            strip = self.lines(planes, columns[left : left + wide + window.columns - 1], 2, fill)
            tall = max(self.slab_size // (count * strip.shape[2]), min(window.rows, _TALL))
            for top in range(0, height, tall):
                block = np.s_[:, top : top + tall, left : left + wide]
                yield block, self.lines(strip, rows[top : top + tall + window.rows - 1], 1, fill)

    def window_sums(
        self, planes: Array, window: Window, fill: int, dtype: Any, *, squared: bool = False
    ) -> Iterator[tuple[Any, Array]]:
        """Where each slab of rows lies, and the exact sum over each of its windows.

        The sums of the columns slide down the frame: a row enters, and a row leaves.
        """
        if window.footprint:
            yield from self._footprint_sums(planes, window, fill, dtype)
            return
        xp, (count, height, width) = self.xp, planes.shape
        rows, columns = window.indices(height, width)
        rows, size = np.concatenate([rows[:1], rows]), count * len(columns)  # the extra row is the first to leave

        def terms(places: Array) -> Array:
            values = self.lines(planes, places, 1, 0).astype(dtype)
            if fill and places.min() < 0:  # it may lie outside the planes' type
                values += self.put((places < 0).astype(dtype) * fill)[:, None]
            return values * values if squared else values

        held = sum(terms(rows[slab]).sum(axis=1, keepdims=True, dtype=dtype) for slab in self.slabs(window.rows, size))
        for slab in self.slabs(height, size):
            changes = terms(rows[window.rows :][slab]) - terms(rows[slab])
            changes[:, :1] += held
            down = xp.cumsum(changes, axis=1, dtype=dtype)
            held = down[:, -1:]
            running = xp.cumsum(self.lines(down, columns, 2, window.rows * fill ** (1 + squared)), axis=2, dtype=dtype)
            sums = running[:, :, window.columns - 1 :].copy()
            sums[:, :, 1:] -= running[:, :, : -window.columns]
            yield (slice(None), slab), sums

    def _footprint_sums(self, flags: Array, window: Window, fill: int, dtype: Any) -> Iterator[tuple[Any, Array]]:
        """Only counts are ever taken under a footprint."""
        for block, padded in self.padded_blocks(flags, window, fill):
            running = self.xp.zeros((*padded.shape[:2], padded.shape[2] + 1), dtype)
            running[..., 1:] = padded.cumsum(axis=2, dtype=dtype)
            height, width = flags[block].shape[1:]
            rows = ((running[:, row : row + height], start, stop) for row, start, stop in window.footprint)
            yield (
                block,
                sum(each[..., stop : stop + width] - each[..., start : start + width] for each, start, stop in rows),
            )
