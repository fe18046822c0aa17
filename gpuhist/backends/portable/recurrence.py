"""The one recurrence that all smoothing over time is made of."""

import numpy as np

from ...core.arrays import Array
from .base import Base


class Recurrence(Base):
    def moving_average(self, values: Array, keep: Array, take: Array, state: Array) -> Array:
        """float64 rows y[t] = keep[t] y[t-1] + take[t] values[t], where y[-1] is `state`.

        A closed form would round differently for each batch size, so this alone goes frame by frame.
        """
        rows = values * take[:, None].astype(np.float64)
        for frame in range(len(rows)):
            rows[frame] += keep[frame] * state
            state = rows[frame]
        return rows
