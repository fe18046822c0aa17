"""Writing the picture's shape into a finished AVI file.

The muxer leaves padding between the header and the frames. The new chunk takes its room from that, so no frame moves.
"""

import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

from .display import Display


def amend(path: Path, display: Display, rate: Fraction) -> None:
    with path.open("rb+") as file:
        file.seek(12)
        chunks = []
        while (head := file.read(12))[8:] != b"movi" and len(head) == 12:
            size = int.from_bytes(head[4:8], "little")
            chunks.append((head[:4], (head[8:] + file.read(size - 4 + size % 2))[:size]))
        extra = _chunk(b"vprp", _properties(display, rate))
        (_, header), *between, (name, padding) = chunks
        if name != b"JUNK" or len(padding) < len(extra):
            raise OSError("the muxer left no room for the picture's tags")
        tracks = list(_split(header[4:]))
        at = next(at for at, (_, body) in enumerate(tracks) if body.startswith(b"strl") and body[12:16] == b"vids")
        tracks[at] = b"LIST", tracks[at][1] + extra
        file.seek(12)
        file.write(_chunk(b"LIST", b"hdrl" + b"".join(_chunk(*each) for each in tracks)))
        file.write(b"".join(_chunk(*each) for each in [*between, (b"JUNK", padding[len(extra) :])]))


def _properties(display: Display, rate: Fraction) -> bytes:
    """OpenDML's video properties: the rate, the size and the shape of the frame, and one field that covers it."""
    width, height = display.size
    shape = (display.aspect or 1) * Fraction(width, height)
    shape = shape.limit_denominator(int(65535 / max(float(shape), 1)))
    frame = 0, 0, round(rate), width, height, shape.denominator, shape.numerator, width, height, 1
    return struct.pack("<5I2H3I8I", *frame, height, width, height, width, 0, 0, 0, 0)


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2)


def _split(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while start + 8 <= len(data):
        size = int.from_bytes(data[start + 4 : start + 8], "little")
        yield data[start : start + 4], data[start + 8 : start + 8 + size]
        start += 8 + size + size % 2
