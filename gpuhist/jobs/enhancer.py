"""Enhancing a stream of decoded frames, a batch at a time."""

import collections
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from av import VideoFrame

from ..backends import get_backend
from ..backends.cuda.runtime.transfer import Transfer, is_out_of_memory, no_room
from ..backends.threads import limit_threads, thread_count
from ..base.arrays import Array
from ..base.scale import Scale
from ..core.frames import Frames
from ..core.stage import Reads
from ..io.orientation import fit_mask
from ..io.video import fields, hardware, pixels
from ..io.video.hdr import Hdr
from ..io.video.sinks import ContainerSink, Sink
from ..io.video.source import Item, Source
from ..pipeline import Chain
from .hints import Effect, sample
from .planes import Stacker
from .pools import Pools
from .settings import VIDEO_SMOOTHING, Progress, Settings

#: However small the frames, no more than these wait for a batch to fill, so that a pipe keeps moving.
_MOST_FRAMES = 16
#: One frame in this many is sampled for hints.
_SAMPLED = 8
#: The share of clipped samples that is worth a note.
_VISIBLE_SHARE = 0.01


class _Batch(NamedTuple):
    """Frames whose work is done, or is queued on a device."""

    frames: list[VideoFrame]
    #: The same, or their RGB.
    working: list[VideoFrame]
    scale: Scale
    #: The new pictures, and any new chroma. A transfer has them instead.
    results: list[Array]
    transfer: Transfer | None


class Enhancer:
    """Enhances decoded frames: YUV in its own planes, or through RGB if a step is asked to work on each channel.

    A device is given the next batch before the last one is waited for, so it never runs dry.
    """

    def __init__(
        self,
        settings: Settings,
        progress: Progress,
        source: Source,
        playable: bool = False,
        sink: Sink | None = None,
        hdr: Hdr | None = None,
        pools: Pools | None = None,
    ) -> None:
        """`playable` turns RGB and grey into the YUV 4:2:0 that every player reads. `hdr` overrules the frames' own."""
        if settings.spans_frames:
            raise ValueError(
                "tiles has three numbers, which is for stacks and not for video; give two, such as tiles=8x8"
            )
        smoothing = VIDEO_SMOOTHING if settings.smoothing is None else settings.smoothing
        smoothing, self._pools = 0 if settings.pools_frames else smoothing, pools
        self._chain, self._settings = Chain(settings.steps, smoothing, settings.bars), settings
        self._convert, self._progress, self._source, self._playable = (pixels.Converter(), progress, source, playable)
        self._backend = get_backend(settings.backend)
        self._kind: tuple[int, int, str] | None = None
        self._sink, self._hdr, self.count, self.effect = sink, hdr, 0, Effect(settings)
        self._batches, self._seen, self._batch_pixels = collections.deque[_Batch](), 0, self._backend.video_batch

    def __call__(self, items: Iterator[Item]) -> Iterator[Item]:
        frames: list[VideoFrame] = []
        for item in items:
            if not isinstance(item, VideoFrame):
                yield item
                continue
            self._check(item, self._seen)
            self._seen += 1
            frames.append(item)
            if len(frames) == _MOST_FRAMES or len(frames) * item.width * item.height >= self._batch_pixels:
                yield from self._advance(frames)
                frames = []
        yield from self._advance(frames) if frames else []
        yield from self._finished(0)

    def close(self) -> None:
        """Wait for the work that an error left on a device."""
        while self._batches:
            if transfer := self._batches.popleft().transfer:
                transfer.wait()

    def _check(self, frame: VideoFrame, number: int) -> None:
        kind = frame.width, frame.height, frame.format.name
        if self._kind is None:
            self._kind = kind
            self._begin(self._convert.planar(frame))
        elif kind != self._kind:
            old, new = ("{} x {} {}".format(*each) for each in (self._kind, kind))
            cure = "drop --hardware, and it will be scaled" if hardware.on_device(frame) else "enhance each part alone"
            raise ValueError(f"the picture changes from {old} to {new} at frame {number + 1}; {cure}")

    def _begin(self, frame: VideoFrame) -> None:
        settings, hdr = self._settings, self._hdr or Hdr.of(frame)
        mask = fit_mask(settings.mask, (frame.height, frame.width), pixels.orientation(frame))
        self._shared = {"backend": settings.backend, "color": settings.color, "mask": mask, "channel_axis": -1}
        self._coding = None if pixels.layout(frame.format) in ("rgb", "gray") else pixels.coding_of(frame)
        self._grey = pixels.layout(frame.format) == "gray"
        self._through_rgb = (
            settings.needs_rgb and not frame.format.is_rgb and bool(self._chain.coloring or not self._grey)
        )
        working = self._convert.rgb(frame) if self._through_rgb else frame
        self._stacker = Stacker(working, hdr, "gain" in settings.color_modes)
        self._is_hdr = hdr is not None
        stages = [stage for stage, _ in self._chain.stages({})] if self._source.field_order > 1 else []
        self._separates_fields = any(stage.window or stage.in_color for stage in stages) and frame.height > 3
        if self._separates_fields and any(stage.reads is Reads.PLACE for stage in stages):
            self._separates_fields = False
            self._source.notes.append("a guide has no fields, so the steps mixed those of this interlaced video")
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

    def _advance(self, frames: list[VideoFrame]) -> Iterator[VideoFrame]:
        """Where there is no room to stage these frames, batches shrink. Earlier ones are finished first."""
        try:
            batch, stack = self._staged(frames)
        except (MemoryError, RuntimeError) as error:
            if not is_out_of_memory(error):
                raise
            if len(frames) == 1 and not self._batches:
                raise no_room(error, frames[0].width, frames[0].height) from error
        else:
            self._batches.append(batch)
            with limit_threads(thread_count() // 2):  # the codecs need the other cores
                self._work(batch, stack)
            yield from self._finished(1 if batch.transfer else 0)
            return
        half = -(-len(frames) // 2)
        self._batch_pixels = half * frames[0].width * frames[0].height
        for part in filter(None, (frames[:half], frames[half:])):
            yield from self._finished(0)
            yield from self._advance(part)

    def _staged(self, frames: list[VideoFrame]) -> tuple[_Batch, Frames]:
        backend: Any = self._backend
        working = [self._convert.rgb(frame) for frame in frames] if self._through_rgb else list(frames)
        transfer = None if backend.is_on_host else backend.transfer()
        try:
            with limit_threads(thread_count() // 2):
                stack = self._stacker(working, backend, transfer)
        except BaseException:
            if transfer:
                transfer.wait()
            raise
        return _Batch(frames, working, stack.scale, [], transfer), stack

    def _work(self, batch: _Batch, stack: Frames) -> None:
        times = np.array([frame.time for frame in batch.frames])
        results = self._by_fields(stack, times) if self._separates_fields else self._results(stack, self._shared, times)
        if hardware.on_device(batch.frames[0]):
            results = self._stacker.write_in_place(batch.frames, stack, *results)
        if batch.transfer:
            batch.transfer.fetch(results)
        else:
            batch.results.extend(results)

    def _results(self, stack: Frames, shared: dict[str, Any], times: Array) -> list[Array]:
        pool = self._pools.pool(self._chain, (0, 0), stack) if self._pools else None
        pictures = self._chain(stack, shared, times, pool)
        return [pictures] if not stack.video or stack.video.chroma_out is None else [pictures, stack.video.chroma_out]

    def _by_fields(self, stack: Frames, times: Array) -> list[Array]:
        """The two fields show different moments, so they go through the steps as two frames."""
        backend, order, video = self._backend, self._source.field_order, stack.video
        shared: dict[str, Any] = dict(self._shared)
        heights = [stack.height]
        if video and video.chroma is not None:
            heights.append(video.chroma.shape[2])
            chroma = fields.separated(backend, video.chroma, 2, order)
            video = video._replace(chroma=chroma, chroma_out=backend.xp.empty_like(chroma))
        if shared["mask"] is not None:
            shared["mask"] = np.tile(
                fields.separated(get_backend("numpy"), shared["mask"][None], 1, order), (len(times), 1, 1)
            )
        halves = Frames(fields.separated(backend, stack.pixels, 1, order), shared, "it", stack.scale, video=video)
        results = self._results(halves, shared, np.add.outer(times, [0, 0.5 / self._source.rate]).ravel())
        return [fields.woven(backend, each, 1 + at, order, heights[at]) for at, each in enumerate(results)]

    def notes(self) -> list[str]:
        if (share := self.effect.clipped_share) < _VISIBLE_SHARE or self._is_hdr:
            return []
        return [
            f"{share:.0%} of the samples lay outside the limited range, and were clipped to it; "
            "if the video's tag is wrong, --range full keeps them"
        ]

    def _finished(self, leave: int) -> Iterator[VideoFrame]:
        while len(self._batches) > leave:
            batch = self._batches.popleft()
            results = batch.transfer.wait() if batch.transfer else batch.results
            if hardware.on_device(batch.frames[0]):
                self._add_effect(*results, scale=batch.scale)
            else:
                with limit_threads(thread_count() // 2):
                    self._unstack(batch, *results)
            for old, frame in zip(batch.frames, batch.working, strict=True):
                if self._through_rgb and not self._grey:
                    frame = self._convert(frame, old.format.name, like=old)
                if self._playable or (self._through_rgb and self._grey):
                    frame = self._as_yuv(frame)
                self.count += 1
                self._progress(self.count, self._source.count)
                yield frame

    def _unstack(self, batch: _Batch, pictures: Array, chroma: Array | None = None) -> None:
        scale = batch.scale
        if self._chain.coloring and scale.high != 255:
            pictures = (pictures * (scale.high / 255) + 0.5).astype(scale.dtype)
        for index, (frame, picture) in enumerate(zip(batch.working, pictures, strict=True)):
            if not self._chain.coloring:
                self._stacker.keep_highlights(frame, picture)
                if (self.count + index) % _SAMPLED == 0:
                    colors = [] if frame.format.is_rgb or self._grey else list(map(sample, pixels.planes(frame)[1:3]))
                    self._add_effect(sample(pixels.picture(frame)), sample(picture), *colors, scale=scale)
            batch.working[index] = self._with_picture(
                frame, picture, [] if chroma is None else list(chroma[index]), scale
            )

    def _add_effect(self, before: Array, after: Array, *chroma: Array, scale: Scale) -> None:
        """From samples of a frame's picture, and of its two planes of chroma."""
        spread = None
        if chroma and self._coding:
            spread = np.ptp(get_backend("numpy").colors_of(np.stack(chroma)[None], self._coding), axis=0).mean()
        self.effect.add(before, after + scale.offset * scale.encoded, scale, spread)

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
