"""Between floats and levels."""

from typing import Any

import numpy as np

from ...base.arrays import Array, in_memory_order, on_device
from ...base.scale import Scale, code_type, quantizer_of
from .histogram import MOST_SHARED_LEVELS, PIECE
from .runtime.launcher import THREADS, Launcher, blocks_for

#: Pixels for each thread.
_EACH = 8
#: Enough to fill a large device. The host gets a row of extremes from each of their warps.
_MOST_BLOCKS = 512


class Levels(Launcher):
    def extremes(self, values: Array) -> tuple[Any, Any, bool]:
        if not on_device(values) or values.dtype.char not in "fd" or (flat := in_memory_order(values)) is None:
            return super().extremes(values)
        blocks = min(blocks_for(flat.size, _EACH), _MOST_BLOCKS)
        found = self.xp.empty((blocks * THREADS // 32, 3), flat.dtype)
        self.launch("levels.extremes", flat, blocks, flat, flat.size, np.inf, found)
        least, most, is_nan = found.get().T
        return least.min(), most.max(), bool(is_nan.any())

    def quantize(self, values: Array, scale: Scale) -> Array:
        codes, (low, _, step, top) = self.xp.empty(values.shape, code_type(scale.levels)), quantizer_of(scale)
        self.launch(
            "levels.quantize", values, blocks_for(values.size, _EACH), values, values.size, low, step, top, codes
        )
        return codes

    def count_floats(self, values: Array, scale: Scale, mask: Array | None, strict: bool) -> tuple[Array, Array] | None:
        if mask is not None or strict or scale.levels <= MOST_SHARED_LEVELS:
            return super().count_floats(values, scale, mask, strict)
        planes, size, (low, _, step, top) = len(values), values.size // len(values), quantizer_of(scale)
        codes, counts = self.xp.empty(values.shape, np.uint16), self.xp.zeros((planes, scale.levels), np.int64)
        given = values, planes, size, PIECE, low, step, top, codes, counts
        self.launch("levels.count_floats", values, planes * -(-size // PIECE), *given)
        return codes, counts

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        self._to_floats((codes, None, 0, old_codes, old_values), scale, out)

    def lookup_floats(self, codes: Array, table: Array, values: Array, scale: Scale, out: Array) -> None:
        self._to_floats((None, table, codes.size // len(table), codes, values), scale, out)

    def _to_floats(self, given: tuple[Array, ...], scale: Scale, out: Array) -> None:
        ends = float(scale.low), float(scale.high), scale.levels - 1, 1 / (scale.levels - 1)
        self.launch("levels.dequantize", out, blocks_for(out.size, _EACH), *given, out.size, *ends, out)
