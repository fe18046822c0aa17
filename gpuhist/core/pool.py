"""Statistics that are summed over more than a chunk: all frames, a volume, or a frame that comes in pieces.

The stages run over all the frames once for each such sum, since a later sum may depend on the earlier ones. The results
of those passes are dropped. In the last pass every sum is known.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping

from ..base.arrays import Array, to_host

#: Arrays on the host, by the group of frames that each is summed over.
Sums = dict[Hashable, Array]


def _add(sums: Sums, more: Iterable[tuple[Hashable, Array]]) -> None:
    for group, counts in more:
        sums[group] = sums[group] + counts if group in sums else counts


class Pool:
    def __init__(self, together: bool, passes: int, known: tuple[Sums, ...] = ()) -> None:
        """With `together`, all frames are one group. `passes` is the most sums that the stages ask for."""
        self.together, self._passes, self._known = together, passes, known
        #: The sum that this pass is taking.
        self.partial: Sums = {}

    @property
    def passes_left(self) -> int:
        return self._passes - len(self._known)

    def add(self, sums: Sums) -> None:
        _add(self.partial, sums.items())

    def end_pass(self) -> None:
        self._known, self.partial = (*self._known, self.partial), {}

    def copy(self) -> "Pool":
        """With the same known sums, for a worker that takes a part of the next."""
        return Pool(self.together, self._passes, self._known)

    def filled(self, run: Callable[["Pool"], object]) -> "Pool":
        """Call `run`, which takes all frames through the stages, until every sum is known."""
        while self.passes_left:
            run(self)
            self.end_pass()
        return self

    def visit(self) -> "Visit":
        return Visit(self.together, self._known)


class Visit:
    """One chunk's use of a pool. Its counts are added only once it has succeeded, since a chunk may be tried again."""

    def __init__(self, together: bool, known: tuple[Sums, ...]) -> None:
        self.together, self._known, self._asked = together, known, 0
        self.counted: Sums = {}

    def sums(self, count: Callable[[], Iterable[tuple[Hashable, Array]]]) -> Mapping[Hashable, Array] | None:
        """The stages' next sum, or None if it is not known yet. `count` gives this chunk's part, with the groups."""
        index, self._asked = self._asked, self._asked + 1
        if index < len(self._known):
            return self._known[index]
        if index == len(self._known):
            _add(self.counted, ((group, to_host(counts).copy()) for group, counts in count()))
        return None
