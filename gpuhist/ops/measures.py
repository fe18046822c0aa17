"""Numbers that describe a frame."""

from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from ..backends.portable.statistics import moment_of_counts
from ..base import checks
from ..base.arrays import Array
from ..base.scale import MAX_LEVELS, Scale
from ..base.types import MaskKeywords
from ..core.chunk import Chunk
from ..core.endings import HISTOGRAM, Statistic, statistic
from ..core.picture import Picture
from .registry import operation, run


def _as_scalar(result: Array) -> Any:
    """A single number on the host becomes a NumPy scalar."""
    return result[()] if isinstance(result, np.ndarray) and result.ndim == 0 else result


def _histogram(bins: int | None) -> Statistic:
    if bins is None:
        return HISTOGRAM
    count = checks.integer("bins", bins, 1, MAX_LEVELS)

    def of_floats(picture: Picture) -> Array:
        """The nearest of these levels is the bin. The nudge keeps a value on an edge from rounding to below it."""
        backend, scale = picture.chunk.backend, picture.chunk.scale
        width = (scale.high - scale.low) / count
        centres = Scale(scale.work, count, scale.low + width * (0.5 - 1e-9), scale.high - width * (0.5 + 1e-9))
        if not picture.chunk.may_have_nan and (pixels := picture.interleaved_rgb()) is not None:
            return backend.histogram(backend.split_channels(backend.quantize(pixels, centres), 3), count, None)
        plane = picture.planes()
        return backend.histogram(backend.quantize(plane.values(), centres), count, plane.counted())

    def counting(picture: Picture) -> Array:
        if picture.chunk.scale.floating and count > 1:
            return of_floats(picture)
        plane = picture.planes()
        backend, xp, scale = plane.backend, plane.backend.xp, plane.scale
        running = xp.zeros((plane.shape[0], scale.levels + 1), np.int64)
        running[:, 1:] = plane.histogram().cumsum(axis=1)
        at_edges = running[:, backend.constant(-(-np.arange(count + 1) * scale.levels // count))]
        return at_edges[:, 1:] - at_edges[:, :-1]

    # Checking floats as their planes are taken would count all levels too.
    return replace(statistic(np.int64, shape=lambda scale: (count,), counting=counting), takes_planes=False)


@operation("statistics", color="channels")
def histogram(
    image: Any, normalize: bool = False, bins: int | None = None, **shared: Unpack[MaskKeywords]
) -> NDArray[Any]:
    """Count the pixels at each level.

    Parameters
    ----------
    image
    normalize : bool, default False
        Whether to give shares that add up to 1, rather than counts.
    bins : int or None, default None
        The number of equal bins over the scale, in place of L. Level k lies in bin floor(k bins / L), and floats as in
        `numpy.histogram` with the scale as its range.

    Returns
    -------
    array of shape (..., L) or (..., C, L)
        int64 counts or float64 shares, for each channel including alpha, or for luma. NaN is not counted.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> histogram(np.array([[0, 1], [1, 3]], np.uint8), levels=4)
    array([1, 2, 0, 1])
    """
    normalize = checks.flag("normalize", normalize)
    counts = run(image, _histogram, (bins,), shared)
    return counts / counts.sum(axis=-1, keepdims=True).clip(1) if normalize else counts


def _moment(order: int) -> Statistic:
    order = checks.integer("order", order, 1, 32)

    def in_units(found: Array, scale: Scale) -> Array:
        return found + scale.offset if order == 1 and scale.offset else found

    def of_histogram(counts: Array, scale: Scale) -> Array:
        return in_units(moment_of_counts(counts, order), scale)

    def of_pixels(chunk: Chunk, values: Array) -> Array:
        scale = chunk.scale
        return in_units(chunk.backend.moment(values, scale.levels, chunk.mask, order), scale)

    return statistic(np.float64, of_pixels, of_histogram)


@operation("statistics", color="channels")
def moment(image: Any, order: int, **shared: Unpack[MaskKeywords]) -> Any:
    """Take a frame's mean, or a central moment such as its variance.

    Parameters
    ----------
    image
    order : int
        1 for the mean; 2 to 32 for the mean of (f - mean)^order.

    Returns
    -------
    float64, or an array of shape (...) or (..., C)
        In the image's units, for each channel or for luma. NaN where no pixel counts.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> float(moment(np.array([[0, 2], [4, 6]], np.uint8), 2))
    5.0
    """
    return _as_scalar(run(image, _moment, (order,), shared))


def _contrast(neighbors: int) -> Statistic:
    if (neighbors := checks.unwrapped(neighbors)) not in (4, 8):
        raise ValueError(f"neighbors is {neighbors!r}; pass 4 or 8")

    def of_pixels(chunk: Chunk, values: Array) -> Array:
        return chunk.backend.contrast(values, chunk.mask, neighbors)

    return statistic(np.float64, of_pixels)


@operation("statistics", color="channels")
def contrast(image: Any, neighbors: Literal[4, 8] = 4, **shared: Unpack[MaskKeywords]) -> Any:
    """Take the mean squared difference between neighbouring pixels.

    Parameters
    ----------
    image
    neighbors : {4, 8}, default 4
        4 pairs each pixel with those beside, above and below it; 8 adds the diagonals.

    Returns
    -------
    float64, or an array of shape (...) or (..., C)
        In the image's units squared, for each channel or for luma. A pair counts if both its pixels do, and the
        result is 0 where there is no pair.

    References
    ----------
    .. [1] R. M. Haralick, K. Shanmugam and I. Dinstein, "Textural features for image classification", IEEE
       Transactions on Systems, Man, and Cybernetics 3, 1973.

    Examples
    --------
    >>> float(contrast(np.array([[0, 2], [0, 2]], np.uint8)))
    2.0
    """
    return _as_scalar(run(image, _contrast, (neighbors,), shared))
