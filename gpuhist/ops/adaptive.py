"""Operations on local histograms."""

from typing import Any, Unpack

from ..backends import Grid
from ..core import checks
from ..core.arrays import Array
from ..core.plane import Chunk, Plane
from ..core.scale import Scale
from ..core.stage import Reads, Stage
from ..core.types import AllKeywords, Border, OutKeywords, Size
from .keywords import window_of
from .registry import image_operation, run

MAX_TILES = 256


def _clahe(clip_limit: float | None, tiles: Size) -> Stage:
    clip, (rows, columns) = _clip(clip_limit), checks.sides("tiles", tiles, MAX_TILES)

    def apply(plane: Plane) -> Plane:
        backend, levels, codes = plane.backend, plane.scale.levels, plane.codes()
        grid, out = Grid.over(*plane.shape[1:], rows, columns), plane.new_codes()
        tables = plane.smoother.smooth(backend.tile_tables(codes, plane.counted(bars=True), levels, grid, clip))
        backend.tile_blend(codes, tables, levels, grid, out)
        return plane.with_codes(out)

    return Stage(apply, Reads.FRAME, table_size=rows * columns * 256)


@image_operation(_clahe)
def clahe(image: Any, clip_limit: float | None = 2.0, tiles: Size = (8, 8), **shared: Unpack[AllKeywords]) -> Array:
    """Equalize tile by tile, with a limit on the gain (CLAHE).

    Each pixel goes through the tables of its four nearest tiles, blended by distance. On 8-bit data the result is
    within one level of OpenCV's `createCLAHE`.

    Parameters
    ----------
    image
    clip_limit : float or None, default 2.0
        The most that a bin of a tile's histogram counts for, as a multiple of the mean bin. Higher gives more
        contrast and more noise. 0 or None is no limit.
    tiles : int or (int, int), default (8, 8)
        The number of tiles, as (rows, columns), from 1 to 256.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    Deep data is counted in 256 bins and mapped smoothly between them, so it gives the picture of its 8-bit version
    at full depth.

    References
    ----------
    .. [1] K. Zuiderveld, "Contrast limited adaptive histogram equalization", Graphics Gems IV, 1994.

    Examples
    --------
    >>> clahe(np.array([[10, 20, 30, 40]], np.uint8), clip_limit=None, tiles=1)
    array([[ 64, 128, 191, 255]], dtype=uint8)
    """
    return run(image, _clahe(clip_limit, tiles), shared)


def _local_equalize(size: Size, clip_limit: float | None, border: Border) -> Stage:
    window, clip = window_of(size, border), _clip(clip_limit)

    def apply(plane: Plane) -> Plane:
        scale, codes, out = plane.scale, plane.codes(), plane.new_codes()
        plane.backend.window_equalize(codes, plane.valid(), scale.levels, window, clip, _zero_level(scale), out)
        return plane.with_codes(out)

    return Stage(apply, window=window, adapts_locally=True)


@image_operation(_local_equalize)
def local_equalize(
    image: Any, size: Size, clip_limit: float | None = None, border: Border = "reflect", **shared: Unpack[OutKeywords]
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
        scale, values, out = plane.scale, plane.values(), plane.new_values()
        plane.backend.window_median(values, scale.levels, window, fill(scale), out)
        return plane.with_values(out)

    def interleaved(chunk: Chunk, pixels: Array, out: Array) -> bool:
        return chunk.backend.rgb_median(pixels, window, fill(chunk.frames.scale), out)

    return Stage(apply, window=window, color="channels", needs_scale=False, interleaved=interleaved)


@image_operation(_median, color="channels")
def median(image: Any, size: Size, border: Border = "reflect", **shared: Unpack[OutKeywords]) -> Array:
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


def _clip(clip_limit: float | None) -> float:
    """The limit for the primitives, where 0 is none. With 256 bins, no bin can exceed 256 times the mean."""
    return 0.0 if clip_limit is None else min(checks.number("clip_limit", clip_limit, 0), 256.0)


def _zero_level(scale: Scale) -> int:
    """The level of the constant border: that of the value 0, or the nearest on the scale."""
    top = scale.levels - 1
    return int(min(max(-scale.low * top / (scale.high - scale.low) + 0.5, 0), top))
