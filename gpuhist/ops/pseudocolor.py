"""False colour."""

import functools
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ..base import checks
from ..base.arrays import Array, as_array, kernel_ready, overlap, to_host
from ..base.types import ColorMode, ImageKeywords
from ..core.format import Format
from ..core.picture import Picture
from ..core.results import Output
from ..core.stage import Ending
from .colormaps import named_table
from .registry import operation, run


class PseudocolorKeywords(ImageKeywords, total=False):
    out: Any


@functools.lru_cache(maxsize=4)
def _palette(colors: bytes, levels: int, bgr: bool) -> Array:
    """The nearest colour for each level, packed as `paint` takes it."""
    table = np.frombuffer(colors, np.uint8).reshape(-1, 3)
    words = (table[:, ::-1] if bgr else table) @ np.array([1, 1 << 8, 1 << 16], np.uint32)
    return words.take((np.arange(levels) * (2 * len(words) - 2) + levels - 1) // (2 * levels - 2))


def _fit(ending: Ending, format: Format, color: ColorMode | None) -> Ending:
    """It shows luma, whichever mode a pipeline names for its other steps."""
    if format.colors not in (1, 3):
        raise ValueError(f"{format.name} has {format.channels} channels, which have no luma; pass one of them")
    return replace(ending, color=format.color_mode(None, "luma"))


def _outputs(format: Format, mode: ColorMode) -> list[Output]:
    return [Output(np.dtype(np.uint8), (format.height, format.width, 3))]


def _pseudocolor(colormap: Any) -> Ending:
    colors = _colors_of(colormap).tobytes()

    def fill(picture: Picture, out: Array) -> None:
        plane, backend = picture.planes(), picture.chunk.backend
        palette = backend.constant(_palette(colors, plane.scale.levels, plane.chunk.format.bgr))
        codes, valid = plane.codes(), plane.valid()
        painted = out if kernel_ready(out, np.uint8) and not overlap(out, codes) else backend.empty(out.shape, np.uint8)
        backend.paint(codes, palette, painted)
        if valid is not None:
            painted *= valid[..., None]
        if painted is not out:
            out[...] = painted

    return Ending(fill, _outputs, takes_planes=True, fit=_fit)


@operation("colors", _pseudocolor)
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
    return run(image, _pseudocolor, (colormap,), shared)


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
