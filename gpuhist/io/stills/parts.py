"""Taking stock of the parts of a file, known to us or not, so that none goes without a note."""

import mmap
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...base.forking import delaying_fork
from .boxes import boxes_of

_XMP = b"http://ns.adobe.com/xap/1.0/\0"
EXTENDED_XMP = b"http://ns.adobe.com/xmp/extension/\0"
#: JPEG's segments that describe the encoding, or that a `Still` has a field or a note for.
_KNOWN_SEGMENTS = (b"JFIF\0", b"Exif\0", _XMP, b"ICC_PROFILE\0", b"Adobe", b"MPF\0", b"urn:iso:std:iso:ts:21496")
_KNOWN_CHUNKS = b"IHDR PLTE IDAT IEND tRNS acTL fcTL fdAT eXIf iCCP cICP pHYs sRGB gAMA cHRM sBIT".split()
_KNOWN_CHUNKS += [b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"EXIF", b"XMP ", b"ICCP"]
_KNOWN_BOXES = (
    b"ftyp,free,skip,mdat,moov,mini,JXL ,jxll,jxlc,jxlp,jxli,jbrd,brob,Exif,jP  ,jp2h,jp2c,rreq,asoc,xml ".split(b",")
)
#: The kinds of HEIF's items, and their properties.
_KNOWN_ITEMS = b"hvc1 av01 grid iden iovl tmap Exif ispe pixi colr hvcC av1C auxC irot imir clap a1op a1lx lsel".split()
_TRAILER = "the data after the picture"
#: What XMP says of data that lies after the picture.
_DECLARATIONS = re.compile(
    rb"<(G?Container:Directory|(?:GCamera|Camera):(?:MotionPhoto|MicroVideo)\w*)\b.*?</\1>"
    rb"""|\s(?:GCamera|Camera):(?:MotionPhoto|MicroVideo)\w*\s*=\s*(["']).*?\2""",
    re.DOTALL,
)
_EXTENDED = re.compile(rb"""<(xmpNote:HasExtendedXMP)>.*?</\1>|\sxmpNote:HasExtendedXMP\s*=\s*(["']).*?\2""", re.DOTALL)


def jpeg_segments(data: Any) -> Iterator[tuple[int, bytes]]:
    """Each APP segment and comment, with its marker. What follows the picture comes last, under its end marker."""
    at, marker = 2, re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
    while found := marker.search(data, at):
        kind, at = found[0][1], found.end()
        if kind == 0xD9:
            yield from [(kind, data[at:])] * bool(data[at:].strip(b"\0\xff"))
            return
        end = at + max(int.from_bytes(data[at : at + 2]), 2)
        if kind >> 4 == 0xE or kind == 0xFE:
            yield kind, data[at + 2 : end]
        at = end


def can_be_copied(kind: int, content: bytes) -> bool:
    """Whether a segment stays true beside new pixels. APP11 holds signatures of the old ones, or their HDR residue."""
    return kind not in (0xD9, 0xE0, 0xEB, 0xFE) and not content.startswith(_KNOWN_SEGMENTS)


def _named(what: str, name: bytes) -> str:
    return f"the {what} {re.split(b'[^ -~]', name)[0].decode()}".strip()


def _of_jpeg(data: Any) -> Iterator[str]:
    has_more_pictures = False
    for kind, content in jpeg_segments(data):
        has_more_pictures |= content.startswith(b"MPF\0")
        if kind == 0xD9 and b"ftyp" in content:
            yield "the motion clip"
        elif kind == 0xD9 and not has_more_pictures:
            yield _TRAILER
        elif kind == 0xFE:
            yield "the comment"
        elif content.startswith(EXTENDED_XMP):
            yield "the extended XMP"
        elif kind != 0xD9 and not content.startswith(_KNOWN_SEGMENTS):
            yield _named(f"APP{kind & 15} segment", content[:24])


def _of_chunks(data: Any) -> Iterator[str]:
    is_png = data[1:4] == b"PNG"
    at, end = (8, len(data)) if is_png else (12, min(8 + int.from_bytes(data[4:8], "little"), len(data)))
    while at + 8 <= end:
        size, kind = (data[at : at + 4], data[at + 4 : at + 8])[:: 1 if is_png else -1]
        count = int.from_bytes(size, "big" if is_png else "little")
        if kind not in _KNOWN_CHUNKS and data[at + 8 : at + 25] != b"XML:com.adobe.xmp":
            yield "the text" if kind in (b"tEXt", b"zTXt", b"iTXt") else _named("chunk", kind)
        at += 8 + count + (4 if is_png else count % 2)
        end = at if kind == b"IEND" else end
    if data[end:].strip(b"\0\r\n"):
        yield _TRAILER


def _of_boxes(data: Any) -> Iterator[str]:
    for kind, content in boxes_of(data) if data[:1] != b"\xff" else []:  # a bare codestream has none
        if kind == b"meta":
            yield from _of_items(dict(boxes_of(content[4:])))
        elif kind == b"mpvd":
            yield "the motion clip"
        elif kind not in _KNOWN_BOXES and (kind, data[4:8]) != (b"uuid", b"jP  "):
            yield _named("box", kind)


def _of_items(meta: dict[bytes, bytes]) -> Iterator[str]:
    listed = meta.get(b"iinf", b"\0")
    for _, entry in boxes_of(listed[8 if listed[0] else 6 :]):
        entry = entry[10 if entry[:1] == b"\3" else 8 :]
        kind, content_type = entry[:4], (entry[4:] + b"\0").split(b"\0")[1]
        if kind not in _KNOWN_ITEMS and content_type != b"application/rdf+xml":
            yield _named("item", content_type or kind)
    for kind, content in boxes_of(dict(boxes_of(meta.get(b"iprp", b""))).get(b"ipco", b"")):
        if kind not in _KNOWN_ITEMS and (kind != b"pasp" or content[:4] != content[4:]):
            yield _named("property", kind)


def _of_gif(data: Any) -> Iterator[str]:
    from .gif_animation import blocks_of  # imported late, so that start-up loads no image library

    for block in blocks_of(data):
        if block.startswith(b"!\xfe"):
            yield "the comment"
        elif block.startswith(b"!") and not re.match(rb"!(\xf9|\xff\x0b(NETSCAPE2|ANIMEXTS1))", block):
            yield _named("extension", block[3:11]) if block[1] == 0xFF else f"the extension {block[1]}"
        elif block.startswith(b";") and block.strip(b";\0"):
            yield _TRAILER


def _of_tiff(data: Any) -> Iterator[str]:
    from .tiff_tags import unknown_tags

    return (f"the TIFF tag {name}" for name in unknown_tags(data))


def _of_bmp(data: Any) -> Iterator[str]:
    if int.from_bytes(data[14:18], "little") >= 124 and data[70:74] in (b"DEBM", b"KNIL"):
        yield "the ICC profile"
    elif data[_end_of_bmp(data) :].strip(b"\0"):
        yield _TRAILER


def _end_of_bmp(data: Any) -> int:
    """From the size of the pixels, since many writers get the file's own size wrong."""
    start, header = struct.unpack_from("<2I", data, 10)
    if header == 12:
        (width, height, _, bits), compression, size = struct.unpack_from("<4H", data, 18), 0, 0
    else:
        width, height, _, bits, compression, size = struct.unpack_from("<2i2H2I", data, 18)
    if compression in (0, 3, 6):  # none, or bit fields
        return start + (width * bits + 31) // 32 * 4 * abs(height)
    return start + size if size else len(data)


def _of_pnm(data: Any) -> Iterator[str]:
    return iter(["the comment"] * bool(re.match(rb"P\d(\s+\d+){0,2}\s*#", data)))


_LISTERS = {"jpeg": _of_jpeg, "png": _of_chunks, "webp": _of_chunks, "gif": _of_gif, "tiff": _of_tiff, "bmp": _of_bmp}
_LISTERS |= {"pnm": _of_pnm} | dict.fromkeys(("avif", "heic", "jxl", "jpeg2000"), _of_boxes)


def parts_of(path: Path, format: str) -> list[str]:
    """In words: those that no field of a `Still` stands for. Formats that are only read name theirs in its `extras`."""
    found = {}
    with (
        path.open("rb") as file,
        mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        delaying_fork(once=f"list {format}"),
    ):
        try:
            for part in _LISTERS[format](data) if format in _LISTERS else []:
                found[part] = True
        except ValueError:  # the picture was read, so the damage lies past it
            found[_TRAILER] = True
    return list(found)


def without_declarations(xmp: bytes, *, extended: bool = False) -> bytes:
    """The XMP of a picture that has lost what lay after it; with `extended`, also its further XMP."""
    xmp = _DECLARATIONS.sub(b"", xmp)
    return _EXTENDED.sub(b"", xmp) if extended else xmp
