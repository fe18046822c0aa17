"""The cells of CLAHE's blend: the rectangles between the centres of four tiles."""

from functools import lru_cache

import numpy as np

from ....base.arrays import Array
from ...geometry import Grid, between_tiles
from ..runtime.jit import inline
from ..simd.basic import cast
from ..simd.vector import Vector

LANES = 16


@inline
def mix(first: Vector, second: Vector, weight: Vector) -> Vector:
    return first + weight * (second - first)


@inline
def opencv_blend(a: Vector, b: Vector, c: Vector, d: Vector, across: Vector, down: float) -> Vector:
    """Of the upper and then the lower tiles' entries. Adding 2^23 rounds a float32 half to even."""
    above = cast(a, np.float32) * (1 - across) + cast(b, np.float32) * across
    below = cast(c, np.float32) * (1 - across) + cast(d, np.float32) * across
    return above * (np.float32(1) - down) + below * down + 2.0**23 - 2.0**23


@inline
def corners_of(tables: Array, plane: int, row: int, column: int) -> tuple[int, int, int, int]:
    """Where the tables of the four tiles around a cell start."""
    _, down, across, bins = tables.shape
    above, below = (plane * down + max(row - 1, 0)) * across, (plane * down + min(row, down - 1)) * across
    left, right = max(column - 1, 0), min(column, across - 1)
    return (above + left) * bins, (above + right) * bins, (below + left) * bins, (below + right) * bins


@inline
def enters_cells(lower: Array, y: int, first: bool) -> bool:
    """Whether this line is a thread's first in a row of cells, whose tables it must then pack."""
    return first or y == 0 or lower[y] != lower[y - 1]


@lru_cache(maxsize=64)
def cells_across(width: int, grid: Grid) -> tuple[Array, Array]:
    """Where each cell of a line starts, and each column's weight, padded so that a vector load may run past the end."""
    right, across = between_tiles(width, grid.width, grid.left)
    return right.searchsorted(np.arange(grid.columns + 2)), np.pad(across, (0, LANES))
