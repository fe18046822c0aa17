"""Operations on the histogram of each pixel's window."""

from typing import Any, Unpack

import numpy as np

from ..backends import Window
from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import PerFrame, numbers
from ..base.types import Border, Numbers, Size, WindowKeywords
from ..core.chunk import Chunk
from ..core.plane import Plane
from ..core.stage import Floats, Stage
from ..core.windows import Windows, on_windows, rank_fill, window_stage
from .keywords import clip_of, window_of
from .registry import image_operation, run


def _window_of(size: Size | None, border: Border, footprint: Any) -> Window:
    if size is None and (footprint is None or isinstance(footprint, str)):
        raise checks.Missing("size")
    return window_of(size, border, footprint)


def _local_equalize(size: Size | None, clip_limit: Numbers | None, border: Border, footprint: Any) -> Stage:
    window, limit = _window_of(size, border, footprint), clip_of(clip_limit)

    def equalize(windows: Windows) -> Plane:
        plane = windows.plane
        backend, clip = plane.backend, plane.each(limit)

        def kernel(codes: Array, counted: Array | None, fill: int, out: Array) -> None:
            given = codes, counted, plane.scale.levels, window
            if isinstance(clip, float) or clip.all():
                backend.window_equalize(*given, clip, fill, out)
                return
            # With no limit, deep levels are not put in bins. That takes another kernel.
            backend.window_equalize(*given, np.where(clip, clip, 1), fill, out)
            backend.window_equalize(*given, 0.0, fill, unlimited := backend.empty(out.shape, out.dtype))
            backend.xp.copyto(out, unlimited, where=backend.column(clip == 0, bool))

        return windows.ranked_codes(kernel)

    return window_stage(equalize, window, adapts_locally=True, numbers=(limit,))


@image_operation(_local_equalize)
def local_equalize(
    image: Any,
    size: Size | None = None,
    clip_limit: Numbers | None = None,
    border: Border = "reflect",
    *,
    footprint: Any = None,
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Equalize each pixel within its own window.

    Parameters
    ----------
    image
    size
    clip_limit : float or None, default None
        As in `clahe`. What it cuts off is shared evenly among the bins.
    border
    footprint

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With no limit, a pixel f becomes (L-1) count(values <= f) / n, for the n values of its window.

    References
    ----------
    .. [1] S. M. Pizer and others, "Adaptive histogram equalization and its variations", Computer Vision, Graphics,
       and Image Processing 39, 1987.

    Examples
    --------
    >>> local_equalize(np.array([[5, 9, 7]], np.uint8), (1, 3))
    array([[170, 255, 170]], dtype=uint8)
    """
    return run(image, _local_equalize, (size, clip_limit, border, footprint), shared)


def _ranking(window: Window, percentile: float | PerFrame | None) -> Stage:
    """None is the median."""

    def select(plane: Plane, fill: int) -> Array:
        backend, levels, values, out = plane.backend, plane.scale.levels, plane.values(), plane.new_values()
        xp = backend.xp
        if not isinstance(percentile, PerFrame):
            backend.window_percentile(values, levels, window, percentile, fill, out)
        else:  # the planes that want the same go together
            for wanted in np.unique(each := plane.each(percentile)).tolist():
                chosen = values[places := backend.constant(np.flatnonzero(each == wanted))]
                backend.window_percentile(chosen, levels, window, wanted, fill, found := xp.empty_like(chosen))
                out[places] = found
        if plane.scale.floating and not window.has_centre:  # its window may hold nothing
            xp.copyto(out, values, where=xp.isnan(out))
        return out

    def of_rgb(chunk: Chunk, pixels: Array, out: Array) -> bool:
        if isinstance(percentile, PerFrame) or not window.has_centre:
            return False
        return chunk.backend.rgb_percentile(pixels, window, percentile, rank_fill(chunk.scale, window), out)

    apply = on_windows(lambda windows: windows.ranked(select), window, of_rgb)
    return Stage(apply, window=window, color="channels", floats=Floats.ANY_KEPT, numbers=(percentile or 0.0,))


def _median(size: Size | None, border: Border, footprint: Any) -> Stage:
    return _ranking(_window_of(size, border, footprint), None)


@image_operation(_median, color="channels")
def median(
    image: Any,
    size: Size | None = None,
    border: Border = "reflect",
    *,
    footprint: Any = None,
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Replace each pixel by the median of its window.

    Parameters
    ----------
    image
    size
    border
    footprint

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    The median of an even count is the mean of the two middle values. NaN is left out of windows, and stays NaN.

    References
    ----------
    .. [1] T. Huang, G. Yang and G. Tang, "A fast two-dimensional median filtering algorithm", IEEE Transactions on
       Acoustics, Speech, and Signal Processing 27, 1979.
    .. [2] S. Perreault and P. Hébert, "Median filtering in constant time", IEEE Transactions on Image Processing 16,
       2007.

    Examples
    --------
    >>> median(np.array([[1, 90, 3, 4]], np.uint8), (1, 3))
    array([[1, 3, 4, 4]], dtype=uint8)
    """
    return run(image, _median, (size, border, footprint), shared)


def _local_percentile(size: Size | None, percentile: Numbers | None, border: Border, footprint: Any) -> Stage:
    window = _window_of(size, border, footprint)
    if percentile is None:
        raise checks.Missing("percentile")
    return _ranking(window, numbers("percentile", percentile, 0, 100))


@image_operation(_local_percentile, color="channels")
def local_percentile(
    image: Any,
    size: Size | None = None,
    percentile: Numbers | None = None,
    border: Border = "reflect",
    *,
    footprint: Any = None,
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Replace each pixel by a percentile of its window, such as its minimum or maximum.

    Parameters
    ----------
    image
    size
    percentile : float
        From 0, which is the minimum or erosion, to 100, the maximum or dilation.
    border
    footprint

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    Of n values in order, it takes the one that has floor(n percentile / 100) before it, or else the last, as
    `scipy.ndimage.percentile_filter` does. NaN is left out of windows, and stays NaN.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 5.

    Examples
    --------
    >>> local_percentile(np.array([[5, 1, 9, 8]], np.uint8), (1, 3), 0)
    array([[1, 1, 1, 8]], dtype=uint8)
    """
    return run(image, _local_percentile, (size, percentile, border, footprint), shared)
