"""The homomorphic filter."""

from typing import Any, Unpack

from ..backends import Filter
from ..core import checks
from ..core.arrays import Array
from ..core.engine import Stage
from ..core.plane import Plane
from .registry import Writing, operation, run


@operation()
def homomorphic(
    image: Any,
    low: float = 0.5,
    high: float = 1.2,
    cutoff: float = 3.0,
    shape: str = "gaussian",
    order: float = 2,
    border: str = "reflect",
    keep_brightness: bool = True,
    **shared: Unpack[Writing],
) -> Array:
    """Even out the lighting and lift detail, by filtering the image's logarithm.

    With f on a scale of 0..255, the result is exp(filtered ln(1 + f)) - 1, clipped. The gain at D cycles per
    shorter side is low + (high - low) P, where P is 1 - exp(-(D / cutoff)^2) for "gaussian" and
    1 / (1 + (cutoff / D)^(2 order)) for "butterworth". `keep_brightness` makes the gain 1 at D = 0. `border`
    is "reflect", which filters the mirrored frame, or "wrap", the plain FFT.

    >>> homomorphic(np.array([[20, 20, 200, 200]], np.uint8), low=0, high=0)
    array([[64, 64, 64, 64]], dtype=uint8)
    """
    order = checks.number("order", order, positive=True)
    spec = Filter(
        checks.number("low", low, 0, 100),
        checks.number("high", high, 0, 100),
        checks.number("cutoff", cutoff, positive=True),
        order if checks.choice("shape", shape, ("gaussian", "butterworth")) == "butterworth" else 0,
        checks.choice("border", border, ("reflect", "wrap")) == "wrap",
        checks.flag("keep_brightness", keep_brightness),
    )

    def apply(plane: Plane) -> Plane:
        values, out = plane.values(), plane.blank()
        plane.backend.homomorphic(values, plane.scale, spec, plane.chunk.has_nan, out)
        return plane.with_values(out)

    return run(image, Stage(apply, reads="frame"), shared)
