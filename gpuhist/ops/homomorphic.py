"""The homomorphic filter."""

from typing import Any, Literal, TypeAlias, Unpack, get_args

from ..backends import Filter, Window
from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import numbers
from ..base.types import Numbers, WindowKeywords
from ..core.plane import Plane
from ..core.stage import Reads, Stage
from ..core.windows import on_windows
from .registry import image_operation, run

Shape: TypeAlias = Literal["gaussian", "butterworth"]
FilterBorder: TypeAlias = Literal["reflect", "wrap"]


def _homomorphic(
    low: Numbers,
    high: Numbers,
    cutoff: Numbers,
    shape: Shape,
    order: Numbers,
    border: FilterBorder,
    keep_brightness: bool,
) -> Stage:
    steepness = numbers("order", order, positive=True)
    options = (
        numbers("low", low, 0, 100),
        numbers("high", high, 0, 100),
        numbers("cutoff", cutoff, positive=True),
        steepness if checks.choice("shape", shape, get_args(Shape)) == "butterworth" else 0.0,
    )
    wrap = checks.choice("border", border, get_args(FilterBorder)) == "wrap"
    keep_brightness = checks.flag("keep_brightness", keep_brightness)

    def kernel(plane: Plane) -> Array:
        spec, out = Filter._make([*map(plane.each, options), wrap, keep_brightness]), plane.new_values()
        plane.backend.homomorphic(plane.values(), plane.scale, spec, plane.chunk.may_have_nan, out)
        return out

    # Its window is the whole frame, and has no constant border. Masked pixels are left out as they are from any window.
    apply = on_windows(lambda windows: windows.filtered(kernel), Window(1, 1, border))
    return Stage(apply, reads=Reads.FRAME, approximates=True, makes_seam=not wrap, numbers=options)


@image_operation(_homomorphic)
def homomorphic(
    image: Any,
    low: Numbers = 0.5,
    high: Numbers = 1.2,
    cutoff: Numbers = 3.0,
    shape: Shape = "gaussian",
    order: Numbers = 2,
    border: FilterBorder = "reflect",
    keep_brightness: bool = True,
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Even out the lighting and lift detail.

    It filters the image's logarithm, in which the slowly varying light and the detail are added, not multiplied.

    Parameters
    ----------
    image
    low : float, default 0.5
        The gain for slow changes, which are mostly light. Below 1 evens them out.
    high : float, default 1.2
        The gain for detail. Above 1 lifts it.
    cutoff : float, default 3.0
        The frequency between the two, in cycles per shorter side of the frame.
    shape : {"gaussian", "butterworth"}, default "gaussian"
        How the gain passes from `low` to `high`.
    order : float, default 2
        The steepness of a Butterworth filter.
    border : {"reflect", "wrap"}, default "reflect"
        "reflect" filters the mirrored frame. "wrap" is the plain FFT, in which opposite edges affect each other.
    keep_brightness : bool, default True
        Whether the mean of the logarithm stays as it is.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With f on a scale of 0..255, the result is exp(filtered ln(1 + f)) - 1, clipped. The gain at frequency D is
    low + (high - low) P, where P is 1 - exp(-(D / cutoff)^2) for "gaussian" and 1 / (1 + (cutoff / D)^(2 order)) for
    "butterworth". `keep_brightness` makes it 1 at D = 0.

    The arithmetic is float32, and each backend rounds in its own way. They agree to one level at 8 bits only: at 16
    bits, strong gains can make them differ by several.

    References
    ----------
    .. [1] A. V. Oppenheim, R. W. Schafer and T. G. Stockham, "Nonlinear filtering of multiplied and convolved
       signals", Proceedings of the IEEE 56, 1968.

    Examples
    --------
    >>> homomorphic(np.array([[20, 20, 200, 200]], np.uint8), low=0, high=0)
    array([[64, 64, 64, 64]], dtype=uint8)
    """
    return run(image, _homomorphic, (low, high, cutoff, shape, order, border, keep_brightness), shared)
