"""Enhancing a video file."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import av
import numpy as np
from av import VideoFrame

from ..backends import get_backend
from ..backends.threads import limit_threads, thread_count
from ..core.arrays import Array
from ..core.frames import Frames
from ..core.scale import Scale
from ..core.stage import Reads
from ..io.formats import PIPE, VIDEOS, still_format
from ..io.orientation import fit_mask
from ..io.safe import scratch_beside, whole_or_nothing
from ..io.video import pixels
from ..io.video.encoders import Quality
from ..io.video.hdr import Hdr
from ..io.video.sequence import StillsSink, StillsSource
from ..io.video.sinks import ContainerSink, Sink, Y4mSink
from ..io.video.source import Item, Source, open_video
from ..pipeline import Chain
from .flow import Flow
from .hints import Effect, sample
from .planes import Stacker
from .settings import VIDEO_SMOOTHING, Progress, Settings

#: However small the frames, no more than these wait for a batch to fill, so that a pipe keeps moving.
_MOST_FRAMES = 16
#: One frame in this many is sampled for hints.
_SAMPLED = 8


class Enhancer:
    """Enhances decoded frames: YUV in its own planes, or through RGB if a step is asked to work on each channel."""

    def __init__(
        self,
        settings: Settings,
        progress: Progress,
        source: Source,
        playable: bool = False,
        sink: Sink | None = None,
        hdr: Hdr | None = None,
    ) -> None:
        """`playable` turns RGB and grey into the YUV 4:2:0 that every player reads. `hdr` overrules the frames' own."""
        smoothing = VIDEO_SMOOTHING if settings.smoothing is None else settings.smoothing
        self._chain, self._settings = Chain(settings.steps, smoothing, settings.bars), settings
        modes = {step.options.get("color", settings.color) for step in settings.steps}
        self._in_rgb = self._chain.coloring is not None or "channels" in modes
        self._convert, self._progress, self._source, self._playable = (pixels.Converter(), progress, source, playable)
        self._backend = get_backend(settings.backend)
        self._kind: tuple[int, int, str] | None = None
        self._sink, self._hdr, self.count, self.effect = sink, hdr, 0, Effect(settings)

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
            self._begin(frame)
        elif kind != self._kind:
            old, new = ("{} x {} {}".format(*each) for each in (self._kind, kind))
            raise ValueError(f"the picture changes from {old} to {new} at frame {number + 1}; enhance each part alone")

    def _begin(self, frame: VideoFrame) -> None:
        settings, hdr = self._settings, self._hdr or Hdr.of(frame)
        mask = fit_mask(settings.mask, (frame.height, frame.width), pixels.orientation(frame))
        self._shared = {"backend": settings.backend, "color": settings.color, "mask": mask, "channel_axis": -1}
        self._grey = pixels.layout(frame.format) == "gray"
        self._through_rgb = self._in_rgb and not frame.format.is_rgb and bool(self._chain.coloring or not self._grey)
        working = self._convert.rgb(frame) if self._through_rgb else frame
        self._stacker = Stacker(working, hdr, "gain" in settings.color_modes)
        light = pixels.side_data(frame, "CONTENT_LIGHT_LEVEL")
        if light is not None and light[1] and self._may_brighten():
            self._source.brightened = True
            self._source.notes.append(
                "MaxFALL, HDR's brightest frame mean, describes the old frames, so it was left out"
            )

    def _may_brighten(self) -> bool:
        """False only for steps that look at each pixel alone, and raise no level."""
        chain, scale = Chain(self._settings.steps), self._stacker.scale
        if chain.coloring or any(stage.reads is not Reads.WINDOW or stage.window for stage, _ in chain.stages({})):
            return True
        levels = np.arange(scale.low, scale.high + 1).astype(scale.dtype)[None]
        return bool((chain(Frames(levels, {}, "it", scale), {"backend": "numpy"}) > levels).any())

    def _enhanced(self, frames: list[VideoFrame]) -> Iterator[VideoFrame]:
        working = [self._convert.rgb(frame) for frame in frames] if self._through_rgb else list(frames)
        with limit_threads(thread_count() // 2):  # the codecs need the other cores
            stack = self._stacker(working, self._backend)
            result, scale = self._chain(stack, self._shared, np.array([frame.time for frame in frames])), stack.scale
            if self._chain.coloring and scale.high != 255:
                result = (result * (scale.high / 255) + 0.5).astype(scale.dtype)
            for index, (frame, picture) in enumerate(zip(working, result, strict=True)):
                chroma = (
                    [] if not stack.video or stack.video.chroma_out is None else list(stack.video.chroma_out[index])
                )
                if not self._chain.coloring:
                    self._stacker.keep_highlights(frame, picture)
                    if (self.count + index) % _SAMPLED == 0:
                        self._add_effect(frame, picture, scale)
                working[index] = self._with_picture(frame, picture, chroma, scale)
        for old, frame in zip(frames, working, strict=True):
            if self._through_rgb and not self._grey:
                frame = self._convert(frame, old.format.name, like=old)
            if self._playable or (self._through_rgb and self._grey):
                frame = self._as_yuv(frame)
            self.count += 1
            self._progress(self.count, self._source.count)
            yield frame

    def _add_effect(self, frame: VideoFrame, picture: Array, scale: Scale) -> None:
        chroma = None
        if pixels.layout(frame.format) not in ("rgb", "gray"):
            planes = np.stack([sample(plane) for plane in pixels.planes(frame)[1:3]])
            chroma = np.ptp(get_backend("numpy").colors_of(planes[None], pixels.coding_of(frame)), axis=0).mean()
        self.effect.add(sample(pixels.picture(frame)), sample(picture) + scale.offset * scale.encoded, scale, chroma)

    def _with_picture(self, frame: VideoFrame, picture: Array, chroma: list[Array], scale: Scale) -> VideoFrame:
        """The frame with its new picture. The decoder may still predict from the old one, so that must not change."""
        scale = replace(pixels.scale_of_frame(frame), encoded=scale.encoded)  # with room for HDR's highlights
        if not self._playable and isinstance(self._sink, ContainerSink) and self._sink.takes_borrowed(frame):
            self._backend.unstack_picture(picture, scale, [picture[..., 0]])
            return pixels.with_planes(frame, [picture[..., 0], *chroma])
        frame.make_writable()
        planes = pixels.planes(frame)
        self._backend.unstack_picture(picture, scale, planes)
        for plane, values in zip(planes[1:], chroma, strict=False):
            plane[...] = values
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
) -> tuple[int, list[str], list[str]]:
    """Returns the number of frames, the notes and the hints."""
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
        enhancer = Enhancer(settings, progress, source, playable, sink)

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
    return enhancer.count, list(dict.fromkeys(source.notes + sink.notes)), enhancer.effect.hints()
