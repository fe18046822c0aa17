"""Stills as a video's source."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from av import VideoFrame

from ..orientation import as_shown
from ..settings import ReadOptions
from ..stills import Page, Still, read_still
from ..stills.convert import at_depth
from . import pixels
from .source import Item, Reader, Request, Source, exact_rate


class StillsReader(Reader):
    """Every page of every file, upright. One animation with no `fps` keeps its own timing."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions, request: Request, notes: list[str]) -> None:
        super().__init__(options, request, notes)
        self._paths, self._levels = paths, options.levels
        first = next(filter(None, map(self._read, paths)), None)
        if first is None:
            raise ValueError("none of the stills can be read")
        count = len(paths) * len(first.pages)
        self._durations: Iterable[int] = itertools.repeat(1)
        if options.fps is None and len(paths) == 1 and first.pages[0].duration is not None:
            self._durations = [round(page.duration or 100) for page in first.pages]
            rate, unit = Fraction(1000 * count, sum(self._durations)), Fraction(1, 1000)
        elif fps := options.fps or request.stills_a_second:
            rate = fps if isinstance(fps, Fraction) else exact_rate(fps)
            unit = 1 / rate
        else:
            raise ValueError("stills have no frame rate; pass --fps")
        source = Source(rate=rate, time_base=unit, count=count, is_stills=True)
        self.source = source.limited(options.start, options.duration)
        # One scale for all, or each frame's own range would make the video flicker.
        stills = filter(None, map(self._read, paths))
        ranges = [still.finite_range for still in stills] if first.pages[0].white is None else [(0.0, 1.0)]
        self._range = min(low for low, _ in ranges), max(high for _, high in ranges)

    def _read(self, path: Path) -> Still | None:
        """None for a bad file that is passed over."""
        try:
            still = read_still(path, self._options.max_pixels, self._options.nodata)
            if self._options.salvage:
                _ = still.pages[0]  # some formats decode only now
            return still
        except (ValueError, OSError) as error:
            self._pass_over(path, error)
            return None

    def _pass_over(self, path: Path, error: Exception) -> None:
        if self._options.salvage:
            self._notes.append(f"{path} was passed over: {error}")
        elif isinstance(error, OSError):
            raise error
        else:
            raise ValueError(f"{path}: {error}{'; --salvage passes over it' * (len(self._paths) > 1)}") from error

    def _frames(self) -> Iterator[VideoFrame | None]:
        for path in self._paths:
            if (still := self._read(path)) is None:
                yield None
                continue
            still.finite_range = self._range
            for index in range(len(still.pages)):
                try:
                    page = still.pages[index]
                except ValueError as error:
                    self._pass_over(path, error)
                    yield None
                else:
                    yield self._frame_of(path, still, page)
            self._notes += still.notes

    def _frame_of(self, path: Path, still: Still, page: Page) -> VideoFrame:
        if page.starts_with_rgb:
            page = page.as_rgba()
            self._notes.append("the fourth band was taken as alpha")
        if page.nodata is not None:
            self._notes.append("video has no no-data value, so those pixels were enhanced like the others")
        scale, picture = still.scale(page, self._levels), page.picture()
        if page.kind == "bands" or (self._levels and picture.max() > scale.high):
            raise ValueError(f"{path} has channels that are no colours, or values above --levels")
        if not scale.full or scale.low:
            picture = at_depth(still, page, self._levels, 255 if scale.levels <= 256 else 65535)
            self._notes.append(f"values {scale.low:g}..{scale.high:g} were scaled to {8 * picture.itemsize} bits")
        return pixels.frame_of(as_shown(picture, still.orientation))

    def __iter__(self) -> Iterator[Item]:
        return self._timed(self._frames(), iter(self._durations))
