"""Opening any source of video as one stream of frames and packets."""

import itertools
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias

from av import VideoFrame

from ..formats import PIPE, still_format
from ..settings import ReadOptions
from . import fields, y4m
from .open_file import OpenFile
from .recording import RecordingReader
from .source import Decoded, Item, Reader, Request

#: One video, or the stills of one; or a binary file that is open.
Inputs: TypeAlias = Sequence[Path] | IO[bytes]


class Stream:
    """An open video. It is read up to its first frame at once, so that `source` is complete, and never changes."""

    def __init__(self, inputs: Inputs, options: ReadOptions, notes: list[str], request: Request | None = None) -> None:
        """`notes` grows as the video is read."""
        self._reader, self._notes = _reader_for(inputs, options, request or Request(), notes), notes
        self._rest, self._held = iter(self._reader), list[Item]()
        self.source = self._reader.source
        #: None if there is no frame at all.
        self.first: VideoFrame | None = None
        try:
            for item in self._rest:
                self._held.append(item)
                if isinstance(item, Decoded):
                    self.first = item.frame
                    self.source = replace(self.source, field_order=fields.order_of(item.frame, self.source.field_order))
                    break
        except BaseException:
            self.close()
            raise

    def __iter__(self) -> Iterator[Item]:
        self.first = None  # a device has few surfaces to decode into
        held = (self._held.pop(0) for _ in range(len(self._held)))
        for item in itertools.chain(held, self._rest):
            if isinstance(item, Decoded) and item.frame.interlaced_frame and self.source.field_order < 2:
                self._notes.append(
                    "the video turns interlaced after its start, but was treated as progressive throughout"
                )
            yield item

    def frames(self) -> Iterator[Decoded]:
        return (item for item in self if isinstance(item, Decoded))

    def close(self) -> None:
        self._reader.close()


def _reader_for(inputs: Inputs, options: ReadOptions, request: Request, notes: list[str]) -> Reader:
    reader: Reader
    if not isinstance(inputs, Sequence):
        file = OpenFile(inputs)
        if file.first_bytes(len(y4m.MAGIC)) == y4m.MAGIC:
            reader = y4m.Y4mReader(file, options, request, notes)
        else:
            reader = RecordingReader(file, options, request, notes)
    elif len(inputs) > 1 or still_format(inputs[0]):
        from .sequence import StillsReader

        return StillsReader(inputs, options, request, notes)
    elif inputs[0] == PIPE:
        # A file of its own: a thread that is blocked on sys.stdin would stop Python from exiting.
        reader = y4m.Y4mReader(os.fdopen(os.dup(sys.stdin.fileno()), "rb", 0), options, request, notes)
    elif inputs[0].suffix.lower() == ".y4m":
        reader = y4m.Y4mReader(inputs[0].open("rb", 0), options, request, notes)
    else:
        reader = RecordingReader(inputs[0], options, request, notes)
    if options.levels or options.fps:
        notes.append("--levels and --fps are for stills, so the video's own scale and timing were used")
    if options.nodata is not None:
        notes.append("--nodata is for stills, so all of the video's pixels count")
    return reader
