"""Writing a `Display` and XMP into a finished MP4 or MOV file.

The index (moov) may come before the frames, so it cannot grow. The muxer is therefore given a title padded with spaces,
and the new boxes replace that padding.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import ebml
from .display import PROJECTION_TYPE, Display

#: The path to a track's sample description, with the bytes that each box has before its children.
_PATH = ((b"moov", 0), (b"trak", 0), (b"mdia", 0), (b"minf", 0), (b"stbl", 0), (b"stsd", 8), (b"", 78))
#: Matroska's stereo modes and projections, as MP4 names them.
_STEREO, _PROJECTIONS = {3: 1, 1: 2}, {1: b"equi", 2: b"cbmp"}


_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")


def _box(name: bytes, body: bytes) -> bytes:
    return (8 + len(body)).to_bytes(4) + name + body


def _split(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    start = 0
    while (size := int.from_bytes(data[start : start + 4])) >= 8:
        yield data[start + 4 : start + 8], data[start + 8 : start + size]
        start += size


def boxes(display: Display) -> bytes:
    """The boxes that must be added to the sample description. The muxer writes the aspect ratio itself."""
    found, (_, stereo, projection, (top, bottom, left, right)) = b"", display.geometry
    if any(display.geometry.crop):
        width, height = display.size[0] - left - right, display.size[1] - top - bottom
        found += _box(b"clap", struct.pack(">8i", width, 1, height, 1, left - right, 2, top - bottom, 2))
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


def reserve(stream: Any, display: Display) -> None:
    key = next((key for key in stream.metadata if key.lower() == "title"), "title")
    stream.metadata[key] = stream.metadata.get(key, "") + " " * len(boxes(display))


def amend(path: Path, display: Display) -> None:
    with path.open("rb+") as file:
        start = 0
        while (head := file.read(16)) and head[4:8] != b"moov":
            size = int.from_bytes(head[:4])
            start = file.seek(start + (int.from_bytes(head[8:]) if size == 1 else size))
        file.seek(start)
        old = file.read(int.from_bytes(head[:4]))
        if len(new := _with(old, 0, boxes(display))) != len(old):
            raise OSError("the muxer left no room for the picture's tags")
        file.seek(start)
        file.write(new)


def append_xmp(path: Path, xmp: str) -> None:
    with path.open("ab") as file:
        file.write(_box(b"uuid", _XMP + xmp.encode("utf-8", "surrogateescape")))


def _unpadded(track: bytes, padding: int) -> bytes:
    """Remove from a track's title the padding that reserved room for the new boxes."""

    def title(name: bytes, body: bytes) -> bytes:
        return _box(name, body) if name != b"name" else _box(name if body[:-padding] else b"free", body[:-padding])

    return b"".join(
        _box(name, b"".join(title(*child) for child in _split(body)) if name == b"udta" else body)
        for name, body in _split(track)
    )


def _with(data: bytes, depth: int, extra: bytes) -> bytes:
    """Rebuild the boxes in `data`, with `extra` at the end of the first video track's sample description."""
    children = list(_split(data))
    made = [_box(*child) for child in children]
    tail = data[sum(map(len, made)) :]
    if depth == len(_PATH):
        return b"".join(made) + extra + tail
    wanted, skip = _PATH[depth]
    for place, (name, body) in enumerate(children):
        if name.startswith(wanted) and (name != b"trak" or _is_video(body)):
            body = _unpadded(body, len(extra)) if name == b"trak" else body
            made[place] = _box(name, body[:skip] + _with(body[skip:], depth + 1, extra))
            return b"".join(made) + tail
    raise OSError("the muxer wrote no description of the picture")


def _is_video(track: bytes) -> bool:
    return dict(_split(dict(_split(track))[b"mdia"]))[b"hdlr"][8:12] == b"vide"
