"""A chain of operations, which prepares a call for each format that it meets. A function is a chain of one."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..backends.deferring import account_of
from ..backends.select import backend_for, best_on_cpu, get_backend, requested
from ..base import checks
from ..base.arrays import device_of
from ..base.recent import Recent
from ..base.types import COLOR_MODES, ColorMode
from .call import Call, Inputs, TemporalState
from .format import Format
from .frames import Frames
from .pool import Pool
from .shortcut import Shortcut, shortcut_key
from .stage import Ending, Reads, Stage, Work


class Chain:
    """It holds no state over time, so any number of threads and videos may share it."""

    def __init__(
        self,
        works: Sequence[Work],
        colors: Sequence[ColorMode | None] | None = None,
        shortcuts: Recent[Shortcut] | None = None,
    ) -> None:
        """Some stages, an ending, or both. `colors` has the colour mode that was named for each alone, or None.

        Chains whose works differ only in their `apply` may share their `shortcuts`.
        """
        self.works, self._colors = works, colors or [None] * len(works)
        self.stages = [work for work in works if isinstance(work, Stage)]
        self.ending = works[-1] if works and isinstance(works[-1], Ending) else None
        #: An ending starts from the image that the stages give, in its own type. So it is a call of its own.
        self.parts: list[Chain] = []
        if self.stages and self.ending:
            self.parts = [Chain(works[:-1], self._colors[:-1]), Chain(works[-1:], self._colors[-1:])]
        self.spans_frames = self.has_stage_reading(Reads.VOLUME)
        self._calls, self._shortcuts = Recent[Call](), Recent[Shortcut]() if shortcuts is None else shortcuts

    def with_first(self, work: Work) -> "Chain":
        return Chain([work, *self.works[1:]], self._colors)

    def has_stage_reading(self, reads: Reads) -> bool:
        return reads in [stage.reads for stage in self.stages]

    def stage_colors(self, color: ColorMode | None) -> set[ColorMode]:
        """The modes that the stages would use on RGB, where the caller names `color`."""
        return {own or color or stage.color for stage, own in zip(self.stages, self._colors, strict=False)}

    def prepared(self, format: Format, color: Any, has_state: bool = False) -> Call:
        """For a chain that has no `parts`."""
        key = format, None if color is None else checks.choice("color", color, COLOR_MODES), has_state
        if (call := self._calls.get(key)) is None:
            works = [work.fitted(format, own or color) for work, own in zip(self.works, self._colors, strict=True)]
            call = self._calls.keep(key, Call(works, format, has_state), most=32)
        return call

    def of_array(
        self, image: Any, shared: Mapping[str, Any], name: str = "image", state: TemporalState | None = None
    ) -> Any:
        """The result for a caller's array, with no pool. Several results come as a list."""
        if shortcut := self._shortcuts.get(key := shortcut_key(image, shared)):
            try:
                return shortcut(image, self.works, state)
            except Exception as error:  # the long way tries smaller chunks
                if not shortcut.failed_for_memory(error):
                    raise
        results = self(Frames(image, shared, name), shared, state, key=key)
        return results[0] if len(results) == 1 else results

    def __call__(
        self,
        frames: Frames,
        shared: Mapping[str, Any],
        state: TemporalState | None = None,
        pool: Pool | None = None,
        label: Hashable = None,
        key: Hashable = None,
    ) -> list[Any]:
        """The results. Give a `pool` where these frames are only some of those that it sums over.

        With a `key`, a shortcut is kept under that, if one fits.
        """
        if self.parts:
            (image,) = self.parts[0](frames, {**shared, "out": None}, state, pool, label)
            return self.parts[1](Frames(image, shared, scale=frames.format.scale), shared)
        state = state if self.stages else None
        call = self.prepared(frames.format, shared.get("color"), state is not None)
        format, name = frames.format, requested(shared.get("backend"))
        # A state lies in one backend's memory, so the length of a batch must not decide where that is.
        pixels = format.height * format.width * (1 if state else frames.count)
        with device_of(frames.array):
            mask = frames.checked_mask(shared.get("mask"))
            backend = backend_for(name, frames.array, pixels * call.weight)
            if backend is None and call.kind is not None:
                account = account_of((call.kind, mask is None and frames.valid is None))
                if account.defers(frames.array.shape, pixels * format.colors * call.sample_seconds):
                    with account.timing():
                        return self._run(
                            call, Inputs(get_backend("numpy"), frames, mask, state, None, label), shared, pool
                        )
            backend = backend or best_on_cpu()
            results = self._run(call, Inputs(backend, frames, mask, state, None, label), shared, pool)
        if key is not None and Shortcut.fits(call, backend, frames, shared):
            self._shortcuts.keep(key, Shortcut(self.works, call, backend, frames, shared), most=32)
        return results

    def _run(self, call: Call, inputs: Inputs, shared: Mapping[str, Any], pool: Pool | None) -> list[Any]:
        if pool:
            if passes := call.passes(pool.together, inputs.frames.piece is not None):
                pool.passes, inputs = max(pool.passes, passes), inputs._replace(pool=pool)
        elif self.spans_frames or "pool" in shared:
            together = checks.flag("pool", shared.get("pool", False))
            if passes := call.passes(together):
                pool = Pool(together, passes).filled(lambda pool: call.run(inputs._replace(pool=pool)))
                inputs = inputs._replace(pool=pool)
        out = shared.get("out")
        return call.run(inputs, out if out is None or len(call.outputs) > 1 else [out])
