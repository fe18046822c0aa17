"""Local mean and variance."""

from ....core.arrays import Array
from ...geometry import Window
from ...portable import Backend
from .floats import float_stats
from .integers import integer_stats


class Box(Backend):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        if offset and window.border == "constant":
            super().window_stats(values, window, offset, mean, variance)
        elif values.dtype.kind == "f":
            float_stats(values, window, mean, variance)
        else:
            integer_stats(values, window, offset, mean, variance)

    def rgb_stats(self, pixels: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> bool:
        if fits := pixels.dtype.kind != "f" and not (offset and window.border == "constant"):
            integer_stats(pixels, window, offset, mean, variance)
        return fits
