"""What the stills of a sequence remember of those before them."""

import contextlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path

from ..io.stills import Page, Still, read_still
from ..pipeline import Chain
from .settings import STILLS_A_SECOND, Settings


class History:
    """A chain and a clock for each track: a channel, slice or band that is steadied against its own past alone."""

    def __init__(self, settings: Settings, files: Sequence[Path] = ()) -> None:
        """`files` are those of the sequence, if it has more than one."""
        self._settings, self._files = settings, files
        self._chains: dict[Hashable, Chain] = {}
        self._clocks: dict[Hashable, float] = {}

    def advance(self, page: Page, band: int) -> tuple[Chain, float]:
        """The chain for this band of the next page, and the time at which it shows."""
        track, settings = (page.track, band), self._settings
        if track not in self._chains:
            self._chains[track], self._clocks[track] = Chain(settings.steps, settings.smoothing or 0), 0.0
        time = self._clocks[track]
        self._clocks[track] += 1 / (settings.fps or STILLS_A_SECOND) if page.duration is None else page.duration / 1000
        return self._chains[track], time

    def join(self, still: Still) -> "History":
        """The history that a file goes on from. An animation or a stack is a sequence of its own."""
        if not self._files or len({page.track for page in still.pages}) < len(still.pages):
            return History(self._settings)
        if any(page.white is None for page in still.pages):
            still.finite_range = self._finite_range
        return self

    @cached_property
    def _finite_range(self) -> tuple[float, float]:
        """Floats declare no white. On a scale for each file, their flicker would be part of the scale."""
        ends: list[float] = []
        for path in self._files:
            with contextlib.suppress(OSError, ValueError):  # it fails again, and is reported, when its turn comes
                still = read_still(path, self._settings.max_pixels)
                ends += still.finite_range if any(page.white is None for page in still.pages) else []
        return min(ends), max(ends)
