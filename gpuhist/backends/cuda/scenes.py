"""Following scenes on the device: four launches a chunk, and no wait."""

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from ..portable.scenes import PLAN_FIELDS, Pace
from ..portable.scenes.evidence import CELLS_A_SIDE, MOST_CELLS, dark_level
from .runtime.launcher import Launcher, blocks_for

_SHARED_BYTES = 4096
#: The rows of a result that a block sums.
_ROWS = 8


class Scenes(Launcher):
    def plan_frames(self, planes: Array, levels: int, pace: Pace, bars: bool, state: Array, side: Array) -> Array:
        count, height, width = planes.shape
        plans = self.xp.empty((count, len(PLAN_FIELDS)))
        scratch = self.xp.zeros(1 + count * (MOST_CELLS + 2 + height + width), np.uint64)
        paces = (pace, None) if isinstance(pace, float) else (0.0, self.put(pace))
        given = (
            planes,
            *planes.shape,
            levels - 1,
            dark_level(levels) if bars else -1,
            *paces,
            scratch,
            state,
            side,
            plans,
        )
        blocks = count * min(CELLS_A_SIDE, height) * blocks_for(width)
        self.launch("scenes.plan_frames", planes, blocks, *given, shared=_SHARED_BYTES)
        return plans

    def steady_weights(self, plans: Array, keep: float) -> Array:
        weights = self.xp.empty((len(plans), 5))
        self.launch("scenes_apply.steady_weights", plans, 1, plans, len(plans), keep, weights)
        return weights

    def mirror_bars(self, pixels: Array, plans: Array) -> tuple[Array, Array] | None:
        mirrored, inside = self.xp.empty(pixels.shape, pixels.dtype), self.xp.empty(pixels.shape[:3], bool)
        lines = len(pixels) * pixels.shape[1]
        self.launch("scenes_apply.mirror_bars", pixels, lines, pixels, plans, *pixels.shape, mirrored, inside)
        return mirrored, inside

    def plan_dimming(self, planes: Array, plans: Array, state: Array, side: Array) -> None:
        count, height, width = planes.shape
        scratch, blocks = self.xp.zeros(1 + count, np.uint64), count * -(-height // _ROWS)
        given = planes, count, height, width, _ROWS, scratch, state, side, plans
        self.launch("scenes.plan_dimming", planes, blocks, *given, shared=_SHARED_BYTES)

    def apply_plans(
        self, pixels: Array, source: Array, plans: Array, scale: Scale, colors: int, keep_black: bool, side: Array
    ) -> None:
        count, height = pixels.shape[:2]
        given = pixels, source, plans, *pixels.shape, colors, float(scale.black), keep_black, side
        self.launch("scenes_apply.apply_plans", pixels, count * height, *given)
