"""`auto_enhance` on the device: four launches a chunk, and no wait."""

import dataclasses

import numpy as np

from ...base.arrays import Array
from ...rules.auto.records import Options
from ..portable.auto import LOOK_FIELDS
from ..portable.auto.survey import CELLS_ACROSS, CELLS_DOWN, GRID_ACROSS, GRID_DOWN
from ..portable.chroma import LumaChroma
from .runtime.launcher import Launcher, blocks_for

_TILE, _MARGIN = 32, 4


class Auto(Launcher):
    def decide_looks(
        self, picture: LumaChroma, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        luma, levels, chroma, coding = picture
        looks = self.xp.empty((len(luma), len(LOOK_FIELDS), 1))
        samples = self.xp.empty((len(luma), 2, GRID_DOWN, GRID_ACROSS), np.uint16)
        given = luma, *luma.shape, levels, chroma, *coding, mask, 0 if mask is None else len(mask), ends
        numbers = map(float, dataclasses.astuple(options))
        self.launch("auto.decide_looks", luma, len(luma), *given, *numbers, looks, samples, shared=20480)
        return looks, samples

    def apply_looks(self, picture: LumaChroma, looks: Array, samples: Array, out: LumaChroma) -> None:
        (luma, levels, chroma, coding), frames = picture, len(looks)
        tables = self.xp.empty((frames, 2, levels), np.float32)
        maps = self.xp.empty((frames, 3, CELLS_DOWN, CELLS_ACROSS), np.float32)
        self.launch("auto.make_tables", luma, blocks_for(frames * levels), looks, frames, levels, tables)
        shared = 7 * 4 * CELLS_DOWN * CELLS_ACROSS
        self.launch("auto.make_maps", luma, frames, looks, frames, levels, tables, samples, maps, shared=shared)
        tiles = sum(
            -(-each.shape[-2] // _TILE) * -(-each.shape[-1] // _TILE) for each in (luma, chroma) if each is not None
        )
        given = luma, *luma.shape, levels, chroma, *coding, looks, tables, maps, out.luma, out.chroma
        self.launch("auto.tone", luma, frames * tiles, *given, shared=16 * (_TILE + 2 * _MARGIN) ** 2)
