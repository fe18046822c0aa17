"""Between floats and levels."""

from ...core.arrays import Array
from ...core.scale import Scale, code_type
from .runtime.launcher import Launcher, blocks_for

#: Pixels for each thread.
_EACH = 8


class Levels(Launcher):
    def quantize(self, values: Array, scale: Scale) -> Array:
        codes, top = self.xp.empty(values.shape, code_type(scale.levels)), scale.levels - 1
        self.launch(
            "levels.quantize",
            values,
            blocks_for(values.size, _EACH),
            values,
            values.size,
            float(scale.low),
            top / (scale.high - scale.low),
            top,
            codes,
        )
        return codes

    def dequantize(self, codes: Array, old_codes: Array, old_values: Array, scale: Scale, out: Array) -> None:
        self._to_floats((codes, None, 0, old_codes, old_values), scale, out)

    def lookup_floats(self, codes: Array, table: Array, values: Array, scale: Scale, out: Array) -> None:
        self._to_floats((None, table, codes.size // len(table), codes, values), scale, out)

    def _to_floats(self, given: tuple[Array, ...], scale: Scale, out: Array) -> None:
        ends = float(scale.low), float(scale.high), scale.levels - 1, 1 / (scale.levels - 1)
        self.launch("levels.dequantize", out, blocks_for(out.size, _EACH), *given, out.size, *ends, out)
