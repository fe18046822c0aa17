"""Unsharp masking."""

from typing import Any, Unpack

from ..base.arrays import Array
from ..base.per_frame import Each, numbers
from ..base.types import Border, Numbers, Size, WindowKeywords
from ..core.chunk import Chunk
from ..core.picture import as_samples
from ..core.plane import Plane
from ..core.stage import Stage
from ..core.windows import Windows, on_windows
from .keywords import window_of
from .registry import image_operation, run


def _sharpen(size: Size, amount: Numbers, border: Border) -> Stage:
    window, factor = window_of(size, border), numbers("amount", amount, -1, 1e6)

    def settings(chunk: Chunk, count: int) -> tuple[Each, tuple[float, float]]:
        return chunk.each(factor, count), (float(chunk.scale.black), float(chunk.scale.white))

    def of_planes(windows: Windows) -> Plane:
        plane, backend, values, out = (
            windows.plane,
            windows.plane.backend,
            windows.plane.values(),
            windows.plane.new_values(),
        )
        given, is_plain = settings(plane.chunk, len(values)), windows.unmasked is None and not plane.scale.offset
        if is_plain and out.dtype.kind == "f":  # the result has room for the means
            windows.fill_stats(0, out)
            backend.sharpen(values, out, *given, out)
        elif not (is_plain and backend.sharpen_at_once(values, window, *given, out)):
            backend.sharpen(values, windows.stats(with_variance=False)[0], *given, out)
        return plane.with_values(out)

    def of_rgb(chunk: Chunk, pixels: Array, out: Array) -> bool:
        backend, given = chunk.backend, settings(chunk, len(pixels))
        if chunk.scale.offset:
            return False
        if not chunk.scale.floating:
            return backend.sharpen_at_once(pixels, window, *given, out)
        if fits := backend.rgb_stats(pixels, window, 0, out, None):
            backend.sharpen(as_samples(pixels), as_samples(out), *given, as_samples(out))
        return fits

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
