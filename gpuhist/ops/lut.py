"""Applying a table that the caller made."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..base.arrays import Array, as_array, as_image, device_of, is_lazy, on_device
from ..base.scale import code_type
from ..base.types import ColorMode, OutKeywords
from ..core.format import Format, Layout, broadcasts
from ..core.plane import Plane
from ..core.stage import OnPlanes, Stage
from .registry import image_operation, run


def _apply_lut(lut: Any) -> Stage:
    with device_of(lut := as_array(lut, "lut")):
        lut = _checked_table(lut)
    levels, leading = lut.shape[-1], lut.shape[:-1]

    def has_channels(layout: Layout) -> bool:
        return layout.channels is not None and len(leading) > len(layout.batch)

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        layout = format.layout
        shape = (*layout.batch, layout.channels or 1) if has_channels(layout) else layout.batch
        if not broadcasts(leading, shape):
            raise ValueError(f"lut has shape {lut.shape}; pass shape {(*shape, levels)}, or one row")
        return replace(stage, color=format.color_mode(color, "channels")) if has_channels(layout) else stage

    def apply(plane: Plane) -> Plane:
        frames, format = plane.chunk.frames, plane.chunk.format
        if levels != plane.scale.levels:
            raise ValueError(f"lut has {levels} entries, but the image has {plane.scale.levels} levels; pass as many")
        if lut.size == levels:
            return plane.remap(plane.backend.constant(lut).reshape(1, levels))
        if not has_channels(format.layout):
            return plane.remap(plane.rows(frames.for_each_frame(lut, 1)[:, None]))
        if plane.per_frame < format.colors:
            raise ValueError("lut has a table for each channel, but color names luma; pass color='channels'")
        return plane.remap(plane.rows(frames.for_each_frame(lut, 2)[:, : plane.per_frame]))

    return Stage(OnPlanes(apply), arrays=(lut,), fit=fit if leading else None)


def _implied_levels(dtype: np.dtype[Any], shared: Mapping[str, Any], lut: Any) -> dict[str, Any]:
    """Where the caller names no scale, the image has as many levels as the table has entries."""
    levels = np.shape(lut)[-1] if np.ndim(lut) else None
    if shared.get("levels") is not None:
        return {}
    if dtype.kind == "f":
        return {"levels": levels}
    if levels == 1 << 8 * dtype.itemsize or shared.get("value_range") is not None:
        return {}
    return {"levels": levels, "scale_advice": "pass a table of {levels} entries, or clip=True"}


@image_operation(_apply_lut, implied=_implied_levels)
def apply_lut(image: Any, lut: Any, **shared: Unpack[OutKeywords]) -> Array:
    """Send each level through a look-up table.

    Unless `levels` or `value_range` is given, the image has as many levels as the table has entries.

    Parameters
    ----------
    image
    lut : array of int
        The new level for each old one. Of shape (L,), or of the shape of the image's `histogram`, for one table a
        frame or channel. With one a channel, `color` defaults to "channels".

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> apply_lut(np.array([[0, 2]], np.uint8), [2, 1, 0])
    array([[2, 0]], dtype=uint8)
    """
    image, lut = image if is_lazy(image) else as_image(image, "image"), as_array(lut, "lut")
    return run(image, _apply_lut, (lut,), {**shared, **_implied_levels(image.dtype, shared, lut)})


def _checked_table(lut: Array) -> Array:
    if lut.ndim == 0 or lut.dtype.kind not in "iu" or not 2 <= lut.shape[-1] <= 65536:
        raise TypeError(f"lut has shape {lut.shape} and dtype {lut.dtype}; pass 2 to 65536 integers on the last axis")
    levels = lut.shape[-1]
    always_in_range = lut.dtype.kind == "u" and levels == 1 << 8 * lut.dtype.itemsize
    if lut.size and not always_in_range:  # on a device this waits, like any check against a narrowed scale
        for entry in (int(lut.min()), int(lut.max())):
            if not 0 <= entry < levels:
                raise ValueError(f"lut holds {entry}, but its {levels} entries make a scale of 0..{levels - 1}")
    return lut.astype(code_type(levels), order="C", copy=not on_device(lut))
