"""Global histogram equalization."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack, overload

from numpy.typing import NDArray

from ..backends.portable.tables import METHODS, Method
from ..base import checks
from ..base.arrays import Array
from ..base.tracing import untraced
from ..base.types import AllKeywords, BackendName
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from .exact import specify_exactly
from .histograms import tables_for
from .registry import image_operation, run


def _equalize(method: Method | Literal["exact"]) -> Stage:
    checks.choice("method", method, (*METHODS, "exact"))

    def by_table(plane: Plane) -> Plane:
        return plane.remap(plane.smoother.smooth(plane.backend.equalization_table(plane.pooled_histogram(), method)))

    def exactly(plane: Plane) -> Plane:
        levels = plane.scale.levels
        return specify_exactly(plane, plane.backend.xp.arange(1, levels + 1)[None] / levels, keep_flat=True)

    if method == "exact":
        return Stage(OnPlanes(exactly), reads=Reads.FRAME, sums=1)
    return Stage(OnPlanes(by_table), reads=Reads.HISTOGRAM, sums=1)


@image_operation(_equalize)
def equalize(image: Any, method: Method | Literal["exact"] = "textbook", **shared: Unpack[AllKeywords]) -> Array:
    """Spread the levels so that the histogram is as flat as it can be.

    Parameters
    ----------
    image
    method : {"textbook", "keep_black", "opencv", "pillow", "exact"}, default "textbook"
        "textbook" is the usual formula. "keep_black" is the same, but 0 stays 0. "opencv" gives the result of
        `cv2.equalizeHist`, at any depth. "pillow" with `color="channels"` gives that of `ImageOps.equalize`, and of
        torchvision. "exact" splits levels to make the histogram flat to one count, and is slow.

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With c(k) the share of pixels at level k or below, "textbook" sends k to (L-1) c(k). A frame of one level comes
    back unchanged.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.
    .. [2] D. Coltuc, P. Bolon and J.-M. Chassery, "Exact histogram specification", IEEE Transactions on Image
       Processing 15, 2006.

    Examples
    --------
    >>> equalize(np.array([[2, 2], [3, 4]], np.uint8), levels=9)
    array([[4, 4],
           [6, 8]], dtype=uint8)
    """
    return run(image, _equalize, (method,), shared)


@overload
def equalization_lut(
    histogram: NDArray[Any] | Sequence[float], method: Method = ..., *, backend: BackendName | None = ...
) -> NDArray[Any]: ...
@overload
def equalization_lut(histogram: object, method: Method = ..., *, backend: BackendName | None = ...) -> Any: ...
@untraced
def equalization_lut(histogram: Any, method: Method = "textbook", *, backend: BackendName | None = None) -> Any:
    """Make the tables that `equalize` applies.

    Parameters
    ----------
    histogram : array of shape (..., L)
        Counts or shares, as `histogram` returns them.
    method : {"textbook", "keep_black", "opencv", "pillow"}, default "textbook"
        As in `equalize`.
    backend : {"auto", "cuda", "cpu", "cupy", "numpy"} or None, default None
        Where to work, as in `equalize`.

    Returns
    -------
    array of shape (..., L)
        The new level for each old one: uint8 up to 256 levels, else uint16. `apply_lut` takes it.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> equalization_lut([790, 1023, 850, 656, 329, 245, 122, 81])
    array([1, 3, 5, 6, 6, 7, 7, 7], dtype=uint8)
    """
    method = checks.choice("method", method, METHODS)
    return tables_for(histogram, backend, lambda chosen, counts: chosen.equalization_table(counts, method))
