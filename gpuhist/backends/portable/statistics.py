"""Numbers that are taken from a plane's pixels, and not from its histogram. NaN never counts."""

import numpy as np

from ...base.arrays import Array, module_of
from .color import Color
from .histogram import Histogram


def moment_of(values: Array, weights: Array, order: int) -> Array:
    """The mean along the last axis, or a central moment."""
    total = weights.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        mean = (values * weights).sum(axis=-1) / total
        return mean if order == 1 else ((values - mean[..., None]) ** order * weights).sum(axis=-1) / total


def moment_of_sums(count: Array, sums: Array, squares: Array, order: int) -> Array:
    """The mean or variance of integers. Centred on the mean's integer part, every term is exact."""
    if order == 1:
        return sums / count
    centre = sums // (count + (count == 0))
    rest = sums - centre * count
    return (squares - centre * (sums + rest)) / count - (rest / count) ** 2


def moment_of_counts(counts: Array, order: int) -> Array:
    """The mean or a central moment of the levels, from histograms on the last axis."""
    levels = module_of(counts).arange(counts.shape[-1])
    if order > 2:
        return moment_of(levels.astype(np.float64), counts, order)
    with np.errstate(invalid="ignore"):
        count, sums, squares = ((counts * levels**power).sum(axis=-1) for power in range(3))
        return moment_of_sums(count, sums, squares, order)


def neighbor_steps(neighbors: int) -> list[tuple[int, int]]:
    """The rows down and columns across to each neighbour that comes later."""
    return [(0, 1), (1, 0), (1, 1), (1, -1)][: neighbors // 2]


class Statistics(Color, Histogram):
    """Each primitive takes planes or interleaved pixels, and gives a number for each plane or channel."""

    def moment(self, values: Array, levels: int, mask: Array | None, order: int) -> Array:
        values = self._planes(values)
        if values.dtype.kind != "f":
            return moment_of_counts(self.histogram(values, levels, mask), order)
        values, counted = self._counted_values(values, mask)
        return moment_of(values.reshape(len(values), -1), counted.reshape(len(values), -1), order)

    def contrast(self, values: Array, mask: Array | None, neighbors: int) -> Array:
        """The mean squared difference of neighbours that both count."""
        values, counted = self._counted_values(self._planes(values), mask)
        _, height, width = values.shape
        squares = pairs = 0
        for down, across in neighbor_steps(neighbors):
            first = np.s_[:, : height - down, max(-across, 0) : width - max(across, 0)]
            second = np.s_[:, down:, max(across, 0) : width - max(-across, 0)]
            both = counted[first] & counted[second]
            with np.errstate(invalid="ignore"):
                steps = (values[first] - values[second]) * both
            squares, pairs = squares + (steps * steps).sum(axis=(1, 2)), pairs + both.sum(axis=(1, 2))
        return squares / self.xp.maximum(pairs, 1)

    def _planes(self, values: Array) -> Array:
        return values if values.ndim == 3 else self.split_channels(values, values.shape[3])

    def _counted_values(self, values: Array, mask: Array | None) -> tuple[Array, Array]:
        """The values as 64-bit numbers, with 0 for pixels that do not count; and which pixels count."""
        xp, floating = self.xp, values.dtype.kind == "f"
        counted = ~xp.isnan(values) if floating else xp.ones(values.shape, bool)
        if mask is not None:
            counted &= self.repeat_shared(mask, len(values))
        return xp.where(counted, values.astype(np.float64 if floating else np.int64), 0), counted
