"""The homomorphic filter without a full transform.

H differs from `high` only at the lowest frequencies. So the result is `high` times the logarithm, plus a few dozen
waves, which three small matrix products find: down the columns, along the rows and back, and up the columns.
Each wave is even or odd about the middle row, so folding the frame there halves the large products. The cost
does not depend on how the frame's size factors.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...scale import Scale
from ..portable.spectrum import Filter
from ..threads import parts_for, run_parts
from .jit import frozen, inline, kernel, share
from .maths import LANES, exp, log, multiply
from .simd import cast, least, load, load_some, most, multiply_add, prefetch, splat, store, store_some
from .spectrum_fft import Transforms
from .tickets import claims, run_tasks

#: A block of the folded frame, which stays in the first-level cache.
_ROWS, _COLUMNS = 32, 128
#: With more waves than this down the frame, a full transform is cheaper.
_MOST_WAVES = 400


class Waves(NamedTuple):
    #: Of shape (even and odd, waves, half the height); and the same turned.
    down: Array
    up: Array
    #: Of shape (width, waves); and the same turned.
    along: Array
    back: Array
    #: H - high for each pair.
    gains: Array


def _padded(array: Array, *multiples: int) -> Array:
    return np.pad(array, [(0, -size % step) for size, step in zip(array.shape, multiples, strict=True)]).astype(
        np.float32
    )


def _basis(spec: Filter, length: int, shorter: int, reach: float) -> tuple[Array, Array]:
    """Orthonormal waves below `reach`, and their frequencies. Even and odd take turns, and some may be all 0."""
    index = np.arange(min(length | spec.wrap, int(2 * reach * length / shorter) + 2))
    cycles = (index + 1) // 2 if spec.wrap else index / 2
    angles = 2 * np.pi * cycles[:, None] * (np.arange(length) - (length - 1) / 2) / length
    waves = np.where(index[:, None] % 2, np.sin(angles), np.cos(angles))
    norms = np.linalg.norm(waves, axis=1, keepdims=True)
    return np.where(norms > 1e-6, waves / np.maximum(norms, 1e-6), 0), cycles * (shorter / length)


@lru_cache(maxsize=4)
def _waves(spec: Filter, height: int, width: int, reach: float) -> Waves:
    (down, falls), (along, runs) = (_basis(spec, length, min(height, width), reach) for length in (height, width))
    gains = _padded(spec.gains(np, falls, runs) - spec.high, 8, LANES)
    down = _padded(down[:, : (height + 1) // 2], 8, _ROWS)
    down, gains = (np.stack([part[0::2], part[1::2]]) for part in (down, gains))
    up, back = down.transpose(0, 2, 1).copy(), _padded(along, LANES, _COLUMNS)
    if height % 2:  # folding counts the middle row twice
        down[:, :, height // 2] /= 2
    return Waves(down, up, back.T.copy(), back, gains)


@inline
def _logs(values: Array, index: int, count: int, black: float, unit: float) -> Array:
    return log(multiply_add(cast(load_some(values, index, LANES, count), np.float32) - black, 1 / unit, 1))


@inline
def _anchor(values: Array, plane: int, black: float, unit: float) -> Array:
    """Logarithms are taken about that of the frame's first pixel, so that a flat frame has nothing to round."""
    return log(multiply_add(splat(values[plane, 0, 0], np.float32, LANES) - black, 1 / unit, 1))


@inline
def _put(out: Array, index: int, count: int, logs: Array, black: float, white: float, half: float) -> None:
    value = multiply_add(exp(least(most(logs, 0), 6)) - 1, (white - black) / 255, black)
    store_some(out, index, cast(least(value, white) + half, out), count)


@kernel
def analyse(
    part: int,
    parts: int,
    tickets: Array,
    values: Array,
    black: float,
    white: float,
    down: Array,
    scratch: Array,
    spectra: Array,
) -> None:
    (planes, height, width), panels = values.shape, spectra.shape[1]
    unit, waves, folded = (white - black) / 255, down.shape[1], scratch[part]
    for task in claims(tickets, 0, planes * panels):
        plane, left = task // panels, task % panels * _COLUMNS
        wide, anchor = min(_COLUMNS, width - left), _anchor(values, plane, black, unit)
        for top in range(0, (height + 1) // 2, _ROWS):
            high = min(_ROWS, (height + 1) // 2 - top)
            for y in range(high):
                above, below = (
                    (plane * height + top + y) * width + left,
                    (plane * height + height - 1 - top - y) * width + left,
                )
                for x in range(0, wide, LANES):
                    prefetch(values, above + _ROWS * width + x)
                    prefetch(values, below - _ROWS * width + x)
                    first = _logs(values, above + x, wide - x, black, unit) - anchor
                    second = _logs(values, below + x, wide - x, black, unit) - anchor
                    store(folded, y * _COLUMNS + x, first + second)
                    store(folded, (_ROWS + y) * _COLUMNS + x, first - second)
            for odd in range(2):
                at = (task * 2 + odd) * waves * _COLUMNS
                multiply(down[odd], top, folded[odd], 0, spectra, at, (waves, high, wide), top > 0)


@kernel
def weigh(
    part: int, parts: int, width: int, along: Array, back: Array, gains: Array, scratch: Array, spectra: Array
) -> None:
    planes, panels, _, waves, _ = spectra.shape
    weights, across = scratch[part], len(back)
    for task in share(part, parts, planes * 2):
        plane, odd = divmod(task, 2)
        for panel in range(panels):
            shape = (waves, min(_COLUMNS, width - panel * _COLUMNS), across)
            multiply(spectra[plane, panel, odd], 0, along, panel * _COLUMNS * across, weights, 0, shape, panel > 0)
        for at in range(0, weights.size, LANES):
            store(weights, at, load(weights, at, LANES) * load(gains[odd], at, LANES))
        for panel in range(panels):
            shape = (waves, across, min(_COLUMNS, width - panel * _COLUMNS))
            multiply(weights, 0, back, panel * _COLUMNS, spectra[plane, panel, odd], 0, shape, False)


@kernel
def compose(
    part: int,
    parts: int,
    tickets: Array,
    values: Array,
    black: float,
    white: float,
    half: float,
    high_gain: float,
    mean_gain: float,
    up: Array,
    spectra: Array,
    scratch: Array,
    out: Array,
) -> None:
    (planes, height, width), panels = values.shape, spectra.shape[1]
    unit, waves, folded, blocks = (white - black) / 255, up.shape[2], scratch[part], up.shape[1] // _ROWS
    for task in claims(tickets, 0, planes * blocks * panels):
        plane, top, panel = task // (blocks * panels), task // panels % blocks * _ROWS, task % panels
        left, high = panel * _COLUMNS, min(_ROWS, (height + 1) // 2 - top)
        wide, base = (min(_COLUMNS, width - left), _anchor(values, plane, black, unit) * (mean_gain - high_gain))
        for odd in range(2):
            multiply(up[odd], top * waves, spectra[plane, panel, odd], 0, folded[odd], 0, (high, waves, wide), False)
        for y in range(high):
            above, below = (
                (plane * height + top + y) * width + left,
                (plane * height + height - 1 - top - y) * width + left,
            )
            for x in range(0, wide, LANES):
                for place in (above + _COLUMNS + x, below + _COLUMNS + x):
                    prefetch(values, place)
                    prefetch(out, place)
                even, rest = (
                    load(folded, y * _COLUMNS + x, LANES) + base,
                    load(folded, (_ROWS + y) * _COLUMNS + x, LANES),
                )
                first = multiply_add(_logs(values, above + x, wide - x, black, unit), high_gain, even + rest)
                second = multiply_add(_logs(values, below + x, wide - x, black, unit), high_gain, even - rest)
                _put(out, above + x, wide - x, first, black, white, half)
                _put(out, below + x, wide - x, second, black, white, half)


@kernel
def take_logs(part: int, parts: int, values: Array, black: float, white: float, logs: Array) -> None:
    for run in share(part, parts, (logs.size + LANES - 1) // LANES):
        left = logs.size - run * LANES
        store_some(logs, run * LANES, _logs(values, run * LANES, left, black, (white - black) / 255), left)


@kernel
def undo_logs(part: int, parts: int, logs: Array, black: float, white: float, half: float, out: Array) -> None:
    for run in share(part, parts, (logs.size + LANES - 1) // LANES):
        left = logs.size - run * LANES
        _put(out, run * LANES, left, load_some(logs, run * LANES, LANES, left), black, white, half)


def _reach(spec: Filter, scale: Scale) -> float:
    """The frequency past which H is `high`, to a tenth of a level at 8 bits and to float32 precision beyond."""
    ratio = max(abs(spec.high - spec.low) / (1e-4 if scale.work == np.uint8 else 2e-7), 2)
    return spec.cutoff * (
        math.exp(min(math.log(ratio) / (2 * spec.order), 30)) if spec.order else math.sqrt(math.log(ratio))
    )


class Spectrum(Transforms):
    def homomorphic(self, values: Array, scale: Scale, spec: Filter, has_nan: bool, out: Array) -> None:
        if has_nan or values.dtype == np.float64:
            super().homomorphic(values, scale, spec, has_nan, out)
            return
        (planes, height, width), parts = values.shape, parts_for(8 * values.size)
        values, ends, half = (frozen(values), (float(scale.black), float(scale.white)), 0.0 if scale.floating else 0.5)
        reach = _reach(spec, scale)
        if 2 * reach * max(height, width / 4) / min(height, width) > _MOST_WAVES:
            logs = np.empty(values.shape, np.float32)
            run_parts(take_logs, parts, values, *ends, logs)
            run_parts(undo_logs, parts, np.ascontiguousarray(self.filter_logs(logs, spec)), *ends, half, out)
            return
        waves = _waves(spec, height, width, reach)
        spectra = np.empty((planes, -(-width // _COLUMNS), 2, waves.down.shape[1], _COLUMNS), np.float32)
        folded = np.empty((parts, 2, _ROWS, _COLUMNS), np.float32)
        weights = np.empty((parts, *waves.gains.shape[1:]), np.float32)
        run_tasks(analyse, parts, values, *ends, waves.down, folded, spectra)
        run_parts(weigh, min(parts, 2 * planes), width, waves.along, waves.back, waves.gains, weights, spectra)
        mean_gain = 1.0 if spec.keep_brightness else spec.low
        run_tasks(compose, parts, values, *ends, half, spec.high, mean_gain, waves.up, spectra, folded, out)
