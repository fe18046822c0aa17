"""Global histogram equalization."""

from typing import Any, Unpack

from ..backends.portable.tables import METHODS
from ..core import checks
from ..core.arrays import Array
from ..core.engine import Stage
from ..core.plane import Plane
from .exact import deal
from .histograms import tables_for
from .registry import Counting, operation, run


@operation()
def equalize(image: Any, method: str = "textbook", **shared: Unpack[Counting]) -> Array:
    """Spread the levels so that the histogram is as flat as it can be.

    With c the cumulative share, "textbook" sends level k to (L-1) c(k). "keep_black" does too, but 0 stays
    0. "opencv" gives the bytes of `cv2.equalizeHist`, at any depth. "exact" splits levels, and makes the
    histogram flat to one count. A frame of one level comes back unchanged.

    >>> equalize(np.array([[2, 2], [3, 4]], np.uint8), levels=9)
    array([[4, 4],
           [6, 8]], dtype=uint8)
    """
    method = checks.choice("method", method, (*METHODS, "exact"))

    def apply(plane: Plane) -> Plane:
        backend, levels = plane.backend, plane.scale.levels
        if method == "exact":
            return deal(plane, backend.xp.arange(1, levels + 1)[None] / levels, keep_flat=True)
        return plane.adapt(backend.equalization_table(plane.time.smooth(plane.histogram()), method))

    return run(image, Stage(apply, reads="frame" if method == "exact" else "histogram"), shared)


def equalization_lut(histogram: Any, method: str = "textbook", *, backend: str | None = None) -> Array:
    """The tables that `equalize` applies, from histograms of shape (..., L): uint8 up to 256 levels, else uint16.

    >>> equalization_lut([790, 1023, 850, 656, 329, 245, 122, 81])
    array([1, 3, 5, 6, 6, 7, 7, 7], dtype=uint8)
    """
    method = checks.choice("method", method, METHODS)
    return tables_for(histogram, backend, lambda chosen, counts: chosen.equalization_table(counts, method))
