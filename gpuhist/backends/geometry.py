"""Where windows and tiles lie on a frame. Every backend takes its geometry from here."""

from functools import lru_cache
from typing import NamedTuple, get_args

import numpy as np

from ..base.arrays import Array
from ..base.types import Border

BORDERS: tuple[Border, ...] = get_args(Border)


@lru_cache(maxsize=64)
def border_indices(length: int, before: int, after: int, border: str) -> Array:
    """The source index of each place on an extended axis, or -1 where the constant border lies."""
    indices = np.arange(length, dtype=np.int32)
    if border == "constant":
        return np.pad(indices, (before, after), constant_values=-1)
    mode = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge", "wrap": "wrap"}[border]
    return np.pad(indices, (before, after), mode)  # type: ignore[call-overload]


class Window(NamedTuple):
    """A sliding window. An even side reaches one further before its pixel than after, as in SciPy."""

    rows: int
    columns: int
    border: str
    #: For a window that is no full rectangle: the row, start and stop of each run of its pixels.
    footprint: tuple[tuple[int, int, int], ...] = ()

    @property
    def area(self) -> int:
        return sum(stop - start for _, start, stop in self.footprint) if self.footprint else self.rows * self.columns

    @property
    def runs(self) -> Array:
        """As the `footprint`, for any window: int32 of shape (runs, 3)."""
        return _runs_of(self)

    @property
    def has_centre(self) -> bool:
        row, column = self.rows // 2, self.columns // 2
        return not self.footprint or any(y == row and start <= column < stop for y, start, stop in self.footprint)

    def padded(self, height: int, width: int) -> tuple[int, int]:
        return height + self.rows - 1, width + self.columns - 1

    def indices(self, height: int, width: int) -> tuple[Array, Array]:
        """The source row and column of each place in the padded frame."""
        return (
            border_indices(height, self.rows // 2, (self.rows - 1) // 2, self.border),
            border_indices(width, self.columns // 2, (self.columns - 1) // 2, self.border),
        )


@lru_cache(maxsize=64)
def _runs_of(window: Window) -> Array:
    return np.array(window.footprint or [(row, 0, window.columns) for row in range(window.rows)], np.int32)


Offset = tuple[int, int]


@lru_cache(maxsize=64)
def passes_for_extreme(window: Window) -> list[tuple[bool, list[Offset]]]:
    """How to find each window's least value in a padded frame, at a cost that grows as the logarithm of a side.

    Each pass takes the least over some offsets. With True that replaces the frame, in which each place then stands for
    a longer run. With False it goes toward the result.
    """

    def cover(length: int, held: int) -> list[int]:
        return [*range(0, length - held, held), length - held]

    passes: list[tuple[bool, list[Offset]]] = []
    wide = tall = 1
    for row, start, stop in sorted(window.runs.tolist(), key=lambda run: run[2] - run[1]):
        while stop - start > (2 * wide if window.footprint else wide):
            steps = cover(longer := min(4 * wide, stop - start), wide)
            passes, wide = [*passes, (True, [(0, step) for step in steps])], longer
        if window.footprint:
            passes += [] if passes and not passes[-1][0] else [(False, [])]
            passes[-1][1].extend((row, start + step) for step in cover(stop - start, wide))
    while not window.footprint and window.rows > 4 * tall:
        passes, tall = [*passes, (True, [(step, 0) for step in cover(4 * tall, tall)])], 4 * tall
    return passes if window.footprint else [*passes, (False, [(step, 0) for step in cover(window.rows, tall)])]


class Grid(NamedTuple):
    """`rows` x `columns` tiles of `height` x `width` pixels. They may reach past the frame."""

    rows: int
    columns: int
    height: int
    width: int
    #: Where the planes begin in their frame, if they are pieces of it.
    top: int = 0
    left: int = 0
    #: Whether each level has a bin of its own, and the blend is worked out in OpenCV's order.
    as_opencv: bool = False

    @classmethod
    def over(cls, height: int, width: int, rows: int, columns: int, as_opencv: bool = False) -> "Grid":
        # As in OpenCV, both sides of a tile grow when either side of the frame does not divide.
        extra = int(height % rows != 0 or width % columns != 0)
        return cls(rows, columns, height // rows + extra, width // columns + extra, as_opencv=as_opencv)

    def bins(self, levels: int) -> tuple[int, np.float32]:
        """As `coarse_bins`."""
        return (levels, np.float32(1)) if self.as_opencv else coarse_bins(levels)

    def indices(self, height: int, width: int) -> tuple[Array, Array]:
        """The source row and column of each place under the tiles."""
        return (
            border_indices(height, 0, self.rows * self.height - height, "mirror"),
            border_indices(width, 0, self.columns * self.width - width, "mirror"),
        )


@lru_cache(maxsize=64)
def between_tiles(length: int, tile: int, start: int = 0) -> tuple[Array, Array]:
    """For each place on an axis, from `start` on: the first tile whose centre lies after it, and that tile's weight."""
    place = np.arange(start, start + length).astype(np.float32) * np.float32(1 / tile) - np.float32(0.5)
    before = np.floor(place)
    return before.astype(np.int32) + 1, place - before


@lru_cache(maxsize=64)
def coarse_bins(levels: int) -> tuple[int, np.float32]:
    """How many bins a clipped histogram has, and the factor that turns a level into a fractional bin.

    Deep data is counted in 256 bins, so that a clip limit means what it means at 8 bits.
    """
    bins = min(levels, 256)
    return bins, np.float32((bins - 1) / (levels - 1))
