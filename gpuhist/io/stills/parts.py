"""Taking stock of the parts of a file, known to us or not, so that none goes without a note."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_XMP = b"http://ns.adobe.com/xap/1.0/\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
#: JPEG's segments that describe the encoding, or that a `Still` has a field or a note for.
_KNOWN_SEGMENTS = (b"JFIF\0", b"Exif\0", _XMP, b"ICC_PROFILE\0", b"Adobe", b"MPF\0", b"urn:iso:std:iso:ts:21496")
_KNOWN_CHUNKS = b"IHDR PLTE IDAT IEND tRNS acTL fcTL fdAT eXIf iCCP cICP pHYs sRGB gAMA cHRM sBIT".split()
_KNOWN_CHUNKS += [b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"EXIF", b"XMP ", b"ICCP"]
#: What XMP says of data that lies after the picture.
_DECLARATIONS = re.compile(
    rb"<(G?Container:Directory|(?:GCamera|Camera):(?:MotionPhoto|MicroVideo)\w*)\b.*?</\1>"
    rb"""|\s(?:GCamera|Camera):(?:MotionPhoto|MicroVideo)\w*\s*=\s*(["']).*?\2""",
    re.DOTALL,
)
_EXTENDED = re.compile(rb"""<(xmpNote:HasExtendedXMP)>.*?</\1>|\sxmpNote:HasExtendedXMP\s*=\s*(["']).*?\2""", re.DOTALL)


def jpeg_segments(data: Any) -> Iterator[tuple[int, bytes]]:
    """Each APP segment's marker and content. Any bytes after the picture come last, under the marker of its end."""
    at, marker = 2, re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
    while found := marker.search(data, at):
        kind, at = found[0][1], found.end()
        if kind == 0xD9:
            yield from [(kind, data[at:])] * bool(data[at:].strip(b"\0\xff"))
            return
        end = at + max(int.from_bytes(data[at : at + 2]), 2)
        if kind >> 4 == 0xE:
            yield kind, data[at + 2 : end]
        at = end


def can_be_copied(kind: int, content: bytes) -> bool:
    """Whether a segment stays true beside new pixels. APP11 holds signatures of the old ones, or their HDR residue."""
    return kind not in (0xD9, 0xE0, 0xEB) and not content.startswith(_KNOWN_SEGMENTS)


def _of_jpeg(data: Any) -> Iterator[str]:
    has_more_pictures = False
    for kind, content in jpeg_segments(data):
        has_more_pictures |= content.startswith(b"MPF\0")
        if kind == 0xD9 and b"ftyp" in content:
            yield "the motion clip"
        elif kind == 0xD9 and not has_more_pictures:
            yield "the data after the picture"
        elif content.startswith(EXTENDED_XMP):
            yield "the extended XMP"
        elif kind != 0xD9 and not content.startswith(_KNOWN_SEGMENTS):
            name = re.match(rb"[ -~]{0,24}", content)
            yield f"the APP{kind & 15} segment {name[0].decode() if name else ''}".strip()


def _of_chunks(data: Any, is_png: bool) -> Iterator[str]:
    at, end = (8, len(data)) if is_png else (12, min(8 + int.from_bytes(data[4:8], "little"), len(data)))
    while at + 8 <= end:
        size, kind = (data[at : at + 4], data[at + 4 : at + 8])[:: 1 if is_png else -1]
        count = int.from_bytes(size, "big" if is_png else "little")
        if kind not in _KNOWN_CHUNKS and data[at + 8 : at + 25] != b"XML:com.adobe.xmp":
            yield "the text" if kind in (b"tEXt", b"zTXt", b"iTXt") else f"the chunk {kind.decode('ascii', 'replace')}"
        at += 8 + count + (4 if is_png else count % 2)
        end = at if kind == b"IEND" else end
    if data[end:].strip(b"\0\r\n"):
        yield "the data after the picture"


def _of_boxes(data: Any) -> Iterator[str]:
    at = 0
    while at + 8 <= len(data) and (size := int.from_bytes(data[at : at + 4])) >= 8:
        if (kind := data[at + 4 : at + 8]) in (b"mpvd", b"sefd", b"jumb", b"jp2i", b"uinf"):
            yield "the motion clip" if kind == b"mpvd" else f"the box {kind.decode()}"
        at += size


def parts_of(path: Path) -> list[str]:
    """In words: those that no field of a `Still` stands for. Other formats name theirs in its `extras`."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if data[:2] == b"\xff\xd8":
            found = _of_jpeg(data)
        elif data[1:4] == b"PNG" or data[8:12] == b"WEBP":
            found = _of_chunks(data, data[1:4] == b"PNG")
        else:
            found = _of_boxes(data) if data[4:8] in (b"ftyp", b"jP  ", b"JXL ") else iter(())
        return list(dict.fromkeys(found))


def without_declarations(xmp: bytes, *, extended: bool = False) -> bytes:
    """The XMP of a picture that has lost what lay after it; with `extended`, also its further XMP."""
    xmp = _DECLARATIONS.sub(b"", xmp)
    return _EXTENDED.sub(b"", xmp) if extended else xmp
