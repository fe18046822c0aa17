"""False colour."""

import functools
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Array, as_array, to_host
from ..base.types import ImageKeywords
from ..core.plane import Plane
from ..core.stage import PixelMap
from .colormaps import named_table
from .registry import operation, run_per_pixel


class PseudocolorKeywords(ImageKeywords, total=False):
    out: Any


@functools.lru_cache(maxsize=4)
def _palette(colors: bytes, levels: int, bgr: bool) -> Array:
    """Each level's nearest colour, as `paint` takes it."""
    table = np.frombuffer(colors, np.uint8).reshape(-1, 3)
    words = (table[:, ::-1] if bgr else table) @ np.array([1, 1 << 8, 1 << 16], np.uint32)
    return words.take((np.arange(levels) * (2 * len(words) - 2) + levels - 1) // (2 * levels - 2))


def _pseudocolor(colormap: Any) -> PixelMap:
    colors = _colors_of(colormap).tobytes()

    def fill(plane: Plane, out: Array) -> None:
        backend, valid = plane.backend, plane.valid()
        backend.paint(
            plane.codes(), backend.constant(_palette(colors, plane.scale.levels, plane.chunk.frames.bgr)), out
        )
        if valid is not None:
            out *= valid[..., None]

    return PixelMap(fill, lambda _: np.dtype(np.uint8), vector_size=3)


@operation(_pseudocolor)
def pseudocolor(image: Any, colormap: Any = "viridis", **shared: Unpack[PseudocolorKeywords]) -> NDArray[np.uint8]:
    """Show levels as colours.

    A colour image shows its luma, and NaN is black. As a step, this comes last.

    Parameters
    ----------
    image
    colormap : str or array of shape (n, 3), default "viridis"
        "viridis", "magma", "inferno", "plasma" or "gray", or any Matplotlib name if that is installed. A table holds
        integers 0..255 or floats 0..1; its first row is for black, and its last for white.

    Returns
    -------
    array of shape (..., H, W, 3)
        uint8, in RGB order unless `bgr`.

    References
    ----------
    .. [1] S. van der Walt and N. Smith, "A better default colormap for Matplotlib", SciPy conference, 2015.

    Examples
    --------
    >>> pseudocolor(np.array([[0, 255]], np.uint8), [[255, 0, 0], [0, 0, 255]])
    array([[[255,   0,   0],
            [  0,   0, 255]]], dtype=uint8)
    """
    return run_per_pixel(image, _pseudocolor(colormap), shared, [shared.get("out")])[0]


def _colors_of(colormap: Any) -> Array:
    if isinstance(colormap, str):
        return named_table(colormap)
    colors = to_host(as_array(colormap, "colormap"))
    if colors.ndim != 2 or colors.shape[1] != 3 or len(colors) < 2:
        raise ValueError(f"colormap has shape {colors.shape}; pass a name, or two or more rows of (red, green, blue)")
    white = 1 if colors.dtype.kind == "f" else 255
    for end in (colors.min(), colors.max()):
        checks.number("each value of colormap", end.item(), 0, white)
    return (colors.astype(np.float64) * (255 / white) + 0.5).astype(np.uint8)
