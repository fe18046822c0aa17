"""What is made of a pixel, given the mean and variance of its window."""

import numpy as np

from ...core.arrays import Array
from ..portable import Backend
from ..portable.adjust import Wallis
from ..threads import parts_for, run_parts
from .runtime.jit import kernel, read_only, thread_range
from .simd.basic import cast, load_some, maximum, minimum, root, store_some

_LANES = 16


@kernel
def normalize(
    part: int, parts: int, values: Array, mean: Array, variance: Array, wanted: Wallis, half: float, out: Array
) -> None:
    for run in thread_range(part, parts, (out.size + _LANES - 1) // _LANES):
        index = run * _LANES
        left = out.size - index
        own, value = load_some(mean, index, _LANES, left), cast(load_some(values, index, _LANES, left), mean)
        gain = wanted.std / maximum(wanted.least_std, root(load_some(variance, index, _LANES, left)))
        moved = own + (wanted.mean - own) * wanted.brightness + gain * (value - own) + half
        store_some(out, index, cast(minimum(wanted.white, maximum(wanted.black, moved)), out), left)


class Adjust(Backend):
    def normalize(self, values: Array, mean: Array, variance: Array, wanted: Wallis, out: Array) -> None:
        half = 0.5 * (not np.issubdtype(out.dtype, np.floating))
        run_parts(normalize, parts_for(2 * out.size), read_only(values), mean, variance, wanted, half, out)
