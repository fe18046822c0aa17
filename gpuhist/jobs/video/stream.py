"""The middle of every video job: from decoded frames to enhanced ones."""

import contextlib
import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any

from av import VideoFrame

from ...backends import get_backend
from ...backends.select import requested
from ...base.arrays import Array
from ...core.frames import Frames
from ...core.pool import Pool
from ...core.stage import Reads
from ...io.formats import PIPE
from ...io.notes import Notes
from ...io.orientation import fit_mask
from ...io.video import hardware, pixels
from ...io.video.hdr import Hdr
from ...io.video.reading import Inputs, Stream
from ...io.video.source import Decoded, Request, Source
from ...temporal.timeline import timeline_for
from ..hints import Effect
from ..settings import STILLS_A_SECOND, VIDEO_SMOOTHING, EnhanceOptions, Progress, Settings
from . import batches
from .batches import Enhanced
from .planes import Stacker
from .steps import Run, by_fields, through_steps

#: After this many smoothing times, the averages have forgotten how they began.
_SETTLED = 6
#: The share of clipped samples that is worth a note.
_VISIBLE_SHARE = 0.01
#: Of a frame that is no higher, a field would be a single row.
_FEWEST_ROWS = 3


def lead_in_for(options: EnhanceOptions) -> float:
    """The seconds before a span that the steps must see, for its frames to be like those of the whole video."""
    if options.pools_frames:
        return 0
    adapts = any(stage.adapts for stage in options.chain.stages)
    least = VIDEO_SMOOTHING if options.chain.has_stage_reading(Reads.EARLIER_FRAMES) else 0
    return _SETTLED * max(options.video_smoothing if adapts else 0, least)


def no_frames(source: Source) -> ValueError:
    return ValueError(
        "it has no frames in that span of time" if source.span else "it has no frames that can be decoded"
    )


def kind_of(decoded: Decoded) -> tuple[int, int, str]:
    return decoded.frame.width, decoded.frame.height, decoded.frame.format.name


class Enhancement:
    """The steps on one video. All that it carries from frame to frame is in `timeline`, which can be saved."""

    def __init__(
        self,
        source: Source,
        options: EnhanceOptions,
        notes: list[str],
        pool: Pool | None = None,
        hdr: Hdr | None = None,
    ) -> None:
        """`hdr` overrules what the frames declare."""
        if options.chain.spans_frames:
            raise ValueError(
                "tiles has three numbers, which is for stacks and not for video; give two, such as tiles=8x8"
            )
        self._source, self._options, self._notes, self._pool, self._hdr = source, options, notes, pool, hdr
        self._backend = get_backend(options.backend)
        # The backend that is in force now. The frames may be taken later, outside the caller's `use_backend`.
        self._shared: dict[str, Any] = {
            "backend": requested(options.backend),
            "color": options.color,
            "channel_axis": -1,
        }
        self.timeline = timeline_for(options.chain, options.video_smoothing, options.bars)
        self.effect = Effect(options)

    def __call__(self, frames: Iterator[Decoded]) -> Generator[Enhanced, None, None]:
        is_hdr = False
        for _, alike in itertools.groupby(frames, kind_of):
            first = next(alike)
            model = pixels.Converter().planar(first.frame)
            hdr = self._hdr or Hdr.of(model)
            is_hdr |= hdr is not None
            stages = self._stages(itertools.chain([first], alike), model, hdr, hardware.on_device(first.frame))  # noqa: B031
            del first, model
            yield from batches.one_by_one(stages)
        if (share := self.effect.clipped_share) >= _VISIBLE_SHARE and not is_hdr:
            self._notes.append(
                f"{share:.0%} of the samples lay outside the limited range, and were clipped to it; "
                "if the video's tag is wrong, --range full keeps them"
            )

    def _stages(
        self, frames: Iterator[Decoded], model: VideoFrame, hdr: Hdr | None, on_device: bool
    ) -> Iterator[batches.Batch]:
        """Join the stages for frames like `model`. YUV stays in its own planes, unless a step needs RGB."""
        options, backend, layout = self._options, self._backend, pixels.layout(model.format)
        through_rgb = options.needs_rgb and layout != "rgb" and (options.colors_levels or layout != "gray")
        wants_chroma = "gain" in options.chain.stage_colors(options.color)
        stacker = Stacker(pixels.Converter().rgb(model) if through_rgb else model, hdr, wants_chroma)
        mask = fit_mask(options.mask, (model.height, model.width), pixels.orientation(model))

        stream = batches.in_batches(frames, backend.video_batch)
        if through_rgb:
            stream = batches.to_rgb(stream)
        stream = through_steps(stream, self._run_for(model), mask, stacker, backend, self.effect)
        stream = batches.without_lead_in(stream)
        if on_device:
            return stream
        if options.colors_levels:
            stream = batches.to_own_depth(stream)
        else:
            if stacker.has_headroom:
                stream = batches.with_highlights(stream, stacker)
            stream = batches.in_own_units(batches.sampled(stream, self.effect), backend)
        return batches.from_rgb(stream) if through_rgb else stream

    def _run_for(self, model: VideoFrame) -> Run:
        chain = self._options.chain

        def run(stack: Frames, mask: Array | None) -> list[Array]:
            return chain(stack, self._shared | {"mask": mask}, self.timeline, self._pool, (0, 0))

        mixes_rows = any(stage.mixes_neighbours for stage in chain.stages)
        if self._source.field_order < 2 or not mixes_rows or model.height <= _FEWEST_ROWS:
            return run
        if chain.has_stage_reading(Reads.PLACE):
            self._notes.append("a guide has no fields, so the steps mixed those of this interlaced video")
            return run
        return by_fields(run, self._source, self._backend)


def count_video(inputs: Inputs, settings: Settings, pool: Pool, progress: Progress) -> None:
    """One pass over a video, for its pooled statistics."""
    if not isinstance(inputs, Sequence) or inputs[0] == PIPE or inputs[0].is_fifo():
        raise ValueError("pooling reads a video twice, which a pipe does not allow; save it to a file first")
    read = replace(settings.read, hardware=False)
    with contextlib.closing(Stream(inputs, read, Notes(), Request(stills_a_second=STILLS_A_SECOND))) as stream:
        for _ in Enhancement(stream.source, settings.enhance, Notes(), pool)(stream.frames()):
            progress(0, stream.source.count)


def pool_for(inputs: Inputs, settings: Settings, progress: Progress) -> Pool | None:
    """The filled pool that the video's frames are to share, if any."""
    if settings.all_inputs:
        return settings.all_inputs.pool
    if not (settings.enhance.pools_frames and settings.enhance.takes_statistics):
        return None
    return Pool(together=True).filled(lambda pool: count_video(inputs, settings, pool, progress))
