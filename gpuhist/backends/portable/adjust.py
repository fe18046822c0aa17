"""Per-pixel formulas of the window's mean and variance. They compute in the float type of those two."""

from typing import NamedTuple

from ...base.arrays import Array
from ...base.per_frame import Each
from ..geometry import Window
from .base import Base


class Wallis(NamedTuple):
    """The settings of `local_normalize`, as working values. `least_std` caps the gain."""

    mean: Each
    std: Each
    least_std: Each
    brightness: Each
    black: float
    white: float


class Bounds(NamedTuple):
    """Factors that turn a frame's mean and variance, in levels, into working values. The mean counts from `black`."""

    dimmest: float
    brightest: float
    flattest: float
    busiest: float
    black: float


class Adjust(Base):
    def normalize(self, values: Array, mean: Array, variance: Array, wanted: Wallis, out: Array) -> None:
        xp, wanted = self.xp, Wallis(*(self.column(setting, mean.dtype) for setting in wanted))
        for slab in self.row_slabs(values):
            own, gain = mean[slab], wanted.std / xp.maximum(xp.sqrt(variance[slab]), wanted.least_std)
            moved = own + (wanted.mean - own) * wanted.brightness + gain * (values[slab].astype(own.dtype) - own)
            out[slab] = xp.clip(moved if out.dtype.kind == "f" else moved + 0.5, wanted.black, wanted.white)

    def sharpen(self, values: Array, mean: Array, amount: Each, ends: tuple[float, float], out: Array) -> None:
        amount = self.column(amount, mean.dtype)
        for slab in self.row_slabs(values):
            own = values[slab].astype(mean.dtype)
            moved = own + (own - mean[slab]) * amount
            out[slab] = self.xp.clip(moved if out.dtype.kind == "f" else moved + 0.5, *ends)

    def sharpen_at_once(
        self, values: Array, window: Window, amount: Each, ends: tuple[float, float], out: Array
    ) -> bool:
        """`sharpen` with no array of means, for planes or interleaved pixels. It returns False to decline."""
        return False

    def within(self, mean: Array, variance: Array, moments: Array, bounds: Bounds, out: Array) -> None:
        """Where both lie in their bounds, ends included. `moments` has each plane's mean and variance."""
        own, spread = moments[:, 0, None, None], moments[:, 1, None, None]
        dimmest, brightest = ((own * factor + bounds.black).astype(mean.dtype) for factor in bounds[:2])
        flattest, busiest = ((spread * factor).astype(mean.dtype) for factor in bounds[2:4])
        out[...] = (mean >= dimmest) & (mean <= brightest) & (variance >= flattest) & (variance <= busiest)

    def choose(self, flags: Array, chosen: Array, others: Array, out: Array) -> None:
        out[...] = self.xp.where(flags, chosen, others)
