"""Operations on the histogram of each pixel's window."""

from typing import Any, Unpack

import numpy as np

from ..base.arrays import Array
from ..base.per_frame import Each
from ..base.types import Border, Numbers, Size, WindowKeywords
from ..core.chunk import Chunk
from ..core.plane import Plane
from ..core.stage import Floats, Stage
from ..core.windows import Windows, on_windows, rank_fill, window_stage
from .keywords import clip_of, window_of
from .registry import image_operation, run


def _local_equalize(size: Size, clip_limit: Numbers | None, border: Border) -> Stage:
    window, limit = window_of(size, border), clip_of(clip_limit)

    def equalize(windows: Windows) -> Plane:
        plane = windows.plane
        backend, clip = plane.backend, plane.each(limit)

        def kernel(codes: Array, counted: Array | None, fill: int, out: Array, clip: Each = clip) -> None:
            if isinstance(clip, float) or clip.all():
                backend.window_equalize(codes, counted, plane.scale.levels, window, clip, fill, out)
                return
            # With no limit, deep levels are not put in bins. That takes another kernel.
            kernel(codes, counted, fill, out, np.where(clip, clip, 1))
            kernel(codes, counted, fill, unlimited := backend.empty(out.shape, out.dtype), 0.0)
            backend.xp.copyto(out, unlimited, where=backend.column(clip == 0, bool))

        return windows.ranked_codes(kernel)

    return window_stage(equalize, window, adapts_locally=True, numbers=(limit,))


@image_operation(_local_equalize)
def local_equalize(
    image: Any,
    size: Size,
    clip_limit: Numbers | None = None,
    border: Border = "reflect",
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
    return run(image, _local_equalize, (size, clip_limit, border), shared)


def _median(size: Size, border: Border) -> Stage:
    window = window_of(size, border)

    def median(plane: Plane, fill: int) -> Array:
        plane.backend.window_median(plane.values(), plane.scale.levels, window, fill, out := plane.new_values())
        return out

    def of_rgb(chunk: Chunk, pixels: Array, out: Array) -> bool:
        return chunk.backend.rgb_median(pixels, window, rank_fill(chunk.scale, window), out)

    apply = on_windows(lambda windows: windows.ranked(median), window, of_rgb)
    return Stage(apply, window=window, color="channels", floats=Floats.ANY_KEPT)


@image_operation(_median, color="channels")
def median(image: Any, size: Size, border: Border = "reflect", **shared: Unpack[WindowKeywords]) -> Array:
    """Replace each pixel by the median of its window.

    Parameters
    ----------
    image
    size
    border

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
    return run(image, _median, (size, border), shared)
