"""Numbered stills as a video's source, and as its sink."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from av import VideoFrame

from ..formats import numbered
from ..orientation import as_shown
from ..safe import check_free, publish
from ..settings import ReadOptions, WriteOptions
from ..stills import Page, Still, read_still, write_still
from ..stills.convert import at_depth, with_white
from . import pixels
from .sink import Sink
from .source import Item, Reader, Request, Source


def numbered_like(path: Path) -> list[Path]:
    """The numbered stills of this name that exist."""
    pattern = re.compile(rf"{re.escape(path.stem)}_\d{{6,}}{re.escape(path.suffix)}")
    return [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)] if path.parent.is_dir() else []


class StillsReader(Reader):
    """Every page of every file, upright. One animation with no `fps` keeps its own timing."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions, request: Request, notes: list[str]) -> None:
        super().__init__(options, request, notes)
        self._paths, self._levels = paths, options.levels
        first = self._read(paths[0])
        count = len(paths) * len(first.pages)
        self._durations: Iterable[int] = itertools.repeat(1)
        if options.fps is None and len(paths) == 1 and first.pages[0].duration is not None:
            self._durations = [round(page.duration or 100) for page in first.pages]
            rate, unit = Fraction(1000 * count, sum(self._durations)), Fraction(1, 1000)
        elif fps := options.fps or request.stills_a_second:
            rate = _exact_rate(fps)
            unit = 1 / rate
        else:
            raise ValueError("stills have no frame rate; pass --fps")
        source = Source(rate=rate, time_base=unit, count=count, is_stills=True)
        self.source = source.limited(options.start, options.duration)
        # One scale for all, or each frame's own range would make the video flicker.
        ranges = [self._read(path).finite_range for path in paths] if first.pages[0].white is None else [(0.0, 1.0)]
        self._range = min(low for low, _ in ranges), max(high for _, high in ranges)

    def _read(self, path: Path) -> Still:
        try:
            return read_still(path, self._options.max_pixels, self._options.nodata)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def _frames(self) -> Iterator[VideoFrame]:
        for path in self._paths:
            still = self._read(path)
            still.finite_range = self._range
            for page in still.pages:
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
                    self._notes.append(
                        f"values {scale.low:g}..{scale.high:g} were scaled to {8 * picture.itemsize} bits"
                    )
                yield pixels.frame_of(as_shown(picture, still.orientation))
            self._notes += still.notes

    def __iter__(self) -> Iterator[Item]:
        return self._timed(self._frames(), iter(self._durations))


def _exact_rate(fps: float) -> Fraction:
    """29.97 and its like stand for the rates of television."""
    television = Fraction(round(fps) * 1000, 1001)
    return (
        television if abs(television - fps) < 0.002 < abs(round(fps) - fps) else Fraction(fps).limit_denominator(1001)
    )


class StillsSink(Sink):
    """Frames collect in the hidden folder `scratch`, and are renamed at the end, with frame 1 last."""

    def __init__(self, scratch: Path, path: Path, source: Source, options: WriteOptions) -> None:
        super().__init__(source)
        self._earlier = numbered_like(path)
        for earlier in self._earlier:
            check_free(earlier, options.overwrite)
        scratch.mkdir()
        self._scratch, self._path, self._options = scratch, path, options
        self._convert, self._count, self._orientation = pixels.Converter(), 0, 1
        self._note_other_tracks("stills")

    def write(self, frame: VideoFrame) -> None:
        if not self._count:
            self._orientation = pixels.orientation(frame)
            self._note_lost_in_pictures(frame, "the stills")
        self._count += 1
        picture = as_shown(self._convert.shown(frame, self._source.geometry.crop), self._orientation)
        still, options = Still("", [Page(picture, (1 << 8 * picture.itemsize) - 1)]), self._options
        if options.depth:
            still.pages = [with_white(still, still.pages[0], None, (1 << options.depth) - 1)]
        self.notes += write_still(still, self._scratch / str(self._count), self._path.suffix, lossless=options.lossless)

    def finish(self) -> None:
        names = [numbered(self._path, number) for number in range(1, self._count + 1)]
        for number in range(self._count, 0, -1):
            publish(self._scratch / str(number), names[number - 1], self._options.overwrite)
        if stale := set(self._earlier) - set(names):
            self.notes.append(f"{len(stale)} stills with higher numbers are left from an earlier run")
