"""The frames of an animated GIF, laid over one another as browsers do.

Pillow decodes each frame alone. Left to compose them, it loses transparency after an opaque frame, and changes the
canvas when a frame reaches past it.
"""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from PIL import GifImagePlugin

from ...base.arrays import Array
from ..formats import check_size

_EXTENSION, _IMAGE, _END, _CONTROL = 0x21, 0x2C, 0x3B, b"!\xf9"
_CLEAR, _UNDO = 2, 3


class _Frame(NamedTuple):
    left: int
    top: int
    width: int
    height: int
    #: The frame's bytes, from its flags to the end of its pixels.
    data: bytes
    palette: bytes
    #: The four bytes of its graphic control extension: disposal, delay and transparency.
    control: bytes


def _palette_size(flags: int) -> int:
    return 3 << (flags & 7) + 1 if flags & 128 else 0


def _past_blocks(data: bytes, at: int) -> int:
    while at < len(data) and data[at]:
        at += data[at] + 1
    if at >= len(data):
        raise ValueError("the file is cut short")
    return at + 1


def blocks_of(data: bytes) -> Iterator[bytes]:
    """Each extension and frame. The last block starts with the mark of the file's end, and has all that follows."""
    at = 13 + _palette_size(data[10])
    while at < len(data) and data[at] != _END:
        start, at = at, at + 1
        if data[start] in (_EXTENSION, _IMAGE):
            flags = int.from_bytes(data[start + 9 : start + 10])
            at = _past_blocks(data, start + (2 if data[start] == _EXTENSION else 11 + _palette_size(flags)))
            yield data[start:at]
    yield b";" + data[at + 1 :]


def _frames(data: bytes) -> Iterator[_Frame]:
    shared, control = data[13 : 13 + _palette_size(data[10])], bytes(4)
    for block in blocks_of(data):
        if block.startswith(_CONTROL):
            control = block[3:7]
        elif block[0] == _IMAGE:
            left, top, width, height, flags = struct.unpack_from("<4HB", block, 1)
            pixels = 10 + _palette_size(flags)
            # Without its palette, Pillow gives the indices.
            own = bytes([flags & 64]) + block[pixels:]
            yield _Frame(left, top, width, height, own, block[10:pixels] or shared, control)
            control = bytes(4)


def frames_of(data: bytes, is_grey: bool, max_pixels: int) -> list[tuple[Array, float | None]]:
    """Each frame's picture, and its milliseconds. `is_grey` allows one channel, if the frames need no more."""
    frames, screen = list(_frames(data)), struct.unpack_from("<2H", data, 6)
    width = max(screen[0], *(frame.left + frame.width for frame in frames))
    height = max(screen[1], *(frame.top + frame.height for frame in frames))
    check_size(width, height, max_pixels)
    canvas, pictures = np.zeros((height, width, 4), np.uint8), []
    for frame in frames:
        size = struct.pack("<2H", frame.width, frame.height)
        alone = b"GIF89a" + size + bytes(3) + b"," + bytes(4) + size + frame.data + b";"
        colors = np.full((256, 4), 255, np.uint8)
        colors[:, :3] = np.frombuffer(frame.palette.ljust(768, b"\0"), np.uint8).reshape(-1, 3)
        colors[frame.control[3], 3] = 0 if frame.control[0] & 1 else 255
        pixels = colors[np.asarray(GifImagePlugin.GifImageFile(io.BytesIO(alone)))]
        area, picture = (
            np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width],
            canvas.copy(),
        )
        np.copyto(picture[area], pixels, where=pixels[..., 3:] > 0)
        pictures.append(picture)
        if (disposal := frame.control[0] >> 2 & 7) != _UNDO:
            canvas = picture.copy()
        if disposal == _CLEAR:
            canvas[area] = 0
    if all(picture[..., 3].all() for picture in pictures):
        is_grey &= all((picture[..., :3] == picture[..., :1]).all() for picture in pictures)
        pictures = [picture[..., : 1 if is_grey else 3] for picture in pictures]
    durations = (10.0 * int.from_bytes(frame.control[1:3], "little") for frame in frames)
    return list(zip(pictures, durations, strict=True))
