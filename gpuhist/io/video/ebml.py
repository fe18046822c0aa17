"""The elements that Matroska and WebM are made of: a name, a length, and that many bytes."""

import struct
from collections.abc import Iterable, Iterator

Element = tuple[int, bytes]

SEGMENT, VOID, CHECKSUM = 0x18538067, 0xEC, 0xBF
#: The longest that a name and a length can be together.
HEAD = 12


def head(data: bytes) -> tuple[int, int, int | None] | None:
    """The name that `data` starts with, the size of name and length, and the length if that is known."""
    data = data[:HEAD].ljust(HEAD, b"\0")
    name = 9 - data[0].bit_length()
    if name > 4 or not (width := (9 - data[name].bit_length()) % 9):
        return None
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(data[name : name + width]) & unknown
    return int.from_bytes(data[:name]), name + width, None if length == unknown else length


def split(data: bytes) -> Iterator[Element]:
    start = 0
    while found := head(data[start : start + HEAD]):
        name, size, length = found
        stop = len(data) if length is None else start + size + length
        yield name, data[start + size : stop]
        start = stop


def join(elements: Iterable[Element]) -> bytes:
    """Serialize elements. Every length field takes four bytes."""
    return b"".join(
        name.to_bytes((name.bit_length() + 7) // 8) + (1 << 28 | len(body)).to_bytes(4) + body
        for name, body in elements
    )


def whole(value: int) -> bytes:
    return int(value).to_bytes(4)


def real(value: float) -> bytes:
    return struct.pack(">d", value)


def read_real(body: bytes) -> float:
    return struct.unpack(">d" if len(body) == 8 else ">f", body)[0] if body else 0.0
