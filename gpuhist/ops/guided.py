"""The guided filter."""

from typing import Any, Unpack

import numpy as np

from ..base.arrays import Array, as_image, is_masked, kernel_ready
from ..base.per_frame import numbers
from ..base.scale import check_values, scale_of
from ..base.types import Border, Numbers, Size, WindowKeywords
from ..core.format import broadcasts
from ..core.frames import FileImage
from ..core.plane import Plane
from ..core.stage import Reads, Stage
from ..core.windows import Windows, on_windows
from .keywords import window_of
from .registry import image_operation, run

#: Below this, rounding errors would pass for edges.
_LEAST_EPS = 1e-12


def _guide_of(guide: Array, plane: Plane) -> tuple[Array, float, bool]:
    """Grey planes for a chunk's frames, in the guide's own units; the size of its scale; and whether it has a NaN."""
    chunk, format, backend = plane.chunk, plane.chunk.format, plane.backend
    frame, batch = (format.height, format.width), format.layout.batch
    is_grey = guide.shape[-2:] == frame and broadcasts(guide.shape[:-2], batch)
    if not (is_grey or (guide.shape[-3:-1] == frame and guide.shape[-1] <= 4 and broadcasts(guide.shape[:-3], batch))):
        each = f", or {batch + frame} for one a frame" if batch else ""
        raise ValueError(f"guide has shape {guide.shape}; pass shape {frame}{each}")
    guide = chunk.frames.for_each_frame(guide[..., None] if is_grey else guide, 3)
    shares_scale = guide.dtype.newbyteorder("=") == format.scale.dtype and not format.is_shown
    try:
        scale = format.scale if shares_scale else scale_of(guide.dtype, name="guide")
        _, has_nan = check_values(guide[..., : 3 if guide.shape[3] > 2 else 1], scale, "guide", backend.extremes)
    except (TypeError, ValueError) as error:
        found = str(error).partition(";")[0].partition(",")[0]
        raise type(error)(
            f"{found}; pass one of the image's type and scale, uint8, uint16, or floats from 0 to 1"
        ) from None
    guide = backend.constant(guide if len(guide) == 1 else guide[chunk.part])
    if not kernel_ready(guide, scale.work):
        guide = guide.astype(np.float64, order="C")
    grey = backend.luma(guide, format.bgr) if guide.shape[3] > 2 else backend.xp.ascontiguousarray(guide[..., 0])
    return grey, scale.high - scale.low, has_nan


def _guided_filter(size: Size, eps: Numbers, guide: Any, border: Border) -> Stage:
    window, variance = window_of(size, border), numbers("eps", eps, _LEAST_EPS)
    if guide is not None:
        guide = as_image(guide.pixels if isinstance(guide, FileImage) else guide, "guide")
    if is_masked(guide):
        raise TypeError("guide is a masked array; pass guide.filled(0), with mask=~guide.mask")

    def smooth(windows: Windows) -> Plane:
        own = windows.plane
        lead, span, has_nan = (
            (None, own.scale.white - own.scale.black, False) if guide is None else _guide_of(guide, own)
        )

        scaled = own.each(variance) * span**2

        def kernel(plane: Plane) -> Array:
            out = plane.new_values(None if plane is own else np.float64)  # a copy in floats is rounded afterward
            ends, may_have_nan = (plane.scale.black, plane.scale.white), has_nan or plane.chunk.may_have_nan
            plane.backend.guided_filter(plane.values(), lead, window, scaled, ends, may_have_nan, out)
            return out

        return windows.filtered(kernel)

    # It takes window means twice, and so reaches twice as far.
    reach = window._replace(rows=4 * (window.rows // 2) + 1, columns=4 * (window.columns // 2) + 1)
    reads, arrays = (Reads.WINDOW, ()) if guide is None else (Reads.PLACE, (guide,))
    return Stage(
        on_windows(smooth, window), reads=reads, window=reach, color="channels", arrays=arrays, numbers=(variance,)
    )


@image_operation(_guided_filter, color="channels")
def guided_filter(
    image: Any,
    size: Size,
    eps: Numbers,
    guide: Any = None,
    border: Border = "reflect",
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Smooth an image, but keep its edges, or those of a guide.

    Parameters
    ----------
    image
    size
    eps : float
        Detail is half kept where its variance is this much, as a fraction of the scale, squared. So 0.01 smooths what
        varies by well under a tenth of the scale.
    guide : array of shape (..., H, W) or None, default None
        A grey picture whose edges are kept; of a colour one, its luma. None lets each plane guide itself.
    border

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    In each window, a = cov(guide, f) / (var(guide) + eps) and b = mean(f) - a mean(guide). The result is
    mean(a) guide + mean(b) [1]_. A guide of the image's type has the image's scale, and any other that of its type.

    References
    ----------
    .. [1] K. He, J. Sun and X. Tang, "Guided image filtering", IEEE PAMI 35, 2013.

    Examples
    --------
    >>> guided_filter(np.array([[10, 16, 10, 200, 206, 200]], np.uint8), (1, 3), 0.003)
    array([[ 12,  14,  12, 199, 203, 202]], dtype=uint8)
    """
    return run(image, _guided_filter, (size, eps, guide, border), shared)
