"""The survey of a frame. Its samples are gathered, measured in vectors, and then counted."""

import numpy as np

from ....base.arrays import Array
from ....rules.auto.records import Look
from ...portable import Backend
from ...portable.auto.source import Source
from ...portable.auto.survey import (
    BINS,
    CELL_SAMPLES,
    CELLS_ACROSS,
    CELLS_DOWN,
    GRID_ACROSS,
    GRID_DOWN,
    HISTOGRAMS,
    SAMPLE_VALUES,
    SLICE_EDGES,
    SLICES,
    grid_places,
)
from ...portable.chroma import Coding
from ..chroma import LANES, colors_at, real
from ..histogram import clear, sum_of
from ..runtime.jit import inline, kernel, read_only, signed
from ..simd.basic import cast, load, maximum, minimum, peek, poke, store
from ..simd.rules import rules
from ..simd.vector import Vector
from .rows import laid_out_frame
from .values import level_of

_SAMPLES = GRID_DOWN * GRID_ACROSS


@inline
def _gather(
    pixels: Array, strides: tuple[int, int, int], mask: Array | None, y: tuple[int, int], columns: Array, quads: Array
) -> None:
    """The 2 x 2 pixels of a row of samples, as (channels, 4, samples). A sample's first stands in for masked ones."""
    for corner in range(4):
        for sample in range(GRID_ACROSS):
            row, column = y[corner // 2], peek(columns, corner % 2 * GRID_ACROSS + sample)
            if mask is not None and not mask[row, column]:
                row, column = y[0], peek(columns, sample)
            place = row * strides[0] + column * strides[1]
            for channel in range(len(quads)):
                poke(quads, (4 * channel + corner) * GRID_ACROSS + sample, peek(pixels, place + channel * strides[2]))


@inline
def _corners(quads: Array, channel: int, sample: int, scale: tuple[float, float]) -> tuple[Vector, ...]:
    at = 4 * channel * GRID_ACROSS + sample
    return (
        level_of(load(quads, at, LANES), scale),
        level_of(load(quads, at + GRID_ACROSS, LANES), scale),
        level_of(load(quads, at + 2 * GRID_ACROSS, LANES), scale),
        level_of(load(quads, at + 3 * GRID_ACROSS, LANES), scale),
    )


@inline
def _fill_cells(samples: Array, cells: Array) -> None:
    for color in range(3):
        for row in range(CELLS_DOWN):
            for cell in range(CELLS_ACROSS):
                total = squares = most = np.float32(0)
                for y in range(CELL_SAMPLES):
                    for x in range(CELL_SAMPLES):
                        level = peek(samples[color, row * CELL_SAMPLES + y], cell * CELL_SAMPLES + x)
                        total, squares, most = total + level, squares + level * level, max(most, level)
                cells[color, row, cell] = total * np.float32(1 / CELL_SAMPLES**2)
                cells[3 + color, row, cell] = squares * np.float32(1 / CELL_SAMPLES**2)
                cells[6 + color, row, cell] = most


@kernel
def take_samples(
    pixels: Array,
    strides: tuple[int, int, int],
    scale: tuple[float, float],
    bgr: bool,
    chroma: Array | None,
    coding: Coding,
    mask: Array | None,
    places: tuple[Array, Array],
    scratch: tuple[Array, Array],
    samples: Array,
    cells: Array,
) -> None:
    (rows, columns), (quads, picked) = places, scratch
    for row in range(GRID_DOWN):
        _gather(pixels, strides, mask, (rows[row], rows[GRID_DOWN + row]), columns, quads)
        if chroma is not None:
            for plane in range(2):
                upper, lower = (
                    chroma[plane, rows[row] >> coding.down],
                    chroma[plane, rows[GRID_DOWN + row] >> coding.down],
                )
                for sample in range(GRID_ACROSS):
                    left, right = columns[sample] >> coding.across, columns[GRID_ACROSS + sample] >> coding.across
                    total = signed(upper[left]) + signed(upper[right]) + signed(lower[left]) + signed(lower[right])
                    picked[plane, sample] = total / 4
        for sample in range(0, GRID_ACROSS, LANES):
            r = g = b = _corners(quads, 0, sample, scale)
            if len(quads) == 3:
                r, g, b = (
                    _corners(quads, 2 * bgr, sample, scale),
                    _corners(quads, 1, sample, scale),
                    _corners(quads, 2 - 2 * bgr, sample, scale),
                )
            colors = rules.mean_of_four(*r), rules.mean_of_four(*g), rules.mean_of_four(*b)
            added = (real(0.0), real(0.0), real(0.0)) if chroma is None else colors_at(picked, sample, coding)
            at = row * GRID_ACROSS + sample
            for color in range(3):
                store(samples, color * _SAMPLES + at, rules.unit_clip(colors[color] + added[color]))
            top = rules.luma_of(r[0], g[0], b[0]), rules.luma_of(r[1], g[1], b[1])
            grain = rules.grain_of(*top, rules.luma_of(r[2], g[2], b[2]), rules.luma_of(r[3], g[3], b[3]))
            store(samples, 3 * _SAMPLES + at, grain)
    _fill_cells(samples, cells)


@inline
def _stretched(values: Array, first: int, apart: int, floor: float, stretch: float) -> tuple[Vector, Vector, Vector]:
    return (
        rules.stretched(load(values, first, LANES), floor, stretch),
        rules.stretched(load(values, first + apart, LANES), floor, stretch),
        rules.stretched(load(values, first + 2 * apart, LANES), floor, stretch),
    )


@inline
def _weigh_lines(cells: Array, floor: float, stretch: float, means: Array, weights: Array) -> None:
    """As `line_weights`: a row of `weights` for the rows of cells, and one for their columns."""
    clear(means, means.size)
    for row in range(CELLS_DOWN):
        for column in range(0, CELLS_ACROSS, LANES):
            at, apart = row * CELLS_ACROSS + column, CELLS_DOWN * CELLS_ACROSS
            luma = rules.luma_of(
                load(cells, at, LANES), load(cells, apart + at, LANES), load(cells, 2 * apart + at, LANES)
            )
            store(weights, column, rules.stretched(luma, floor, stretch))
        for column in range(CELLS_ACROSS):
            means[0, 1 + row] += weights[0, column]
            means[1, 1 + column] += weights[0, column]
    frame = 0.0
    for row in range(CELLS_DOWN):
        frame += means[0, 1 + row]
    for axis, count in enumerate((CELLS_ACROSS, CELLS_DOWN)):
        for at in range(0, CELLS_ACROSS, LANES):
            before, own, after = (
                load(means[axis], at, LANES),
                load(means[axis], at + 1, LANES),
                load(means[axis], at + 2, LANES),
            )
            near = cast(before / count, weights), cast(own / count, weights), cast(after / count, weights)
            store(weights[axis], at, rules.line_weight(*near, real(frame / (CELLS_DOWN * CELLS_ACROSS))))


@kernel
def count_samples(
    samples: Array,
    cells: Array,
    counted: Array,
    floor: float,
    stretch: float,
    scratch: tuple[Array, Array, Array, Array],
    counts: Array,
) -> None:
    lightest, found, means, weights = scratch
    _weigh_lines(cells, floor, stretch, means, weights)
    for sample in range(GRID_ACROSS):
        weights[2, sample] = weights[1, sample // CELL_SAMPLES]
    counts[:] = 0
    for row in range(GRID_DOWN):
        if row % CELL_SAMPLES == 0:
            for color in range(3):
                for sample in range(GRID_ACROSS):
                    lightest[color, sample] = cells[6 + color, row // CELL_SAMPLES, sample // CELL_SAMPLES]
        for sample in range(0, GRID_ACROSS, LANES):
            at = row * GRID_ACROSS + sample
            red, green, blue = _stretched(samples, at, _SAMPLES, floor, stretch)
            luma = rules.luma_of(red, green, blue)
            depth = rules.depth_of(luma, rules.luma_of(*_stretched(lightest, sample, GRID_ACROSS, floor, stretch)))
            ends = minimum(minimum(red, green), blue), maximum(maximum(red, green), blue)
            values = red, green, blue, luma, ends[0], ends[1], depth, load(samples, 3 * _SAMPLES + at, LANES) * stretch
            for which in range(HISTOGRAMS):
                store(found[which], sample, cast(rules.root_bin(values[which]), found) + which * BINS)
            weight = rules.weight_of(real(weights[0, row // CELL_SAMPLES]), load(weights[2], sample, LANES))
            store(found[HISTOGRAMS], sample, cast(weight, found))
        for sample in range(GRID_ACROSS):
            amount = peek(found, HISTOGRAMS * GRID_ACROSS + sample) * peek(counted, row * GRID_ACROSS + sample)
            for which in range(HISTOGRAMS):
                place = peek(found, which * GRID_ACROSS + sample)
                poke(counts, place, peek(counts, place) + amount)


@kernel
def find_slices(counts: Array, slices: Array) -> None:
    """Counts are times 1,000, so that each edge falls on a whole number."""
    total = max(sum_of(counts[:BINS]), 1)
    for which in range(HISTOGRAMS):
        place, left = 0, 1000 * counts[which * BINS]
        for part in range(SLICES):
            wanted = size = total * (SLICE_EDGES[part + 1] - SLICE_EDGES[part])
            squares = 0.0
            while wanted > left and place < BINS - 1:
                wanted, squares, place = wanted - left, squares + float(left) * place**2, place + 1
                left = 1000 * counts[which * BINS + place]
            taken = min(wanted, left)
            left, slices[which, part] = left - taken, (squares + float(taken) * place**2) / (size * (BINS - 1.0) ** 2)


_ALL = np.ones((GRID_DOWN, GRID_ACROSS), np.uint8)


class Survey(Backend):
    def slices_of(self, counts: Array) -> Array:
        find_slices(read_only(counts), slices := np.empty((HISTOGRAMS, SLICES)))
        return slices

    def survey_frame(self, source: Source, mask: Array | None, look: Look, counts: Array, cells: Array) -> None:
        if source.pixels.dtype == np.float64:
            super().survey_frame(source, mask, look, counts, cells)
            return
        height, width, channels = source.pixels.shape
        pixels, (_, plane) = laid_out_frame(source.pixels)
        strides = (width * channels, channels, 1) if plane is None else (width, 1, plane)
        chroma = None if source.chroma is None else read_only(np.ascontiguousarray(source.chroma))
        flags = None if mask is None else read_only(np.ascontiguousarray(mask).view(np.uint8))
        rows, columns = grid_places(height, GRID_DOWN), grid_places(width, GRID_ACROSS)
        samples = np.empty((SAMPLE_VALUES, GRID_DOWN, GRID_ACROSS), np.float32)
        quads = np.empty((min(channels, 3), 4, GRID_ACROSS), np.float32)
        found = np.empty((HISTOGRAMS + 1, GRID_ACROSS), np.int32)
        given = read_only(pixels), strides, (source.black, source.step), source.bgr, chroma, source.coding, flags
        take_samples(*given, (rows, columns), (quads, np.empty((2, GRID_ACROSS), np.float32)), samples, cells)
        counted = _ALL if flags is None else flags[np.ix_(rows[:GRID_DOWN], columns[:GRID_ACROSS])]
        scratch = quads[0], found, np.empty((2, CELLS_ACROSS + 2)), np.empty((3, GRID_ACROSS), np.float32)
        count_samples(samples, cells, counted, float(look.floor), float(look.stretch), scratch, counts)
