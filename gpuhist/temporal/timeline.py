"""A pipeline's state over time."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.plane import Chunk, Smoother
from .bars import find_bars
from .sampling import near_black
from .scenes import Changes, find_changes

#: Smoothed counts keep eight bits after the point.
_FINE = 256


class Timeline:
    """The engine's `TemporalState`. A chunk that fails leaves the state as it was."""

    def __init__(self, smoothing: float, bars: bool, watch: bool) -> None:
        """With `watch`, scenes are followed even where `smoothing` is 0."""
        self.smoothing, self._bars, self._watch = smoothing, bars, watch or smoothing > 0
        #: The time of each frame of the call in hand; None counts frames.
        self.times: Array | None = None
        self._state: dict[Hashable, Any] = {}

    def begin(self, chunk: Chunk, pixels: Array) -> tuple[Chunk, Array]:
        self.backend = chunk.backend
        kind = (pixels.shape[1:], chunk.frames.scale, chunk.backend.xp, getattr(pixels.device, "id", None))
        if self._state.get("kind") != kind:  # frames of another kind are another film
            self._state = {}
        self._next: dict[Hashable, Any] = {"kind": kind}
        self._restore = None
        if self._bars and (bars := find_bars(chunk, pixels)):
            self._restore, pixels = (pixels.copy(), ~bars.inside[..., None]), bars.filled
            chunk = chunk._replace(picture=bars.inside)
        if self._watch:
            self.changes, self._next["scene"] = find_changes(chunk, pixels, self._state.get("scene"))
            self.restart = self.changes.cut | self.changes.was_black
            if self.smoothing:
                self._weigh(self.changes, self._gaps(chunk.part), near_black(chunk.frames.scale))
        return chunk, pixels

    def smoother(self, step: int) -> Smoother:
        return _StepTime(self, step)

    def finish(self, pixels: Array) -> None:
        if self._restore:
            self.backend.xp.copyto(pixels, self._restore[0], where=self._restore[1])
        self._state, self._restore = self._next, None

    def moving_average(self, key: Hashable, values: Array, keep: Array, take: Array | None = None) -> Array:
        """A running mean over the frames, of values that have a row or more for each. `keep` is the past's share."""
        xp = self.backend.xp
        rows, state = xp.ascontiguousarray(values.reshape(len(keep), -1)), self._state.get(key)
        if state is None or state.size != rows.shape[1]:
            state = rows[0].astype(np.float64)
        rows = self.backend.moving_average(rows, keep, 1 - keep if take is None else take, state)
        self._next[key] = rows[-1].copy()
        return rows.reshape(values.shape)

    def _gaps(self, part: slice) -> list[float]:
        if self.times is None:
            return [1.0] * (part.stop - part.start)
        times = self.times[part]
        self._next["time"] = times[-1]
        return np.abs(np.diff(times, prepend=self._state.get("time", times[0]))).tolist()

    def _weigh(self, changes: Changes, gaps: list[float], dark: float) -> None:
        """Set `keep`, the past's share in each frame's statistics, and `strength`, which falls in a fade."""
        xp = self.backend.xp
        decays = [[math.exp(-gap / (self.smoothing * spans)) for gap in gaps] for spans in (1, 8)]
        usual, slow = self.backend.put(np.array(decays))
        # Statistics that lag a change of exposure would overshoot, so they keep within an eighth of the spread.
        hurried = 1.1 - 8 * abs(changes.shift) / (changes.spread + 1)
        self.keep = xp.where(self.restart, 0, xp.clip(xp.minimum(usual, hurried), 0, 1))
        # Following the exposure would undo a fade. So the steps weaken with the light that the scene has
        # lately lost, and after black they come back slowly.
        same = xp.where(changes.cut, 0.0, 1.0)
        lost = xp.maximum(-self.moving_average("gained", changes.shift, slow * same, same), 0)
        left = (changes.brightness + dark) / (0.7 * (changes.brightness + dark + lost))
        lit = xp.where(changes.black, 0.0, 1.0)
        risen = self.moving_average("risen", lit, usual * same * lit)
        self.strength = xp.minimum(xp.minimum(left, 1), xp.where(risen > 0.999, 1, risen))


class _StepTime(Smoother):
    def __init__(self, timeline: Timeline, step: int) -> None:
        self._timeline, self._step, self._xp = timeline, step, timeline.backend.xp

    def smooth(self, statistic: Array) -> Array:
        if not self._timeline.smoothing:
            return statistic
        smoothed = self._timeline.moving_average(self._step, statistic, self._timeline.keep)
        return self._as(statistic, smoothed * _FINE if statistic.dtype == np.int64 else smoothed)

    def ease(self, table: Array, top: int) -> Array:
        if self._at_full_strength():
            return table
        return self.mix(table, self._xp.arange(table.shape[-1]) * (top / (table.shape[-1] - 1)))

    def mix(self, new: Array, old: Array) -> Array:
        if self._at_full_strength():
            return new
        strength = self._xp.repeat(self._timeline.strength, len(new) // len(self._timeline.strength))
        return self._as(new, new + (1 - strength.reshape(-1, *[1] * (new.ndim - 1))) * (old - new))

    def average(self, statistic: Array, span: float) -> Array:
        restart = self._timeline.restart | self._timeline.changes.black
        return self._timeline.moving_average(self._step, statistic, self._xp.where(restart, 0, math.exp(-1 / span)))

    def _at_full_strength(self) -> bool:
        return not self._timeline.smoothing or self._timeline.backend.known_all_false(self._timeline.strength < 1)

    def _as(self, like: Array, values: Array) -> Array:
        return (values if like.dtype.kind == "f" else values + 0.5).astype(like.dtype, copy=False)
