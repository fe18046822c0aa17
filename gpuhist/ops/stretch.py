"""The linear stretch."""

from typing import Any, Unpack

from ..backends.portable.tables import stretched
from ..core import checks
from ..core.arrays import Array
from ..core.plane import Plane
from ..core.scale import Scale, check_on_scale
from ..core.stage import Reads, Stage
from ..core.types import AllKeywords
from .registry import image_operation, run

Range = tuple[float, float]


def _line(xp: Any, f: Array, scale: Scale, dark: float, bright: float, low: Array, high: Array) -> Array:
    return stretched(xp, f, low, high, dark, bright)


def _stretch(in_range: Range | None, out_range: Range | None, percentiles: Range) -> Stage:
    given = None if in_range is None else checks.interval("in_range", in_range)
    ends = None if out_range is None else checks.pair("out_range", out_range, "(low, high)")
    wanted = ends and (checks.number("out_range", ends[0]), checks.number("out_range", ends[1]))
    shares = checks.interval("percentiles", percentiles, 0, 100)

    def apply(plane: Plane) -> Plane:
        backend, scale = plane.backend, plane.scale
        dark, bright = wanted or (scale.low, scale.high)
        check_on_scale("out_range", (dark, bright), scale)
        if given:
            return plane.curve(_line, dark, bright, *given)
        ends = plane.smoother.smooth(backend.percentiles(plane.histogram(), (shares[0] / 100, shares[1] / 100)))
        if not scale.floating:
            return plane.remap(backend.stretch_table(ends, scale, dark, bright))
        ends = (ends * ((scale.high - scale.low) / (scale.levels - 1)) + scale.low).astype(scale.work)
        return plane.curve(_line, dark, bright, each_plane=ends)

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
