"""A pipeline's state over time, and its part in the engine's work on each chunk."""

from collections.abc import Hashable

import numpy as np

from ..backends import Backend
from ..backends.portable.scenes import PLAN_FIELDS, STATE_SIZE, Pace, plans_of
from ..base.arrays import Array
from ..core.plane import Chunk, Plane, Smoother
from ..rules.scenes.records import Plan

#: Without smoothing, scenes and bars are followed as if it were this many frames.
_USUAL_FRAMES = 15


class Timeline:
    """The engine's `TemporalState`. All state lies in the backend's memory, and is updated in place.

    Each buffer has two sides. A chunk reads one and writes the other, and its last step swaps them. So a chunk that
    fails leaves the state as it was.
    """

    def __init__(self, smoothing: float, bars: bool, adapts: bool) -> None:
        """If the steps adapt to the picture, their result has to be kept black in black frames, and dimmed in fades."""
        self.smoothing, self._bars, self._follows_fades = smoothing, bars, adapts and smoothing > 0
        self._kind: Hashable = None
        self._times: Array | None = None
        self._color: Hashable = None

    def prepare(self, times: Array | None, color: Hashable = None) -> None:
        """Before a call: the time of each of its frames, or None to count frames; and its colour mode."""
        self._times, self._color = times, color

    def begin(self, chunk: Chunk, pixels: Array) -> tuple[Chunk, Array]:
        backend, frames = chunk.backend, chunk.frames
        scale = frames.scale.dtype, frames.scale.levels, frames.scale.low, frames.scale.high
        kind = (pixels.shape[1:], scale, self._color, backend.xp, getattr(pixels.device, "id", None))
        if kind != self._kind:  # frames of another kind are another video
            if backend.is_capturing():  # every replay would then start afresh
                raise RuntimeError(
                    "a pipeline with state cannot start in a CUDA graph; call it once on such frames first"
                )
            self._buffers: dict[Hashable, Array] = {}
            self._last_time: float | None = None
            self._side, self._kind = backend.xp.zeros(1, np.int64), kind
        self._chunk, self._source, self._source_chroma = chunk, pixels, chunk.chroma and chunk.chroma.values
        state = self._buffer("scene", (STATE_SIZE,))
        #: A row of `Plan` for each frame of the chunk.
        self.plans = backend.plan_frames(
            _grey_codes(chunk, pixels), frames.scale.levels, self._pace(chunk.part), self._bars, state, self._side
        )
        if self._bars and (mirrored := backend.mirror_bars(pixels, self.plans)):
            return chunk._replace(picture=mirrored[1]), mirrored[0]
        return chunk, pixels

    def smoother(self, stage: int) -> Smoother:
        return _StageSmoother(self, self._chunk.backend, stage)

    def finish(self, pixels: Array) -> None:
        chunk, backend = self._chunk, self._chunk.backend
        if self._follows_fades:
            backend.plan_dimming(_grey_codes(chunk, pixels), self.plans, self._buffers["scene"], self._side)
        scale, colors = chunk.frames.scale, chunk.frames.colors
        if (chroma := chunk.chroma) and chroma.values is not self._source_chroma:
            backend.apply_plans_to_chroma(
                chroma.values, self._source_chroma, self.plans, chroma.coding, self._follows_fades
            )
        backend.apply_plans(pixels, self._source, self.plans, scale, colors, self._follows_fades, self._side)
        self._last_time = None if self._times is None else self._times[chunk.part.stop - 1]
        del self._chunk, self._source, self._source_chroma

    def watch(self, plane: Plane) -> list[Plan]:
        """Follow grey planes without enhancing them, and return their plans on the host."""
        self.begin(plane.chunk, plane.values()[..., None])
        self._side[...] = 1 - self._side
        return plans_of(self.plans)

    def average(self, stage: int, statistic: Array, weights: Array) -> Array:
        """The moving average of a stage's statistic, whose last axis is a group that moves as one."""
        backend = self._chunk.backend
        groups = backend.xp.ascontiguousarray(statistic).reshape(len(weights), -1, statistic.shape[-1])
        state = self._buffer(stage, (3, *groups.shape[1:]))
        return backend.moving_average(groups, weights, state, self._side).reshape(statistic.shape)

    def _buffer(self, key: Hashable, shape: tuple[int, ...]) -> Array:
        if key not in self._buffers:
            self._buffers[key] = self._chunk.backend.xp.zeros((2, *shape))
        return self._buffers[key]

    def _pace(self, part: slice) -> Pace:
        if self._times is None or not self.smoothing:
            return 1 / (self.smoothing or _USUAL_FRAMES)
        times = self._times[part]
        return np.abs(np.diff(times, prepend=times[0] if self._last_time is None else self._last_time)) / self.smoothing


def _grey_codes(chunk: Chunk, pixels: Array) -> Array:
    """One plane of levels for each frame: its luma, or its only channel."""
    backend, frames = chunk.backend, chunk.frames
    if pixels.shape[3] >= 3:
        planes = backend.luma(pixels, frames.bgr)
    else:
        planes = pixels[..., 0] if pixels.shape[3] == 1 else backend.split_channels(pixels, 1)
    return backend.quantize(planes, frames.scale) if frames.scale.floating else planes


class _StageSmoother(Smoother):
    def __init__(self, timeline: Timeline, backend: Backend, stage: int) -> None:
        self._timeline, self._backend, self._stage = timeline, backend, stage

    def smooth(self, statistic: Array) -> Array:
        if not self._timeline.smoothing:
            return statistic
        return self._timeline.average(self._stage, statistic, self._timeline.plans)

    def average(self, statistic: Array, span: float) -> Array:
        xp, plans = self._backend.xp, self._backend.put(self._timeline.plans)
        held, cut, restart = (plans[:, PLAN_FIELDS.index(name)] for name in ("held", "cut", "restart"))
        keep = (1 - cut) * (1 - restart) * xp.where(held > 0, 1.0, float(np.exp(-1 / span)))
        weights = xp.stack([keep, 0 * keep, 0 * keep, 0 * keep, held], axis=1)
        return self._timeline.average(self._stage, statistic, weights)
