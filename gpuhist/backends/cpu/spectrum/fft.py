"""The homomorphic filter by a full transform, for settings that change too many frequencies for `low_frequencies`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import varies
from ...portable import Backend
from ...portable.spectrum import Filter


def _radius(spec: Filter, shorter: int) -> float:
    """The distance in pixels past which the filter's response is below float32 precision, if there is one."""
    # With a fractional order, or a gain that still changes at the highest frequency, it falls off only as a power.
    if varies(*spec) or spec.order % 1 or (2 * spec.cutoff / shorter) > 1e-3 ** (1 / (2 * (spec.order or 2))):
        return math.inf
    return shorter / spec.cutoff * (2.2 / math.sin(math.pi / 2 / spec.order) if spec.order else 1.3)


@lru_cache(maxsize=2)
def _gains(backend: Backend, *key: Any) -> Array:
    return Backend.gains(backend, *key)


class Transforms(Backend):
    def gains(self, spec: Filter, height: int, width: int, real: Any) -> Array:
        return (Backend.gains if varies(*spec) or height * width > 1 << 24 else _gains)(self, spec, height, width, real)

    def filter_logs(self, logs: Array, spec: Filter) -> Array:
        """An FFT is slow on a side with a large prime factor. Pad such a side by more than the filter's radius."""
        next_fast_len = self.transforms(logs.size)[0].next_fast_len
        _, height, width = logs.shape
        radius, margins = _radius(spec, min(height, width)), [(0, 0)]
        for length in (height, width):
            before = math.ceil(radius) if spec.wrap and radius < length else 0
            worth = logs.dtype == np.float32 and radius < length / 4 and _largest_factor(length) > 100
            margins.append(
                (before, next_fast_len(length + before + math.ceil(radius), True) - length - before)
                if worth
                else (0, 0)
            )
        if not any(map(any, margins)):
            return super().filter_logs(logs, spec)
        padded = np.pad(logs, margins, "wrap" if spec.wrap else "symmetric")
        same = spec._replace(cutoff=spec.cutoff * min(padded.shape[1:]) / min(height, width), keep_brightness=False)
        filtered = super().filter_logs(padded, same)[:, margins[1][0] :, margins[2][0] :][:, :height, :width]
        lift = (
            (1 - spec.low)
            * spec.keep_brightness
            * logs.mean(axis=2, keepdims=True).mean(axis=1, keepdims=True, dtype=np.float64)
        )
        return np.add(filtered, lift.astype(np.float32), out=logs)


def _largest_factor(length: int) -> int:
    factor = 2
    while factor * factor <= length:
        length, factor = (length, factor + 1) if length % factor else (length // factor, factor)
    return length
