"""Unsharp masking."""

from typing import Any, Unpack

from ..base.arrays import Array
from ..base.per_frame import numbers
from ..base.types import Border, Numbers, Size, WindowKeywords
from ..core.chunk import Chunk
from ..core.picture import as_samples
from ..core.plane import Plane
from ..core.stage import Stage
from ..core.windows import Windows, float_type, on_windows
from .keywords import window_of
from .registry import image_operation, run


def _sharpen(size: Size, amount: Numbers, border: Border) -> Stage:
    window, factor = window_of(size, border), numbers("amount", amount, -1, 1e6)

    def moved(plane: Plane, mean: Array, out: Array) -> Array:
        ends = float(plane.scale.black), float(plane.scale.white)
        plane.backend.sharpen(plane.values(), mean, plane.each(factor), ends, out)
        return out

    def of_planes(windows: Windows) -> Plane:
        plane, (mean, _) = windows.plane, windows.stats(with_variance=False)
        return plane.with_values(moved(plane, mean, plane.new_values()))

    def of_rgb(chunk: Chunk, pixels: Array, out: Array) -> bool:
        mean = chunk.backend.empty(pixels.shape, float_type(chunk.scale))
        if chunk.scale.offset or not chunk.backend.rgb_stats(pixels, window, 0, mean, None):
            return False
        moved(Plane(chunk, as_samples(pixels)), as_samples(mean), as_samples(out))
        return True

    return Stage(on_windows(of_planes, window, of_rgb), window=window, color="channels", numbers=(factor,))


@image_operation(_sharpen, color="channels")
def sharpen(
    image: Any, size: Size = 5, amount: Numbers = 1.0, border: Border = "reflect", **shared: Unpack[WindowKeywords]
) -> Array:
    """Add to each pixel its difference from its window's mean (unsharp masking).

    Parameters
    ----------
    image
    size
    amount : float, default 1.0
        A factor on that difference. 0 changes nothing, and -1 gives the mean.
    border

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With m the window's mean, a pixel f becomes f + amount (f - m), clipped to the scale.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> sharpen(np.array([[30, 30, 60, 60]], np.uint8), (1, 3))
    array([[30, 20, 70, 60]], dtype=uint8)
    """
    return run(image, _sharpen, (size, amount, border), shared)
