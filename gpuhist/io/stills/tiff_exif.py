"""EXIF in a TIFF file. It lies in directories of its own, which tifffile reads but does not write."""

import struct
from typing import Any, BinaryIO

from PIL import Image, TiffImagePlugin

from .model import ORIENTATION, Still, movable

#: Pointers to the camera's and the GPS directory, and the one from the first to a third.
_POINTERS, _INTEROP = (34665, 34853), 40965
#: Make, model, date, artist and copyright.
TEXTS = (271, 272, 306, 315, 33432)


def read(stream: BinaryIO, offset: int, byteorder: str, bigtiff: bool, notes: list[str]) -> bytes | None:
    """A page's tags that other formats store as EXIF."""

    def directory(offset: int, group: int | None = None) -> dict[int, Any]:
        # Pillow knows a BigTIFF only by its little-endian header, but takes the byte order apart from that.
        header = b"II+\0\x08\0\0\0" + bytes(8) if bigtiff else b"II*\0" + bytes(4)
        found = TiffImagePlugin.ImageFileDirectory_v2(header, b"II" if byteorder == "<" else b"MM", group)
        stream.seek(offset)
        found.load(stream)
        wanted = found.keys() - {_INTEROP} if group else found.keys() & {ORIENTATION, *TEXTS, *_POINTERS}
        values = {code: found[code] for code in sorted(wanted)}
        return {
            code: value[0] if isinstance(value, tuple) and len(value) == 1 else value for code, value in values.items()
        }

    page, tags = directory(offset), Image.Exif()
    tags.update({code: page[code] for code in (ORIENTATION, *TEXTS) if code in page and page[code] != 1})
    tags.update({code: movable(directory(page[code], code), notes) for code in _POINTERS if code in page})
    return tags.tobytes().removeprefix(b"Exif\0\0") if tags else None


def _directory(tags: Any, code: int) -> dict[int, Any]:
    return {key: value for key, value in tags.get_ifd(code).items() if key != _INTEROP}


class Exif:
    """Each pointer is first written as a placeholder tag, one code lower, and patched once its directory is there."""

    def __init__(self, still: Still, bigtiff: bool) -> None:
        self._tags, self._notes = still.exif_tags(), still.notes
        self._pointers = [code for code in _POINTERS if self._tags.get_ifd(code)]
        if bigtiff and self._pointers:
            self._pointers = []
            still.notes.append("the camera's EXIF directories were left out of the BigTIFF")

    def with_tags(self, given: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        tags, taken = self._tags, {tag[0] for tag in given}
        more: list[tuple[Any, ...]] = [(code, 2, 0, str(tags[code]).encode(), True) for code in TEXTS if code in tags]
        more += [(ORIENTATION, 3, 1, tags[ORIENTATION], True)] if ORIENTATION in tags else []
        more += [(code - 1, 4, 1, 0, True) for code in self._pointers]
        return given + [tag for tag in more if tag[0] not in taken]

    def append_to(self, stream: BinaryIO) -> None:
        stream.seek(0)
        header = stream.read(8)
        order = "<" if header.startswith(b"II") else ">"
        for code in self._pointers:
            directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=code)
            directory.update(movable(_directory(self._tags, code), self._notes))
            stream.write(b"\0" * (stream.seek(0, 2) % 2))
            offset = stream.tell()
            stream.write(directory.tobytes(offset))
            (first,) = struct.unpack(f"{order}I", header[4:])
            stream.seek(first)
            entries = stream.read(12 * struct.unpack(f"{order}H", stream.read(2))[0])
            stream.seek(first + 2 + entries.index(struct.pack(f"{order}HHII", code - 1, 4, 1, 0)))
            stream.write(struct.pack(f"{order}HHII", code, 4, 1, offset))
