"""The statistics that the pages or frames of files share."""

from collections.abc import Callable, Hashable

from ..core.frames import Frames
from ..core.pool import Pool
from ..pipeline import Chain


class Pools:
    """A pool for each group, such as a channel. Pictures on other scales or with other channels cannot share one."""

    def __init__(self, together: bool) -> None:
        """Without `together`, only steps that work on volumes use them."""
        self._together = together
        self._pools: dict[tuple[Hashable, Hashable], Pool | None] = {}
        #: For files that declare no white: the range of them all.
        self.finite_range: tuple[float, float] | None = None

    def pool(self, chain: Chain, group: Hashable, frames: Frames) -> Pool | None:
        scale = frames.scale
        key = group, (scale.levels, scale.low, scale.high, frames.colors)
        if key not in self._pools:
            self._pools[key] = chain.new_pool(scale, self._together)
        return self._pools[key]

    def filled(self, run: Callable[["Pools"], object]) -> "Pools":
        """Call `run`, which takes all the pictures through the steps, until every sum is known."""
        while True:
            run(self)
            unfinished = [pool for pool in self._pools.values() if pool and pool.passes_left]
            for pool in unfinished:
                pool.end_pass()
            if not any(pool.passes_left for pool in unfinished):
                return self

    def notes(self) -> list[str]:
        mixed = self._together and len({kind for _, kind in self._pools}) > len({group for group, _ in self._pools})
        return ["the pooled pictures differ in depth or channels, so each kind got its own curve"] * mixed
