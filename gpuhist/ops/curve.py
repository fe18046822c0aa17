"""Any curve, from a function or from its values."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from ..backends.portable.tables import ROUND_UP
from ..base.arrays import Array, as_array, to_host
from ..base.scale import MAX_LEVELS, Scale
from ..base.types import OutKeywords
from ..core.plane import Plane
from ..core.stage import OnPlanes, Stage
from .histograms import values_at
from .registry import image_operation, run


def _checked(values: Any) -> Array:
    values = to_host(as_array(values, "function"))
    if values.ndim != 1 or not 2 <= len(values) <= MAX_LEVELS or values.dtype.kind not in "biuf":
        raise ValueError(
            f"function has shape {values.shape} and dtype {values.dtype}; "
            f"pass a function on 0..1, or its real values at 2 to {MAX_LEVELS} evenly spaced places"
        )
    clipped = values.astype(np.float64, copy=False).clip(0, 1)
    if np.isnan(clipped.min()):
        place = np.isnan(clipped).argmax() / (len(values) - 1)
        raise ValueError(f"function gives NaN at {place:g}; pass one that is defined on all of 0..1")
    return clipped


def table_for(values: Array, scale: Scale) -> Array:
    """From rows of evenly spaced values on 0..1. Integers get an entry for each level, and floats their own units."""
    if scale.floating:
        return (values * (scale.high - scale.low) + scale.low).astype(scale.work)
    if values.shape[1] != scale.levels:
        places = np.linspace(0, 1, scale.levels), np.linspace(0, 1, values.shape[1])
        values = np.stack([np.interp(*places, row) for row in values])
    return (values * scale.white + ROUND_UP).astype(scale.work)


def through_table(plane: Plane, table: Array) -> Plane:
    """It has one row, or one a plane."""
    if not plane.scale.floating:
        return plane.remap(table)
    plane.backend.interpolate(plane.values(), table, plane.scale, out := plane.new_values())
    return plane.with_values(out)


def _curve(function: Any) -> Stage:
    given = None if callable(function) else _checked(function)
    tables: dict[Scale, Array] = {}

    def apply(plane: Plane) -> Plane:
        scale = plane.scale
        if scale not in tables:
            values = given
            if values is None:
                with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                    values = _checked(values_at(function, np.arange(0.0, scale.levels) / (scale.levels - 1)))
            tables[scale] = table_for(values[None], scale)
        return through_table(plane, plane.backend.constant(tables[scale]))

    return Stage(OnPlanes(apply))


@image_operation(_curve)
def curve(image: Any, function: Callable[[Any], Any] | Any, **shared: Unpack[OutKeywords]) -> Array:
    """Apply any function of the level, as a table.

    Parameters
    ----------
    image
    function : callable, or array of shape (n,)
        It takes and gives fractions of the scale, and its results are clipped to 0..1. An array has its values at
        evenly spaced places, which straight lines join.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    The function is called on the host, for the L levels alone. Floats are interpolated between those.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> curve(np.array([[0, 51, 255]], np.uint8), lambda f: 1 - f)
    array([[255, 204,   0]], dtype=uint8)
    """
    return run(image, _curve, (function,), shared)
