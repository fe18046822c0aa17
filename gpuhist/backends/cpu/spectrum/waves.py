"""The matrices that take a frame to its lowest frequencies and back, for `low_frequencies`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ....base.arrays import Array
from ...portable.spectrum import Filter
from ..simd.maths import LANES

#: A block of the folded frame, which stays in the first-level cache.
ROWS, COLUMNS = 32, 128


class Axis(NamedTuple):
    #: Orthonormal polynomials over one block, of shape (terms, block), and their transpose.
    polynomials: Array
    polynomials_transposed: Array
    #: The waves in those terms, of shape (..., waves, blocks x terms), and their transpose.
    waves: Array
    waves_transposed: Array


def reach_of(spec: Filter, error: float) -> float:
    """The frequency past which H is within `error` of `high`."""
    ratio = max(abs(spec.high - spec.low) / error, 2)
    return spec.cutoff * (
        math.exp(min(math.log(ratio) / (2 * spec.order), 30)) if spec.order else math.sqrt(math.log(ratio))
    )


def _padded(array: Array, *multiples: int) -> Array:
    return np.pad(array, [(0, -size % step) for size, step in zip(array.shape, multiples, strict=True)])


def _basis(spec: Filter, length: int, span: int, shorter: int, reach: float) -> tuple[Array, Array]:
    """Orthonormal waves below `reach`, and their frequencies. Even and odd ones alternate, and some may be all 0.

    They are continued to `span`, the end of a block, because no few polynomials fit a wave that stops short.
    """
    index = np.arange(min(length | spec.wrap, int(2 * reach * length / shorter) + 2))
    cycles = (index + 1) // 2 if spec.wrap else index / 2
    angles = 2 * np.pi * cycles[:, None] * (np.arange(max(length, span)) - (length - 1) / 2) / length
    waves = np.where(index[:, None] % 2, np.sin(angles), np.cos(angles))
    norms = np.linalg.norm(waves[:, :length], axis=1, keepdims=True)
    return np.where(norms > 1e-6, waves[:, :span] / np.maximum(norms, 1e-6), 0), cycles * (shorter / length)


def _axis(waves: Array, weights: Array, block: int, step: int, error: float) -> Axis:
    """Approximate one axis's waves by the fewest polynomials, in multiples of `step`, that are within `error`."""
    polynomials = np.linalg.qr(legvander(np.linspace(-1, 1, block), block - 1))[0].T
    terms = waves.reshape(*waves.shape[:-1], -1, block) @ polynomials.T
    sizes = (abs(terms) * weights[..., None, None]).reshape(-1, block).max(axis=0)
    count = next(count for count in range(step, block + 1, step) if sizes[count:].sum() <= error)
    polynomials, terms = polynomials[:count], terms[..., :count].reshape(*waves.shape[:-1], -1)
    return Axis(*(np.ascontiguousarray(each, np.float32) for each in (polynomials, polynomials.T, terms, terms.mT)))


@lru_cache(maxsize=4)
def waves_of(spec: Filter, height: int, width: int, error: float) -> tuple[Axis, Axis, Array]:
    """The even and odd waves down half the frame, those along it, and H - high for each pair."""
    reach, half, shorter = reach_of(spec, error), (height + 1) // 2, min(height, width)
    down, falls = _basis(spec, height, half + -half % ROWS, shorter, reach)
    along, runs = _basis(spec, width, width + -width % COLUMNS, shorter, reach)
    gains = _padded(spec.gains(np, falls, runs) - spec.high, 8, LANES)
    down, gains = (np.stack([part[0::2], part[1::2]]) for part in (_padded(down, 8, 1), gains))
    return (
        _axis(down, abs(gains).max(axis=2) * math.sqrt(height / 2), ROWS, 4, error),
        _axis(_padded(along, LANES, 1), abs(gains).max(axis=(0, 1)) * math.sqrt(width / 2), COLUMNS, LANES, error),
        gains.astype(np.float32),
    )
