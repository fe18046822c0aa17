"""The homomorphic filter without a full transform.

H differs from `high` only at the lowest frequencies. So the result is `high` times the logarithm, plus a few dozen
waves, which small matrix products find: down the columns, along the rows and back, and up the columns. Two things
shrink the products. Each wave is even or odd about the middle row, so the frame is folded there. And over one block
of rows or columns, every wave is a sum of the same few polynomials, so only the block's terms in those meet the
waves. The cost does not depend on how the frame's size factors.
"""

import math

import numpy as np

from ...arrays import Array
from ...scale import Scale
from ..portable.spectrum import Filter
from ..threads import parts_for, run_parts
from .jit import frozen, inline, kernel, share
from .maths import LANES, exp, log, multiply
from .simd import cast, least, load, load_some, most, multiply_add, prefetch, splat, store, store_some
from .spectrum_fft import Transforms
from .spectrum_waves import COLUMNS, ROWS, reach_of, waves_of
from .tickets import claims, run_tasks

#: With more waves than this down the frame, a full transform is cheaper.
_MOST_WAVES = 400
#: A thread's scratch is three blocks: the even part, the odd part, and a spare.
_ODD, _SPARE = ROWS * COLUMNS, 2 * ROWS * COLUMNS
#: Four registers at a time hide the latency of a series.
_RUN = 2 * LANES

#: Black and white.
Ends = tuple[float, float]


@inline
def _log(values: Array, ends: Ends) -> Array:
    return log(multiply_add(cast(values, np.float32) - ends[0], 255 / (ends[1] - ends[0]), 1))


@inline
def _exp(logs: Array, ends: Ends, half: float) -> Array:
    return least(multiply_add(exp(least(most(logs, 0), 6)) - 1, (ends[1] - ends[0]) / 255, ends[0]), ends[1]) + half


@inline
def _take(values: Array, at: int, count: int, ends: Ends, logs: Array, place: int) -> None:
    """This and `_undo` are loops of their own, as the constants of both do not fit the registers."""
    whole = count - count % _RUN
    for x in range(0, whole, _RUN):
        store(logs, place + x, _log(load(values, at + x, _RUN), ends))
    if whole < count:
        store_some(logs, place + whole, _log(load_some(values, at + whole, _RUN, count - whole), ends), count - whole)


@inline
def _undo(logs: Array, place: int, count: int, ends: Ends, half: float, out: Array, at: int) -> None:
    whole = count - count % _RUN
    for x in range(0, whole, _RUN):
        store(out, at + x, cast(_exp(load(logs, place + x, _RUN), ends, half), out))
    if whole < count:
        rest = _exp(load_some(logs, place + whole, _RUN, count - whole), ends, half)
        store_some(out, at + whole, cast(rest, out), count - whole)


@inline
def _anchor(values: Array, plane: int, ends: Ends) -> Array:
    """Logarithms are taken about that of the frame's first pixel, so that a flat frame has nothing to round."""
    return _log(splat(values[plane, 0, 0], values, LANES), ends)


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
    tickets: Array,
    values: Array,
    ends: Ends,
    fit: Array,
    down: Array,
    scratch: Array,
    spectra: Array,
) -> None:
    (planes, height, width), panels = values.shape, spectra.shape[1]
    terms, waves, folded = len(fit), down.shape[1], scratch[part]
    for task in claims(tickets, 0, planes * panels):
        plane, left = task // panels, task % panels * COLUMNS
        wide, anchor = min(COLUMNS, width - left), _anchor(values, plane, ends)
        for top in range(0, (height + 1) // 2, ROWS):
            high = min(ROWS, (height + 1) // 2 - top)
            for y in range(high):
                above, below = _mirrored(values, plane, top + y, left)
                _fetch(values, above + ROWS * width)
                _fetch(values, below - ROWS * width)
                _take(values, above, wide, ends, folded, y * COLUMNS)
                _take(values, below, wide, ends, folded, _ODD + y * COLUMNS)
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
    for task in share(part, parts, planes * 2):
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
    tickets: Array,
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
    for task in claims(tickets, 0, planes * blocks * panels):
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
                _take(values, at, wide, ends, folded, _SPARE)
                for x in range(0, wide, LANES):
                    even = load(folded, y * COLUMNS + x, LANES) + base
                    slow = multiply_add(load(folded, _ODD + y * COLUMNS + x, LANES), 1 - 2 * side, even)
                    store(folded, _SPARE + x, multiply_add(load(folded, _SPARE + x, LANES), high_gain, slow))
                _undo(folded, _SPARE, wide, ends, half, out, at)


@kernel
def take_logs(part: int, parts: int, values: Array, ends: Ends, logs: Array) -> None:
    run = share(part, parts, logs.size)
    _take(values, run.start, len(run), ends, logs, run.start)


@kernel
def undo_logs(part: int, parts: int, logs: Array, ends: Ends, half: float, out: Array) -> None:
    run = share(part, parts, logs.size)
    _undo(logs, run.start, len(run), ends, half, out, run.start)


def _lines(*shape: int) -> Array:
    """Floats that start on a cache line, so that no vector straddles two."""
    room = np.zeros(math.prod(shape) + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: len(room) - 16].reshape(shape)


class Spectrum(Transforms):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        if has_nan or values.dtype == np.float64:
            super().homomorphic(values, scale, spec, has_nan, out)
            return
        (planes, height, width), parts = values.shape, parts_for(8 * values.size)
        values, ends, half = (frozen(values), (float(scale.black), float(scale.white)), 0.0 if scale.floating else 0.5)
        error = 1e-4 if scale.work == np.uint8 else 2e-7  # in H: a tenth of a level, or float32's precision
        if 2 * reach_of(spec, error) * max(height, width / 4) / min(height, width) > _MOST_WAVES:
            logs = np.empty(values.shape, np.float32)
            run_parts(take_logs, parts, values, ends, logs)
            run_parts(undo_logs, parts, np.ascontiguousarray(self.filter_logs(logs, spec)), ends, half, out)
            return
        down, along, gains = waves_of(spec, height, width, error)
        waves = gains.shape[1]
        spectra, folded = _lines(planes, -(-width // COLUMNS), 2, waves, COLUMNS), _lines(parts, 3, ROWS, COLUMNS)
        run_tasks(analyse, parts, values, ends, down.polynomials, down.waves, folded, spectra)
        matrices = along.polynomials_turned, along.waves_turned, gains, along.waves, along.polynomials
        scratch = _lines(parts, *gains.shape[1:]), _lines(parts, waves, len(along.polynomials))
        run_parts(weigh, min(parts, 2 * planes), width, *matrices, *scratch, spectra)
        flat = spec.high, 1.0 if spec.keep_brightness else spec.low
        up = down.polynomials_turned, down.waves_turned
        run_tasks(compose, parts, values, ends, half, *flat, *up, spectra, folded, out)
