"""Enhancing a video file."""

import collections
import contextlib
from collections.abc import Sequence
from pathlib import Path

import av
import numpy as np

from ..backends import get_backend
from ..io.formats import ANIMATIONS, PIPE, VIDEOS, still_format
from ..io.safe import scratch_beside, whole_or_nothing
from ..io.video.animation import AnimationSink
from ..io.video.encoders import Quality
from ..io.video.recording import open_video
from ..io.video.sequence import StillsSink, StillsSource
from ..io.video.sinks import ContainerSink, Sink, Y4mSink
from ..io.video.source import Source
from .enhancer import Enhancer
from .flow import Flow
from .pools import Pools
from .settings import Progress, Settings


def open_source(sources: Sequence[Path], settings: Settings, wants_device: bool) -> Source:
    source: Source
    if len(sources) > 1 or still_format(sources[0]):
        source = StillsSource(sources, settings.fps, settings.levels, settings.max_pixels, settings.nodata)
    else:
        source = open_video(sources[0], settings.max_pixels, wants_device)
        if settings.levels or settings.fps:
            source.notes.append("--levels and --fps are for stills, so the video's own scale and timing were used")
        if settings.nodata is not None:
            source.notes.append("--nodata is for stills, so all of the video's pixels count")
    source.color_range, source.salvage = settings.range, settings.salvage
    source.limit(settings.start, settings.duration)
    return source


def count_video(sources: Sequence[Path], settings: Settings, pools: Pools, progress: Progress) -> None:
    """One pass over a video, for its pooled statistics."""
    if sources[0] == PIPE or sources[0].is_fifo():
        raise ValueError("pooling reads a video twice, which a pipe does not allow; save it to a file first")
    with contextlib.closing(open_source(sources, settings, False)) as source:
        enhancer = Enhancer(settings, lambda done, total: progress(0, total), source, pools=pools)
        with contextlib.closing(enhancer):
            collections.deque(enhancer(source.frames()), maxlen=0)


def _obstacle(settings: Settings, kind: str | None) -> str | None:
    if kind in (None, "y4m"):
        return "Y4M and stills need"
    return "steps that work through RGB need" if settings.needs_rgb else None


def enhance_video(
    sources: Sequence[Path], destination: Path, settings: Settings, progress: Progress
) -> tuple[int, list[str], list[str]]:
    """Returns the number of frames, the notes and the hints."""
    # Freeing a block this large raises glibc's mmap threshold, so frames then reuse heap memory, not new pages.
    np.empty(31 << 20, np.uint8)
    kind, flow = "y4m" if destination == PIPE else VIDEOS.get(destination.suffix.lower()), Flow(depth=6)
    animates = destination.suffix.lower() in ANIMATIONS
    with contextlib.ExitStack() as stack:
        if destination != PIPE:
            scratch = stack.enter_context(
                whole_or_nothing(destination, settings.overwrite) if kind or animates else scratch_beside(destination)
            )
        pools = settings.pools
        if pools is None and settings.pools_frames and settings.adapts:
            pools = Pools(together=True).filled(lambda pools: count_video(sources, settings, pools, progress))
        if settings.hardware:
            stack.enter_context(get_backend(settings.backend).xp.cuda.Stream.null)  # the one that FFmpeg works on
        obstacle = settings.hardware and _obstacle(settings, kind)
        source = open_source(sources, settings, settings.hardware and not obstacle)
        if obstacle:
            source.notes.append(f"{obstacle} frames on the host, so they were decoded on the CPU")
        stack.callback(flow.close_when_idle, source.close)
        sink: Sink
        if animates:
            sink = AnimationSink(scratch, destination.suffix.lower(), source, settings.lossless)
        elif kind is None:
            sink = StillsSink(scratch, destination, source, settings.overwrite, settings.lossless, settings.depth)
        elif kind == "y4m":
            sink = Y4mSink(PIPE if destination == PIPE else scratch, source, settings.lossless)
        else:
            sink = ContainerSink(
                scratch,
                kind,
                source,
                Quality(settings.codec, settings.crf, settings.preset, settings.lossless, settings.hardware),
            )
        stack.callback(flow.close_when_idle, sink.close)
        playable = isinstance(source, StillsSource) and not settings.lossless
        enhancer = Enhancer(settings, progress, source, playable, sink, pools=pools)

        try:
            with contextlib.closing(enhancer):
                flow.run(source, enhancer, sink.write)
            if not enhancer.count:
                raise ValueError(
                    "it has no frames in that span of time" if source.span else "it has no frames that can be decoded"
                )
            sink.finish()
        except av.FFmpegError as error:
            raise OSError(error.errno, f"{destination} cannot be written: {error.strerror}") from error
    source.notes += pools.notes() if pools else []
    if settings.depth and (kind or animates):
        source.notes.append("--depth is for stills, so it was not used")
    if playable:
        source.notes.append(
            "the stills were encoded as YUV 4:2:0 of at most 10 bits, for players; --lossless keeps every sample"
        )
    return enhancer.count, list(dict.fromkeys(source.notes + enhancer.notes() + sink.notes)), enhancer.effect.hints()
