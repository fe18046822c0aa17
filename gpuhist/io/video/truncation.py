"""Whether a video file is as long as its own structure says. Demuxers mistake a truncation for the end."""

import io
from collections.abc import Iterator
from typing import BinaryIO

from . import ebml

_BOXES = (b"ftyp", b"moov", b"mdat", b"moof", b"wide", b"free", b"skip", b"uuid", b"sidx", b"meta", b"styp")
_LONGEST_FRAGMENT = 64 << 20
#: The names of ASF's header, and of the object in it that states the file's size.
_ASF, _ASF_PROPERTIES = bytes.fromhex("3026b2758e66cf11"), bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


class TruncatedError(ValueError):
    def __init__(self, finding: str) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return f"{self.finding}; if it is not still being copied, --salvage takes what there is"


def outer_boxes(file: BinaryIO) -> list[bytes]:
    """The names of an MP4's outer boxes, in order. Other files have none."""
    return [name for name, _ in _boxes(file)]


def has_broken_fragments(file: BinaryIO) -> bool:
    """Whether a fragmented MP4 goes on past a box that cannot be read. The demuxer stops there."""
    boxes = list(_boxes(file))
    if not any(name == b"moof" for name, _ in boxes):
        return False
    file.seek(boxes[-1][1])
    return b"moof" in file.read(_LONGEST_FRAGMENT)


def truncation_of(file: BinaryIO) -> TruncatedError | None:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    start = file.read(12)
    if start.startswith(b"\x1a\x45\xdf\xa3"):
        declared = _matroska(file, size)
    elif start.startswith(b"RIFF"):
        declared = _riff(file)
    elif start.startswith(_ASF):
        declared = _asf(file)
    else:
        declared = max((end for _, end in _boxes(file)), default=0)
    finding = f"the file is truncated: it has {size} of at least {declared} bytes"
    return TruncatedError(finding) if declared > size else None


def _boxes(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """The name and the end of each outer box of an MP4."""
    end = 0
    while file.seek(end) == end and len(header := file.read(16)) >= 8:
        length = int.from_bytes(header[:4])
        length = int.from_bytes(header[8:]) if length == 1 else length
        if length < 8 or header[4:8] not in _BOXES:
            break  # it runs to the end, or a camera has appended something of its own
        end += length
        yield header[4:8], end


def _asf(file: BinaryIO) -> int:
    """The size that an ASF file declares; 0 for a broadcast, which declares none."""
    file.seek(0)
    properties = file.read(1 << 16).partition(_ASF_PROPERTIES)[2]
    return int.from_bytes(properties[24:32], "little") if len(properties) > 72 and not properties[72] & 1 else 0


def _riff(file: BinaryIO) -> int:
    end = 0
    while file.seek(end + end % 2) >= 0 and (header := file.read(8)).startswith(b"RIFF"):
        length = int.from_bytes(header[4:], "little")
        if length == 0xFFFFFFFF:  # written to a pipe
            break
        end += end % 2 + 8 + length
    return end


def _matroska(file: BinaryIO, size: int) -> int:
    """The size that a Matroska file declares.

    An element of unknown length, as live recordings have, is stepped into.
    """
    end = 0
    while end < size:
        file.seek(end)
        if not (found := ebml.head(file.read(ebml.HEAD))):
            break
        name, head, length = found
        end += head + (length or 0)
        if name == ebml.SEGMENT and length is not None:  # the segment spans the whole file
            break
    return end
