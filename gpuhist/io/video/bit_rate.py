"""The bit rate of a source's picture, for `--bitrate source`."""

import contextlib
from pathlib import Path

import av

from ..places import Place
from .pyav import open_container
from .recording import FILE_OPTIONS
from .source import Source

#: So many frames are enough to tell the picture's share of a file.
_SAMPLED_FRAMES = 2000


def bit_rate_of(place: Place, source: Source) -> int | None:
    """None for a source that is not compressed, or a stream that declares none. Few containers declare a true one."""
    container, track = source.container, source.stream
    if container is None:
        return None
    declared = track.codec_context.bit_rate
    if source.is_live or not isinstance(place, Path) or (container.format.name.startswith("mov") and declared):
        return declared or container.bit_rate or None
    picture = others = frames = 0
    again = open_container(f"file:{place.absolute()}", container_options=dict(FILE_OPTIONS))
    with again, contextlib.suppress(av.FFmpegError, IndexError):
        for packet in again.demux():
            if packet.stream.index != track.index:
                others += packet.size
            elif packet.size:
                picture, frames = picture + packet.size, frames + 1
            if frames == _SAMPLED_FRAMES:
                break
    if container.duration and frames == _SAMPLED_FRAMES:
        return round(8 * container.size * av.time_base / container.duration * picture / (picture + others))
    seconds = container.duration / av.time_base if container.duration else frames / source.timecode_rate
    return round(8 * picture / seconds) if frames else None
