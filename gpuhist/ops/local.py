"""Enhancements that rest on the mean and variance of each pixel's window."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ..backends.portable.adjust import Bounds, Wallis
from ..base import checks
from ..base.arrays import Array
from ..base.per_frame import numbers
from ..base.scale import Scale
from ..base.types import AllKeywords, Border, Numbers, PoolKeywords, Size, WindowKeywords
from ..core.endings import pixel_map
from ..core.plane import Plane
from ..core.stage import Ending, Reads, Stage
from ..core.windows import Windows, window_stage
from .keywords import window_of
from .registry import image_operation, operation, run

Range = tuple[float, float]


def _selector(mean_range: Range, std_range: Range) -> Callable[[Windows, Array], None]:
    means = checks.interval("mean_range", mean_range, 0, empty=True)
    deviations = checks.interval("std_range", std_range, 0, empty=True)

    def select(windows: Windows, out: Array) -> None:
        plane, backend, scale = windows.plane, windows.plane.backend, windows.plane.scale
        unit = (scale.white - scale.black) / (scale.levels - 1)
        bounds = *(end * unit for end in means), *((end * unit) ** 2 for end in deviations), scale.black
        local = windows.stats()
        moments = plane.smoother.smooth(backend.moments(plane.pooled_histogram()))
        backend.within(*local, moments, Bounds(*map(float, bounds)), out)

    return select


def _amplified(xp: Any, f: Array, scale: Scale, gain: float) -> Array:
    return (f - scale.low) * gain + scale.low


def _local_enhance(size: Size, gain: Numbers, mean_range: Range, std_range: Range, border: Border) -> Stage:
    window, factor = window_of(size, border), numbers("gain", gain, 0)
    select = _selector(mean_range, std_range)

    def brighten(windows: Windows) -> Plane:
        plane = windows.plane
        values, out = plane.values(), plane.new_values()
        select(windows, chosen := plane.backend.empty(plane.shape, bool))
        plane.backend.choose(chosen, plane.with_values(values).curve(_amplified, factor).values(), values, out)
        return plane.with_values(out)

    return window_stage(brighten, window, reads=Reads.HISTOGRAM, sums=1, numbers=(factor,))


@image_operation(_local_enhance)
def local_enhance(
    image: Any,
    size: Size = 3,
    gain: Numbers = 4.0,
    mean_range: Range = (0, 0.4),
    std_range: Range = (0.02, 0.4),
    border: Border = "reflect",
    **shared: Unpack[AllKeywords],
) -> Array:
    """Brighten the dark, low-contrast parts of a frame, and leave the rest.

    Parameters
    ----------
    image
    size
    gain : float, default 4.0
        What a selected pixel is multiplied by.
    mean_range : (float, float), default (0, 0.4)
        The window means to select, as fractions of the frame's mean, measured from black. Both ends are included.
    std_range : (float, float), default (0.02, 0.4)
        The windows' standard deviations to select, as fractions of the frame's.
    border

    Returns
    -------
    array
        Of the image's shape and type.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> local_enhance(np.array([[10, 12, 10, 12, 200, 250]], np.uint8), (1, 3), std_range=(0, 0.4))
    array([[ 40,  48,  40,  12, 200, 250]], dtype=uint8)
    """
    return run(image, _local_enhance, (size, gain, mean_range, std_range, border), shared)


def _local_enhance_mask(size: Size, gain: Numbers, mean_range: Range, std_range: Range, border: Border) -> Ending:
    window = window_of(size, border)
    numbers("gain", gain, 0)
    select = _selector(mean_range, std_range)

    def fill(plane: Plane, out: Array) -> None:
        select(windows := Windows(plane, window), out)
        if windows.unmasked is not None:
            out &= windows.unmasked

    return pixel_map(fill, lambda scale: [bool], reads=Reads.HISTOGRAM, window=window, sums=1)


@operation("pixels")
def local_enhance_mask(
    image: Any,
    size: Size = 3,
    gain: Numbers = 4.0,
    mean_range: Range = (0, 0.4),
    std_range: Range = (0.02, 0.4),
    border: Border = "reflect",
    **shared: Unpack[PoolKeywords],
) -> NDArray[np.bool_]:
    """Find the pixels that `local_enhance` brightens, given the same arguments.

    Parameters
    ----------
    image
    size
    gain : float, default 4.0
        It has no effect here, and is accepted so that both functions take the same arguments.
    mean_range : (float, float), default (0, 0.4)
        The window means to select, as fractions of the frame's mean, measured from black. Both ends are included.
    std_range : (float, float), default (0.02, 0.4)
        The windows' standard deviations to select, as fractions of the frame's.
    border

    Returns
    -------
    array of bool
        Of the image's shape. For luma there is no channel axis.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> local_enhance_mask(np.array([[10, 12, 10, 12, 200, 250]], np.uint8), (1, 3), std_range=(0, 0.4))
    array([[ True,  True,  True, False, False, False]])
    """
    return run(image, _local_enhance_mask, (size, gain, mean_range, std_range, border), shared)


def _local_normalize(
    size: Size, mean: Numbers, std: Numbers, max_gain: Numbers, brightness: Numbers, border: Border
) -> Stage:
    window = window_of(size, border)
    options = (
        numbers("mean", mean, 0, 1),
        numbers("std", std, 1e-6, 1),
        numbers("max_gain", max_gain, 1e-3, 1e6),
        numbers("brightness", brightness, 0, 1),
    )

    def normalize(windows: Windows) -> Plane:
        plane = windows.plane
        black, white, out = float(plane.scale.black), float(plane.scale.white), plane.new_values()
        span, (mean, std, max_gain, brightness) = white - black, map(plane.each, options)
        wanted = Wallis(black + mean * span, std * span, std * span / max_gain, brightness, black, white)
        plane.backend.normalize(plane.values(), *windows.stats(), wanted, out)
        return plane.with_values(out)

    return window_stage(normalize, window, adapts_locally=True, numbers=options)


@image_operation(_local_normalize)
def local_normalize(
    image: Any,
    size: Size,
    mean: Numbers = 0.5,
    std: Numbers = 0.2,
    max_gain: Numbers = 3.0,
    brightness: Numbers = 0.5,
    border: Border = "reflect",
    **shared: Unpack[WindowKeywords],
) -> Array:
    """Move each window's mean and contrast toward targets (the Wallis filter).

    Parameters
    ----------
    image
    size
    mean : float, default 0.5
        The target mean, as a fraction of the scale.
    std : float, default 0.2
        The target standard deviation, as a fraction of the scale.
    max_gain : float, default 3.0
        The most that contrast is multiplied by. This keeps noise down in flat areas.
    brightness : float, default 0.5
        How far each window's mean moves to the target, from 0 to 1.
    border

    Returns
    -------
    array
        Of the image's shape and type.

    Notes
    -----
    With m and s the window's own mean and deviation, a pixel f becomes m + brightness (mean - m) + g (f - m), where
    g = min(std / s, max_gain).

    References
    ----------
    .. [1] R. Wallis, "An approach to the space variant restoration and enhancement of images", Symposium on Current
       Mathematical Problems in Image Science, 1976.

    Examples
    --------
    >>> local_normalize(np.full((1, 3), 27, np.uint8), 3, brightness=1)
    array([[128, 128, 128]], dtype=uint8)
    """
    return run(image, _local_normalize, (size, mean, std, max_gain, brightness, border), shared)
