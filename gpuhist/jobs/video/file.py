"""Enhancing a video into a file: the stream, with a writer at its end."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...backends import get_backend
from ...core.frames import Frames
from ...io.formats import ANIMATIONS, PIPE, VIDEOS
from ...io.notes import Notes
from ...io.safe import scratch_beside, whole_or_nothing
from ...io.settings import WriteOptions
from ...io.video import hardware, pixels
from ...io.video.animation import AnimationSink
from ...io.video.container import ContainerSink
from ...io.video.hdr import Hdr
from ...io.video.reading import Stream
from ...io.video.sequence import StillsSink
from ...io.video.sink import Sink
from ...io.video.source import Decoded, Item, Request, Source
from ...io.video.y4m import Y4mSink
from ..settings import EnhanceOptions, Progress, Settings, pooling_notes
from .batches import Enhanced
from .flow import Flow
from .planes import Stacker
from .stream import Enhancement, kind_of, lead_in_for, no_frames, pool_for


def enhance_video(
    sources: Sequence[Path], destination: Path, settings: Settings, progress: Progress
) -> tuple[int, list[str], list[str]]:
    """Returns the number of frames, the notes and the hints."""
    # Freeing a block this large raises glibc's mmap threshold, so frames then reuse heap memory, not new pages.
    np.empty(31 << 20, np.uint8)
    kind = "y4m" if destination == PIPE else VIDEOS.get(destination.suffix.lower())
    is_one_file = kind is not None or destination.suffix.lower() in ANIMATIONS
    notes, flow, read, write = Notes(), Flow(), settings.read, settings.write
    with contextlib.ExitStack() as stack:
        scratch = PIPE
        if destination != PIPE:
            place = whole_or_nothing(destination, write.overwrite) if is_one_file else scratch_beside(destination)
            scratch = stack.enter_context(place)
        pool = pool_for(sources, settings, progress)
        if read.hardware:
            stack.enter_context(get_backend(settings.enhance.backend).xp.cuda.Stream.null)  # FFmpeg works on that one
            if obstacle := _needing_the_host(settings.enhance, kind):
                notes.append(f"{obstacle} frames on the host, so they were decoded on the CPU")
                read = replace(read, hardware=False)
        files = contextlib.ExitStack()
        stack.callback(flow.stop, files.close)
        stream = Stream(sources, read, notes, Request(lead_in_for(settings.enhance)))
        files.callback(stream.close)
        source = _with_light_levels(stream, settings.enhance, notes)
        sink = _sink_for(scratch, destination, kind, source, write)
        files.callback(sink.close)
        enhancement = Enhancement(source, settings.enhance, notes, pool)
        to_playable = source.is_stills and not write.lossless
        count = 0
        try:
            put = flow.write_behind(_writer(sink, to_playable))
            frames = _of_one_kind(_passing_packets(flow.read_ahead(stream), put))
            with contextlib.closing(enhancement(frames)) as enhanced:
                for count, each in enumerate(enhanced, 1):
                    progress(count, source.count)
                    put(each)
            flow.finish()
            if not count:
                raise no_frames(source)
            sink.finish()
        except av.FFmpegError as error:
            raise OSError(error.errno, f"{destination} cannot be written: {error.strerror}") from error
    notes += pooling_notes(pool)
    if write.depth and is_one_file:
        notes.append("--depth is for stills, so it was not used")
    if to_playable:
        notes.append(
            "the stills were encoded as YUV 4:2:0 of at most 10 bits, for players; --lossless keeps every sample"
        )
    notes += sink.notes
    return count, notes, enhancement.effect.hints()


def _needing_the_host(options: EnhanceOptions, kind: str | None) -> str | None:
    if kind in (None, "y4m"):
        return "Y4M and stills need"
    return "steps that work through RGB need" if options.needs_rgb else None


def _sink_for(scratch: Path, destination: Path, kind: str | None, source: Source, options: WriteOptions) -> Sink:
    if (suffix := destination.suffix.lower()) in ANIMATIONS:
        return AnimationSink(scratch, suffix, source, options.lossless)
    if kind is None:
        return StillsSink(scratch, destination, source, options)
    return (
        Y4mSink(scratch, source, options.lossless) if kind == "y4m" else ContainerSink(scratch, kind, source, options)
    )


def _writer(sink: Sink, to_playable: bool) -> Callable[[Any], None]:
    convert = pixels.Converter()

    def write(item: "Enhanced | av.Packet[Any]") -> None:
        if not isinstance(item, Enhanced):
            sink.copy(item)
        elif to_playable:
            sink.write(convert.playable(item.copied()))
        else:
            sink.write(item.borrowed() if sink.takes_borrowed(item.frame) else item.copied())

    return write


def _passing_packets(items: Iterator[Item], put: Callable[[Any], None]) -> Iterator[Decoded]:
    """The frames. The other tracks' packets go straight to the writer."""
    for item in items:
        if isinstance(item, Decoded):
            yield item
        else:
            put(item)


def _of_one_kind(frames: Iterator[Decoded]) -> Iterator[Decoded]:
    """A file's frames must all have the size and pixel format of its first."""
    first, count = None, 0
    for each in frames:
        if not each.is_lead_in:
            first, count = first or kind_of(each), count + 1
            if kind_of(each) != first:
                old, new = ("{} x {} {}".format(*kind) for kind in (first, kind_of(each)))
                on_device = hardware.on_device(each.frame)
                cure = "drop --hardware, and it will be scaled" if on_device else "enhance each part alone"
                raise ValueError(f"the picture changes from {old} to {new} at frame {count}; {cure}")
        yield each


def _with_light_levels(stream: Stream, options: EnhanceOptions, notes: list[str]) -> Source:
    """The source, marked as `brightened` if it declares a MaxFALL that the steps may make untrue."""
    light = None if stream.first is None else pixels.side_data(stream.first, "CONTENT_LIGHT_LEVEL")
    if stream.first is None or light is None or not light[1] or not _may_brighten(options, stream.first):
        return stream.source
    notes.append("MaxFALL, HDR's brightest frame mean, describes the old frames, so it was left out")
    return replace(stream.source, brightened=True)


def _may_brighten(options: EnhanceOptions, first: av.VideoFrame) -> bool:
    """False only for steps that look at each pixel alone, and raise no level."""
    if options.colors_levels or any(stage.adapts or stage.window for stage in options.chain.stages):
        return True
    convert = pixels.Converter()
    model = convert.planar(first)
    scale = Stacker(convert.rgb(model) if options.needs_rgb else model, Hdr.of(model), False).scale
    levels = np.arange(scale.low, scale.high + 1).astype(scale.dtype)[None]
    return bool((options.chain(Frames(levels, {}, "it", scale), {"backend": "numpy"})[0] > levels).any())
