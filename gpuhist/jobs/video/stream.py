"""From decoded frames to enhanced ones, through one chain of named steps."""

import itertools
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
from av import VideoFrame

from ...backends import get_backend
from ...backends.select import requested
from ...base.arrays import Array
from ...core.frames import Frames
from ...core.pool import Pool
from ...core.stage import Reads
from ...io.orientation import as_stored, fit_mask
from ...io.settings import ReadOptions
from ...io.video import hardware, pixels
from ...io.video.hdr import Hdr
from ...io.video.source import Decoded, Source
from ...temporal.timeline import timeline_for
from ..hints import Effect
from ..settings import VIDEO_SMOOTHING, EnhanceOptions
from . import batches
from .batches import Enhanced, HasMore, kind_of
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


def no_frames(source: Source, options: ReadOptions) -> ValueError:
    which = "that pass the filter" if options.filter else "that can be decoded"
    return ValueError(f"it has no frames {'in that span of time' if source.span else which}")


class Enhancement:
    """The steps on one video. All that it carries from frame to frame is in `timeline`, which can be saved."""

    def __init__(
        self,
        source: Source,
        options: EnhanceOptions,
        notes: list[str],
        pool: Pool | None = None,
        hdr: Hdr | None = None,
        stays: bool = False,
    ) -> None:
        """`hdr` overrules what the frames declare. With `stays`, new planes of YUV are left on the device."""
        if options.chain.spans_frames:
            raise ValueError(
                "tiles has three numbers, which is for stacks and not for video; give two, such as tiles=8x8"
            )
        self._source, self._options, self._notes, self._pool, self._hdr = source, options, notes, pool, hdr
        self._backend, self._stays = get_backend(options.backend), stays
        self.needs_lead_in = lead_in_for(options) > 0
        # The backend that is in force now. The frames may be taken later, outside the caller's `use_backend`.
        self._shared: dict[str, Any] = {
            "backend": requested(options.backend),
            "color": options.color,
            "channel_axis": -1,
        }
        self.timeline = timeline_for(options.chain, options.video_smoothing, options.bars)
        self.effect = Effect(options)

    def __call__(
        self, frames: Iterator[Decoded], has_more: HasMore | None = None, keeps_lead_in: bool = False
    ) -> Generator[Enhanced, None, None]:
        is_hdr = False
        for _, alike in itertools.groupby(frames, kind_of):
            first = next(alike)
            hdr = self._hdr or Hdr.of(first.frame)
            is_hdr |= hdr is not None
            stream = batches.in_batches(itertools.chain([first], alike), self._backend.video_batch, has_more)  # noqa: B031
            stages = self._stages(stream, first.frame, hdr, has_more is not None, keeps_lead_in)
            del first
            yield from batches.one_by_one(stages)
        if (share := self.effect.clipped_share) >= _VISIBLE_SHARE and not is_hdr:
            self._notes.append(
                f"{share:.0%} of the samples lay outside the limited range, and were clipped to it; "
                "if the video's tag is wrong, --range full keeps them"
            )

    def _stages(
        self, stream: Iterator[batches.Batch], first: VideoFrame, hdr: Hdr | None, is_live: bool, keeps_lead_in: bool
    ) -> Iterator[batches.Batch]:
        """Join the stages for frames like `first`. YUV stays in its own planes, unless a step needs RGB."""
        model = pixels.blank_like(first) if hardware.on_device(first) else first
        options, backend, layout = self._options, self._backend, pixels.layout(model.format)
        through_rgb = options.needs_rgb and layout != "rgb" and (options.colors_levels or layout != "gray")
        wants_chroma = "gain" in options.chain.stage_colors(options.color)
        stacker = Stacker(pixels.Converter().rgb(model) if through_rgb else model, hdr, wants_chroma)
        stays = self._stays and not through_rgb and layout not in ("rgb", "gray")
        run, mask = self._run_for(model), self._mask_for(first)

        if through_rgb:
            stream = batches.to_rgb(stream)
        stream = through_steps(stream, run, mask, stacker, backend, self.effect, is_live=is_live, stays=stays)
        if not keeps_lead_in:
            stream = batches.without_lead_in(stream)
        if hardware.on_device(first):
            return stream
        if stays:
            return batches.sampled(stream, self.effect)
        if options.colors_levels:
            stream = batches.to_own_depth(stream)
        else:
            if stacker.has_headroom:
                stream = batches.with_highlights(stream, stacker)
            stream = batches.in_own_units(batches.sampled(stream, self.effect), backend)
        return batches.from_rgb(stream) if through_rgb else stream

    def _mask_for(self, frame: VideoFrame) -> Array | None:
        """For a video that is resized, a mask of its old size will do too."""
        mask, orientation, shape = self._options.mask, pixels.orientation(frame), (frame.height, frame.width)
        if mask is None or not self._source.resized_from or as_stored(mask, orientation).shape == shape:
            return fit_mask(mask, shape, orientation)
        whole: Any = fit_mask(mask, self._source.resized_from[::-1], orientation)
        return whole[
            np.ix_(*((2 * np.arange(new) + 1) * old // (2 * new) for old, new in zip(whole.shape, shape, strict=True)))
        ]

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
