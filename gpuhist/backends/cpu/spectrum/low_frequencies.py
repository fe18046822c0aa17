"""The homomorphic filter without a full transform.

H differs from `high` only at the lowest frequencies. So the result is `high` times the logarithm, plus a few dozen
cosine waves. Small matrix products find them: `analyse` transforms the columns, `weigh` transforms the rows, applies
H and transforms back, and `compose` transforms the columns back.

Two things make the products smaller. Each wave is even or odd about the middle row, so the frame is folded there. And
within one block of rows or columns, a few polynomials approximate every wave, so each block is first reduced to its
coefficients in those. The cost does not depend on the prime factors of the frame's size.
"""

import math

import numpy as np

from ....base.arrays import Array
from ...portable.spectrum import Filter
from ...threads import run_parts
from ..runtime.jit import inline, kernel, thread_range
from ..runtime.tasks import claim_tasks, run_tasks
from ..simd.basic import load, multiply_add, prefetch, splat, store
from ..simd.maths import LANES, multiply
from ..simd.vector import Vector
from .logs import Ends, log_of, take_row_logs, undo_row_logs
from .waves import COLUMNS, ROWS, waves_of

#: A thread's scratch is three blocks: the even part, the odd part, and a spare.
_ODD, _SPARE = ROWS * COLUMNS, 2 * ROWS * COLUMNS


@inline
def _anchor(values: Array, plane: int, ends: Ends) -> Vector:
    """The logarithm of the first pixel. It is subtracted from all, so that a flat frame has no rounding error."""
    return log_of(splat(values[plane, 0, 0], values, LANES), ends)


@inline
def _mirrored(values: Array, plane: int, row: int, left: int) -> tuple[int, int]:
    _, height, width = values.shape
    return (plane * height + row) * width + left, (plane * height + height - 1 - row) * width + left


@inline
def _fetch(values: Array, at: int) -> None:
    for x in range(0, COLUMNS + 1, 64 // values.itemsize):
        prefetch(values, at + x)


@kernel
def analyse(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    ends: Ends,
    fit: Array,
    down: Array,
    scratch: Array,
    spectra: Array,
) -> None:
    (planes, height, width), panels = values.shape, spectra.shape[1]
    terms, waves, folded = len(fit), down.shape[1], scratch[part]
    for task in claim_tasks(task_counters, part, parts, planes * panels):
        plane, left = task // panels, task % panels * COLUMNS
        wide, anchor = min(COLUMNS, width - left), _anchor(values, plane, ends)
        for top in range(0, (height + 1) // 2, ROWS):
            high = min(ROWS, (height + 1) // 2 - top)
            for y in range(high):
                above, below = _mirrored(values, plane, top + y, left)
                _fetch(values, above + ROWS * width)
                _fetch(values, below - ROWS * width)
                take_row_logs(values, above, wide, ends, folded, y * COLUMNS)
                take_row_logs(values, below, wide, ends, folded, _ODD + y * COLUMNS)
                for at in range(y * COLUMNS, y * COLUMNS + wide, LANES):
                    first, second = load(folded, at, LANES) - anchor, load(folded, _ODD + at, LANES) - anchor
                    store(folded, at, first if above == below else first + second)
                    store(folded, _ODD + at, first - second)
            for odd in range(2):
                at = (task * 2 + odd) * waves * COLUMNS
                multiply(fit, 0, folded, odd * _ODD, folded, _SPARE, (terms, high, wide), False)
                multiply(down[odd], top // ROWS * terms, folded, _SPARE, spectra, at, (waves, terms, wide), top > 0)


@kernel
def weigh(
    part: int,
    parts: int,
    width: int,
    fit: Array,
    along: Array,
    gains: Array,
    back: Array,
    spread: Array,
    scratch: Array,
    spare: Array,
    spectra: Array,
) -> None:
    planes, panels, _, waves, _ = spectra.shape
    weights, fitted, across, terms = scratch[part], spare[part], len(back), len(spread)
    for task in thread_range(part, parts, planes * 2):
        plane, odd = divmod(task, 2)
        for panel in range(panels):
            wide = min(COLUMNS, width - panel * COLUMNS)
            multiply(spectra[plane, panel, odd], 0, fit, 0, fitted, 0, (waves, wide, terms), False)
            multiply(fitted, 0, along, panel * terms * across, weights, 0, (waves, terms, across), panel > 0)
        for at in range(0, weights.size, LANES):
            store(weights, at, load(weights, at, LANES) * load(gains[odd], at, LANES))
        for panel in range(panels):
            wide = min(COLUMNS, width - panel * COLUMNS)
            multiply(weights, 0, back, panel * terms, fitted, 0, (waves, across, terms), False)
            multiply(fitted, 0, spread, 0, spectra[plane, panel, odd], 0, (waves, terms, wide), False)


@kernel
def compose(
    part: int,
    parts: int,
    task_counters: Array,
    values: Array,
    ends: Ends,
    half: float,
    high_gain: float,
    mean_gain: float,
    spread: Array,
    up: Array,
    spectra: Array,
    scratch: Array,
    out: Array,
) -> None:
    (planes, height, width), panels, terms = values.shape, spectra.shape[1], spread.shape[1]
    waves, folded, blocks = up.shape[2], scratch[part], up.shape[1] // terms
    for task in claim_tasks(task_counters, part, parts, planes * blocks * panels):
        plane, block, panel = task // (blocks * panels), task // panels % blocks, task % panels
        left, high = panel * COLUMNS, min(ROWS, (height + 1) // 2 - block * ROWS)
        wide, base = min(COLUMNS, width - left), _anchor(values, plane, ends) * (mean_gain - high_gain)
        for odd in range(2):
            spectrum = spectra[plane, panel, odd]
            multiply(up[odd], block * terms * waves, spectrum, 0, folded, _SPARE, (terms, waves, wide), False)
            multiply(spread, 0, folded, _SPARE, folded, odd * _ODD, (high, terms, wide), False)
        for y in range(high):
            for side, at in enumerate(_mirrored(values, plane, block * ROWS + y, left)):
                if side and 2 * (block * ROWS + y) == height - 1:  # in place, the middle row is done already
                    break
                _fetch(values, at + COLUMNS)
                _fetch(out, at + COLUMNS)
                take_row_logs(values, at, wide, ends, folded, _SPARE)
                for x in range(0, wide, LANES):
                    even = load(folded, y * COLUMNS + x, LANES) + base
                    slow = multiply_add(load(folded, _ODD + y * COLUMNS + x, LANES), 1 - 2 * side, even)
                    store(folded, _SPARE + x, multiply_add(load(folded, _SPARE + x, LANES), high_gain, slow))
                undo_row_logs(folded, _SPARE, wide, ends, half, out, at)


def _aligned_floats(*shape: int) -> Array:
    """Floats that start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: len(room) - 16].reshape(shape)


def filter_frames(values: Array, ends: Ends, half: float, spec: Filter, error: float, parts: int, out: Array) -> None:
    """The whole filter, with H kept to within `error`. `half` is added to the result, to round integers."""
    planes, height, width = values.shape
    down, along, gains = waves_of(spec, height, width, error)
    waves = gains.shape[1]
    spectra = _aligned_floats(planes, -(-width // COLUMNS), 2, waves, COLUMNS)
    folded = _aligned_floats(parts, 3, ROWS, COLUMNS)
    run_tasks(analyse, parts, values, ends, down.polynomials, down.waves, folded, spectra)
    matrices = along.polynomials_transposed, along.waves_transposed, gains, along.waves, along.polynomials
    scratch = _aligned_floats(parts, *gains.shape[1:]), _aligned_floats(parts, waves, len(along.polynomials))
    run_parts(weigh, min(parts, 2 * planes), width, *matrices, *scratch, spectra)
    flat = spec.high, 1.0 if spec.keep_brightness else spec.low
    up = down.polynomials_transposed, down.waves_transposed
    run_tasks(compose, parts, values, ends, half, *flat, *up, spectra, folded, out)
