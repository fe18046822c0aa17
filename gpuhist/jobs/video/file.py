"""Enhancing a video into a file: the stream, with a writer at its end."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from ...backends import get_backend
from ...core.frames import Frames
from ...io.formats import ANIMATIONS, VIDEOS
from ...io.names import Numbering
from ...io.notes import Notes
from ...io.places import PIPE, Place
from ...io.safe import identity, scratch_beside, whole_or_nothing
from ...io.settings import WriteOptions
from ...io.video import hardware, pixels
from ...io.video.animation import AnimationSink
from ...io.video.container import ContainerSink
from ...io.video.hdr import Hdr
from ...io.video.reading import Stream
from ...io.video.sink import ImageSink, Sink
from ...io.video.source import Decoded, Request, Source
from ...io.video.stills_sink import StillsSink
from ...io.video.y4m import Y4mSink
from ..settings import STILLS_A_SECOND, EnhanceOptions, Progress, Settings, pooling_notes
from .batches import Enhanced, kind_of
from .images import Imager
from .interrupts import Interrupts
from .job import Use, VideoJob, pool_for
from .lead_in import lead_in_for
from .planes import Stacker
from .stream import no_frames


class Written(NamedTuple):
    frames: int
    notes: list[str]
    hints: list[str]
    #: What ended a live recording early. The frames up to then are in the output.
    ended_by: BaseException | None = None


def enhance_video(
    places: Sequence[Place], destination: Path, numbering: Numbering | None, settings: Settings, progress: Progress
) -> Written:
    """With no `numbering`, stills are counted from 1."""
    kind = "y4m" if destination == PIPE else VIDEOS.get(destination.suffix.lower())
    if not (kind or numbering or destination.suffix.lower() in ANIMATIONS):
        numbering = Numbering.after(destination)
    notes, write = Notes(), settings.write
    with contextlib.ExitStack() as stack:
        interrupts, scratch = stack.enter_context(Interrupts()), PIPE
        if numbering:
            scratch = stack.enter_context(scratch_beside(numbering.folder / destination.name))
        elif destination != PIPE:
            scratch = stack.enter_context(whole_or_nothing(destination, write.overwrite))
        pool = pool_for(places, settings, progress)
        if settings.read.hardware:
            stack.enter_context(get_backend(settings.enhance.backend).xp.cuda.Stream.null)  # FFmpeg works on that one
        is_indexed = numbering is not None and numbering.is_index
        request = Request(
            lead_in=lead_in_for(places, settings),
            numbered=is_indexed,
            stills_a_second=STILLS_A_SECOND if is_indexed else None,
            promptly=is_indexed or destination == PIPE,
        )
        use: Use = "written by the host" if kind in (None, "y4m") else "encoded"
        job = stack.enter_context(contextlib.closing(VideoJob(places, settings, notes, use, request, pool)))
        source = _with_light_levels(job.stream, settings.enhance, notes)
        if numbering:
            inputs = set(map(identity, settings.files_read(places)))
            sink: Sink = StillsSink(scratch, numbering, source, write, inputs)
        else:
            sink = _sink_for(scratch, destination, kind, source, write)
        job.files.callback(sink.close)
        if is_recording := source.is_live and destination != PIPE:
            interrupts.defer(job.flow.input_ended.set)
        to_playable = source.is_stills and kind is not None and not write.lossless
        count, ended_by = _write_all(job, sink, _writer(sink, job, to_playable, destination), progress, is_recording)
        if not count:
            raise KeyboardInterrupt if interrupts.received else no_frames(source, settings.read)
        with _writing(destination):
            sink.finish()
    notes += job.notes() + pooling_notes(pool)
    if write.depth and not numbering:
        notes.append("--depth is for stills, so it was not used")
    if to_playable:
        notes.append(
            "the stills were encoded as YUV 4:2:0 of at most 10 bits, for players; --lossless keeps every sample"
        )
    notes += sink.notes
    ended_by = KeyboardInterrupt() if interrupts.received else ended_by
    return Written(count - sink.skipped, notes, job.hints(), ended_by)


def _write_all(
    job: VideoJob, sink: Sink, write: Callable[[Any], None], progress: Progress, is_recording: bool
) -> tuple[int, BaseException | None]:
    """The number of frames; and, for a recording, any error after the first, since those frames cannot be had again."""
    put, count = job.flow.write_behind(write), 0
    try:
        frames = job.read(put) if isinstance(sink, StillsSink) else _of_one_kind(job.read(put))
        with contextlib.closing(job.enhanced(frames, as_images=isinstance(sink, ImageSink))) as enhanced:
            for each in enhanced:
                put(each)
                count += 1
                progress(count, job.source.count)
        job.flow.finish()
    except BaseException as error:
        if not (is_recording and count):
            raise
        job.flow.finish_writing()
        return count, error
    return count, None


@contextlib.contextmanager
def _writing(destination: Path) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        raise OSError(error.errno, f"{destination} cannot be written: {error.strerror}") from error


def _sink_for(scratch: Path, destination: Path, kind: str | None, source: Source, options: WriteOptions) -> Sink:
    if kind is None:
        return AnimationSink(scratch, destination.suffix.lower(), source, options.lossless)
    return (
        Y4mSink(scratch, source, options.lossless) if kind == "y4m" else ContainerSink(scratch, kind, source, options)
    )


def _writer(sink: Sink, job: VideoJob, to_playable: bool, destination: Path) -> Callable[[Any], None]:
    convert = pixels.Converter()
    imager = Imager(job.source, job.backend, on_device=False) if isinstance(sink, ImageSink) else None

    @_writing(destination)
    def write(item: "Enhanced | av.Packet[Any]") -> None:
        if not isinstance(item, Enhanced):
            sink.copy(item)
        elif imager and isinstance(sink, ImageSink):
            sink.write_image(imager.stack([item])[0], item.decoded)
        elif to_playable:
            sink.write(convert.playable(item.copied()))
        else:
            sink.write(item.borrowed() if sink.takes_borrowed(item.frame) else item.copied())

    return write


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
