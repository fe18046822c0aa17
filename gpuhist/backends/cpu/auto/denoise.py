"""Denoising, from a ring of the last rows, of shape (planes, rows, columns).

Its planes are luma, red, blue and power, or the first few.
"""

from typing import Any

from ....base.arrays import Array
from ..chroma import LANES, real
from ..runtime.jit import inline
from ..simd.basic import load, peek, poke, store
from ..simd.lanes import pair_sums, store_channels
from ..simd.rules import rules
from ..simd.vector import Vector

#: The columns beside a row, which keep it aligned.
MARGIN = LANES
#: How far from a pixel of RGB its blocks reach. So many columns of the margin repeat the row's ends.
REACH = 5
PAIR = (0, 0)
#: The sums for so many columns stay in the nearest cache.
_STRIP = 512


@inline
def start_of(row: int, ring: Array) -> int:
    return row % ring.shape[1] * ring.shape[2]


@inline
def repeat_ends(ring: Array, first: int, width: int) -> None:
    for plane in ring:
        for step in range(1, REACH + 1):
            poke(plane, first - step, peek(plane, first))
            poke(plane, first + width - 1 + step, peek(plane, first + width - 1))


@inline
def _five_rows(ring: Array, middle: int, spacing: int) -> tuple[int, int, int, int, int]:
    return (
        start_of(middle - 2 * spacing, ring),
        start_of(middle - spacing, ring),
        start_of(middle, ring),
        start_of(middle + spacing, ring),
        start_of(middle + 2 * spacing, ring),
    )


@inline
def _five(values: Array, index: int, at: tuple[int, int, int, int, int]) -> Any:
    return (
        load(values, index + at[0], LANES),
        load(values, index + at[1], LANES),
        load(values, index + at[2], LANES),
        load(values, index + at[3], LANES),
        load(values, index + at[4], LANES),
    )


@inline
def _sum_across(sums: Array, x: int, spacing: int) -> Vector:
    return rules.sum_of_five(*_five(sums, MARGIN + x, (-2 * spacing, -spacing, 0, spacing, 2 * spacing)))


@inline
def denoise_luma(ring: Array, row: int, width: int, noise: float, sums: Array, out: Array) -> None:
    """`sums` is for the columns' sums: of three, of five, and of five squares."""
    luma, rows = ring[0], _five_rows(ring, row, 1)
    for left in range(0, width, _STRIP):
        count = min(width - left, _STRIP)
        for x in range(0, count + 2 * MARGIN, LANES):
            a, b, c, d, e = _five(luma, left + x, rows)
            store(sums[0], x, b + c + d)
            store(sums[1], x, rules.sum_of_five(a, b, c, d, e))
            store(sums[2], x, rules.sum_of_five(a * a, b * b, c * c, d * d, e * e))
        for x in range(0, count, LANES):
            _, b, c, d, _ = _five(sums[0], MARGIN + x, (0, -1, 0, 1, 0))
            level, wide = load(luma, rows[2] + MARGIN + left + x, LANES), _sum_across(sums[1], x, 1)
            store(out, left + x, rules.denoised_luma(level, b + c + d, wide, _sum_across(sums[2], x, 1), real(noise)))


@inline
def chroma_means(
    ring: Array, row: int, spacing: tuple[int, int], width: int, noise: float, sums: Array, repeats: Any, out: Array
) -> None:
    """`out` gets the local means of luma, red and blue, and the share of detail to keep; each `len(repeats)` times."""
    rows, across = _five_rows(ring, row, spacing[0]), spacing[1]
    for plane in range(4):
        for x in range(0, width + 2 * MARGIN, LANES):
            store(sums[plane], x, rules.sum_of_five(*_five(ring[plane], x, rows)))
    for x in range(0, width, LANES):
        luma = _sum_across(sums[0], x, across) * rules.TWENTY_FIFTH
        red = _sum_across(sums[1], x, across) * rules.TWENTY_FIFTH
        blue = _sum_across(sums[2], x, across) * rules.TWENTY_FIFTH
        kept = rules.chroma_kept(luma, red, blue, _sum_across(sums[3], x, across) * rules.TWENTY_FIFTH, real(noise))
        for plane, value in enumerate((luma, red, blue, kept)):
            store_channels(out[plane], len(repeats) * x, (value, value, value, value), repeats)


@inline
def toward_mean(own: Vector, plane: int, x: int, means: Array) -> Vector:
    return rules.between(load(means[plane], x, LANES), own, load(means[3], x, LANES))


@inline
def _colors(ring: Array, at: int) -> tuple[Vector, Vector, Vector, Vector]:
    luma, red, blue = load(ring[0], at, LANES), load(ring[1], at, LANES), load(ring[2], at, LANES)
    return luma, red, blue, rules.power_of(luma, red, blue)


@inline
def block_means(ring: Array, row: int, width: int, noise: float, sums: Array, blocks: Array, out: Array) -> None:
    """`chroma_means` for RGB, from blocks of 2 x 2 pixels.

    `row` is odd, and so completes a row of blocks. `out` gets the means for the row of blocks two above that.
    """
    upper, lower, at = start_of(row - 1, ring), start_of(row, ring), start_of(row >> 1, blocks) + MARGIN // 2
    for x in range(0, width + MARGIN + REACH, LANES):
        above, below = _colors(ring, upper + x), _colors(ring, lower + x)
        for plane in range(4):  # as `mean_of_four`
            store(blocks[plane], at + x // 2, pair_sums(above[plane] + below[plane]) * 0.25)
    chroma_means(blocks, (row >> 1) - 2, (1, 1), (width + 1) // 2, noise, sums, PAIR, out)
