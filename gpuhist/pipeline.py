"""A chain of steps, and its state over time."""

import os
import threading
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import NDArray

from .backends import Backend, get_backend
from .backends.select import backend_for, requested
from .base import checks
from .base.arrays import (
    Array,
    as_array,
    as_image,
    can_be_captured,
    device_of,
    is_lazy,
    is_masked,
    is_on_cuda,
    module_of,
    on_device,
    to_host,
)
from .base.tracing import untraced
from .base.types import AllKeywords, ColorKeywords
from .core.frames import Frames
from .core.functions import Functions, name_of
from .core.results import checked_out
from .ops.registry import run_lazily, warn_of_channels
from .steps import Steps, chain_of, named, parts_of, steps_and_functions, with_implied_keywords
from .temporal.timeline import Timeline, timeline_for


class PipelineKeywords(ColorKeywords, total=False):
    pool: bool


class Pipeline:
    """Steps applied in turn to a frame or a batch.

    Frames go to the device once, luma is extracted once, and neighbouring tables are fused into one pass.

    Parameters
    ----------
    steps : Step, str or function, or an iterable of them
        The steps, in order. A function gets a batch on the backend's device, and returns one like it.
    smoothing : float, default 0
        Average the statistics that steps take from a frame over about this many frames, within a call and from call
        to call, until a scene cut or `reset`. This keeps a video from flickering.
    bars : bool or None, default None
        Whether black bars around the picture stay as they are, and out of the statistics. None is True with smoothing.
    fades : bool, default True
        Whether smoothing dims the result in a fade, as the source is dimmed. False takes nothing for a fade.
    **shared
        The shared keywords but `mask` and `out`, as in `equalize`, for every call.

    Examples
    --------
    >>> Pipeline(["stretch:in_range=0..100", "gamma:exponent=2"])(np.array([[0, 50, 100]], np.uint8))
    array([[  0,  64, 255]], dtype=uint8)
    """

    def __init__(
        self,
        steps: Steps,
        smoothing: float = 0,
        *,
        bars: bool | None = None,
        fades: bool = True,
        **shared: Unpack[PipelineKeywords],
    ) -> None:
        self.steps, self.smoothing = steps_and_functions(steps), checks.number("smoothing", smoothing, 0)
        self._bars = self.smoothing > 0 if bars is None else checks.flag("bars", bars)
        self._fades = checks.flag("fades", fades)
        self._shared: Mapping[str, Any] = _known(shared, PipelineKeywords)
        self._named = named(self.steps)
        self._chain, parts = chain_of(self._named, self.smoothing > 0 or self._bars), parts_of(self.steps)
        #: If there are functions or changes of type: the functions, and a pipeline for each run of named steps.
        self._parts = [
            part if isinstance(part, Functions) else Pipeline(part, self.smoothing, bars=self._bars, fades=fades)
            for part in (parts if len(parts) > 1 or not self._named else [])
        ]
        #: One for each process, since a forked child may inherit a lock that is held.
        self._locks: dict[int, threading.Lock] = {}
        #: The state and memory that CUDA graphs of this pipeline use. They last as long as it does.
        self._captured: list[Any] = []
        self._rehearsed: object = None
        self.reset()

    def reset(self) -> None:
        """Forget the frames seen so far."""
        self._timeline = timeline_for(self._chain, self.smoothing, self._bars, self._fades)
        for part in self._parts:
            if isinstance(part, Pipeline):
                part.reset()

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
            Of the frames' shape and type, unless a step is `pseudocolor`, or `stretch` with a `dtype`.
        """
        if self._parts:
            return self._in_parts(frames, timestamps, _known(shared, AllKeywords))
        timeline, lazy = self._timeline, is_lazy(frames)
        array = frames if lazy else as_image(frames, "frames")
        options = {**self._shared, **_known(shared, AllKeywords)} if shared else self._shared
        options = with_implied_keywords(self._named, array.dtype, options)
        warn_of_channels(frames if type(frames).__module__[:7] == "xarray." else array, options)
        if timeline and (self._chain.spans_frames or options.get("pool")):
            raise ValueError(
                "pool, and tiles in three dimensions, take all frames at once; drop smoothing, bars and deflicker"
            )
        if lazy:
            if timeline:
                raise ValueError(
                    "frames is a Dask array, but smoothing, bars and deflicker need frames in order; "
                    "call the pipeline on each computed batch in turn"
                )
            return run_lazily(self._chain, array, options)[0]
        with device_of(array):
            backend = backend_for(requested(options.get("backend")), array, 0) if can_be_captured(array) else None
            if not backend:
                return self._run(timeline, array, options, timestamps)
            with self._graph_memory(backend, array):
                return self._run(timeline, array, options, timestamps)

    def _graph_memory(self, backend: Backend, frames: Array) -> AbstractContextManager[None]:
        """The first call on such frames takes its memory as a capture will, so that a capture needs no `cudaMalloc`."""
        if backend.is_capturing():
            self._captured.append(self._timeline)
            return backend.holding(self._captured)
        rehearsed, self._rehearsed = self._rehearsed, (backend.current_stream_key(), frames.shape, frames.dtype)
        return nullcontext() if rehearsed == self._rehearsed else backend.holding([])

    def _in_parts(self, frames: Any, timestamps: Any, shared: dict[str, Any]) -> Array:
        options = {**self._shared, **shared}
        if len(self._named) == len(self.steps):
            *before, last = self._parts
            image, later = self._through(before, frames, timestamps, {**options, "out": None})
            return self._through([last], image, timestamps, {**later, "out": options.get("out")})[0]
        if is_lazy(frames):
            raise ValueError("frames is a Dask array, but a step is a function; apply that with map_blocks")
        out, image = options.pop("out", None), as_image(frames, "frames")
        first = next((part._named for part in self._parts if isinstance(part, Pipeline)), ())
        given = Frames(image, with_implied_keywords(first, image.dtype, options), "frames")
        with device_of(given.array):
            image = image if is_masked(image) else get_backend(options.get("backend")).put(image)
            image, _ = self._through(self._parts, image, timestamps, options, bool(given.format.batch))
            if not is_masked(image):
                image = module_of(given.array).asarray(image if on_device(given.array) else to_host(image))
            if out is None:
                return image
            target = checked_out(given, out, image.shape, image.dtype)
            target[...] = module_of(target).asarray(image if on_device(target) else to_host(image))
            return out

    def _through(
        self,
        parts: "list[Pipeline | Functions]",
        image: Any,
        timestamps: Any,
        options: dict[str, Any],
        is_batch: bool = True,
    ) -> tuple[Any, dict[str, Any]]:
        """The result, and the shared keywords that suit it."""
        for part in parts:
            if isinstance(part, Pipeline):
                image, ending = part(image, timestamps=timestamps, **options), part._chain.ending
                options = ending.passed_on(options) if ending and ending.passed_on else options
                continue
            backend = get_backend(options.get("backend"))
            batch = backend.put(np.asarray(image) if is_masked(image) else image)
            batch = batch.copy() if part is self._parts[0] else batch
            result = part(batch, backend) if is_batch else part(batch[None], backend)[0]
            image = np.ma.array(to_host(result), mask=image.mask.copy()) if is_masked(image) else result
        return image, options

    def _run(self, timeline: Timeline | None, array: Array, options: Mapping[str, Any], timestamps: Any) -> Array:
        if not timeline:
            return self._chain.of_array(array, options, "frames")
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if timestamps is None:
                return self._chain.of_array(array, options, "frames", timeline)
            frames = Frames(array, options, "frames", times=(times := _on_host(timestamps)))
            if len(times) != frames.count or not np.isfinite(times).all():
                raise ValueError(
                    f"timestamps has {len(times)} entries; pass {frames.count} finite numbers, one a frame"
                )
            return self._chain(frames, options, timeline)[0]

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the same settings, and has seen no frames."""
        state = {"steps": self.steps, "smoothing": self.smoothing, "bars": self._bars, "fades": self._fades}
        return state | {"shared": self._shared}

    def __setstate__(self, state: dict[str, Any]) -> None:
        keywords = {"bars": state["bars"], "fades": state.get("fades", True), **state["shared"]}
        Pipeline.__init__(self, state["steps"], state["smoothing"], **keywords)

    def __repr__(self) -> str:
        names = [name_of(step) if callable(step) else str(step) for step in self.steps]
        return f"Pipeline({names}, smoothing={self.smoothing:g})"


def _on_host(timestamps: Any) -> Array:
    """A copy, since `out` may overlap them."""
    return np.array(
        to_host(as_array(timestamps, "timestamps")) if is_on_cuda(timestamps) else timestamps, np.float64
    ).ravel()


def _known(shared: Mapping[str, Any], kind: Any) -> dict[str, Any]:
    for key in shared.keys() - kind.__optional_keys__:
        raise TypeError(checks.unknown_name("Pipeline", "argument", key, sorted(kind.__optional_keys__)))
    return dict(shared)
