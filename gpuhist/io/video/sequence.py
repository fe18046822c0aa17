"""Numbered stills as a video's source, and as its sink."""

import itertools
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

from av import VideoFrame

from ..formats import numbered
from ..orientation import as_shown
from ..safe import check_free, publish
from ..stills import Page, Still, read_still, write_still
from ..stills.convert import at_depth, with_white
from . import pixels
from .declared import beyond
from .sinks import other_tracks
from .source import Item, Source


def numbered_like(path: Path) -> list[Path]:
    """The numbered stills of this name that exist."""
    pattern = re.compile(rf"{re.escape(path.stem)}_\d{{6,}}{re.escape(path.suffix)}")
    return [other for other in path.parent.iterdir() if pattern.fullmatch(other.name)] if path.parent.is_dir() else []


class StillsSource(Source):
    """Every page of every file, upright. One animation with no `fps` keeps its own timing."""

    def __init__(
        self, paths: Sequence[Path], fps: float | None, levels: int | None, max_pixels: int, nodata: float | None = None
    ) -> None:
        super().__init__()
        self._paths, self._levels, self._max_pixels, self._nodata = paths, levels, max_pixels, nodata
        first = self._read(paths[0])
        self.count = len(paths) * len(first.pages)
        self._durations = [round(page.duration or 100) for page in first.pages] if fps is None else None
        if fps is None and (len(paths) > 1 or first.pages[0].duration is None):
            raise ValueError("stills have no frame rate; pass --fps")
        if self._durations:
            self.rate, self.time_base = Fraction(1000 * self.count, sum(self._durations)), Fraction(1, 1000)
        elif fps:
            television = Fraction(round(fps) * 1000, 1001)
            self.rate = (
                television
                if abs(television - fps) < 0.002 < abs(round(fps) - fps)
                else Fraction(fps).limit_denominator(1001)
            )
            self.time_base = 1 / self.rate
        # One scale for all, or each frame's own range would make the video flicker.
        ranges = [self._read(path).finite_range for path in paths] if first.pages[0].white is None else [(0.0, 1.0)]
        self._range = min(low for low, _ in ranges), max(high for _, high in ranges)

    def _read(self, path: Path) -> Still:
        try:
            return read_still(path, self._max_pixels, self._nodata)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def _frames(self) -> Iterator[VideoFrame]:
        for path in self._paths:
            still = self._read(path)
            still.finite_range = self._range
            for page in still.pages:
                if page.starts_with_rgb:
                    page = page.as_rgba()
                    self.notes.append("the fourth band was taken as alpha")
                if page.nodata is not None:
                    self.notes.append("video has no no-data value, so those pixels were enhanced like the others")
                scale, picture = still.scale(page, self._levels), page.picture()
                if page.kind == "bands" or (self._levels and picture.max() > scale.high):
                    raise ValueError(f"{path} has channels that are no colours, or values above --levels")
                if not scale.full or scale.low:
                    picture = at_depth(still, page, self._levels, 255 if scale.levels <= 256 else 65535)
                    self.notes.append(
                        f"values {scale.low:g}..{scale.high:g} were scaled to {8 * picture.itemsize} bits"
                    )
                yield pixels.frame_of(as_shown(picture, still.orientation))
            self.notes += [note for note in dict.fromkeys(still.notes) if note not in self.notes]

    def __iter__(self) -> Iterator[Item]:
        if not self._durations:
            yield from self._counted(self._frames())
            return
        start, stop = self.span or (0, float("inf"))
        times = itertools.accumulate(self._durations, initial=0)
        for frame, time, duration in zip(self._frames(), times, self._durations, strict=False):
            if start <= time * self.time_base < stop:
                frame.pts, frame.duration, frame.time_base = (time - round(start * 1000), duration, self.time_base)
                yield frame


def lost_in_pictures(source: Source, frame: VideoFrame, where: str) -> list[str]:
    """Notes on what is lost when frames become upright RGB."""
    applied = ("alpha", "colour range", "colour matrix", "chroma siting", "rotation", "crop")
    return beyond(source, frame, applied, where)


class StillsSink:
    """Frames collect in the hidden folder `scratch`, and are renamed at the end, with frame 1 last."""

    def __init__(
        self, scratch: Path, path: Path, source: Source, overwrite: bool, lossless: bool, depth: int | None
    ) -> None:
        self._earlier = numbered_like(path)
        for earlier in self._earlier:
            check_free(earlier, overwrite)
        scratch.mkdir()
        self._scratch, self._path, self._overwrite, self._lossless = scratch, path, overwrite, lossless
        self._convert, self._count, self._orientation = pixels.Converter(), 0, 1
        self.notes = other_tracks(source, "stills")
        self._source, self._depth = source, depth

    def write(self, item: Item) -> None:
        if isinstance(item, VideoFrame):
            if not self._count:
                self._orientation = pixels.orientation(item)
                self.notes += lost_in_pictures(self._source, item, "the stills")
            self._count += 1
            picture = as_shown(self._convert.shown(item, self._source.geometry.crop), self._orientation)
            still = Still("", [Page(picture, (1 << 8 * picture.itemsize) - 1)])
            if self._depth:
                still.pages = [with_white(still, still.pages[0], None, (1 << self._depth) - 1)]
            self.notes += write_still(
                still, self._scratch / str(self._count), self._path.suffix, lossless=self._lossless
            )

    def finish(self) -> None:
        names = [numbered(self._path, number) for number in range(1, self._count + 1)]
        for number in range(self._count, 0, -1):
            publish(self._scratch / str(number), names[number - 1], self._overwrite)
        if stale := set(self._earlier) - set(names):
            self.notes.append(f"{len(stale)} stills with higher numbers are left from an earlier run")

    def close(self) -> None:
        pass
