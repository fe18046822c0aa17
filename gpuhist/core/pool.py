"""Statistics that are summed over more than a chunk: all frames, a volume, or a frame that comes in pieces.

The stages run over all the frames once for each such sum, since a later sum may depend on the earlier ones. The results
of those passes are dropped. Then they run a last time, with every sum known.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

from ..base.arrays import Array, to_host

#: Host arrays, by the group of frames that each is summed over.
Sums: TypeAlias = dict[Hashable, Array]
#: The sums of one pass, by kind of frame. Only frames of one kind, such as one channel of a stack, share statistics.
Pass: TypeAlias = dict[Hashable, Sums]


def _add(sums: Sums, more: Iterable[tuple[Hashable, Array]]) -> None:
    for group, counts in more:
        sums[group] = sums[group] + counts if group in sums else counts


class Pool:
    def __init__(self, together: bool, passes: int = 1, known: Sequence[Pass] = ()) -> None:
        """With `together`, all frames of a kind are one group. A call that needs more `passes` raises that number."""
        self.together, self.passes, self.known = together, passes, tuple(known)
        #: The sums that this pass has taken so far.
        self.partial: Pass = {}

    @property
    def is_filling(self) -> bool:
        return len(self.known) < self.passes

    def filled(self, run: Callable[["Pool"], object]) -> "Pool":
        """Call `run`, which takes all frames through the stages, until every sum is known."""
        while self.is_filling:
            run(self)
            self.known, self.partial = (*self.known, self.partial), {}
        return self

    def add(self, counted: Pass) -> None:
        for kind, sums in counted.items():
            _add(self.partial.setdefault(kind, {}), sums.items())


class Share:
    """One chunk's use of a pool. Its counts are added only once the chunk has succeeded, as it may be tried again."""

    def __init__(self, pool: Pool, kind: Hashable) -> None:
        self.together, self._known, self._kind = pool.together, pool.known, kind
        self._asked = 0
        self.counted: Pass = {}

    def next_sums(self, count: Callable[[], Iterable[tuple[Hashable, Array]]]) -> Mapping[Hashable, Array] | None:
        """The next sums that the stages need, or None until they are known. `count` gives this chunk's part of them."""
        index = self._asked
        self._asked += 1
        if index < len(self._known):
            return self._known[index].get(self._kind)
        if index == len(self._known):
            _add(self.counted.setdefault(self._kind, {}), ((group, to_host(part).copy()) for group, part in count()))
        return None
