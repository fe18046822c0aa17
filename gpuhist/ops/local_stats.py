"""The mean and variance of each pixel's window."""

from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar, Unpack

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Array, device_of
from ..base.scale import Scale
from ..base.types import Border, Size, WindowKeywords
from ..core.chunk import Chunk
from ..core.endings import pixel_map
from ..core.plane import Plane
from ..core.stage import Ending, Floats, Stage
from ..core.windows import Windows, float_type, window_stage
from .keywords import window_of
from .registry import operation, run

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
        if not type(variance).__module__.startswith("cupy"):
            return variance**0.5
        with device_of(variance):
            return variance**0.5


def _window_stats(size: Size, border: Border, results: int) -> Ending:
    """The mean; and with two `results`, the variance."""
    window = window_of(size, border)

    def fill(plane: Plane, *outs: Array) -> None:
        Windows(plane, window).fill_stats(plane.scale.offset, *outs)

    def of_rgb(chunk: Chunk, pixels: Array, mean: Array, variance: Array | None = None) -> bool:
        return chunk.backend.rgb_stats(pixels, window, chunk.scale.offset, mean, variance)

    def dtypes(scale: Scale) -> list[np.dtype[Any]]:
        return [float_type(scale)] * results

    return pixel_map(fill, dtypes, of_rgb, window=window, color="channels", floats=Floats.ANY_KEPT)


def _rounded_local_mean(size: Size, border: Border) -> Stage:
    def blur(windows: Windows) -> Plane:
        mean, _ = windows.stats(with_variance=False)
        return windows.plane.with_rounded(mean)

    return window_stage(blur, window_of(size, border), color="channels", floats=Floats.ANY_KEPT)


@operation("pixels", _rounded_local_mean, color="channels")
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
    return run(image, _window_stats, (size, border, 1), shared)


@operation("pixels", color="channels")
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
    The variance is the population's. Integers are summed exactly, and floats are merged as in [1]_, so the variance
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
    if hasattr(out := shared.get("out"), "shape"):
        raise TypeError("out is one array; pass a pair of arrays, (mean, variance)")
    if out is not None:
        shared["out"] = checks.pair("out", out, "(mean, variance)")
    return LocalStats(*run(image, _window_stats, (size, border, 2), shared))
