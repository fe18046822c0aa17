"""A chain of steps, and its state over time."""

import os
import threading
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import numpy as np

from .core import checks, color, engine
from .core.arrays import Array, is_lazy
from .core.forking import delaying_fork
from .core.frames import Frames
from .ops.pseudocolor import colors_of, paint
from .ops.registry import Colored, Counting
from .steps import Step, steps_of
from .temporal.timeline import Timeline


class Chain:
    """Steps over checked frames: what `Pipeline` and the file code share."""

    def __init__(self, steps: tuple[Step, ...], smoothing: float = 0, bars: bool = False) -> None:
        #: The colour map, where the last step is pseudocolor.
        self.colors = colors_of(**steps[-1].options) if steps[-1].name == "pseudocolor" else None
        self.steps = steps if self.colors is None else steps[:-1]
        watch = any(step._stage.reads == "past" for step in self.steps)
        self.timeline = Timeline(smoothing, bars, watch) if smoothing or bars or watch else None

    def __call__(self, frames: Frames, shared: Mapping[str, Any], times: Array | None = None) -> Array:
        stages = [
            (step._stage, color.mode_of(frames, {**shared, **step.options}, step._stage.color)) for step in self.steps
        ]
        if self.timeline:
            self.timeline.times = times
        if self.colors is None:
            return engine.enhance(frames, stages, shared, self.timeline)
        if stages:
            frames = Frames(
                engine.enhance(frames, stages, {**shared, "out": None}, self.timeline), shared, scale=frames.scale
            )
        return paint(frames, self.colors, {**shared, "mask": None})


class Pipeline:
    """Steps applied in turn to a frame or a batch. Luma is taken out once, and neighbouring tables are fused.

    With `smoothing`, the statistics that steps take from a frame are averaged over about that many frames, in
    this call and across calls, until a scene cut or `reset`. With `bars`, black bars around the picture stay as
    they are and out of the statistics; by default that goes with smoothing. Shared keywords given here apply
    to every call.

    >>> Pipeline(["stretch:in_range=0..100", "gamma:exponent=2"])(np.array([[0, 50, 100]], np.uint8))
    array([[  0,  64, 255]], dtype=uint8)
    """

    def __init__(
        self,
        steps: Iterable[Step | str] | Step | str,
        smoothing: float = 0,
        *,
        bars: bool | None = None,
        **shared: Unpack[Colored],
    ) -> None:
        self.steps, self.smoothing = steps_of(steps), checks.number("smoothing", smoothing, 0)
        self._bars = self.smoothing > 0 if bars is None else checks.flag("bars", bars)
        self._shared = _known(shared, Colored)
        #: One for each process, since a forked child may inherit a lock that is held.
        self._locks: dict[int, threading.Lock] = {}
        self.reset()

    def reset(self) -> None:
        """Forget the frames seen so far."""
        self._chain = Chain(self.steps, self.smoothing, self._bars)

    def __call__(self, frames: Any, *, timestamps: Any = None, **shared: Unpack[Counting]) -> Array:
        """Enhance the next frames. With `timestamps`, one a frame, `smoothing` is in their unit."""
        options = self._shared | _known(shared, Counting)
        if is_lazy(frames):
            with delaying_fork():
                from .lazy import defer_chain

            chain = self._chain
            if chain.timeline or chain.colors is not None:
                raise ValueError(
                    "frames is a Dask array, but smoothing, bars, deflicker and pseudocolor steps need frames in "
                    "memory; call the pipeline on each computed batch in turn"
                )
            return defer_chain(Pipeline(self.steps), frames, options)
        stack = Frames(frames, options, "frames")
        if not self._chain.timeline:
            return self._chain(stack, options)
        times = None if timestamps is None else np.asarray(timestamps, np.float64).ravel()
        if times is not None and (len(times) != stack.count or not np.isfinite(times).all()):
            raise ValueError(f"timestamps has {len(times)} entries; pass {stack.count} finite numbers, one a frame")
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            return self._chain(stack, options, times)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the same settings, and has seen no frames."""
        return _rebuild, (self.steps, self.smoothing, self._bars, self._shared)

    def __repr__(self) -> str:
        return f"Pipeline({[str(step) for step in self.steps]}, smoothing={self.smoothing:g})"


def _rebuild(steps: tuple[Step, ...], smoothing: float, bars: bool, shared: dict[str, Any]) -> Pipeline:
    return Pipeline(steps, smoothing, bars=bars, **shared)


def _known(shared: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    for key in shared.keys() - kind.__optional_keys__:
        raise TypeError(f"Pipeline has no argument {key!r} here; it takes {', '.join(sorted(kind.__optional_keys__))}")
    return dict(shared)
