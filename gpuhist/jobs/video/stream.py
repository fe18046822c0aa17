"""From decoded frames to enhanced ones, through one chain of named steps."""

import itertools
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from av import VideoFrame

from ...backends import get_backend
from ...backends.select import requested
from ...base.arrays import Array
from ...core.chunk import Chunk
from ...core.frames import Frames
from ...core.pool import Pool
from ...core.stage import Reads
from ...io.orientation import as_stored, fit_mask
from ...io.settings import ReadOptions
from ...io.video import hardware, pixels
from ...io.video.hdr import Hdr
from ...io.video.source import Decoded, Source
from ...temporal.look_ahead import looking_ahead
from ...temporal.timeline import timeline_for
from ..hints import Effect
from ..settings import EnhanceOptions
from . import batches
from .ahead import Ahead
from .batches import Enhanced, HasMore, kind_of
from .planes import Stacker
from .steps import Run, by_fields, through_steps

#: Of a frame that is no higher, a field would be a single row.
_FEWEST_ROWS = 3


def no_frames(source: Source, options: ReadOptions) -> ValueError:
    which = "that pass the filter" if options.filter else "that can be decoded"
    return ValueError(f"it has no frames {'in that span of time' if source.span else which}")


def _times_of(chunk: Chunk) -> list[float]:
    assert chunk.frames.times is not None
    return chunk.frames.times[chunk.part].tolist()


class _Setup(NamedTuple):
    """What is worked out once for frames of one size and pixel format. It holds none of the frames."""

    kind: tuple[int, int, str]
    stacker: Stacker
    run: Run
    mask: Array | None
    on_device: bool
    through_rgb: bool
    stays: bool


class Enhancement:
    """The steps on one video. It may be called again with the next frames.

    All that it carries from frame to frame is in `timeline`, which can be saved.
    """

    def __init__(
        self,
        source: Source,
        options: EnhanceOptions,
        notes: list[str],
        pool: Pool | None = None,
        stays: bool = False,
        ahead: Ahead | None = None,
    ) -> None:
        """With `stays`, new planes of YUV are left on the device."""
        if options.chain.spans_frames:
            raise ValueError(
                "tiles has three numbers, which is for stacks and not for video; give two, such as tiles=8x8"
            )
        self._source, self._options, self._notes, self._pool = source, options, notes, pool
        self._backend, self._stays = get_backend(options.backend), stays
        # The backend that is in force now. The frames may be taken later, outside the caller's `use_backend`.
        self._shared: dict[str, Any] = {
            "backend": requested(options.backend),
            "color": options.color,
            "channel_axis": -1,
        }
        self.effect = effect = Effect(options)
        self._chain = options.chain
        if ahead:
            self._chain = looking_ahead(
                options.chain, lambda chunk: effect.add_corrections(map(ahead.correction_at, _times_of(chunk)))
            )
        self.timeline = timeline_for(self._chain, options.video_smoothing, options.bars, options.fades, on_clock=True)
        notes += options.panorama_notes() if source.geometry.wraps else []
        self._setup: _Setup | None = None

    def __call__(
        self, frames: Iterator[Decoded], has_more: HasMore | None = None, keeps_lead_in: bool = False
    ) -> Generator[Enhanced, None, None]:
        for _, alike in itertools.groupby(frames, kind_of):
            first = next(alike)
            stream = batches.in_batches(itertools.chain([first], alike), self._backend.video_batch, has_more)  # noqa: B031
            stages = self._stages(stream, self.prepare(first), has_more is not None, keeps_lead_in)
            del first
            yield from batches.one_by_one(stages)

    def prepare(self, first: Decoded) -> _Setup:
        """Take this frame's tags, such as HDR's peak, for all of its kind. YUV stays YUV, unless a step needs RGB."""
        if self._setup and self._setup.kind == kind_of(first):
            return self._setup
        options, hdr, on_device = self._options, Hdr.of(first.frame), hardware.on_device(first.frame)
        model = pixels.blank_like(first.frame) if on_device else first.frame
        layout, hdr = pixels.layout(model.format), None if options.takes_rgb else hdr
        through_rgb = options.needs_rgb and layout != "rgb" and (options.colors_levels or layout != "gray")
        wants_chroma = "gain" in options.chain.stage_colors(options.color)
        self.effect.is_hdr |= hdr is not None
        self._setup = _Setup(
            kind_of(first),
            Stacker(
                pixels.Converter().rgb(model) if through_rgb else model, hdr, wants_chroma, self._source.geometry.wraps
            ),
            self._run_for(model),
            self._mask_for(first.frame),
            on_device,
            through_rgb,
            stays=self._stays and not through_rgb and layout not in ("rgb", "gray"),
        )
        return self._setup

    def _stages(
        self, stream: Iterator[batches.Batch], setup: _Setup, is_live: bool, keeps_lead_in: bool
    ) -> Iterator[batches.Batch]:
        backend, stacker, effect = self._backend, setup.stacker, self.effect
        if setup.through_rgb:
            stream = batches.to_rgb(stream)
        stream = through_steps(
            stream, setup.run, setup.mask, stacker, backend, effect, is_live=is_live, stays=setup.stays
        )
        if not keeps_lead_in:
            stream = batches.without_lead_in(stream)
        if setup.on_device:
            return stream
        if setup.stays:
            return batches.sampled(stream, effect)
        if self._options.colors_levels:
            stream = batches.to_own_depth(stream)
        else:
            if stacker.has_headroom:
                stream = batches.with_highlights(stream, stacker)
            stream = batches.in_own_units(batches.sampled(stream, effect), backend)
        return batches.from_rgb(stream) if setup.through_rgb else stream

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
        chain, shared, timeline, pool = self._chain, self._shared, self.timeline, self._pool

        def run(stack: Frames, mask: Array | None) -> list[Array]:  # it is kept, so it must not hold `self`
            return chain(stack, shared | {"mask": mask}, timeline, pool, (0, 0))

        mixes_rows = any(stage.mixes_neighbours for stage in chain.stages)
        if self._source.field_order < 2 or not mixes_rows or model.height <= _FEWEST_ROWS:
            return run
        if chain.has_stage_reading(Reads.PLACE):
            self._notes.append("a guide has no fields, so the steps mixed those of this interlaced video")
            return run
        return by_fields(run, self._source, self._backend)
