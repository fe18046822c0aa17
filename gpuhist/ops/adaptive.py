"""Operations on the histogram of each pixel's window."""

from typing import Any, Unpack

from ..base.arrays import Array
from ..base.scale import Scale
from ..base.types import Border, Size, WindowKeywords
from ..core.plane import Chunk, Plane
from ..core.stage import Stage
from .keywords import clip_of, window_of
from .registry import image_operation, run


def _local_equalize(size: Size, clip_limit: float | None, border: Border) -> Stage:
    window, clip = window_of(size, border), clip_of(clip_limit)

    def apply(plane: Plane) -> Plane:
        scale, codes, out = plane.scale, plane.codes(), plane.new_codes()
        unmasked, valid = plane.unmasked(), plane.valid()
        counted = valid if unmasked is None else unmasked if valid is None else unmasked & valid
        plane.backend.window_equalize(codes, counted, scale.levels, window, clip, _zero_level(scale), out)
        return plane.changed_where(unmasked, plane.with_codes(out))

    return Stage(apply, window=window, adapts_locally=True)


@image_operation(_local_equalize)
def local_equalize(
    image: Any,
    size: Size,
    clip_limit: float | None = None,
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
    return run(image, _local_equalize(size, clip_limit, border), shared)


def _median(size: Size, border: Border) -> Stage:
    window = window_of(size, border)

    def fill(scale: Scale) -> int:
        return 0 if scale.floating or border != "constant" else _zero_level(scale)

    def apply(plane: Plane) -> Plane:
        scale = plane.scale
        if (unmasked := plane.unmasked()) is not None:
            gaps = plane.with_gaps(unmasked, -fill(scale))  # the constant border of floats is 0
            plane.backend.window_median(
                gaps, scale.levels, window, 0, out := plane.backend.empty(plane.shape, gaps.dtype)
            )
            return plane.changed_where(unmasked, plane.with_rounded(out + fill(scale)))
        values, out = plane.values(), plane.new_values()
        plane.backend.window_median(values, scale.levels, window, fill(scale), out)
        return plane.with_values(out)

    def interleaved(chunk: Chunk, pixels: Array, out: Array) -> bool:
        return chunk.backend.rgb_median(pixels, window, fill(chunk.frames.scale), out)

    return Stage(apply, window=window, color="channels", needs_scale=False, interleaved=interleaved)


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
    return run(image, _median(size, border), shared)


def _zero_level(scale: Scale) -> int:
    """The level of the constant border: that of the value 0, or the nearest on the scale."""
    top = scale.levels - 1
    return int(min(max(-scale.low * top / (scale.high - scale.low) + 0.5, 0), top))
