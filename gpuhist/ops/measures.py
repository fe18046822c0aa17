"""Numbers that describe a frame."""

from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from ..backends import get_backend
from ..core import checks, color, engine
from ..core.arrays import Array, module_of, on_device
from ..core.frames import Frames
from ..core.plane import Plane
from .registry import Measuring, operation


def per_plane(
    frames: Frames,
    function: Callable[[Plane], Array],
    dtype: Any,
    shape: tuple[int, ...],
    shared: Mapping[str, Any],
    *,
    needs_scale: bool = True,
) -> Array:
    """A result of `shape` for each channel of each frame, or for each frame's luma."""
    mode = color.mode_of(frames, shared, "channels")
    each = frames.axis is not None and shared.get("color") in (None, "channels")

    def measure(plane: Plane, out: Array) -> None:
        out[...] = function(plane).reshape(out.shape)

    with get_backend(shared.get("backend")).device_of(frames.array):
        result = frames.result(dtype, shape=(frames.channels, *shape) if each else shape)
        engine.measure(frames, measure, mode, [result.stack], shared, needs_scale=needs_scale, alpha=each)
        return result.finish()


@operation(step=False, color="channels")
def histogram(image: Any, normalize: bool = False, **shared: Unpack[Measuring]) -> Array:
    """Count the pixels at each level.

    Returns int64 of shape (..., L), or (..., channels, L) for colour, alpha included. With `normalize`,
    float64 shares that add up to 1.

    >>> histogram(np.array([[0, 1], [1, 3]], np.uint8), levels=4)
    array([1, 2, 0, 1])
    """
    normalize = checks.flag("normalize", normalize)
    frames = Frames(image, shared)
    counts = per_plane(frames, Plane.histogram, np.int64, (frames.scale.levels,), shared)
    return normalized(counts) if normalize else counts


def normalized(counts: Array) -> Array:
    return counts / counts.sum(axis=-1, keepdims=True).clip(1)


@operation(step=False, color="channels")
def moment(image: Any, order: int, **shared: Unpack[Measuring]) -> Array:
    """The mean (order 1), or the central moment of a higher order, in the image's units.

    Returns float64 of shape (...), or (..., channels) for colour. NaN where no pixel counts.

    >>> float(moment(np.array([[0, 2], [4, 6]], np.uint8), 2))
    5.0
    """
    order = checks.integer("order", order, 1, 32)

    def measure(plane: Plane) -> Array:
        xp = plane.backend.xp
        if not plane.scale.floating:
            return moment_of(xp.arange(plane.scale.levels) + float(plane.scale.low), plane.histogram(), order)
        values, counted = _known(plane)
        return moment_of(values.reshape(len(values), -1), counted.reshape(len(values), -1), order)

    return _scalar(per_plane(Frames(image, shared), measure, np.float64, (), shared, needs_scale=False))


def moment_of(values: Array, weights: Array, order: int) -> Array:
    """A moment along the last axis."""
    total = weights.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore"):
        mean = (values * weights).sum(axis=-1, keepdims=True) / total
        return (mean if order == 1 else ((values - mean) ** order * weights).sum(axis=-1, keepdims=True) / total)[
            ..., 0
        ]


@operation(step=False, color="channels")
def contrast(image: Any, neighbors: int = 4, **shared: Unpack[Measuring]) -> Array:
    """The mean squared difference over all pairs of 4- or 8-neighbours inside the frame.

    Returns float64 of shape (...), or (..., channels) for colour; 0 where there is no pair. A pair counts
    if both its pixels do.

    >>> float(contrast(np.array([[0, 2], [0, 2]], np.uint8)))
    2.0
    """
    if neighbors not in (4, 8):
        raise ValueError(f"neighbors is {neighbors!r}; pass 4 or 8")
    frames = Frames(image, shared)
    return _scalar(
        per_plane(frames, lambda plane: contrast_of(plane, neighbors), np.float64, (), shared, needs_scale=False)
    )


def contrast_of(plane: Plane, neighbors: int) -> Array:
    whole, early, late = slice(None), slice(None, -1), slice(1, None)
    directions = [(whole, early, whole, late), (early, whole, late, whole)]
    directions += [(early, early, late, late), (early, late, late, early)] if neighbors == 8 else []
    xp, (values, counted) = plane.backend.xp, _known(plane)
    squares = pairs = 0
    for top, left, bottom, right in directions:
        both = counted[:, top, left] & counted[:, bottom, right]
        with np.errstate(invalid="ignore"):
            steps = (values[:, top, left] - values[:, bottom, right]) * both
        squares, pairs = squares + (steps * steps).sum(axis=(1, 2)), pairs + both.sum(axis=(1, 2))
    return squares / xp.maximum(pairs, 1)


def _known(plane: Plane) -> tuple[Array, Array]:
    """Wide values, 0 where they do not count, and which count."""
    xp, counted = module_of(plane.values()), plane.counted()
    values = plane.values().astype(np.float64 if plane.scale.floating else np.int64)
    if counted is None:
        return values, xp.ones(plane.shape, bool)
    counted = xp.broadcast_to(plane.backend.spread(counted, len(values)), plane.shape)
    return xp.where(counted, values, 0), counted


def _scalar(array: Array) -> Array:
    return array if on_device(array) else array[()]
