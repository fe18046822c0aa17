"""Enhancing a video into a file: the stream, with a writer at its end."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...io.formats import ANIMATIONS, VIDEOS
from ...io.names import Numbering
from ...io.notes import Notes
from ...io.places import PIPE, Place
from ...io.safe import check_free, identity, scratch_beside, whole_or_nothing
from ...io.settings import WriteOptions
from ...io.video.animation import AnimationSink
from ...io.video.container import ContainerSink
from ...io.video.sink import ImageSink, Sink
from ...io.video.source import Request, Source
from ...io.video.stills_sink import StillsSink
from ...io.video.y4m import Y4mSink
from ..interrupts import Interrupts
from ..segments.split import Split, segment_seconds, split_of
from ..settings import STILLS_A_SECOND, Progress, Settings, pooling_notes
from .job import Use, VideoJob, ffmpeg_stream, pool_for
from .lead_in import lead_in_for
from .stream import no_frames
from .writing import (
    Written,
    closing_notes,
    needs_playable,
    of_one_kind,
    size_hints,
    with_bit_rate,
    with_light_levels,
    writer,
    writing,
)


def enhance_video(
    places: Sequence[Place], destination: Path, numbering: Numbering | None, settings: Settings, progress: Progress
) -> Written | Split:
    """Write a video in one piece; or say how it is to be split. With no `numbering`, stills are counted from 1."""
    kind = "y4m" if destination == PIPE else VIDEOS.get(destination.suffix.lower())
    if not (kind or numbering or destination.suffix.lower() in ANIMATIONS):
        numbering = Numbering.after(destination)
    if not numbering and destination != PIPE:
        check_free(destination, settings.write.overwrite)
        destination.parent.mkdir(parents=True, exist_ok=True)
    notes, is_encoded = Notes(), kind not in (None, "y4m")
    pool = pool_for(places, settings, progress)
    is_indexed = numbering is not None and numbering.is_index
    request = Request(
        lead_in=lead_in_for(places, settings),
        numbered=is_indexed,
        stills_a_second=STILLS_A_SECOND if is_indexed else None,
        promptly=is_indexed or destination == PIPE,
    )
    use: Use = "encoded" if is_encoded else "written by the host"
    # The job's threads end before the output is moved into place, or removed.
    with Interrupts() as interrupts, contextlib.ExitStack() as output, contextlib.ExitStack() as stack:
        stack.enter_context(ffmpeg_stream(settings))
        job = stack.enter_context(contextlib.closing(VideoJob(places, settings, notes, use, request, pool)))
        if is_encoded:
            settings = with_bit_rate(places[0], job.source, settings, notes)
        if seconds := segment_seconds(places, job.source, is_encoded, settings, notes):
            stack.close()
            return split_of(places, destination, settings, pool, request.lead_in, seconds, notes)
        source, write, scratch = with_light_levels(job.stream, settings.enhance, notes), settings.write, PIPE
        if numbering:
            scratch = output.enter_context(scratch_beside(numbering.folder / destination.name))
            sink: Sink = StillsSink(scratch, numbering, source, write, set(map(identity, settings.files_read(places))))
        else:
            if destination != PIPE:
                scratch = output.enter_context(whole_or_nothing(destination, write.overwrite))
            sink = _sink_for(scratch, destination, kind, source, write)
        job.files.callback(sink.close)
        if is_recording := source.is_live and destination != PIPE:
            interrupts.defer(job.flow.input_ended.set)
        write_item = writer(sink, job, kind is not None and needs_playable(source, settings), destination)
        count, ended_by = _write_all(job, sink, write_item, progress, is_recording)
        if not count:
            raise KeyboardInterrupt if interrupts.received else no_frames(source, settings.read)
        with writing(destination):
            sink.finish()
        hints = job.hints() + size_hints(sink, source, count, scratch, settings)
    notes += job.notes() + pooling_notes(pool)
    if not numbering:
        notes += closing_notes(source, settings, is_video=kind is not None)
    notes += sink.notes
    ended_by = KeyboardInterrupt() if interrupts.received else ended_by
    return Written(count - sink.skipped, notes, hints, ended_by)


def _write_all(
    job: VideoJob, sink: Sink, write: Callable[[Any], None], progress: Progress, is_recording: bool
) -> tuple[int, BaseException | None]:
    """The number of frames; and, for a recording, any error after the first, since those frames cannot be had again."""
    put, count = job.flow.write_behind(write), 0
    try:
        frames = job.read(put) if isinstance(sink, StillsSink) else of_one_kind(job.read(put))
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


def _sink_for(scratch: Path, destination: Path, kind: str | None, source: Source, options: WriteOptions) -> Sink:
    if kind is None:
        return AnimationSink(scratch, destination.suffix.lower(), source, options.lossless)
    return (
        Y4mSink(scratch, source, options.lossless) if kind == "y4m" else ContainerSink(scratch, kind, source, options)
    )
