"""Writing a `Display` into a finished MP4 or MOV file. Its index (moov) comes last in the file, so it can grow."""

import struct
from collections.abc import Iterator
from pathlib import Path

from . import ebml
from .display import PROJECTION_TYPE, Display

#: The path to a track's sample description, with the bytes that each box has before its children.
_PATH = ((b"moov", 0), (b"trak", 0), (b"mdia", 0), (b"minf", 0), (b"stbl", 0), (b"stsd", 8), (b"", 78))
#: Matroska's stereo modes and projections, as MP4 names them.
_STEREO, _PROJECTIONS = {3: 1, 1: 2}, {1: b"equi", 2: b"cbmp"}


def _box(name: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + name + body


def _split(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while (size := int.from_bytes(data[start : start + 4])) >= 8:
        yield data[start + 4 : start + 8], data[start + 8 : start + size]
        start += size


def boxes(display: Display) -> bytes:
    """What the sample description lacks. The muxer writes the aspect ratio itself."""
    found, (_, stereo, projection) = b"", display.layout
    if display.mastering:
        found += _box(b"mdcv", struct.pack(">8H2I", *display.mastering_units()))
    if display.light:
        found += _box(b"clli", struct.pack(">2H", *(min(level, 65535) for level in display.light)))
    if display.profile:
        found += _box(b"colr", b"prof" + display.profile)
    if stereo in _STEREO:
        found += _box(b"st3d", _STEREO[stereo].to_bytes(5))
    parts = dict(ebml.split(projection))
    if kind := _PROJECTIONS.get(int.from_bytes(parts.get(PROJECTION_TYPE, b""))):
        bounds, *pose = (parts.get(PROJECTION_TYPE + place, b"") for place in range(1, 5))
        angles = _box(b"prhd", struct.pack(">4i", 0, *(round(65536 * ebml.read_real(angle)) for angle in pose)))
        shape = _box(kind, bounds.ljust(20 if kind == b"equi" else 12, b"\0"))
        found += _box(b"sv3d", _box(b"svhd", b"\0\0\0\0gpuhist\0") + _box(b"proj", angles + shape))
    return found


def holds_stereo(display: Display) -> bool:
    return display.layout.stereo in (0, *_STEREO)


def amend(path: Path, display: Display) -> None:
    with path.open("rb+") as file:
        start = 0
        while (head := file.read(16)) and head[4:8] != b"moov":
            size = int.from_bytes(head[:4])
            start = file.seek(start + (int.from_bytes(head[8:]) if size == 1 else size))
        file.seek(start)
        grown = _with(file.read(), 0, boxes(display))
        file.seek(start)
        file.write(grown)


def _with(data: bytes, depth: int, extra: bytes) -> bytes:
    """These boxes, with `extra` at the end of the first video track's description."""
    children = list(_split(data))
    made = [_box(*child) for child in children]
    tail = data[sum(map(len, made)) :]
    if depth == len(_PATH):
        return b"".join(made) + extra + tail
    wanted, skip = _PATH[depth]
    for place, (name, body) in enumerate(children):
        if name.startswith(wanted) and (name != b"trak" or _is_video(body)):
            made[place] = _box(name, body[:skip] + _with(body[skip:], depth + 1, extra))
            return b"".join(made) + tail
    raise OSError("the muxer wrote no description of the picture")


def _is_video(track: bytes) -> bool:
    return dict(_split(dict(_split(track))[b"mdia"]))[b"hdlr"][8:12] == b"vide"
