"""PNG at every depth. libpng decodes the pixels, and the other chunks are carried over as they are."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np

from ...base.arrays import Array
from ..formats import check_size
from . import apng
from .apng import Chunk
from .model import Page, Still, indexed, unless_srgb, with_channels

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP = b"XML:com.adobe.xmp\0\0\0\0\0"
#: Chunks that say how the picture displays. Any other is kept only if its name marks it safe to copy.
_DISPLAY = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"cLLI", b"sCAL", b"tIME")


def _chunks(data: bytes) -> Iterator[Chunk]:
    at, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        size, kind = int.from_bytes(data[at : at + 4]), data[at + 4 : at + 8]
        if at + 12 + size > len(data):
            raise ValueError("the file is cut short")
        yield kind, data[at + 8 : at + 8 + size]
        at += 12 + size


def _joined(chunks: list[Chunk]) -> bytes:
    return _SIGNATURE + b"".join(
        len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4) for kind, data in chunks
    )


def read(path: Path, max_pixels: int) -> Still:
    with path.open("rb") as file:
        width, height, depth, color = struct.unpack(">IIBB", file.read(26)[16:])
    check_size(width, height, max_pixels)
    data = path.read_bytes()
    chunks = list(_chunks(data))
    found = dict(chunks)
    white = 65535 if depth == 16 else 255
    if b"acTL" in found:
        frames = apng.frames_of(chunks, lambda frame: with_channels(imagecodecs.png_decode(_joined(frame))), max_pixels)
        still = Still("png", [Page(pixels, white, duration=duration) for pixels, duration in frames])
        still.plays = int.from_bytes(found[b"acTL"][4:])
        if color == 3:
            still.notes.append("the palette became RGB")
    else:
        pixels = with_channels(imagecodecs.png_decode(data))
        if color == 0 and depth < 8 and pixels.shape[2] == 1:
            white = (1 << depth) - 1
            pixels //= 255 // white
        still = Still("png", [Page(pixels, white)], palette=color == 3)
    if b"tRNS" in found and color != 3:
        still.notes.append("the transparent colour became an alpha channel, as enhanced pixels may take that colour")
    still.own = [(kind, data) for kind, data in chunks if kind in _DISPLAY or (kind[:1] + kind[3:]).islower()]
    still.exif = found.get(b"eXIf")
    still.xmp = next((data[len(_XMP) :] for _, data in chunks if data.startswith(_XMP)), None)
    if b"cICP" in found:
        still.color_tags = unless_srgb(*found[b"cICP"][:2])
    if b"iCCP" in found:
        still.icc = zlib.decompressobj().decompress(found[b"iCCP"].partition(b"\0")[2][1:], 1 << 26)
    if found.get(b"pHYs", b"")[8:] == b"\1":
        across, down = struct.unpack(">II", found[b"pHYs"][:8])
        still.dpi = across * 0.0254, down * 0.0254
    if b"bKGD" in found:
        key = found[b"bKGD"]
        still.own.append(
            (
                b"bKGD",
                bytes(byte for value in found[b"PLTE"][3 * key[0] :][:3] for byte in (0, value)) if color == 3 else key,
            )
        )
    return still


def _packed(values: Array, depth: int, color: int) -> list[Chunk]:
    """Grey or indices of up to 8 bits, which compress best with no filter."""
    height, width = values.shape
    bits = np.unpackbits(values[..., None], axis=2)[..., 8 - depth :].reshape(height, -1)
    rows = np.pad(np.packbits(bits, axis=1), [(0, 0), (1, 0)])
    return [
        (b"IHDR", struct.pack(">IIBBBBB", width, height, depth, color, 0, 0, 0)),
        (b"IDAT", zlib.compress(rows.tobytes())),
        (b"IEND", b""),
    ]


def _plain(samples: Array) -> list[Chunk]:
    return list(_chunks(bytes(imagecodecs.png_encode(np.ascontiguousarray(samples), level=4))))


def _encoded(still: Still) -> list[Chunk]:
    page = still.pages[0]
    if len(still.pages) > 1:
        if page.white not in (255, 65535) or len({(each.white, each.samples.shape) for each in still.pages}) > 1:
            raise ValueError(
                "an animated PNG has 8 or 16 bits, and the same depth and channels in each frame; write .tif"
            )
        return apng.chunks_of([(each.samples, each.duration) for each in still.pages], still.plays, _plain)
    if page.white and page.white < 255:
        return _packed(page.samples[..., 0], page.white.bit_length(), 0)
    if still.palette and page.samples.shape[2] > 2:
        if found := indexed(page.samples):
            indices, colors = found
            header, *rest = _packed(indices, next(bits for bits in (1, 2, 4, 8) if len(colors) <= 1 << bits), 3)
            alpha = [(b"tRNS", colors[:, 3].tobytes())] if colors.shape[1] == 4 else []
            return [header, (b"PLTE", colors[:, :3].tobytes()), *alpha, *rest]
        still.notes.append("the result has more than 256 colours, so it has no palette")
    return _plain(page.samples)


def write(still: Still, path: Path) -> None:
    header, *rest = _encoded(still)
    extra = still.own
    if extra is None:
        extra = [(b"iCCP", b"ICC profile\0\0" + zlib.compress(still.icc))] if still.icc else []
        extra += [(b"cICP", bytes([*still.color_tags, 0, 1]))] if still.color_tags else []
        extra += [(b"eXIf", still.exif)] if still.exif else []
        extra += [(b"iTXt", _XMP + still.xmp)] if still.xmp else []
        extra += [(b"pHYs", struct.pack(">IIB", *(round(dots / 0.0254) for dots in still.dpi), 1))] if still.dpi else []
    # A background colour has the form of the pixels, which a palette or a false colour changes.
    background = {0: 2, 4: 2, 2: 6, 6: 6}.get(header[1][9])
    extra = [
        (kind, data)
        for kind, data in extra
        if (kind != b"bKGD" or len(data) == background) and (kind != b"iCCP" or still.icc)
    ]
    path.write_bytes(_joined([header, *extra, *rest]))
