"""Enhancing a video file."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import av
import numpy as np
from av import VideoFrame

from ..backends import get_backend
from ..backends.threads import limit_threads, thread_count
from ..core.arrays import Array
from ..core.frames import Frames
from ..core.scale import Scale
from ..io.formats import PIPE, VIDEOS, still_format
from ..io.orientation import fit_mask
from ..io.safe import scratch_beside, whole_or_nothing
from ..io.video import pixels
from ..io.video.encoders import Quality
from ..io.video.sequence import StillsSink, StillsSource
from ..io.video.sinks import ContainerSink, Sink, Y4mSink
from ..io.video.source import Item, Source, open_video
from ..pipeline import Chain
from .flow import Flow
from .settings import VIDEO_SMOOTHING, Progress, Settings

#: However small the frames, no more than these wait for a batch to fill, so that a pipe keeps moving.
_MOST_FRAMES = 16


class Enhancer:
    """Enhances decoded frames: their luma plane alone, or through RGB if a step is asked to work on colour."""

    def __init__(
        self, settings: Settings, progress: Progress, total: int | None, playable: bool, sink: Sink | None = None
    ) -> None:
        """`playable` turns RGB and grey into the YUV 4:2:0 that every player reads."""
        smoothing = VIDEO_SMOOTHING if settings.smoothing is None else settings.smoothing
        self._chain, self._settings = Chain(settings.steps, smoothing, settings.bars), settings
        modes = {step.options.get("color", settings.color) for step in settings.steps}
        self._in_rgb = self._chain.coloring is not None or bool(modes & {"gain", "channels"})
        self._convert, self._progress, self._total, self._playable = (pixels.Converter(), progress, total, playable)
        self._backend = get_backend(settings.backend)
        self._kind: tuple[int, int, str] | None = None
        self._sink, self.count = sink, 0

    def __call__(self, items: Iterator[Item]) -> Iterator[Item]:
        frames: list[VideoFrame] = []
        for item in items:
            if not isinstance(item, VideoFrame):
                yield item
                continue
            self._check(item, self.count + len(frames))
            frames.append(item)
            if len(frames) == _MOST_FRAMES or len(frames) * item.width * item.height >= self._backend.video_batch:
                yield from self._enhanced(frames)
                frames = []
        yield from self._enhanced(frames) if frames else []

    def _check(self, frame: VideoFrame, number: int) -> None:
        kind = frame.width, frame.height, frame.format.name
        if self._kind is None:
            self._kind = kind
            self._mask = fit_mask(self._settings.mask, (frame.height, frame.width), pixels.orientation(frame))
        elif kind != self._kind:
            old, new = ("{} x {} {}".format(*each) for each in (self._kind, kind))
            raise ValueError(f"the picture changes from {old} to {new} at frame {number + 1}; enhance each part alone")

    def _enhanced(self, frames: list[VideoFrame]) -> Iterator[VideoFrame]:
        coloring, grey = self._chain.coloring is not None, pixels.layout(frames[0].format) == "gray"
        through_rgb = self._in_rgb and not frames[0].format.is_rgb and (coloring or not grey)
        working = [self._convert.rgb(frame) for frame in frames] if through_rgb else frames
        shared = {
            "backend": self._settings.backend,
            "color": self._settings.color,
            "mask": self._mask,
            "channel_axis": -1,
        }
        times = np.array([frame.time for frame in frames])
        with limit_threads(thread_count() // 2):  # the codecs need the other cores
            # No view of a frame may outlive this: PyAV 19 will not make a frame writable while there is one.
            stack, scale = self._backend.stack_pictures(
                list(map(pixels.picture, working)), pixels.scale_of_frame(working[0])
            )
            result = self._chain(Frames(stack, shared, "it", scale), shared, times)
            if coloring and scale.high != 255:
                result = (result * (scale.high / 255) + 0.5).astype(scale.dtype)
            working = [
                self._with_picture(frame, picture, scale) for frame, picture in zip(working, result, strict=True)
            ]
        for old, frame in zip(frames, working, strict=True):
            if through_rgb and not grey:
                frame = self._convert(frame, old.format.name, like=old)
            if self._playable or (through_rgb and grey):
                frame = self._as_yuv(frame)
            self.count += 1
            self._progress(self.count, self._total)
            yield frame

    def _with_picture(self, frame: VideoFrame, picture: Array, scale: Scale) -> VideoFrame:
        """The frame with its new picture. The decoder may still predict from the old one, so that must not change."""
        if not self._playable and isinstance(self._sink, ContainerSink) and self._sink.takes_borrowed(frame):
            self._backend.unstack_picture(picture, scale, [picture[..., 0]])
            return pixels.with_luma(frame, picture[..., 0])
        frame.make_writable()
        self._backend.unstack_picture(picture, scale, pixels.planes(frame))
        return frame

    def _as_yuv(self, frame: VideoFrame) -> VideoFrame:
        name = pixels.planar_name("420", min(pixels.depth(frame.format), 10), pixels.has_alpha(frame.format))
        frame = self._convert(self._convert.rgb(frame), name)
        frame.color_primaries = frame.color_trc = pixels.BT709
        return frame


def open_source(sources: Sequence[Path], settings: Settings) -> Source:
    source: Source
    if len(sources) > 1 or still_format(sources[0]):
        source = StillsSource(sources, settings.fps, settings.levels, settings.max_pixels)
    else:
        source = open_video(sources[0], settings.max_pixels)
        if settings.levels or settings.fps:
            source.notes.append("--levels and --fps are for stills, so the video's own scale and timing were used")
    source.limit(settings.start, settings.duration)
    return source


def enhance_video(
    sources: Sequence[Path], destination: Path, settings: Settings, progress: Progress
) -> tuple[int, list[str]]:
    # Freeing a block this large raises glibc's mmap threshold, so frames then reuse heap memory, not new pages.
    np.empty(31 << 20, np.uint8)
    kind, flow = "y4m" if destination == PIPE else VIDEOS.get(destination.suffix.lower()), Flow(depth=6)
    with contextlib.ExitStack() as stack:
        if destination != PIPE:
            scratch = stack.enter_context(
                whole_or_nothing(destination, settings.overwrite) if kind else scratch_beside(destination)
            )
        source = open_source(sources, settings)
        stack.callback(flow.close_when_idle, source.close)
        sink: Sink
        if kind is None:
            sink = StillsSink(scratch, destination, source, settings.overwrite, settings.lossless)
        elif kind == "y4m":
            sink = Y4mSink(PIPE if destination == PIPE else scratch, source)
        else:
            sink = ContainerSink(
                scratch, kind, source, Quality(settings.codec, settings.crf, settings.preset, settings.lossless)
            )
        stack.callback(flow.close_when_idle, sink.close)
        playable = isinstance(source, StillsSource) and not settings.lossless
        enhancer = Enhancer(settings, progress, source.count, playable, sink)

        try:
            flow.run(source, enhancer, sink.write)
            if not enhancer.count:
                raise ValueError("it has no frames in that span of time" if source.span else "it has no frames")
            sink.finish()
        except av.FFmpegError as error:
            raise OSError(error.errno, f"{destination} cannot be written: {error.strerror}") from error
    if playable:
        source.notes.append(
            "the stills were encoded as YUV 4:2:0 of at most 10 bits, for players; --lossless keeps every sample"
        )
    return enhancer.count, list(dict.fromkeys(source.notes + sink.notes))
