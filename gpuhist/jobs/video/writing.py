"""What every job that writes a video has in common, whether it does so in one piece or in segments."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from ...core.frames import Frames
from ...io.places import Place
from ...io.video import pixels
from ...io.video.bit_rate import bit_rate_of
from ...io.video.container import ContainerSink
from ...io.video.hdr import Hdr
from ...io.video.reading import Stream
from ...io.video.sink import ImageSink, Sink
from ...io.video.source import Decoded, Source
from ..settings import EnhanceOptions, Settings
from .batches import Enhanced, kind_of
from .images import Imager
from .job import VideoJob
from .planes import Stacker

MUCH_LARGER = "the result is over three times the size of its source; --bitrate source keeps the size, at some loss"
_LARGER = 3


class Written(NamedTuple):
    frames: int
    notes: list[str]
    hints: list[str]
    #: What ended a live recording early. The frames up to then are in the output.
    ended_by: BaseException | None = None


@contextlib.contextmanager
def writing(destination: Path) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise OSError(error.errno, f"{destination} cannot be written: {error.strerror}") from error


def needs_playable(source: Source, settings: Settings) -> bool:
    """Whether frames that go to a video are to become YUV 4:2:0."""
    return source.is_stills and not settings.write.lossless


def writer(sink: Sink, job: VideoJob, to_playable: bool, destination: Path) -> Callable[[Any], None]:
    """What the writing thread does with an item: a frame, a packet of another track, or a function to call in turn."""
    convert = pixels.Converter()
    imager = Imager(job.source, job.backend, on_device=False) if isinstance(sink, ImageSink) else None

    @writing(destination)
    def write(item: "Enhanced | av.Packet[Any] | Callable[[], None]") -> None:
        if isinstance(item, av.Packet):
            sink.copy(item)
        elif not isinstance(item, Enhanced):
            item()
        elif imager and isinstance(sink, ImageSink):
            sink.write_image(imager.stack([item])[0], item.decoded)
        elif to_playable:
            sink.write(convert.playable(item.copied()))
        else:
            sink.write(item.borrowed() if sink.takes_borrowed(item.frame) else item.copied())

    return write


def with_bit_rate(place: Place, source: Source, settings: Settings, notes: list[str]) -> Settings:
    """The settings, with a number in place of `bitrate="source"`."""
    if settings.write.bitrate != "source":
        return settings
    if not (bits := bit_rate_of(place, source)):
        notes.append("the source has no bit rate to keep, so it was encoded at the usual quality")
    return replace(settings, write=replace(settings.write, bitrate=bits and max(bits, 1000)))


def closing_notes(source: Source, settings: Settings, is_video: bool = True) -> list[str]:
    """For an output that is a video, or else an animation."""
    notes = ["--depth is for stills, so it was not used"] if settings.write.depth else []
    if is_video and needs_playable(source, settings):
        notes.append(
            "the stills were encoded as YUV 4:2:0 of at most 10 bits, for players; --lossless keeps every sample"
        )
    return notes


def size_hints(sink: Sink, source: Source, frames: int, output: Path, settings: Settings) -> list[str]:
    """For a finished file, while the source is open. A span is compared with its share of the source."""
    container, write = source.container, settings.write
    if not (isinstance(sink, ContainerSink) and sink.takes_bit_rate) or write.lossless or write.bitrate:
        return []
    if container is None or source.is_live or container.size <= 0:
        return []
    share = frames / source.rate * av.time_base / container.duration if source.span and container.duration else 1
    return [MUCH_LARGER] if output.stat().st_size > _LARGER * share * container.size else []


def of_one_kind(frames: Iterator[Decoded]) -> Iterator[Decoded]:
    """A file's frames must all have the size and pixel format of its first."""
    first, count = None, 0
    for each in frames:
        if not each.is_lead_in:
            first, count = first or kind_of(each), count + 1
            if kind_of(each) != first:
                old, new = ("{} x {} {}".format(*kind) for kind in (first, kind_of(each)))
                cure = "drop --hardware, and it will be scaled" if "GPU" in old + new else "enhance each part alone"
                raise ValueError(f"the picture changes from {old} to {new} at frame {count}; {cure}")
        yield each


def with_light_levels(stream: Stream, options: EnhanceOptions, notes: list[str]) -> Source:
    """The source, marked as `brightened` if it declares a MaxFALL that the steps may make untrue."""
    light = None if stream.first is None else pixels.side_data(stream.first, "CONTENT_LIGHT_LEVEL")
    if stream.first is None or light is None or not light[1] or not _may_brighten(options, stream.first):
        return stream.source
    notes.append("MaxFALL, HDR's brightest frame mean, describes the old frames, so it was left out")
    return replace(stream.source, brightened=True)


def _may_brighten(options: EnhanceOptions, first: av.VideoFrame) -> bool:
    """False only for steps that look at each pixel alone, and raise no level."""
    if (
        options.has_functions
        or options.colors_levels
        or any(stage.adapts or stage.window for stage in options.chain.stages)
    ):
        return True
    convert = pixels.Converter()
    model = convert.planar(first)
    scale = Stacker(convert.rgb(model) if options.needs_rgb else model, Hdr.of(model), False).scale
    levels = np.arange(scale.low, scale.high + 1).astype(scale.dtype)[None]
    return bool((options.chain(Frames(levels, {}, "it", scale), {"backend": "numpy"})[0] > levels).any())
