"""Display metadata of a track that PyAV can neither read nor write: stereo layout, projection, crop and HDR levels."""

import contextlib
import io
import struct
from fractions import Fraction
from typing import Any, NamedTuple

import av
from av import VideoFrame
from av.stream import Disposition

from . import ebml, pixels
from .pyav import open_container

#: The names of Matroska's elements.
TRACKS, TRACK, VIDEO, COLOUR, STEREO, PROJECTION = 0x1654AE6B, 0xAE, 0xE0, 0x55B0, 0x53B8, 0x7670
PROJECTION_TYPE, _BOUNDS, _SITING = 0x7671, 0x7672, (0x55B7, 0x55B8)
CROP = (0x54BB, 0x54AA, 0x54CC, 0x54DD)
#: The stereo modes in which each block holds both eyes, of which FFmpeg decodes one.
_LACED = (13, 14)
_SITINGS = {(1, 2): "left", (2, 2): "center", (1, 1): "topleft", (2, 1): "top"}


class Geometry(NamedTuple):
    """Chroma siting by FFmpeg's names; the stereo mode and spherical projection as Matroska stores them."""

    siting: str | None = None
    stereo: int = 0
    projection: bytes = b""
    #: What a player is to hide at the top, bottom, left and right.
    crop: tuple[int, int, int, int] = (0, 0, 0, 0)

    @property
    def wraps(self) -> bool:
        """Whether the left and right edges meet: it is equirectangular, and not cut to a part of the circle."""
        parts = dict(ebml.split(self.projection))
        return int.from_bytes(parts.get(PROJECTION_TYPE, b"")) == 1 and not any(parts.get(_BOUNDS, b"")[12:20])


def geometry_of(stream: Any) -> Geometry:
    """Read a track's geometry.

    FFmpeg passes it only to a muxer, so we have a Matroska header written, and parse that.
    """
    header = io.BytesIO()
    with contextlib.suppress(ValueError, av.FFmpegError), open_container(header, "w", format="matroska") as trial:
        trial.add_stream_from_template(stream, opaque=True).metadata.update(stream.metadata)
        trial.start_encoding()
    video = dict(ebml.split(header.getvalue()))
    for name in (ebml.SEGMENT, TRACKS, TRACK, VIDEO):
        video = dict(ebml.split(video.get(name, b"")))
    colour, projection = dict(ebml.split(video.get(COLOUR, b""))), video.get(PROJECTION, b"")
    across, down = (int.from_bytes(colour.get(name, b"")) for name in _SITING)
    spherical = any(dict(ebml.split(projection)).get(PROJECTION_TYPE, b""))
    stereo = int.from_bytes(video.get(STEREO, b""))
    top, bottom, left, right = (int.from_bytes(video.get(name, b"")) for name in CROP)
    if crop := getattr(stream.codec_context, "coded_side_data", {}).get("frame_cropping"):  # from PyAV 19 on
        top, bottom, left, right = struct.unpack("<4I", crop)
    geometry = _SITINGS.get((across, down)), 0 if stereo in _LACED else stereo, projection if spherical else b""
    return Geometry(*geometry, (top, bottom, left, right))


def has_second_view(stream: Any) -> bool:
    """Whether the track holds the other eye as a layer, as spatial video and 3D discs do."""
    decoder, mode = stream.codec_context, stream.metadata.get("stereo_mode", "")
    is_layered = bool(stream.disposition & Disposition.multilayer) or mode.startswith("block_")
    return is_layered or b"mvcC" in (decoder.extradata or b"") or decoder.profile in ("Stereo High", "Multiview High")


class Display(NamedTuple):
    size: tuple[int, int]
    #: The shape of a pixel that is not square.
    aspect: Fraction | None
    #: HDR's mastering display: x and y of red, green, blue and white, then its least and most light, in nits.
    mastering: list[float] | None
    #: MaxCLL and MaxFALL: the brightest pixel and the brightest frame mean, in nits.
    light: list[int] | None
    profile: bytes
    geometry: Geometry

    @classmethod
    def of(cls, frame: VideoFrame, aspect: Fraction | None, geometry: Geometry, brightened: bool = False) -> "Display":
        """If the frames may be `brightened`, MaxFALL becomes 0, which stands for unknown."""
        ratios, light = (
            pixels.side_data(frame, name) for name in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")
        )
        return cls(
            (frame.width, frame.height),
            None if aspect == 1 else aspect,
            (ratios[0:20:2] / ratios[1:20:2]).tolist() if ratios is not None and ratios[20:22].all() else None,
            None if light is None else [int(light[0]), 0 if brightened else int(light[1])],
            bytes(frame.side_data.get("ICC_PROFILE") or b""),
            geometry,
        )

    def mastering_units(self) -> list[int]:
        """The mastering display for H.265 and MP4: green, blue, red and white in 50,000ths; most and least light in
        10,000ths.
        """
        values = self.mastering or []
        return [round(values[place] * (50000 if place < 8 else 10000)) for place in (2, 3, 4, 5, 0, 1, 6, 7, 9, 8)]
