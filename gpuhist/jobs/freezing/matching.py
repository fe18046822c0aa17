"""A smooth map from one set of colours toward the statistics of another. Colours are rows, from 0 to 1."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Array

Mapper = Callable[[Array], Array]
_PLACES, _QUANTILES = np.linspace(0, 1, 256), np.linspace(0.005, 0.995, 100)
#: A curve's slope is averaged over about so many of its 256 places, and stays within this factor of its mean slope.
_SMOOTHING, _STEEPEST = 6, 2.5
#: Colours that vary by less than this tell nothing of the camera.
_NOISE = 0.01


def _curve(own: Array, wanted: Array) -> Array:
    """Quantile to quantile, with the slope smoothed and limited. So no level is merged with or torn from the next."""
    inputs, outputs = (np.quantile(each, _QUANTILES) for each in (own, wanted))
    usual = (outputs.std() + _NOISE) / (inputs.std() + _NOISE)
    slopes = np.diff(np.interp(_PLACES, inputs, outputs)) * 255
    is_seen = (_PLACES[:-1] >= inputs[0]) & (_PLACES[1:] <= inputs[-1])
    seen, weights = (gaussian_filter1d(each * 1.0, _SMOOTHING, mode="nearest") for each in (slopes * is_seen, is_seen))
    slopes = ((seen + 0.01 * usual) / (weights + 0.01)).clip(usual / _STEEPEST, usual * _STEEPEST)
    curve = np.concatenate([[0], slopes.cumsum() / 255])
    return curve + np.mean(outputs - np.interp(inputs, _PLACES, curve))


def _by_curves(own: Array, wanted: Array) -> Mapper:
    curves = list(map(_curve, own.T, wanted.T))
    return lambda colors: np.stack(
        [np.interp(each, _PLACES, curve) for each, curve in zip(colors.T, curves, strict=True)], axis=1
    )


def _power(matrix: Array, exponent: float, least: float = 0, most: float = np.inf) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * (values**exponent).clip(least, most)) @ vectors.T


def _by_matrix(own: Array, wanted: Array) -> Mapper:
    """The linear map that gives the wanted covariance with the least change (Pitié and Kokaram, 2007)."""
    first, second = (np.cov(each.T) + _NOISE**2 * np.eye(3) for each in (own, wanted))
    root, inverse = _power(first, 0.5), _power(first, -0.5)
    matrix = _power(inverse @ _power(root @ second @ root, 0.5) @ inverse, 1, 1 / _STEEPEST, _STEEPEST)
    return lambda colors: (colors - own.mean(axis=0)) @ matrix + wanted.mean(axis=0)


def matched(colors: Array, own: Array, wanted: Array) -> Array:
    """`colors`, through the map that takes `own` toward `wanted`: curves for tone and cast, then a matrix."""
    for way in (_by_curves, _by_matrix)[: 2 if own.shape[1] == 3 else 1]:
        colors, own = map(way(own, wanted), (colors, own))
    return colors.clip(0, 1)
