"""Y4M: a line of text, then raw frames. FFmpeg's reader mistakes a truncated frame for the end, so we read it."""

import os
import re
import stat
import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
from av import VideoFrame
from av.video.reformatter import ColorRange

from ..formats import PIPE
from . import pixels
from .truncation import TruncatedError

#: FFmpeg's field orders.
_FIELDS = {"p": 1, "t": 2, "b": 3}
#: Where 4:2:0 chroma lies, by FFmpeg's name and by Y4M's.
_SITINGS = {"left": "mpeg2", "center": "jpeg", "topleft": "paldv"}


_CUT_SHORT = "it is truncated in the middle of a frame"


def _ratio(text: str) -> Fraction | None:
    above, below = map(int, text.split(":"))
    return Fraction(above, below) if above and below else None


class Reader:
    def __init__(self, path: Path) -> None:
        # A file of its own: a thread blocked on sys.stdin would stop Python from exiting.
        self._file = os.fdopen(os.dup(sys.stdin.fileno()), "rb") if path == PIPE else path.open("rb")
        magic, *words = self._file.readline(1024).decode("latin-1").split() or [""]
        fields = {word[0]: word[1:] for word in words}
        color = re.fullmatch(r"(4[124][0124]|mono)(jpeg|mpeg2|paldv|alpha)?p?(9|1[0246])?", fields.get("C", "420jpeg"))
        try:
            if magic != "YUV4MPEG2" or not color:
                raise ValueError
            self.width, self.height = int(fields["W"]), int(fields["H"])
            self.rate, self.aspect = (_ratio(fields.get("F", "0:0")) or Fraction(25), _ratio(fields.get("A", "0:0")))
        except (KeyError, ValueError):
            self.close()
            raise ValueError("it is not Y4M; pipe it from ffmpeg with -f yuv4mpegpipe") from None
        self.field_order = _FIELDS.get(fields.get("I", ""), 0)
        self.siting = next((siting for siting, word in _SITINGS.items() if word == color[2]), None)
        self._format = pixels.planar_name(color[1].replace("mono", "gray"), int(color[3] or 8), color[2] == "alpha")
        self._range = (
            ColorRange.JPEG if "XCOLORRANGE=FULL" in words else ColorRange.MPEG if "XCOLORRANGE=LIMITED" in words else 0
        )

    def check_length(self) -> None:
        """Before any frame is read. It can tell for a file whose frames have no parameters."""
        status = os.fstat(self._file.fileno())
        if stat.S_ISREG(status.st_mode) and self._file.peek(6).startswith(b"FRAME\n"):
            size = 6 + sum(plane.nbytes for plane in pixels.planes(VideoFrame(self.width, self.height, self._format)))
            start = self._file.tell()
            whole, rest = divmod(status.st_size - start, size)
            self._file.seek(start + whole * size)
            last = self._file.read(6)
            self._file.seek(start)
            if rest and b"FRAME\n".startswith(last):
                raise TruncatedError(_CUT_SHORT)

    def __iter__(self) -> Iterator[VideoFrame]:
        while line := self._file.readline(1024):
            frame = VideoFrame(self.width, self.height, self._format)
            for plane in pixels.planes(frame):
                data = self._file.read(plane.nbytes)
                if not line.startswith(b"FRAME") or len(data) < plane.nbytes:
                    raise TruncatedError(_CUT_SHORT)
                plane[...] = np.frombuffer(data, plane.dtype).reshape(plane.shape)
            frame.color_range = self._range
            yield frame

    def close(self) -> None:
        self._file.close()


def header(frame: VideoFrame, rate: Fraction, aspect: Fraction | None, field_order: int, siting: str | None) -> bytes:
    kind, bits = pixels.layout(frame.format).replace("gray", "mono"), pixels.depth(frame.format)
    color = kind
    if bits > 8:
        color += str(bits) if kind == "mono" else f"p{bits}"
    elif kind == "420":
        color += _SITINGS.get(siting or "", "mpeg2")
    fields = {2: "t", 3: "b", 4: "t", 5: "b"}.get(field_order, "p")
    shape = f"{aspect.numerator}:{aspect.denominator}" if aspect else "0:0"
    span = "FULL" if pixels.is_full_range(frame) else "LIMITED"
    size = f"W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator}"
    return f"YUV4MPEG2 {size} I{fields} A{shape} C{color} XCOLORRANGE={span}\n".encode()
