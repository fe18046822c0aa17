"""Local statistics."""

from ...core.arrays import Array
from ..geometry import BORDERS, Window
from .runtime.launcher import SCAN, THREADS, Launcher, blocks_for


class Box(Launcher):
    def window_stats(self, values: Array, window: Window, offset: int, mean: Array, variance: Array | None) -> None:
        (planes, height, width), (tall, wide), border = values.shape, window[:2], BORDERS.index(window.border)
        if offset and window.border == "constant":
            super().window_stats(values, window, offset, mean, variance)
        elif values.dtype.kind == "f":
            columns, scratch = (self.xp.empty((values.size, 3)) for _ in range(2))
            self.launch(
                "box_float.down_columns",
                values,
                blocks_for(planes * -(-height // tall) * width),
                values,
                *values.shape,
                tall,
                border,
                columns,
            )
            given = values, columns, planes * height, width, tall, wide, border, scratch, mean, variance
            self.launch("box_float.along_rows", values, blocks_for(planes * height * -(-width // wide)), *given)
        else:
            high = max(16, tall // 2)  # a task first sums a window's rows, so it should not be much shorter than that
            tasks, shared = planes * -(-height // high) * blocks_for(width), SCAN + 32 * (THREADS + wide)
            self.launch(
                "box.window_stats",
                values,
                tasks,
                values,
                *values.shape,
                tall,
                wide,
                border,
                offset,
                high,
                mean,
                variance,
                shared=shared,
            )
