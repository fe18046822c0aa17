"""The boxes that JPEG 2000, JPEG XL, AVIF and HEIC files are made of."""

from collections.abc import Iterable, Iterator

Box = tuple[bytes, bytes]


def boxes_of(data: bytes) -> Iterator[Box]:
    at = 0
    while at + 8 <= len(data):
        size, start = int.from_bytes(data[at : at + 4]) or len(data) - at, at + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        if at + size > len(data) or at + size < start:
            raise ValueError("the file is cut short")
        yield data[at + 4 : at + 8], data[start : at + size]
        at += size


def joined(boxes: Iterable[Box]) -> bytes:
    return b"".join((len(data) + 8).to_bytes(4) + kind + data for kind, data in boxes)
