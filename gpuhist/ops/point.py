"""Point transforms with a fixed curve. For integers each is a table."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import PerFrame, numbers
from ..base.scale import Scale, check_on_scale
from ..base.types import Numbers, OutKeywords
from ..codegen.curves import CurveFunction
from ..core.stage import OnPlanes, Stage
from .registry import image_operation, run


def _curve(function: CurveFunction, *settings: Any) -> Stage:
    return Stage(OnPlanes(lambda plane: plane.curve(function, *settings)), numbers=settings)


def power_law(xp: Any, f: Array, scale: Scale, exponent: float, gain: float) -> Array:
    span = scale.high - scale.low
    return span * gain * xp.maximum((f - scale.low) / span, 0) ** exponent + scale.low


def _gamma(exponent: Numbers, gain: Numbers) -> Stage:
    return _curve(power_law, numbers("exponent", exponent, 0), numbers("gain", gain, 0, 1e9))


@image_operation(_gamma)
def gamma(image: Any, exponent: Numbers, gain: Numbers = 1.0, **shared: Unpack[OutKeywords]) -> Array:
    """Brighten or darken by a power law.

    Parameters
    ----------
    image
    exponent : float
        Below 1 brightens, and above 1 darkens. 0 makes every pixel `gain` times white.
    gain : float, default 1.0
        A factor on the result.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    A pixel f becomes (L-1) gain (f / (L-1))^exponent.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> gamma(np.array([[0, 64, 255]], np.uint8), 0.5)
    array([[  0, 128, 255]], dtype=uint8)
    """
    return run(image, _gamma, (exponent, gain), shared)


def logarithm(xp: Any, f: Array, scale: Scale) -> Array:
    span, levels = scale.high - scale.low, 256 if scale.floating and not scale.levels_named else scale.levels
    return span * xp.log1p((f - scale.low) * ((levels - 1) / span)) / float(np.log(levels)) + scale.low


def _log() -> Stage:
    return _curve(logarithm)


@image_operation(_log)
def log(image: Any, **shared: Unpack[OutKeywords]) -> Array:
    """Lift the shadows strongly, by a logarithm.

    Parameters
    ----------
    image

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    A pixel f becomes (L-1) ln(1 + f) / ln L. For floats L is 256, unless `levels` is given. scikit-image's
    `adjust_log` is another, much milder curve: it takes level 64 to 82, where this gives 192.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> log(np.array([[0, 15, 64, 255]], np.uint8))
    array([[  0, 128, 192, 255]], dtype=uint8)
    """
    return run(image, _log, (), shared)


def logistic(xp: Any, f: Array, scale: Scale, cutoff: float, gain: float) -> Array:
    span = scale.high - scale.low
    power = xp.minimum(xp.maximum((cutoff - (f - scale.low) / span) * gain, -80), 80)
    return span / (xp.exp(power) + 1) + scale.low


def _sigmoid(cutoff: Numbers, gain: Numbers) -> Stage:
    return _curve(logistic, numbers("cutoff", cutoff, -1e9, 1e9), numbers("gain", gain, -1e9, 1e9))


@image_operation(_sigmoid)
def sigmoid(image: Any, cutoff: Numbers = 0.5, gain: Numbers = 10, **shared: Unpack[OutKeywords]) -> Array:
    """Raise the contrast about one level, by an S-shaped curve.

    Parameters
    ----------
    image
    cutoff : float, default 0.5
        The level that becomes middle grey, as a fraction of the scale.
    gain : float, default 10
        The steepness: four times the slope at the cutoff. Below 0 inverts the picture.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    In fractions of the scale, a pixel f becomes 1 / (1 + exp(gain (cutoff - f))).

    References
    ----------
    .. [1] G. J. Braun and M. D. Fairchild, "Image lightness rescaling using sigmoidal contrast enhancement functions",
       Journal of Electronic Imaging 8, 1999.

    Examples
    --------
    >>> sigmoid(np.array([[0, 102, 153, 255]], np.uint8))
    array([[  2,  69, 186, 253]], dtype=uint8)
    """
    return run(image, _sigmoid, (cutoff, gain), shared)


def _lines(xp: Any, f: Array, scale: Scale, *knots: tuple[float, float]) -> Array:
    check_on_scale("points", itertools.chain(*knots), scale)
    path = [(scale.low, scale.low), *knots]
    path += [] if path[-1][0] == scale.high else [(scale.high, scale.high)]
    result = f
    for (x0, y0), (x1, y1) in itertools.pairwise(path):
        result = xp.where(f >= x0, y0 + (f - x0) * (y1 - y0) / (x1 - x0) if x1 > x0 else y1, result)
    return result


def _piecewise(points: Sequence[tuple[float, float]]) -> Stage:
    if isinstance(points, str) or not np.iterable(points):
        raise TypeError(f"points is {points!r}; pass a list of (input, output) pairs")
    pairs = [checks.pair("each of points", point, "(input, output)") for point in points]
    knots = [(checks.number("points", x), checks.number("points", y)) for x, y in pairs]
    if any(first[0] > second[0] for first, second in itertools.pairwise(knots)):
        raise ValueError(f"points is {points!r}; list them by rising input")
    return _curve(_lines, *knots)


@image_operation(_piecewise)
def piecewise(image: Any, points: Sequence[tuple[float, float]], **shared: Unpack[OutKeywords]) -> Array:
    """Apply a curve of straight lines, from black through the points to white.

    Parameters
    ----------
    image
    points : sequence of (float, float)
        (input, output) pairs in the image's units, by rising input. Two with the same input make a jump. A point at
        either end of the scale takes that end's place.

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> piecewise(np.array([[50, 100, 125, 255]], np.uint8), [(100, 20), (150, 220)])
    array([[ 10,  20, 120, 255]], dtype=uint8)
    """
    return run(image, _piecewise, (points,), shared)


def ramp(xp: Any, f: Array, scale: Scale, low: float, high: float) -> Array:
    return xp.where((f >= low) & (f < high), (f - low) * (scale.high - scale.low) / (high - low), 0) + scale.low


def _ends(low: Numbers, high: Numbers) -> Sequence[float | PerFrame]:
    if not (getattr(low, "ndim", 0) or getattr(high, "ndim", 0)):
        return checks.interval("(low, high)", (low, high))
    ends = numbers("low", low), numbers("high", high)
    lows, highs = (end.values.T if isinstance(end, PerFrame) else np.array(end) for end in ends)  # first axes together
    if np.size(lows) > 1 < np.size(highs) and lows.shape[-1] != highs.shape[-1]:
        raise ValueError(f"low has shape {lows.T.shape}, and high {highs.T.shape}; pass one of each for each frame")
    if np.any(lows >= highs):
        raise ValueError("low is not below high for every frame; pass low below high")
    return ends


def _window(low: Numbers, high: Numbers) -> Stage:
    return _curve(ramp, *_ends(low, high))


@image_operation(_window)
def window(image: Any, low: Numbers, high: Numbers, **shared: Unpack[OutKeywords]) -> Array:
    """Stretch one range of values over the scale, and make the rest black.

    Parameters
    ----------
    image
    low : float
        The lowest value in the range, in the image's units.
    high : float
        The first value above the range.

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> window(np.array([[99, 150, 200]], np.uint8), 100, 200)
    array([[  0, 128,   0]], dtype=uint8)
    """
    return run(image, _window, (low, high), shared)


def band(xp: Any, f: Array, scale: Scale, low: float, high: float) -> Array:
    return xp.where((f >= low) & (f < high), scale.high, scale.low)


def _level_slice(low: Numbers, high: Numbers) -> Stage:
    return _curve(band, *_ends(low, high))


@image_operation(_level_slice)
def level_slice(image: Any, low: Numbers, high: Numbers, **shared: Unpack[OutKeywords]) -> Array:
    """Make one range of values white, and the rest black.

    Parameters
    ----------
    image
    low : float
        The lowest value in the range, in the image's units.
    high : float
        The first value above the range.

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> level_slice(np.array([[99, 150, 200]], np.uint8), 100, 200)
    array([[  0, 255,   0]], dtype=uint8)
    """
    return run(image, _level_slice, (low, high), shared)


def _kept_bits(xp: Any, f: Array, scale: Scale, *kept: int) -> Array:
    if scale.floating:
        raise TypeError(f"image has dtype {scale.dtype}, which has no bit planes; pass integers")
    checks.integer("keep", max(kept, default=0), 0, (scale.levels - 1).bit_length() - 1)
    return ((f - scale.low).astype(np.int64) & sum(1 << plane for plane in kept)) + scale.low


def _bit_planes(keep: int | Iterable[int]) -> Stage:
    keep = checks.unwrapped(keep)
    planes = keep if isinstance(keep, Iterable) else [keep]
    return _curve(_kept_bits, *{checks.integer("keep", plane, 0, 15) for plane in planes})


@image_operation(_bit_planes)
def bit_planes(image: Any, keep: int | Iterable[int], **shared: Unpack[OutKeywords]) -> Array:
    """Keep some bits of each level, and zero the others. For integers only.

    Parameters
    ----------
    image
    keep : int or iterable of int
        The bit planes to keep. 0 is the lowest.

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> bit_planes(np.array([[0b10110111]], np.uint8), (7, 6, 0))
    array([[129]], dtype=uint8)
    """
    return run(image, _bit_planes, (keep,), shared)
