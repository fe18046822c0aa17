"""The guided filter of He, Sun and Tang."""

import numpy as np

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import Window
from .box import Box
from .tables import ROUND_UP


class Guided(Box):
    def guided_filter(
        self,
        values: Array,
        guide: Array | None,
        window: Window,
        eps: Each,
        ends: tuple[float, float],
        has_nan: bool,
        out: Array,
    ) -> None:
        """`eps` is in the guide's units. Neighbouring planes may share a guide. The result is clipped to `ends`.

        A pixel that is NaN in either array stays out of every window, and keeps its value.
        """
        xp, image = self.xp, values.astype(np.float64)
        lead = image if guide is None else self.repeat_shared(guide, len(values)).astype(np.float64)
        if has_nan:
            is_nan = xp.isnan(image + lead)
            image, lead = xp.where(is_nan, np.nan, image), xp.where(is_nan, np.nan, lead)
        variance = xp.empty_like(lead)
        lead_mean = self._mean(lead, window, variance)
        mean, covariance = lead_mean, variance
        if guide is not None:
            mean = self._mean(image, window)
            covariance = self._mean(image * lead, window) - mean * lead_mean
        slope = covariance / (variance + self.column(eps))
        result = self._mean(slope, window) * lead + self._mean(mean - slope * lead_mean, window)
        result = xp.clip(result, *ends) + (0 if out.dtype.kind == "f" else ROUND_UP)
        out[...] = xp.where(is_nan, values, result) if has_nan else result

    def _mean(self, planes: Array, window: Window, variance: Array | None = None) -> Array:
        mean = self.xp.empty_like(planes)
        self.window_stats(planes, window, 0, mean, variance)
        return mean
