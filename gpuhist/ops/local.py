"""Local mean and variance, and the enhancements that rest on them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..backends import Window, get_backend
from ..backends.portable.adjust import Bounds, Wallis
from ..core import checks, color, engine
from ..core.arrays import Array, overlap, ready
from ..core.engine import Stage
from ..core.frames import Frames
from ..core.plane import Chunk, Plane
from .registry import STAGE_ONLY, Counting, Measuring, Writing, operation, run, window_of


class LocalStats(NamedTuple):
    """The mean and population variance of each pixel's window, in the image's units."""

    mean: Array
    variance: Array

    @property
    def std(self) -> Array:
        return self.variance**0.5


@operation(color="channels")
def local_mean(image: Any, size: int | tuple[int, int], border: str = "reflect", **shared: Unpack[Writing]) -> Array:
    """The mean of each pixel's window, as float32 (float64 for float64). As a step, it rounds back to the scale.

    >>> local_mean(np.array([[0, 3, 9]], np.uint8), (1, 3))
    array([[1., 4., 7.]], dtype=float32)
    """
    window = window_of(size, border)

    def apply(plane: Plane) -> Plane:
        mean = plane.blank(_real(plane.scale.dtype))
        plane.backend.window_stats(plane.values(), window, plane.scale.offset, mean, None)
        return plane.with_values(mean) if plane.scale.floating else plane.with_rounded(mean - plane.scale.offset)

    if image is STAGE_ONLY:
        return Stage(apply, "channels", window, needs_scale=False)
    return _window_stats(Frames(image, shared), window, [shared.get("out")], shared)[0]


@operation(step=False, color="channels")
def local_stats(
    image: Any, size: int | tuple[int, int], border: str = "reflect", **shared: Unpack[Writing]
) -> LocalStats:
    """The mean and variance of each pixel's window, as float32 (float64 for float64).

    Integers are summed exactly. The variance is never negative, and exactly 0 on a flat window. `out` is a
    pair of arrays, for the mean and the variance.

    >>> local_stats(np.array([[0, 3, 3]], np.uint8), (1, 3)).variance
    array([[2., 2., 0.]], dtype=float32)
    """
    window, out = window_of(size, border), shared.get("out")
    if hasattr(out, "shape"):
        raise TypeError("out is one array; pass a pair of arrays, (mean, variance)")
    outs = [None, None] if out is None else list(checks.pair("out", out, "(mean, variance)"))
    return LocalStats(*_window_stats(Frames(image, shared), window, outs, shared))


@operation()
def local_enhance(
    image: Any,
    size: int | tuple[int, int] = 3,
    gain: float = 4.0,
    mean_range: tuple[float, float] = (0, 0.4),
    std_range: tuple[float, float] = (0.02, 0.4),
    border: str = "reflect",
    **shared: Unpack[Counting],
) -> Array:
    """Brighten the dark, low-contrast parts of a frame, and leave the rest.

    A pixel is multiplied by `gain` where its window's mean and deviation lie in the two ranges, ends included,
    as fractions of the frame's own. Brightness is measured from the scale's black.

    >>> local_enhance(np.array([[10, 12, 10, 12, 200, 250]], np.uint8), (1, 3), std_range=(0, 0.4))
    array([[ 40,  48,  40,  12, 200, 250]], dtype=uint8)
    """
    window, gain = window_of(size, border), checks.number("gain", gain, 0)
    select = _selector(window, mean_range, std_range)

    def apply(plane: Plane) -> Plane:
        low, values = plane.scale.low, plane.values()
        lifted = plane.with_values(values).curve(lambda xp, f: (f - low) * gain + low)
        return plane.with_values(plane.backend.xp.where(select(plane), lifted.values(), values))

    return run(image, Stage(apply, window=window, reads="histogram"), shared)


@operation(step=False)
def local_enhance_mask(
    image: Any,
    size: int | tuple[int, int] = 3,
    gain: float = 4.0,
    mean_range: tuple[float, float] = (0, 0.4),
    std_range: tuple[float, float] = (0.02, 0.4),
    border: str = "reflect",
    **shared: Unpack[Measuring],
) -> Array:
    """Which pixels `local_enhance` multiplies, given the same arguments. For luma there is no channel axis.

    >>> local_enhance_mask(np.array([[10, 12, 10, 12, 200, 250]], np.uint8), (1, 3), std_range=(0, 0.4))
    array([[ True,  True,  True, False, False, False]])
    """
    window, _ = window_of(size, border), checks.number("gain", gain, 0)
    select = _selector(window, mean_range, std_range)

    def fill(plane: Plane, out: Array) -> None:
        out[...] = select(plane)

    return _per_pixel(Frames(image, shared), fill, np.dtype(bool), [None], "luma", window, shared)[0]


@operation()
def local_normalize(
    image: Any,
    size: int | tuple[int, int],
    mean: float = 0.5,
    std: float = 0.2,
    max_gain: float = 3.0,
    brightness: float = 0.5,
    border: str = "reflect",
    **shared: Unpack[Writing],
) -> Array:
    """Move each window's mean and deviation toward targets (the Wallis filter).

    With m and s the window's own, the result is m + brightness (mean - m) + g (f - m), where
    g = min(std / s, max_gain). The targets `mean` and `std` are fractions of the scale.

    >>> local_normalize(np.full((1, 3), 27, np.uint8), 3, brightness=1)
    array([[128, 128, 128]], dtype=uint8)
    """
    window = window_of(size, border)
    mean, brightness = checks.number("mean", mean, 0, 1), checks.number("brightness", brightness, 0, 1)
    std, max_gain = checks.number("std", std, 1e-6, 1), checks.number("max_gain", max_gain, 1e-3, 1e6)

    def apply(plane: Plane) -> Plane:
        black, span, out = plane.scale.black, plane.scale.white - plane.scale.black, plane.blank()
        wanted = black + mean * span, std * span, std * span / max_gain, brightness, black, plane.scale.white
        plane.backend.normalize(plane.values(), *_stats(plane, window), Wallis(*map(float, wanted)), out)
        return plane.with_values(out)

    return run(image, Stage(apply, window=window), shared)


def _real(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float64 if dtype == np.float64 else np.float32)


def _stats(plane: Plane, window: Window) -> LocalStats:
    """Local statistics of the working values."""
    mean, variance = (plane.backend.xp.empty(plane.shape, _real(plane.scale.dtype)) for _ in range(2))
    offset = plane.scale.offset if window.border == "constant" else 0
    plane.backend.window_stats(plane.values(), window, offset, mean, variance)
    if offset:
        mean -= offset
    return LocalStats(mean, variance)


def _selector(window: Window, mean_range: Any, std_range: Any) -> Callable[[Plane], Array]:
    means = checks.interval("mean_range", mean_range, 0, empty=True)
    deviations = checks.interval("std_range", std_range, 0, empty=True)

    def select(plane: Plane) -> Array:
        backend, scale, local = plane.backend, plane.scale, _stats(plane, window)
        unit = (scale.white - scale.black) / (scale.levels - 1)
        bounds = *(end * unit for end in means), *((end * unit) ** 2 for end in deviations), scale.black
        moments = plane.time.smooth(backend.moments(plane.histogram()))
        return backend.within(*local, moments, Bounds(*map(float, bounds)))

    return select


def _window_stats(frames: Frames, window: Window, outs: list[Any], shared: Mapping[str, Any]) -> list[Array]:
    def fill(plane: Plane, mean: Array, variance: Array | None = None) -> None:
        plane.backend.window_stats(plane.values(), window, plane.scale.offset, mean, variance)

    def rgb(chunk: Chunk, pixels: Array, mean: Array, variance: Array | None = None) -> bool:
        free = all(out is None or (ready(out, real) and not overlap(out, pixels)) for out in (mean, variance))
        return free and chunk.backend.rgb_stats(pixels, window, frames.scale.offset, mean, variance)

    real = _real(frames.scale.dtype)
    return _per_pixel(frames, fill, real, outs, "channels", window, shared, rgb)


def _per_pixel(
    frames: Frames,
    fill: Callable[..., None],
    dtype: np.dtype[Any],
    outs: list[Any],
    default: str,
    window: Window,
    shared: Mapping[str, Any],
    rgb: Callable[..., bool] | None = None,
) -> list[Array]:
    """Results that `fill(plane, *arrays)` writes. Alpha passes into a first result of floats, and is 0 in others."""
    mode = color.mode_of(frames, shared, default)
    shape = None if mode == "channels" else (frames.height, frames.width, 1)

    def measure(plane: Plane, *stacks: Array) -> None:
        source, xp = plane.values(), plane.backend.xp
        if all(out.shape[3] == 1 and ready(out, dtype) and not overlap(out, source) for out in stacks):
            fill(plane, *(out.reshape(plane.shape) for out in stacks))
            return
        planes = [xp.empty(plane.shape, dtype) for _ in stacks]
        fill(plane, *planes)
        for out, done in zip(stacks, planes, strict=True):
            out[..., : plane.per_frame] = done.reshape(len(out), -1, *plane.shape[1:]).transpose(0, 2, 3, 1)

    with get_backend(shared.get("backend")).device_of(frames.array):
        results = [frames.result(dtype, out, shape and shape[:2]) for out in outs]
        if len(results) == 2 and overlap(results[0].stack, results[1].stack):
            raise ValueError("out holds two arrays that share memory; pass separate arrays")
        alpha = (
            frames.pixels[..., frames.colors :].copy() if shape is None and frames.colors < frames.channels else None
        )
        stacks = [result.stack[..., None] if shape else result.stack for result in results]
        engine.measure(frames, measure, mode, stacks, shared, window=window, needs_scale=dtype.kind == "b", rgb=rgb)
        if alpha is not None:
            for stack in stacks:
                stack[..., frames.colors :] = alpha if stack is stacks[0] and dtype.kind == "f" else 0
        return [result.finish() for result in results]
