"""Applying a table of colours."""

import os
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from ..backends import get_backend
from ..backends.portable.cube import Cube
from ..base.arrays import Array
from ..base.per_frame import numbers
from ..base.scale import MAX_LEVELS, Scale, scale_of
from ..base.types import ColorMode, ImageKeywords, Numbers
from ..core.format import Format
from ..core.picture import Picture
from ..core.stage import Stage
from .color_table import ColorLut
from .curve import table_for, through_table
from .registry import image_operation, run


class ColorLutKeywords(ImageKeywords, total=False):
    out: Any


def _cube_of(lut: ColorLut, scale: Scale, bgr: bool) -> Cube:
    real, order = np.result_type(scale.work, np.float32), slice(None, None, -1 if bgr else 1)
    span, first, last = scale.white - scale.black, lut.shaper or lut, len(lut.table) - 1
    entries = np.zeros((*lut.table.shape[:3], 4), real)
    entries[..., :3] = (lut.table.transpose(2, 1, 0, 3) if bgr else lut.table)[..., order] * span + scale.black
    low, high = first.domain * span + scale.black
    ends = np.stack([low, (len(first.table) - 1) / (high - low)], axis=1)[order].astype(real)
    if lut.shaper is None:
        return Cube(entries, ends, None)
    places = (lut.shaper.table - lut.domain[0]) / (lut.domain[1] - lut.domain[0]) * last
    return Cube(entries, ends, np.ascontiguousarray(places.T[order], real))


def _curves_of(lut: ColorLut, format: Format) -> Array:
    """Rows of evenly spaced values on 0..1: one, or one for each colour. Grey gets the luma of what grey becomes."""
    backend, scale = get_backend("numpy"), format.scale
    is_plain = lut.table.ndim == 2 and (lut.domain == [[0], [1]]).all()
    places = np.linspace(0, 1, len(lut.table) if is_plain else MAX_LEVELS if scale.floating else scale.levels)
    if lut.table.ndim == 2:
        inputs = np.linspace(lut.domain[0], lut.domain[1], len(lut.table))
        colors = np.stack([np.interp(places, inputs[:, at], lut.table[:, at]) for at in range(3)], axis=1)[None, None]
    else:
        colors, unit = places[None, None, :, None].repeat(3, axis=3), scale_of(places.dtype)
        backend.through_cube(colors.copy(), _cube_of(lut, unit, False), 1.0, unit, colors)
    if format.colors != 3:
        return backend.luma(colors.clip(0, 1), False)[0]
    return colors[0, 0].T[:: -1 if format.bgr else 1]


def _loaded(lut: Any) -> ColorLut:
    if not isinstance(lut, ColorLut | str | os.PathLike):
        raise TypeError(f"lut is a {type(lut).__name__}; pass a gpuhist.ColorLut, or the name of a .cube file")
    return lut if isinstance(lut, ColorLut) else ColorLut.load(lut)


def _color_lut(lut: Any, strength: Numbers) -> Stage:
    table = _loaded(lut)
    amount, kept = numbers("strength", strength, 0, 2), table._prepared

    def apply(picture: Picture) -> Picture:
        chunk, backend, format = picture.chunk, picture.chunk.backend, picture.chunk.format
        is_cube, key = table.table.ndim > 2 and format.colors == 3, (chunk.scale, format.colors, format.bgr)
        if key not in kept:
            kept[key] = _cube_of(table, chunk.scale, format.bgr) if is_cube else _curves_of(table, format)
        if is_cube:
            cube, pixels = (
                Cube._make(each if each is None else backend.constant(each) for each in kept[key]),
                picture.pixels(),
            )
            backend.through_cube(
                pixels, cube, chunk.each(amount, len(pixels)), chunk.scale, out := picture.new_pixels()
            )
            if (missing := chunk.missing(whole_pixels=True)) is not None:
                backend.xp.copyto(out, pixels, where=missing)
            return picture.with_pixels(out)
        plane, shares = picture.planes("channels"), np.reshape(chunk.each(amount, len(chunk.source)), (-1, 1, 1))
        unchanged = np.linspace(0, 1, kept[key].shape[1])
        curves = unchanged + (kept[key] - unchanged) * shares
        rows = table_for(curves.reshape(-1, len(unchanged)).clip(0, 1), chunk.scale)
        if len(rows) > 1:
            shape = len(chunk.source), plane.per_frame, rows.shape[1]
            rows = np.broadcast_to(rows.reshape(*curves.shape[:2], -1), shape).reshape(-1, shape[2]).copy()
        return picture.with_planes(through_table(plane, backend.constant(rows)))

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        if format.colors not in (1, 3) and (table.table.ndim > 2 or np.ptp(table.table, axis=1).any()):
            raise ValueError(f"lut is for RGB, but the image has {format.colors} bands; pass one with a single curve")
        return replace(stage, color="channels")

    return Stage(apply, color="channels", fit=fit, numbers=(amount,), takes_rgb=True)


@image_operation(_color_lut)
def color_lut(
    image: Any, lut: ColorLut | str | os.PathLike[str], strength: Numbers = 1.0, **shared: Unpack[ColorLutKeywords]
) -> Array:
    """Apply a table of colours, such as a camera maker's conversion, or a look from `fit`.

    Parameters
    ----------
    image
    lut : ColorLut or path
        A table, or a `.cube` file. It takes and gives fractions of the image's scale.
    strength : float, default 1.0
        How far each pixel moves toward its new colour, from 0 to 2.

    Returns
    -------
    array
        Of the image's shape and type, clipped to its scale. Grey gets the luma of the colour that it would become.

    Notes
    -----
    Curves are interpolated linearly, and a cube by tetrahedra [1]_. Inputs beyond the table's domain get its ends.

    References
    ----------
    .. [1] J. M. Kasson, S. I. Nin, W. Plouffe and J. L. Hafner, "Performing color space conversions with
       three-dimensional linear interpolation", Journal of Electronic Imaging 4, 1995.

    Examples
    --------
    >>> color_lut(np.array([[[0, 51, 255]]], np.uint8), ColorLut([1, 0]))
    array([[[255, 204,   0]]], dtype=uint8)
    """
    return run(image, _color_lut, (_loaded(lut), strength), shared)  # a file may have changed since the last call
