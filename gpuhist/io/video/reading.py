"""Opening any source of video as one stream of frames and packets."""

import itertools
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..formats import still_format
from ..places import PIPE, OpenFile, Place
from ..settings import ReadOptions
from . import y4m
from .recording import RecordingReader
from .shaping import Video, shaped
from .source import Decoded, Item, Reader, Request


class Stream:
    """An open video. It is read up to its first frame at once, so that `source` is complete, and never changes."""

    def __init__(
        self, places: Sequence[Place], options: ReadOptions, notes: list[str], request: Request | None = None
    ) -> None:
        """`places` are one video, or the stills of one. `notes` grows as the video is read."""
        request = request or Request()
        if options.counts_frames:
            request = replace(request, skip_to=None)
        self.reader, self._notes = reader_for(places, options, request, notes), notes
        try:
            items = itertools.takewhile(lambda _: not request.stop.is_set(), self.reader)
            self.source, self.first, self._items = shaped(Video.of(self.reader.source, items), options, notes)
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Item]:
        self.first = None  # a device has few surfaces to decode into
        for item in self._items:
            if isinstance(item, Decoded) and item.frame.interlaced_frame and self.source.field_order < 2:
                self._notes.append(
                    "the video turns interlaced after its start, but was treated as progressive throughout"
                )
            yield item

    def frames(self) -> Iterator[Decoded]:
        return (item for item in self if isinstance(item, Decoded))

    def close(self) -> None:
        self.reader.close()


def reader_for(places: Sequence[Place], options: ReadOptions, request: Request, notes: list[str]) -> Reader:
    place = places[0]
    if len(places) > 1 or still_format(place):
        from .sequence import StillsReader

        return StillsReader([each for each in places if isinstance(each, Path)], options, request, notes)
    if options.levels or options.fps:
        notes.append("--levels and --fps are for stills, so the video's own scale and timing were used")
    if options.nodata is not None:
        notes.append("--nodata is for stills, so all of the video's pixels count")
    if place == PIPE:  # a file of its own: a thread that is blocked on sys.stdin would stop Python from exiting
        place = OpenFile(os.fdopen(os.dup(sys.stdin.fileno()), "rb", 0), is_own=True)
    elif isinstance(place, Path) and place.is_fifo():
        place = OpenFile(place.open("rb", 0), is_own=True)
    if isinstance(place, OpenFile):
        place.stop = request.stop
        if place.first_bytes(len(y4m.MAGIC)) == y4m.MAGIC:
            return y4m.Y4mReader(place, options, request, notes)
    if isinstance(place, Path) and place.suffix.lower() == ".y4m":
        return y4m.Y4mReader(place.open("rb", 0), options, request, notes)
    return RecordingReader(place, options, request, notes)
