"""Animated WebP, put together from single pictures. libwebp's own writer would merge frames that are alike."""

from collections.abc import Iterator

from .model import Still


def _chunk(kind: bytes, data: bytes) -> bytes:
    return kind + len(data).to_bytes(4, "little") + data + b"\0" * (len(data) % 2)


def _picture(file: bytes) -> Iterator[bytes]:
    """The chunks of a WebP file that hold its pixels."""
    start = 12
    while start < len(file):
        size = int.from_bytes(file[start + 4 : start + 8], "little")
        if file[start : start + 4] in (b"ALPH", b"VP8 ", b"VP8L"):
            yield _chunk(file[start : start + 4], file[start + 8 : start + 8 + size])
        start += 8 + size + size % 2


def animation(still: Still, files: list[bytes], durations: list[int]) -> bytes:
    """Join still WebP `files` into an animation, in which each replaces the whole canvas."""
    height, width, channels = still.pages[0].samples.shape
    size = (width - 1).to_bytes(3, "little") + (height - 1).to_bytes(3, "little")
    flags = 2 | 4 * bool(still.xmp) | 8 * bool(still.exif) | 16 * (channels in (2, 4)) | 32 * bool(still.icc)
    chunks = [
        (b"VP8X", bytes([flags, 0, 0, 0]) + size),
        (b"ICCP", still.icc),
        (b"ANIM", bytes(4) + min(still.plays, 65535).to_bytes(2, "little")),
        *(
            (
                b"ANMF",
                bytes(6) + size + min(duration, 2**24 - 1).to_bytes(3, "little") + b"\2" + b"".join(_picture(file)),
            )
            for file, duration in zip(files, durations, strict=True)
        ),
        (b"EXIF", still.exif),
        (b"XMP ", still.xmp),
    ]
    return _chunk(b"RIFF", b"WEBP" + b"".join(_chunk(kind, data) for kind, data in chunks if data))
