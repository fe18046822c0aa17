"""A chain of steps, and its state over time."""

import functools
import os
import threading
from collections.abc import Iterable, Mapping
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from .backends import get_backend
from .base import checks
from .base.arrays import Array, as_image, device_of, is_lazy, on_device
from .base.scale import Scale
from .base.tracing import untraced
from .base.types import AllKeywords, ColorKeywords, ColorMode
from .core import engine, measure
from .core.frames import Frames
from .core.pool import Pool
from .core.stage import PixelMap, Reads, Stage, pool_for
from .ops.registry import filled_pool, load_lazy, warn_of_channels
from .steps import Step, steps_of
from .temporal.timeline import Timeline


class PipelineKeywords(ColorKeywords, total=False):
    pool: bool


class Chain:
    """Steps over frames that are checked already: what `Pipeline` and the file jobs share."""

    def __init__(self, steps: tuple[Step, ...], smoothing: float = 0, bars: bool = False) -> None:
        self._stages = [(step._stage, step._color) for step in steps if isinstance(step._stage, Stage)]
        #: A last step that changes the picture's type, such as pseudocolor; and the colour mode that it names.
        self.last_map = steps[-1]._stage if isinstance(steps[-1]._stage, PixelMap) else None
        self._last_color = steps[-1]._color
        #: The same, if it turns levels into colours.
        self.coloring = self.last_map if self.last_map and self.last_map.vector_size else None
        self.spans_frames = any(stage.reads is Reads.VOLUME for stage, _ in self._stages)
        needs_past = any(stage.reads is Reads.EARLIER_FRAMES for stage, _ in self._stages)
        adapts = any(
            stage.reads not in (Reads.WINDOW, Reads.PLACE) or stage.adapts_locally for stage, _ in self._stages
        )
        self.timeline = Timeline(smoothing, bars, adapts) if smoothing or bars or needs_past else None
        if smoothing and self.last_map and self.last_map.reads is not Reads.WINDOW:
            raise ValueError(
                f"step {steps[-1]} cannot be smoothed; stretch without dtype first, "
                "and then with dtype and the image's black and white as in_range"
            )

    def new_pool(self, scale: Scale, together: bool) -> Pool | None:
        """An empty pool, if the stages need one."""
        return pool_for([stage for stage, _ in self._stages], scale, together)

    def stages(self, shared: Mapping[str, Any]) -> engine.Stages:
        return [(stage, color or shared.get("color")) for stage, color in self._stages]

    def __call__(
        self, frames: Frames, shared: Mapping[str, Any], times: Array | None = None, pool: Pool | None = None
    ) -> Array:
        """Give a `pool` where these frames are only some of those that it sums over."""
        backend, out, mask = get_backend(shared.get("backend")), shared.get("out"), shared.get("mask")
        if self.timeline:
            self.timeline.prepare(times, shared.get("color"))
        if stages := self.stages(shared):
            run = functools.partial(engine.enhance, backend, frames, stages, mask=mask, state=self.timeline)
            if pool is None and (self.spans_frames or "pool" in shared):
                pool = filled_pool([stage for stage, _ in stages], frames, shared, lambda pool: run(pool=pool))
            result = run(out=None if self.last_map else out, pool=pool)
            if not self.last_map:
                return result
            frames = Frames(result, shared, scale=frames.scale)
        assert self.last_map
        given = backend, frames, self.last_map, self._map_color(shared), mask
        last_pool = filled_pool([self.last_map], frames, shared, lambda pool: measure.per_pixel(*given, pool=pool))
        return measure.per_pixel(*given, [out], last_pool)[0]

    def _map_color(self, shared: Mapping[str, Any]) -> ColorMode | None:
        return None if self.coloring else self._last_color or shared.get("color")

    def lazily(self, array: Any, shared: Mapping[str, Any]) -> Any:
        """The same for a Dask array."""
        if self.timeline:
            raise ValueError(
                "frames is a Dask array, but smoothing, bars and deflicker need frames in order; "
                "call the pipeline on each computed batch in turn"
            )
        if self._stages:
            array = load_lazy().enhance(array, self.stages(shared), shared)
        if not self.last_map:
            return array
        return load_lazy().per_pixel(array, self.last_map, {**shared, "color": self._map_color(shared)})[0]


class Pipeline:
    """Steps applied in turn to a frame or a batch.

    Frames go to the device once, luma is extracted once, and neighbouring tables are fused into one pass.

    Parameters
    ----------
    steps : Step or str, or an iterable of them
        The steps, in order.
    smoothing : float, default 0
        Average the statistics that steps take from a frame over about this many frames, within a call and from call
        to call, until a scene cut or `reset`. This keeps a video from flickering.
    bars : bool or None, default None
        Whether black bars around the picture stay as they are, and out of the statistics. None is True with smoothing.
    **shared
        The shared keywords but `mask` and `out`, as in `equalize`, for every call.

    Examples
    --------
    >>> Pipeline(["stretch:in_range=0..100", "gamma:exponent=2"])(np.array([[0, 50, 100]], np.uint8))
    array([[  0,  64, 255]], dtype=uint8)
    """

    def __init__(
        self,
        steps: Iterable[Step | str] | Step | str,
        smoothing: float = 0,
        *,
        bars: bool | None = None,
        **shared: Unpack[PipelineKeywords],
    ) -> None:
        self.steps, self.smoothing = steps_of(steps), checks.number("smoothing", smoothing, 0)
        self._bars = self.smoothing > 0 if bars is None else checks.flag("bars", bars)
        self._shared = _known(shared, PipelineKeywords)
        #: One for each process, since a forked child may inherit a lock that is held.
        self._locks: dict[int, threading.Lock] = {}
        #: The state and memory that CUDA graphs of this pipeline use. They last as long as it does.
        self._captured: list[Any] = []
        self.reset()

    def reset(self) -> None:
        """Forget the frames seen so far."""
        self._chain = Chain(self.steps, self.smoothing, self._bars)

    @overload
    def __call__(
        self, frames: NDArray[Any], *, timestamps: Any = ..., **shared: Unpack[AllKeywords]
    ) -> NDArray[Any]: ...
    @overload
    def __call__(self, frames: object, *, timestamps: Any = ..., **shared: Unpack[AllKeywords]) -> Any: ...
    @untraced
    def __call__(self, frames: Any, *, timestamps: Any = None, **shared: Unpack[AllKeywords]) -> Any:
        """Enhance the next frames.

        Parameters
        ----------
        frames : array of shape (..., H, W) or (..., H, W, C)
            A frame, or a batch in order of time.
        timestamps : array or None, default None
            The time of each frame. With these, `smoothing` is in their unit rather than in frames.
        **shared
            The shared keywords for this call, `mask` and `out` among them, as in `equalize`.

        Returns
        -------
        array
            Of the frames' shape and type, unless the last step is `pseudocolor`, or `stretch` with a `dtype`.
        """
        chain, lazy = self._chain, is_lazy(frames)
        array = frames if lazy else as_image(frames, "frames")
        options = engine.with_implied_levels(self._shared | _known(shared, AllKeywords), chain.stages({}), array.dtype)
        warn_of_channels(array, options)
        if chain.timeline and (chain.spans_frames or options.get("pool")):
            raise ValueError(
                "pool, and tiles in three dimensions, take all frames at once; drop smoothing, bars and deflicker"
            )
        if lazy:
            return chain.lazily(array, options)
        with device_of(array):
            if not (on_device(array) and (backend := get_backend(options.get("backend"))).is_capturing()):
                return self._run(chain, Frames(array, options, "frames"), options, timestamps)
            self._captured.append(chain)
            with backend.holding(self._captured):
                return self._run(chain, Frames(array, options, "frames"), options, timestamps)

    def _run(self, chain: Chain, stack: Frames, options: Mapping[str, Any], timestamps: Any) -> Array:
        if not chain.timeline:
            return chain(stack, options)
        times = None if timestamps is None else np.asarray(timestamps, np.float64).ravel()
        if times is not None and (len(times) != stack.count or not np.isfinite(times).all()):
            raise ValueError(f"timestamps has {len(times)} entries; pass {stack.count} finite numbers, one a frame")
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            return chain(stack, options, times)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the same settings, and has seen no frames."""
        return _rebuild, (self.steps, self.smoothing, self._bars, self._shared)

    def __repr__(self) -> str:
        return f"Pipeline({[str(step) for step in self.steps]}, smoothing={self.smoothing:g})"


def _rebuild(steps: tuple[Step, ...], smoothing: float, bars: bool, shared: dict[str, Any]) -> Pipeline:
    """Stored pickles name this function, so it must keep its name, module and arguments."""
    return Pipeline(steps, smoothing, bars=bars, **shared)


def _known(shared: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    for key in shared.keys() - kind.__optional_keys__:
        raise TypeError(checks.unknown_name("Pipeline", "argument", key, sorted(kind.__optional_keys__)))
    return dict(shared)
