"""What a video's frames leave for the later ones: the state of its scene, and each stage's moving averages."""

import math
from collections.abc import Hashable, Mapping

import numpy as np

from ..backends import Backend
from ..backends.portable.scenes import STATE_SIZE, Pace, plans_of, records_of, state_of
from ..base.arrays import Array, to_host
from ..core.chain import Chain
from ..core.chunk import Chunk
from ..core.picture import Picture
from ..core.plane import Plane, Smoother
from ..core.stage import Reads
from ..rules.scenes.averaging import SETTLED
from ..rules.scenes.records import Plan, Scene

#: Without smoothing, scenes and bars are followed as if it were this many frames.
_USUAL_FRAMES = 15
#: Added to the clock, so that no frame of a usual rate falls exactly on the end of an epoch, where rounding decides.
_OFF_BEAT = 1e-6


def timeline_for(
    chain: Chain, smoothing: float, bars: bool = False, fades: bool = True, on_clock: bool = False
) -> "Timeline | None":
    """A new timeline, or None if the chain's results would not depend on earlier frames."""
    if not (smoothing or bars or chain.has_stage_reading(Reads.EARLIER_FRAMES)):
        return None
    return Timeline(smoothing, bars, any(stage.adapts for stage in chain.stages), fades, on_clock)


class Timeline:
    """The engine's `TemporalState`. All state lies in the backend's memory, and is updated in place.

    Each buffer has two sides. A chunk reads one and writes the other, and its last step swaps them. So a chunk that
    fails leaves the state as it was.
    """

    def __init__(self, smoothing: float, bars: bool, adapts: bool, fades: bool = True, on_clock: bool = False) -> None:
        """If the steps adapt to the picture, their result has to be kept black in black frames, and dimmed in fades.

        `on_clock` is as in `Scene`, and needs the frames' times.
        """
        self.smoothing, self._bars = smoothing, bars
        self._keeps_black = adapts and smoothing > 0
        self._follows_fades = self._keeps_black and fades
        self._on_clock = on_clock and smoothing > 0
        #: The size, scale and colour modes of the frames so far; and the array module and device of the buffers.
        self._kind: Hashable = None
        self._place: Hashable = None
        self._buffers: dict[str, Array] = {}
        self._last_time: float | None = None
        #: What `restore` was given, until the next frames tell which backend is to hold it.
        self._restored: Mapping[str, Array] = {}

    def save(self) -> dict[str, Array]:
        """The state as host arrays, which `numpy.savez` can store. A timeline with the same settings can restore it."""
        if self._kind is None:
            return dict(self._restored)
        side = int(self._side[0])
        saved = {name: to_host(buffer[side]).copy() for name, buffer in self._buffers.items()}
        last_time = np.nan if self._last_time is None else self._last_time
        return saved | {"kind": np.array(self._describe(self._kind)), "last time": np.array(last_time)}

    def restore(self, saved: Mapping[str, Array]) -> None:
        """Carry on from what `save` gave, on any backend."""
        self._kind, self._restored = None, dict(saved)

    def outline(self) -> list[float]:
        """The parts of the state that can last indefinitely, and that no frame's result need show yet.

        Two timelines whose outlines agree, and whose last results do, will go on alike.
        """
        if not self._buffers:
            return []
        scene, dimmer = records_of(to_host(self._buffers["scene"][int(self._side[0])]))
        numbers = [scene.top, scene.bottom, scene.left, scene.right, scene.held, scene.held_cut, scene.fading]
        numbers += [scene.rising, scene.anchor_black]
        if self._keeps_black:
            numbers += [scene.age, min(scene.frozen_time, SETTLED), scene.usual_follow > 0.5, dimmer.factor]
            numbers += [scene.low, min(scene.falls, 2), scene.time_since_fall]
            numbers += [scene.high, scene.time_since_move, math.log1p(dimmer.gain)] if scene.fading else [0, 0, 0]
        return list(map(float, numbers))

    def _describe(self, kind: Hashable) -> str:
        return repr((kind, float(self.smoothing), self._bars, self._follows_fades))

    def _start(self, chunk: Chunk, kind: Hashable, place: Hashable) -> None:
        backend = chunk.backend
        if backend.is_capturing():  # every replay would then start afresh
            raise RuntimeError("a pipeline with state cannot start in a CUDA graph; call it once on such frames first")
        saved = dict(self._restored)
        if saved and str(saved.pop("kind")) != self._describe(kind):
            raise ValueError("the saved state is that of other frames or settings")
        if not saved and self._on_clock and chunk.frames.times is not None:
            age = chunk.frames.times[chunk.part][0] / self.smoothing + _OFF_BEAT
            saved["scene"] = state_of(Scene(on_clock=1, age=age))
        last_time = float(saved.pop("last time", np.nan))
        self._last_time = None if np.isnan(last_time) else last_time
        with backend.lasting():
            self._buffers = {name: backend.put(np.stack([array, array])) for name, array in saved.items()}
            self._side = backend.xp.zeros(1, np.int64)
        self._kind, self._place, self._restored = kind, place, {}

    def begin(self, picture: Picture, modes: Hashable) -> Picture:
        chunk, pixels = picture.chunk, picture.pixels()
        backend, scale = chunk.backend, chunk.scale
        kind = pixels.shape[1:], scale.dtype, scale.levels, scale.low, scale.high, modes
        place = backend.xp, getattr(pixels.device, "id", None)
        if kind != self._kind or place != self._place:  # frames of another kind are another video
            self._start(chunk, kind, place)
        self._source = picture
        #: A row of `Plan` for each frame of the chunk.
        self.plans = backend.plan_frames(
            _grey_codes(chunk, pixels),
            scale.levels,
            self._pace(chunk),
            self._bars,
            self._buffer("scene", (STATE_SIZE,)),
            self._side,
        )
        if not (self._bars and (found := backend.mirror_bars(pixels, self.plans))):
            return Picture(chunk, pixels, picture.chroma())
        mirrored, inside = found
        return Picture(chunk._replace(inside=inside, mask=self._mirrored_mask(chunk)), mirrored, picture.chroma())

    def _mirrored_mask(self, chunk: Chunk) -> Array | None:
        """A masked pixel's mirror image in a bar must not count either."""
        if chunk.mask is None:
            return None
        xp = chunk.backend.xp
        flags = xp.ascontiguousarray(xp.broadcast_to(chunk.mask, chunk.source.shape[:3]))
        found = chunk.backend.mirror_bars(flags.view(np.uint8)[..., None], self.plans)
        return flags & found[0][..., 0].view(bool) if found else flags

    def smoother(self, stage: int) -> Smoother:
        return _StageSmoother(self, self._source.chunk.backend, stage)

    def finish(self, picture: Picture) -> None:
        source, pixels, chroma = self._source, picture.pixels(), picture.chroma()
        chunk, backend, keeps_black = source.chunk, source.chunk.backend, self._keeps_black
        if self._follows_fades:
            backend.plan_dimming(_grey_codes(chunk, pixels), self.plans, self._buffers["scene"], self._side)
        if chunk.format.coding and chroma is not source.chroma():
            backend.apply_plans_to_chroma(chroma, source.chroma(), self.plans, chunk.format.coding, keeps_black)
        colors = chunk.format.colors
        backend.apply_plans(pixels, source.pixels(), self.plans, chunk.scale, colors, keeps_black, self._side)
        self._keep_last_time(chunk)
        del self._source, self.plans  # on a device, what is kept would take room from the next call

    def _keep_last_time(self, chunk: Chunk) -> None:
        times, self._time_before = chunk.frames.times, self._last_time
        self._last_time = None if times is None else times[chunk.part.stop - 1]

    def undo(self) -> None:
        self._side ^= 1
        self._last_time = self._time_before

    def watch(self, plane: Plane) -> list[Plan]:
        """Follow grey planes without enhancing them, and return their plans on the host."""
        self.begin(Picture(plane.chunk, plane.values()[..., None]), None)
        self._side ^= 1
        self._keep_last_time(plane.chunk)
        return plans_of(self.plans)

    def average(self, stage: int, statistic: Array, weights: Array) -> Array:
        """The moving average of a stage's statistic, whose last axis is a group that moves as one."""
        backend = self._source.chunk.backend
        groups = backend.xp.ascontiguousarray(statistic).reshape(len(weights), -1, statistic.shape[-1])
        state = self._buffer(f"stage {stage}", (3, *groups.shape[1:]))
        return backend.moving_average(groups, weights, state, self._side).reshape(statistic.shape)

    def _buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        if name not in self._buffers:
            with (backend := self._source.chunk.backend).lasting():
                self._buffers[name] = backend.xp.zeros((2, *shape))
        return self._buffers[name]

    def _pace(self, chunk: Chunk) -> Pace:
        if chunk.frames.times is None or not self.smoothing:
            return 1 / (self.smoothing or _USUAL_FRAMES)
        times = chunk.frames.times[chunk.part]
        return np.abs(np.diff(times, prepend=times[0] if self._last_time is None else self._last_time)) / self.smoothing


def _grey_codes(chunk: Chunk, pixels: Array) -> Array:
    """One plane of levels for each frame: its luma, or its only channel."""
    backend = chunk.backend
    if pixels.shape[3] >= 3:
        planes = backend.luma(pixels, chunk.format.bgr)
    else:
        planes = pixels[..., 0] if pixels.shape[3] == 1 else backend.split_channels(pixels, 1)
    codes = backend.quantize(planes, chunk.scale) if chunk.scale.floating else planes
    return codes if chunk.mask is None else _painted_over(backend, codes, Plane(chunk, codes).unmasked())


def _painted_over(backend: Backend, codes: Array, unmasked: Array) -> Array:
    """Replace each masked pixel by the mean of its row or of its column, whichever is darker.

    What happens under the mask then causes no cut or fade, and a black bar with a masked logo in it is still black.
    """
    xp, known = backend.xp, codes * unmasked
    sums = [known.sum(axis=axis, keepdims=True, dtype=np.int64) for axis in (1, 2)]
    counts = [unmasked.sum(axis=axis, keepdims=True) for axis in (1, 2)]
    overall = sums[0].sum(axis=2, keepdims=True) // xp.maximum(counts[0].sum(axis=2, keepdims=True), 1)
    columns, rows = (
        xp.where(count > 0, total // xp.maximum(count, 1), overall).astype(codes.dtype)
        for total, count in zip(sums, counts, strict=True)
    )
    return xp.where(unmasked, codes, xp.minimum(rows, columns))


class _StageSmoother(Smoother):
    def __init__(self, timeline: Timeline, backend: Backend, stage: int) -> None:
        self._timeline, self._backend, self._stage = timeline, backend, stage

    def smooth(self, statistic: Array) -> Array:
        if not self._timeline.smoothing:
            return statistic
        return self._timeline.average(self._stage, statistic, self._timeline.plans)

    def average(self, statistic: Array, span: float) -> Array:
        weights = self._backend.steady_weights(self._timeline.plans, float(np.exp(-1 / span)))
        return self._timeline.average(self._stage, statistic, weights)
