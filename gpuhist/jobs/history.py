"""What the stills of a sequence remember of those before them."""

import contextlib
from collections.abc import Hashable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ..core.chain import Chain
from ..io.orientation import fit_mask
from ..io.settings import ReadOptions
from ..io.stills import Still, read_still
from ..temporal.look_ahead import Correction, Glimpse, correction_for, glimpse_of, reach_of
from ..temporal.timeline import Timeline, timeline_for
from .pages import frames_of
from .settings import STILLS_A_SECOND, Settings


class History:
    """A timeline and a clock for each track: a channel, slice or band that is steadied against its own past alone."""

    def __init__(self, settings: Settings, files: Sequence[Path] = ()) -> None:
        """`files` are those of the sequence, if it has more than one."""
        self._settings, self._files = settings, files
        self._timelines: dict[Hashable, Timeline | None] = {}
        self._clocks: dict[Hashable, float] = {}
        #: For the pages near the latest, by file and track or by index: a glimpse of each band.
        self._glimpses: dict[tuple[Any, Hashable], list[Glimpse]] = {}

    def advance(
        self, chain: Chain, track: Hashable, band: int, duration: float | None
    ) -> tuple[Timeline | None, float]:
        """The timeline for this band of a track's next page, and the time at which that shows."""
        options = self._settings.enhance
        key = (track, band) if options.needs_order else None
        if key not in self._timelines:
            self._timelines[key] = timeline_for(chain, options.smoothing or 0, fades=options.fades)
            self._clocks[key] = 0.0
        time = self._clocks[key]
        self._clocks[key] += 1 / (self._settings.read.fps or STILLS_A_SECOND) if duration is None else duration / 1000
        return self._timelines[key], time

    def correction(self, source: Path, still: Still, index: int, band: int) -> Correction:
        """For `deflicker`, from the pages of the same track before and after this one."""
        reach, track = reach_of(self._settings.enhance.chain), still.place(index).track
        if self._files:
            line: Sequence[Any] = self._files
        else:
            line = [each for each in range(len(still.pages)) if still.place(each).track == track]
        at = line.index(source if self._files else index)
        near = line[max(at - reach, 0) : at + reach + 1]
        for key in [key for key in self._glimpses if key[1] == track and key[0] not in near]:
            del self._glimpses[key]
        for each in near:
            if (each, track) not in self._glimpses:
                if self._files and each != source:
                    self._glimpses[each, track] = self._glimpses_in(each, track)
                else:
                    self._glimpses[each, track] = self._glimpses_of(still, index if self._files else each)
        found = {each: own[band] for each in near if band < len(own := self._glimpses[each, track])}
        return correction_for(list(found.values()), list(found).index(line[at]), reach)

    def _glimpses_in(self, path: Path, track: Hashable) -> list[Glimpse]:
        """None for a file that is no part of the sequence. One that cannot be read is reported when its turn comes."""
        read = self._settings.read
        with (
            contextlib.suppress(OSError, ValueError),
            contextlib.closing(read_still(path, read.max_pixels, read.nodata)) as still,
        ):
            if self.join(still) is self:
                for index in range(len(still.pages)):
                    if still.place(index).track == track:
                        return self._glimpses_of(still, index)
        return []

    def _glimpses_of(self, still: Still, index: int) -> list[Glimpse]:
        page, glimpses = still.pages[index], []
        mask = fit_mask(self._settings.enhance.mask, page.samples.shape, still.orientation)
        for frames in frames_of(still, page, self._settings.read.levels, apart=True):
            counted = None if frames.valid is None else frames.valid[0].all(axis=2)
            counted = mask if counted is None else counted if mask is None else counted & mask
            glimpses.append(glimpse_of(frames.pixels[0], frames.format.scale, counted))
        return glimpses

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
        # One that fails will fail again, and be reported, when its turn comes.
        with (
            contextlib.suppress(Exception),
            contextlib.closing(read_still(path, options.max_pixels, options.nodata)) as still,
        ):
            ends += still.finite_range if still.pages[0].white is None else []
    return (min(ends), max(ends)) if ends else None
