"""Per-pixel formulas of the window's mean and variance."""

from ...base.arrays import Array
from ...base.per_frame import Each
from ..portable.adjust import Bounds, Wallis
from .runtime.launcher import Launcher, blocks_for


class Adjust(Launcher):
    def normalize(self, values: Array, mean: Array, variance: Array, wanted: Wallis, out: Array) -> None:
        given = values, mean, variance, out.size, out.size // len(out), *self.each(*wanted)
        self.launch("adjust.normalize", values, blocks_for(out.size), *given, out)

    def sharpen(self, values: Array, mean: Array, amount: Each, ends: tuple[float, float], out: Array) -> None:
        given = values, mean, out.size, out.size // len(out), *self.each(amount), *ends
        self.launch("adjust.sharpen", values, blocks_for(out.size), *given, out)

    def within(self, mean: Array, variance: Array, moments: Array, bounds: Bounds, out: Array) -> None:
        size = mean.size // len(mean)
        self.launch("adjust.within", mean, blocks_for(out.size), mean, variance, moments, out.size, size, *bounds, out)

    def choose(self, flags: Array, chosen: Array, others: Array, out: Array) -> None:
        self.launch("adjust.choose", out, blocks_for(out.size, 4), flags, chosen, others, out.size, out)
