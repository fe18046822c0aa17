"""Tables of levels: building them from histograms, and applying them."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale, code_type
from .base import Base

Method: TypeAlias = Literal["textbook", "keep_black", "opencv", "pillow"]
Rule: TypeAlias = Literal["single", "group"]
METHODS: tuple[Method, ...] = get_args(Method)
RULES: tuple[Rule, ...] = get_args(Rule)
#: Shares closer than this are a tie. It covers the rounding of weights such as 0.15 + 0.2.
TIE = 2.0**-48
#: Added before rounding down. The 1e-9 makes an exact half round up even where float arithmetic gave slightly less.
ROUND_UP = 0.5 + 1e-9


def stretched(xp: Any, values: Array, low: Array, high: Array, dark: float, bright: float) -> Array:
    """`low`..`high` mapped linearly to `dark`..`bright`, and clipped. Where `low` is `high`, the values as they are."""
    mapped = (xp.minimum(xp.maximum(values, low), high) - low) * (bright - dark) / (high - low + (high <= low))
    return xp.where(xp.asarray(high > low), mapped + dark, values)


class Tables(Base):
    def lookup(self, codes: Array, table: Array, out: Array) -> None:
        """`table[codes]`, with one row for all planes or one each. `out` may be `codes`."""
        starts = self.xp.arange(len(table))[:, None, None] * table.shape[1]
        for slab in self.row_slabs(codes):
            out[slab] = self.xp.take(table, starts + codes[slab])

    def compose(self, first: Array, second: Array) -> Array:
        """The one table that does both in turn."""
        xp = self.xp
        shape = (max(len(first), len(second)), 1, first.shape[1])
        both = xp.empty(shape, second.dtype)
        self.lookup(xp.ascontiguousarray(xp.broadcast_to(first[:, None], shape)), second, both)
        return both.reshape(shape[0], -1)

    def equalization_table(self, counts: Array, method: str) -> Array:
        """Equalizing tables for int64 counts. With fewer than two levels in use, the identity."""
        xp, levels = self.xp, counts.shape[1]
        running = xp.cumsum(counts, axis=1)
        total = running[:, -1:]
        lowest = xp.where(running > 0, running, total).min(axis=1, keepdims=True)
        if method == "opencv":
            step = np.float32(levels - 1) / xp.maximum(total - lowest, 1).astype(np.float32)
            table = xp.rint(xp.maximum(running - lowest, 0).astype(np.float32) * step)
        elif method == "pillow":
            step = xp.where(running < total, running, 0).max(axis=1, keepdims=True) // (levels - 1)
            table = xp.minimum((running - counts + step // 2) // xp.maximum(step, 1), levels - 1)
            table = xp.where(step > 0, table, xp.arange(levels))
        else:
            # Exact for fewer than 2^36 pixels; beyond that it rounds, where int64 would overflow.
            table = xp.floor(running.astype(np.float64) * (levels - 1) / xp.maximum(total, 1) + 0.5)
        if method == "keep_black":
            table[:, 0] = 0
        return xp.where(lowest == total, xp.arange(levels), table).astype(code_type(levels))

    def stretch_table(self, ends: Array, scale: Scale, dark: float, bright: float) -> Array:
        """Tables that take the two levels in each row of `ends` to `dark` and `bright`, which are in the image's units.

        Where the two levels meet, the identity.
        """
        xp, low, high = self.xp, ends[:, :1] + scale.low, ends[:, 1:] + scale.low
        values = xp.arange(scale.levels, dtype=np.float64)[None] + scale.low
        table = stretched(xp, values, low, high, dark, bright) - scale.low
        return xp.clip(xp.floor(table + ROUND_UP), 0, scale.white).astype(scale.work)

    def shares(self, counts: Array) -> Array:
        """Cumulative shares of int64 counts. Each row ends at exactly 1, or is all 0."""
        running = self.xp.cumsum(counts, axis=1)
        return running.astype(np.float64) / self.xp.maximum(running[:, -1:], 1)

    def quantiles(self, counts: Array, count: int) -> tuple[Array, Array]:
        """The `shares`, and so many evenly spaced quantiles. Level k is taken to fill k to k + 1."""
        xp, after = self.xp, self.shares(counts)
        wanted = (xp.arange(count)[None] + 0.5) / count
        level = self.search(after, wanted)
        low, high = (xp.take_along_axis(shares, level, axis=1) for shares in (self._shares_before(after), after))
        return after, level + (wanted - low) / xp.maximum(high - low, 1e-30) * (high > low)

    def quantile_table(self, shares: Array, quantiles: Array, goals: Array, most_gain: float) -> Array:
        """Tables that move each quantile to its goal, but by no more than a factor of `most_gain`."""
        xp, levels, count = self.xp, shares.shape[1], quantiles.shape[1]
        shift = xp.minimum(xp.maximum(goals, quantiles / most_gain), quantiles * most_gain) - quantiles
        place = xp.clip((self._shares_before(shares) + shares) * (count / 2) - 0.5, 0, count - 1)
        index = xp.minimum(place.astype(np.int64), count - 2)
        first, second = (xp.take_along_axis(shift, index + step, axis=1) for step in (0, 1))
        table = xp.floor(xp.arange(levels) + first + (place - index) * (second - first) + 0.5)
        return xp.clip(table, 0, levels - 1).astype(code_type(levels))

    def _shares_before(self, shares: Array) -> Array:
        return self.xp.concatenate([self.xp.zeros((len(shares), 1)), shares[:, :-1]], axis=1)

    def specification_table(self, counts: Array, target: Array, rule: str) -> Array:
        """Tables that take counts toward the cumulative shares `target`, which has one row or one each."""
        xp, levels = self.xp, counts.shape[1]
        source = self.shares(counts)
        target = xp.broadcast_to(target, source.shape)
        least = np.finfo(np.float64).tiny  # makes a search skip leading levels that have no weight
        if rule == "single":
            upper = self.search(target, xp.maximum(source, least))
            above = xp.take_along_axis(target, upper, axis=1)
            below = xp.where(upper > 0, xp.take_along_axis(target, xp.maximum(upper - 1, 0), axis=1), 0)
            nearer_below = (below > 0) & (source - below <= above - source + TIE)
            table = xp.where(nearer_below, self.search(target, below), upper)
        else:
            # Level k goes to the first l whose t(l) is past the middle of the step that c takes next.
            before = xp.concatenate([xp.zeros((len(source), 1)), source[:, :-1]], axis=1)
            after = xp.take_along_axis(source, self.search(source, before * (1 + 2.0**-52) + least), axis=1)
            middle = xp.minimum((before + after + TIE) / 2, 1)
            middle[:, 0] = least
            table = self.search(target, middle)
        empty = (source[:, -1:] == 0) | (target[:, -1:] == 0)
        return xp.where(empty, xp.arange(levels), table).astype(code_type(levels))
