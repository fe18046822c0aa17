"""What the stills of a sequence remember of those before them."""

import contextlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path

from ..io.settings import ReadOptions
from ..io.stills import Still, read_still
from ..temporal.timeline import Timeline, timeline_for
from .settings import STILLS_A_SECOND, Settings


class History:
    """A timeline and a clock for each track: a channel, slice or band that is steadied against its own past alone."""

    def __init__(self, settings: Settings, files: Sequence[Path] = ()) -> None:
        """`files` are those of the sequence, if it has more than one."""
        self._settings, self._files = settings, files
        self._timelines: dict[Hashable, Timeline | None] = {}
        self._clocks: dict[Hashable, float] = {}

    def advance(self, track: Hashable, band: int, duration: float | None) -> tuple[Timeline | None, float]:
        """The timeline for this band of a track's next page, and the time at which that shows."""
        options = self._settings.enhance
        key = (track, band) if options.needs_order else None
        if key not in self._timelines:
            self._timelines[key] = timeline_for(options.chain, options.smoothing or 0, fades=options.fades)
            self._clocks[key] = 0.0
        time = self._clocks[key]
        self._clocks[key] += 1 / (self._settings.read.fps or STILLS_A_SECOND) if duration is None else duration / 1000
        return self._timelines[key], time

    def join(self, still: Still) -> "History":
        """The history that applies to a file: this one, or a new one for an animation or a stack, which is a sequence
        of its own.
        """
        count = len(still.pages)
        if not self._files or len({still.place(index).track for index in range(count)}) < count:
            return History(self._settings)
        if still.pages[0].white is None and self._finite_range:
            still.finite_range = self._finite_range
        return self

    @cached_property
    def _finite_range(self) -> tuple[float, float] | None:
        """One range for all the files of floats. With a scale for each file, the scale itself would flicker."""
        return common_range(self._files, self._settings.read)


def common_range(files: Sequence[Path], options: ReadOptions) -> tuple[float, float] | None:
    """The range of values over all the files that declare no white."""
    ends: list[float] = []
    for path in files:
        with contextlib.suppress(Exception):  # it fails again, and is reported, when its turn comes
            still = read_still(path, options.max_pixels, options.nodata)
            ends += still.finite_range if still.pages[0].white is None else []
    return (min(ends), max(ends)) if ends else None
