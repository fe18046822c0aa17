"""Y4M: a line of text, then raw frames. FFmpeg's reader mistakes a truncated frame for the end, so we read it."""

import contextlib
import io
import itertools
import math
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from av import VideoFrame
from av.video.reformatter import ColorRange

from ..formats import check_size
from ..places import PIPE
from ..settings import ReadOptions
from . import pixels
from .declared import beyond
from .display import Geometry
from .sink import Sink
from .source import Item, Reader, Request, Source
from .truncation import TruncatedError

#: FFmpeg's field orders.
_FIELDS = {"p": 1, "t": 2, "b": 3}
#: Where 4:2:0 chroma lies, by FFmpeg's name and by Y4M's.
_SITINGS = {"left": "mpeg2", "center": "jpeg", "topleft": "paldv"}
#: What a header can declare, by the names of `declared.py`.
_HELD = ("alpha", "colour range", "chroma siting", "pixel aspect ratio", "scan")
MAGIC = b"YUV4MPEG2"
_FRAME = b"FRAME\n"
_CUT_SHORT = "it is truncated in the middle of a frame"


def _ratio(text: str) -> Fraction | None:
    above, below = map(int, text.split(":"))
    if not (0 <= above < 2**31 and 0 <= below < 2**31):  # FFmpeg's ratios have 32 bits
        raise ValueError
    return Fraction(above, below) if above and below else None


class Y4mReader(Reader):
    def __init__(self, file: io.RawIOBase, options: ReadOptions, request: Request, notes: list[str]) -> None:
        """The file is closed with the reader."""
        super().__init__(options, request, notes)
        self._file = io.BufferedReader(file)
        try:
            source = self._read_header()
            check_size(self._width, self._height, options.max_pixels)
            self._measure()
            self.source = replace(source, count=self._count).limited(options.start, options.duration)
        except BaseException:
            self.close()
            raise

    def _read_header(self) -> Source:
        magic, *words = self._file.readline(1024).decode("latin-1").split() or [""]
        fields = {word[0]: word[1:] for word in words}
        color = re.fullmatch(r"(4[124][0124]|mono)(jpeg|mpeg2|paldv|alpha)?p?(9|1[0246])?", fields.get("C", "420jpeg"))
        try:
            if magic != MAGIC.decode() or not color:
                raise ValueError
            self._width, self._height = int(fields["W"]), int(fields["H"])
            rate, aspect = _ratio(fields.get("F", "0:0")) or Fraction(25), _ratio(fields.get("A", "0:0"))
            if min(self._width, self._height) < 1:
                raise ValueError
        except (KeyError, ValueError):
            raise ValueError("it is not Y4M, or its header is damaged") from None
        self._format = pixels.planar_name(color[1].replace("mono", "gray"), int(color[3] or 8), color[2] == "alpha")
        self._range = (
            ColorRange.JPEG if "XCOLORRANGE=FULL" in words else ColorRange.MPEG if "XCOLORRANGE=LIMITED" in words else 0
        )
        siting = next((siting for siting, word in _SITINGS.items() if word == color[2]), None)
        order = _FIELDS.get(fields.get("I", ""), 0)
        geometry, is_live = Geometry(siting), not self._file.seekable()
        return Source(
            rate=rate, time_base=1 / rate, aspect=aspect, field_order=order, geometry=geometry, is_live=is_live
        )

    def _measure(self) -> None:
        """Count the frames, and find a truncation, before any is read. That works if frames have no parameters."""
        self._count: int | None = None
        self._is_cut_short = False
        if self._file.seekable() and self._file.peek(6).startswith(_FRAME):
            planes = pixels.planes(VideoFrame(self._width, self._height, self._format))
            self._frame_bytes = len(_FRAME) + sum(plane.nbytes for plane in planes)
            start = self._file.tell()
            whole, rest = divmod(self._file.seek(0, io.SEEK_END) - start, self._frame_bytes)
            self._file.seek(start + (whole - (not rest)) * self._frame_bytes)
            if _FRAME.startswith(self._file.read(len(_FRAME))):
                self._count, self._is_cut_short = whole, bool(rest)
            self._file.seek(start)

    def can_seek(self) -> bool:
        return self._count is not None

    def __iter__(self) -> Iterator[Item]:
        count, span = 0, self.source.span
        try:
            if self._is_cut_short and not self._options.salvage and (span is None or span.stop == math.inf):
                raise TruncatedError(_CUT_SHORT)
            for decoded in self._timed(self._frames(), itertools.repeat(1)):
                yield decoded._replace(frame=self._in_range(decoded.frame))
                count = decoded.number + 1 - self._first_number()
        except TruncatedError as error:
            self._note_truncation(error, f"frame {max(count, 0)}")

    def _first_number(self) -> int:
        return math.ceil(self.source.seconds_skipped * self.source.rate)

    def _frames(self) -> Iterator[VideoFrame | None]:
        """None stands for a frame that is skipped."""
        source, request = self.source, self._request
        begin = max(source.seconds_skipped - Fraction(request.lead_in), Fraction(request.skip_to or 0))
        skipped = min(max(math.floor(begin * source.rate) - 1, 0), self._count or 0)
        if skipped:
            self._file.seek(skipped * self._frame_bytes, io.SEEK_CUR)
            yield from itertools.repeat(None, skipped)
        while line := self._file.readline(1024):
            frame = VideoFrame(self._width, self._height, self._format)
            self._fill(frame, line)
            frame.color_range = self._range
            yield frame

    def _fill(self, frame: VideoFrame, line: bytes) -> None:
        for plane in pixels.planes(frame):
            data = self._file.read(plane.nbytes)
            if not line.startswith(b"FRAME") or len(data) < plane.nbytes:
                raise TruncatedError(_CUT_SHORT)
            plane[...] = np.frombuffer(data, plane.dtype).reshape(plane.shape)

    def close(self) -> None:
        self._file.close()


class Y4mSink(Sink):
    def __init__(self, path: Path, source: Source, lossless: bool) -> None:
        super().__init__(source)
        self._file = os.fdopen(os.dup(sys.stdout.fileno()), "wb") if path == PIPE else path.open("wb")
        self._lossless, self._convert = lossless, pixels.Converter()
        self._count = 0
        self._note_other_tracks("Y4M")

    def write(self, frame: VideoFrame) -> None:
        source = self._source
        if not self._count:
            self._start(frame)
        if abs(((frame.pts or 0) - self._first) * source.time_base * source.rate - self._count) > 0.5:
            self.notes.append("Y4M has a fixed rate, so the varying timestamps were left out")
        planes = pixels.planes(self._convert(frame, self._format))
        self._file.writelines([_FRAME, *(plane.tobytes() for plane in planes)])
        self._file.flush()
        self._count += 1

    def _start(self, frame: VideoFrame) -> None:
        kind, source, name = pixels.layout(frame.format), self._source, frame.format.name
        is_held = kind not in ("rgb", "440", "410")
        self._format = pixels.planar_name(kind if is_held else "444", pixels.depth(frame.format), False)
        if self._format != name.replace("yuvj", "yuv"):
            self.notes.append(f"{name} became {self._format} for Y4M")
            if self._lossless and (pixels.has_alpha(frame.format) or not is_held):
                raise ValueError(f"Y4M cannot keep every sample of {name}; write .mkv, or drop --lossless")
        self.notes += beyond(source, frame, _HELD, "Y4M")
        self._first = frame.pts or 0
        self._file.write(_header(self._convert(frame, self._format), source))

    def finish(self) -> None:
        self._file.close()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


def _header(frame: VideoFrame, source: Source) -> bytes:
    rate, aspect = source.rate, source.aspect
    kind, bits = pixels.layout(frame.format).replace("gray", "mono"), pixels.depth(frame.format)
    color = kind
    if bits > 8:
        color += str(bits) if kind == "mono" else f"p{bits}"
    elif kind == "420":
        color += _SITINGS.get(source.geometry.siting or "", "mpeg2")
    fields = {2: "t", 3: "b", 4: "t", 5: "b"}.get(source.field_order, "p")
    shape = f"{aspect.numerator}:{aspect.denominator}" if aspect else "0:0"
    span = "FULL" if pixels.is_full_range(frame) else "LIMITED"
    size = f"W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator}"
    return f"YUV4MPEG2 {size} I{fields} A{shape} C{color} XCOLORRANGE={span}\n".encode()
