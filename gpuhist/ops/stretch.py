"""The linear stretch."""

from typing import Any, Unpack

from ..core import checks
from ..core.arrays import Array
from ..core.plane import Plane
from ..core.scale import check_on_scale
from ..core.stage import Reads, Stage
from ..core.types import AllKeywords
from .registry import image_operation, run

Range = tuple[float, float]


def _stretch(in_range: Range | None, out_range: Range | None, percentiles: Range) -> Stage:
    given = None if in_range is None else checks.interval("in_range", in_range)
    ends = None if out_range is None else checks.pair("out_range", out_range, "(low, high)")
    wanted = ends and (checks.number("out_range", ends[0]), checks.number("out_range", ends[1]))
    shares = checks.interval("percentiles", percentiles, 0, 100)

    def apply(plane: Plane) -> Plane:
        dark, bright = wanted or (plane.scale.low, plane.scale.high)
        check_on_scale("out_range", (dark, bright), plane.scale)
        low, high = given or _percentiles(plane, shares)

        def function(xp: Any, f: Array) -> Array:
            mapped = (xp.minimum(xp.maximum(f, low), high) - low) * (bright - dark) / (high - low + (high == low))
            return xp.where(xp.asarray(high > low), mapped + dark, f)

        return plane.curve(function, per_plane=given is None)

    return Stage(apply, Reads.WINDOW if given else Reads.HISTOGRAM)


@image_operation(_stretch)
def stretch(
    image: Any,
    in_range: Range | None = None,
    out_range: Range | None = None,
    percentiles: Range = (0.5, 99.5),
    **shared: Unpack[AllKeywords],
) -> Array:
    """Map one range of values linearly to another, and clip the rest.

    Parameters
    ----------
    image
    in_range : (float, float) or None, default None
        The values to stretch, in the image's units. None takes each frame's `percentiles`.
    out_range : (float, float) or None, default None
        What they become. None is the whole scale. A falling pair inverts the picture.
    percentiles : (float, float), default (0.5, 99.5)
        From 0 to 100, as `numpy.percentile` has them. Where the two meet, as in a flat frame, the frame is unchanged.

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> stretch(np.array([[100, 110, 150]], np.uint8), percentiles=(0, 100))
    array([[  0,  51, 255]], dtype=uint8)
    """
    return run(image, _stretch(in_range, out_range, percentiles), shared)


def _percentiles(plane: Plane, shares: tuple[float, float]) -> tuple[Array, Array]:
    """NumPy's linear percentiles from the histogram, each of shape (planes, 1), in the image's units."""
    scale, found = plane.scale, plane.backend.percentiles(plane.histogram(), (shares[0] / 100, shares[1] / 100))
    found = plane.smoother.smooth(found)
    found = found * ((scale.high - scale.low) / (scale.levels - 1)) + scale.low
    return found[:, :1], found[:, 1:]
