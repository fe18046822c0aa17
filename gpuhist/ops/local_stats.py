"""The mean and variance of each pixel's window."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, Unpack

import numpy as np
from numpy.typing import NDArray

from ..backends import Window
from ..base import checks
from ..base.arrays import Array, device_of
from ..base.types import Border, Size, WindowKeywords
from ..core.plane import Chunk, Plane
from ..core.stage import PixelMap, Stage
from .keywords import window_of
from .registry import operation, run_per_pixel

if TYPE_CHECKING:
    import typing_extensions

    Values = typing_extensions.TypeVar("Values", default=Any)
else:
    Values = TypeVar("Values")


class LocalStats(NamedTuple, Generic[Values]):
    """The mean and population variance of each pixel's window, in the image's units."""

    mean: Values
    variance: Values

    @property
    def std(self) -> Values:
        """The standard deviation."""
        variance: Array = self.variance
        with device_of(variance):
            return variance**0.5


def _float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float64 if dtype == np.float64 else np.float32)


def _fill_stats(plane: Plane, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
    """Of the working values plus `offset`. The window of a masked pixel holds only that pixel."""
    backend, values = plane.backend, plane.values()
    if (unmasked := plane.unmasked()) is None:
        backend.window_stats(values, window, offset, mean, variance)
        return
    gaps = plane.with_gaps(unmasked, offset)
    means, variances = (backend.empty(plane.shape, gaps.dtype) for _ in range(2))
    backend.window_stats(gaps, window, 0, means, variances)
    mean[...] = backend.xp.where(unmasked, means, values + gaps.dtype.type(offset))
    if variance is not None:
        variance[...] = backend.xp.where(unmasked, variances, 0)


def working_stats(plane: Plane, window: Window, *, with_variance: bool = True) -> LocalStats[Array]:
    """Local statistics of the working values, which for integers count from the scale's black."""
    backend, dtype = plane.backend, _float_type(plane.scale.dtype)
    # Only the constant border needs the scale's offset. Beside a large offset, float32 would lose the levels.
    offset = plane.scale.offset if window.border == "constant" else 0
    mean = backend.empty(plane.shape, np.float64 if offset else dtype)
    variance = backend.empty(plane.shape, dtype) if with_variance else None
    _fill_stats(plane, window, offset, mean, variance)
    return LocalStats((mean - offset).astype(dtype) if offset else mean, variance)


def _window_stats(window: Window, results: int) -> PixelMap:
    def fill(plane: Plane, mean: Array, variance: Array | None = None) -> None:
        _fill_stats(plane, window, plane.scale.offset, mean, variance)

    def interleaved(chunk: Chunk, pixels: Array, mean: Array, variance: Array | None = None) -> bool:
        return chunk.backend.rgb_stats(pixels, window, chunk.frames.scale.offset, mean, variance)

    return PixelMap(
        fill, _float_type, results, window=window, color="channels", needs_scale=False, interleaved=interleaved
    )


def _rounded_local_mean(size: Size, border: Border) -> Stage:
    window = window_of(size, border)

    def apply(plane: Plane) -> Plane:
        return plane.with_rounded(working_stats(plane, window, with_variance=False).mean)

    return Stage(apply, window=window, color="channels", needs_scale=False)


@operation(_rounded_local_mean, color="channels")
def local_mean(
    image: Any, size: Size, border: Border = "reflect", **shared: Unpack[WindowKeywords]
) -> NDArray[np.floating[Any]]:
    """Take the mean of each pixel's window: a box blur.

    As a step, it rounds the mean back to the image's type.

    Parameters
    ----------
    image
    size
    border

    Returns
    -------
    array
        float32, or float64 for float64, of the image's shape. For luma there is no channel axis.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> local_mean(np.array([[0, 3, 9]], np.uint8), (1, 3))
    array([[1., 4., 7.]], dtype=float32)
    """
    return run_per_pixel(image, _window_stats(window_of(size, border), 1), shared, [shared.get("out")])[0]


@operation(color="channels")
def local_stats(
    image: Any, size: Size, border: Border = "reflect", **shared: Unpack[WindowKeywords]
) -> LocalStats[NDArray[np.floating[Any]]]:
    """Take the mean and variance of each pixel's window.

    Here `out` is a pair of arrays, for the mean and the variance.

    Parameters
    ----------
    image
    size
    border

    Returns
    -------
    LocalStats
        `mean` and `variance`, each as `local_mean` returns it, and the property `std`.

    Notes
    -----
    The variance is the population's. Integers are summed exactly, and floats are pooled as in [1]_, so the variance
    is never negative, and is exactly 0 on a flat window.

    References
    ----------
    .. [1] T. F. Chan, G. H. Golub and R. J. LeVeque, "Algorithms for computing the sample variance", The American
       Statistician 37, 1983.

    Examples
    --------
    >>> local_stats(np.array([[0, 3, 3]], np.uint8), (1, 3)).variance
    array([[2., 2., 0.]], dtype=float32)
    """
    window, out = window_of(size, border), shared.get("out")
    if hasattr(out, "shape"):
        raise TypeError("out is one array; pass a pair of arrays, (mean, variance)")
    outs = None if out is None else checks.pair("out", out, "(mean, variance)")
    return LocalStats(*run_per_pixel(image, _window_stats(window, 2), shared, outs))
