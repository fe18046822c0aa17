"""Writing a `Display` into a finished Matroska or WebM file.

The track headers come before the frames, so they cannot grow. The muxer is therefore given a title padded with spaces,
and the new elements replace that padding.
"""

import zlib
from fractions import Fraction
from pathlib import Path
from typing import Any

from . import ebml
from .display import COLOUR, CROP, PROJECTION, STEREO, TRACK, TRACKS, VIDEO, Display

_NAME, _WIDTH, _HEIGHT, _UNIT, _LIGHT, _MASTERING = 0x536E, 0x54B0, 0x54BA, 0x54B2, (0x55BC, 0x55BD), 0x55D0
_ROOM = 1024


def needed(display: Display) -> bool:
    geometry = display.geometry
    return any((display.aspect, display.mastering, display.light, geometry.stereo, geometry.projection, *geometry.crop))


def reserve(stream: Any) -> None:
    key = next((key for key in stream.metadata if key.lower() == "title"), "title")
    stream.metadata[key] = stream.metadata.get(key, "") + " " * _ROOM


def amend(path: Path, display: Display) -> None:
    with path.open("rb+") as file:
        while True:
            start = file.tell()
            name, size, length = ebml.head(file.read(ebml.HEAD)) or (TRACKS, 0, 0)
            file.seek(start + size + (0 if name in (ebml.SEGMENT, TRACKS) else length or 0))
            if name == TRACKS:
                break
        old = file.read(length)
        file.seek(start + size)
        file.write(_tracks(old, display))


def _tracks(old: bytes, display: Display) -> bytes:
    """The amended Tracks element, of the same length. Other tracks are unchanged, and the checksum is updated."""
    start, summed = 0, old[0] == ebml.CHECKSUM
    while found := ebml.head(old[start : start + ebml.HEAD]):
        name, size, length = found
        stop = start + size + (length or 0)
        body = old[start + size : stop]
        if name == TRACK and dict(ebml.split(body)).get(_NAME, b"").endswith(b" " * _ROOM):
            track = ebml.join([(TRACK, _track(body, display))])
            new = old[:start] + track + ebml.join([(ebml.VOID, bytes(stop - start - len(track) - 5))]) + old[stop:]
            return new[:2] + zlib.crc32(new[6:]).to_bytes(4, "little") + new[6:] if summed else new
        start = stop
    raise OSError("the muxer left no room for the picture's tags")


def _track(old: bytes, display: Display) -> bytes:
    elements = (
        (name, body[:-_ROOM] if name == _NAME else _video(body, display) if name == VIDEO else body)
        for name, body in ebml.split(old)
    )
    return ebml.join((name, body) for name, body in elements if body or name != _NAME)


def _video(old: bytes, display: Display) -> bytes:
    video, geometry = dict(ebml.split(old)), display.geometry
    colour = dict(ebml.split(video.get(COLOUR, b"")))
    if display.light:
        colour |= zip(_LIGHT, map(ebml.whole, display.light), strict=True)
    if values := display.mastering:
        colour[_MASTERING] = ebml.join(enumerate(map(ebml.real, [*values[:8], values[9], values[8]]), _MASTERING + 1))
    if colour:
        video[COLOUR] = ebml.join(colour.items())
    if geometry.stereo:
        video[STEREO] = ebml.whole(geometry.stereo)
    if geometry.projection:
        video[PROJECTION] = geometry.projection
    video |= {name: ebml.whole(pixels) for name, pixels in zip(CROP, geometry.crop, strict=True) if pixels}
    if display.aspect or geometry.stereo or any(geometry.crop):
        # The shape is that of one view: half the width for two side by side, half the height for two stacked.
        width, height = display.size[0] - sum(geometry.crop[2:]), display.size[1] - sum(geometry.crop[:2])
        shape = (display.aspect or Fraction(1)) * width / height
        shape = (
            shape / 2 if geometry.stereo in (1, 8, 9, 11) else shape * 2 if geometry.stereo in (2, 3, 6, 7) else shape
        )
        if (shape * height).denominator == 1:
            unit, shown = 0, (int(shape * height), height)  # in pixels
        else:
            unit, shown = 3, shape.limit_denominator(1 << 20).as_integer_ratio()  # as a ratio
        video |= {_WIDTH: ebml.whole(shown[0]), _HEIGHT: ebml.whole(shown[1]), _UNIT: ebml.whole(unit)}
    return ebml.join(video.items())
