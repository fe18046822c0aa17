"""The wrapper of every window operation. It alone deals with masks, missing data and the constant border."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import Window
from ..base.arrays import Array
from ..base.scale import Scale
from .chunk import Chunk
from .plane import Plane
from .stage import OnPlanes, Stage

#: Beside a larger shift, float32 would lose the levels.
_MOST_SINGLE_SHIFT = 1 << 20


def float_type(scale: Scale) -> np.dtype[Any]:
    """The type of local means and variances."""
    return np.dtype(np.float64 if scale.dtype == np.float64 else np.float32)


def zero_level(scale: Scale) -> int:
    """The level of the value 0, or the nearest level to it."""
    top = scale.levels - 1
    return int(min(max(-scale.low * top / (scale.high - scale.low) + 0.5, 0), top))


def rank_fill(scale: Scale, window: Window) -> int:
    """The constant border as a working value, for kernels that pick one of a window's values."""
    return 0 if scale.floating or window.border != "constant" else zero_level(scale)


class Windows:
    """The window of each pixel of some planes.

    Masked and missing pixels are in no window. The constant border is 0 in the image's own units, which is not the
    working value 0 where a scale starts elsewhere, as that of int16 does.
    """

    def __init__(self, plane: Plane, window: Window) -> None:
        self.plane, self.window = plane, window
        #: Which pixels are neither masked nor missing, or None for all.
        self.unmasked = plane.unmasked()
        #: Added to the working values, this puts the constant border at 0.
        self._shift = plane.scale.offset if window.border == "constant" else 0

    def stats(self, with_variance: bool = True) -> tuple[Array, Array]:
        """Each window's mean, as a working value, and its variance."""
        plane, dtype = self.plane, float_type(self.plane.scale)
        mean = plane.backend.empty(plane.shape, np.float64 if self._shift else dtype)
        variance = plane.backend.empty(plane.shape, dtype) if with_variance else None
        self.fill_stats(self._shift, mean, variance)
        return (mean - self._shift).astype(dtype) if self._shift else mean, variance

    def fill_stats(self, shift: int, mean: Array, variance: Array | None = None) -> None:
        """Those of the working values plus `shift`. The window of a masked pixel holds only that pixel."""
        plane, backend = self.plane, self.plane.backend
        if self.unmasked is None:
            backend.window_stats(plane.values(), self.window, shift, mean, variance)
            return
        floats = self._floats(shift).values()
        means, variances = (backend.empty(plane.shape, floats.dtype) for _ in range(2))
        backend.window_stats(floats, self.window, 0, means, variances)
        mean[...] = backend.xp.where(self.unmasked, means, plane.values() + floats.dtype.type(shift))
        if variance is not None:
            variance[...] = backend.xp.where(self.unmasked, variances, 0)

    def filtered(self, kernel: Callable[[Plane], Array]) -> Plane:
        """Run any kernel that leaves NaN out, and has its constant border at 0. It returns new values for its planes.

        Where that is needed, those planes are a shifted copy in floats, with NaN for what does not count.
        """
        if self.unmasked is None and not self._shift:
            return self.plane.with_values(kernel(self.plane))
        return self._rounded(kernel(self._floats(self._shift)), self._shift)

    def ranked(self, kernel: Callable[[Plane, int], Array]) -> Plane:
        """Like `filtered`, for a kernel that is also told the value of its constant border: see `rank_fill`."""
        fill = rank_fill(self.plane.scale, self.window)
        if self.unmasked is None:
            return self.plane.with_values(kernel(self.plane, fill))
        return self._rounded(kernel(self._floats(-fill), 0), -fill)

    def ranked_codes(self, kernel: Callable[[Array, Array | None, int, Array], None]) -> Plane:
        """Run `kernel(codes, counted, fill, out)` on the levels. `counted` is None if every pixel counts."""
        plane, unmasked, valid = self.plane, self.unmasked, self.plane.valid()
        counted = valid if unmasked is None else unmasked if valid is None else unmasked & valid
        kernel(plane.codes(), counted, zero_level(plane.scale), out := plane.new_codes())
        return plane.with_codes(out)

    def _floats(self, shift: int) -> Plane:
        plane, scale, values = self.plane, self.plane.scale, self.plane.values()
        is_double = values.dtype == np.float64 or abs(shift) > _MOST_SINGLE_SHIFT or self.unmasked is None
        real = np.float64 if is_double else np.float32
        floats = values.astype(real) + real(shift)
        if self.unmasked is not None:
            floats = plane.backend.xp.where(self.unmasked, floats, real(np.nan))
        chunk = plane.chunk._replace(
            scale=Scale(np.dtype(real), scale.levels, float(scale.black + shift), float(scale.white + shift)),
            may_have_nan=plane.chunk.may_have_nan or self.unmasked is not None,
        )
        return Plane(chunk, floats)

    def _rounded(self, floats: Array, shift: int) -> Plane:
        return self.plane.with_rounded(floats - shift if shift else floats)


def on_windows(
    function: Callable[[Windows], Plane], window: Window, rgb: Callable[[Chunk, Array, Array], bool] | None = None
) -> OnPlanes:
    """A stage's `apply`. Masked pixels keep their values, whatever `function` makes of them."""

    def apply(plane: Plane) -> Plane:
        windows = Windows(plane, window)
        new = function(windows)
        if windows.unmasked is None:
            return new
        return plane.with_values(plane.backend.xp.where(windows.unmasked, new.values(), plane.values()))

    return OnPlanes(apply, rgb)


def window_stage(function: Callable[[Windows], Plane], window: Window, **declared: Any) -> Stage:
    return Stage(on_windows(function, window), window=window, **declared)
