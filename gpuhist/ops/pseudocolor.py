"""False colour."""

from typing import Any, Unpack

import numpy as np

from ..backends import get_backend
from ..core import checks, color, engine
from ..core.arrays import Array, adopt, to_host
from ..core.frames import Frames
from ..core.plane import Plane
from .colormaps import named_table
from .registry import STAGE_ONLY, Basic, operation


class Painting(Basic, total=False):
    out: Any


@operation()
def pseudocolor(image: Any, colormap: Any = "viridis", **shared: Unpack[Painting]) -> Array:
    """Show levels as colours: uint8 of shape (..., H, W, 3). Colour input shows its luma, and NaN is black.

    `colormap` is "viridis", "magma", "inferno", "plasma" or "gray", any Matplotlib name if that is installed,
    or a table of shape (n, 3): integers 0..255, or floats 0..1. It is laid over the scale, end on end.
    As a step, this comes last.

    >>> pseudocolor(np.array([[0, 255]], np.uint8), [[255, 0, 0], [0, 0, 255]])
    array([[[255,   0,   0],
            [  0,   0, 255]]], dtype=uint8)
    """
    colors = colors_of(colormap)
    if image is STAGE_ONLY:
        return None
    return paint(Frames(image, shared), colors, dict(shared))


def paint(frames: Frames, colors: Array, shared: dict[str, Any]) -> Array:
    top = frames.scale.levels - 1
    table = colors[(np.arange(top + 1) * (2 * len(colors) - 2) + top) // (2 * top)]
    table = np.ascontiguousarray(table[:, ::-1]) if frames.bgr else table

    def fill(plane: Plane, out: Array) -> None:
        backend, valid = plane.backend, plane.valid()
        painted = backend.xp.take(backend.put(table), plane.codes(), axis=0)
        out[...] = painted if valid is None else painted * valid[..., None]

    with get_backend(shared.get("backend")).device_of(frames.array):
        result = frames.result(np.uint8, shared.get("out"), (frames.height, frames.width, 3))
        engine.measure(frames, fill, color.mode_of(frames, {}, "luma"), [result.stack], shared)
        return result.finish()


def colors_of(colormap: Any = "viridis") -> Array:
    if isinstance(colormap, str):
        return named_table(colormap)
    colors = to_host(adopt(colormap, "colormap"))
    if colors.ndim != 2 or colors.shape[1] != 3 or len(colors) < 2:
        raise ValueError(f"colormap has shape {colors.shape}; pass a name, or two or more rows of (red, green, blue)")
    white = 1 if colors.dtype.kind == "f" else 255
    for end in (colors.min(), colors.max()):
        checks.number("each value of colormap", end.item(), 0, white)
    return (colors.astype(np.float64) * (255 / white) + 0.5).astype(np.uint8)
