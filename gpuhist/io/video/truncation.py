"""Whether a video file is as long as its own structure says. Demuxers mistake a truncation for the end."""

from pathlib import Path
from typing import BinaryIO

from . import ebml


def check_length(path: Path) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(12)
        if start.startswith(b"\x1a\x45\xdf\xa3"):
            declared = _matroska(file, size)
        elif start.startswith(b"RIFF"):
            declared = _riff(file)
        else:
            declared = _boxes(file) if start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide", b"free") else 0
    if declared > size:
        raise ValueError(f"the file is truncated: it has {size} of at least {declared} bytes")


def _boxes(file: BinaryIO) -> int:
    end = 0
    while file.seek(end) == end and len(header := file.read(16)) >= 8:
        length = int.from_bytes(header[:4])
        length = int.from_bytes(header[8:]) if length == 1 else length
        if length < 8 or header[4:8] not in (
            b"ftyp",
            b"moov",
            b"mdat",
            b"moof",
            b"wide",
            b"free",
            b"skip",
            b"uuid",
            b"sidx",
            b"meta",
        ):
            break  # it runs to the end, or a camera has appended something of its own
        end += length
    return end


def _riff(file: BinaryIO) -> int:
    end = 0
    while file.seek(end + end % 2) >= 0 and (header := file.read(8)).startswith(b"RIFF"):
        length = int.from_bytes(header[4:], "little")
        if length == 0xFFFFFFFF:  # written to a pipe
            break
        end += end % 2 + 8 + length
    return end


def _matroska(file: BinaryIO, size: int) -> int:
    """An element of unknown length, as live recordings have, is stepped into."""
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
