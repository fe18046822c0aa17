"""`auto_enhance` on the device: four launches a chunk, and no wait."""

import functools
from typing import Any

import numpy as np

from ...base.arrays import Array, to_host
from ...codegen.records import numbers_of
from ...rules.auto.records import Options
from ..portable.auto import LOOK_SIZE, model
from ..portable.auto.source import Source
from ..portable.auto.survey import (
    CELL_VALUES,
    CELLS_ACROSS,
    CELLS_DOWN,
    GRID_ACROSS,
    GRID_DOWN,
    HISTOGRAMS,
    SLICE_EDGES,
)
from .color import laid_out
from .runtime.launcher import Launcher, blocks_for

_TILE, _PADDED, _CELLS = 32, 40, CELLS_DOWN * CELLS_ACROSS


@functools.cache
def _constants() -> Array:
    """As `decide_looks` reads them."""
    layers = (part for each in model.layers() for part in (each.weights.shape, *each))
    return np.concatenate([SLICE_EDGES, *layers, 0], axis=None).astype(np.int32)


def _tiles(height: int, width: int) -> int:
    return -(-height // _TILE) * -(-width // _TILE)


def _fields(source: Source) -> tuple[Any, ...]:
    return *laid_out(source.pixels), *source.pixels.shape, *source[1:5], *source.coding


class Auto(Launcher):
    def decide_looks(
        self, source: Source, mask: Array | None, ends: Array | None, options: Options
    ) -> tuple[Array, Array]:
        xp, pixels, frames = self.xp, source.pixels, source.pixels.shape[0]
        bins = xp.empty((frames, GRID_DOWN, GRID_ACROSS, HISTOGRAMS), np.uint16)
        cells = xp.empty((frames, CELL_VALUES, CELLS_DOWN, CELLS_ACROSS), np.float32)
        numbers = self.each(*numbers_of(options))
        given = *_fields(source), mask, 0 if mask is None else len(mask), ends, *numbers
        self.launch("auto_survey.take_samples", pixels, frames * CELLS_DOWN, *given, bins, cells, shared=8192)
        looks, constants = xp.empty((frames, LOOK_SIZE, 1)), self.kept("auto", self._upload_constants)
        given = bins, cells, frames, ends, constants, *numbers, looks
        self.launch("auto_survey.decide_looks", pixels, frames, *given, shared=45056)
        return looks, cells

    def _upload_constants(self) -> tuple[Array, int]:
        """`put` would take pinned memory, which frames may have used up."""
        constants = self.xp.empty(_constants().shape, np.int32)
        constants.set(_constants())
        return constants, constants.nbytes

    def apply_looks(self, source: Source, looks: Array, cells: Array, out: Array, chroma_out: Array | None) -> None:
        if source.place:  # the kernels take whole frames
            super().apply_looks(source, looks, to_host(cells), out, chroma_out)
            return
        xp, pixels, frames, is_grey, steps = self.xp, source.pixels, looks.shape[0], source.is_grey, source.table_steps
        prepared, levels = xp.empty((frames, LOOK_SIZE + 2 + 3 * _CELLS), np.float32), steps and steps + 1
        tables = xp.empty((frames, 1 if is_grey else 3, levels), np.float32) if steps else None
        given: Any = looks, cells, frames, levels, is_grey, prepared, tables
        self.launch("auto_tone.prepare_looks", pixels, frames * (1 + blocks_for(levels)), *given, shared=48 * _CELLS)
        tiles = _tiles(*pixels.shape[1:3]) + (0 if source.chroma is None else _tiles(*source.chroma.shape[2:]))
        shared = 4 * (_TILE**2 + _PADDED**2 * (1 if is_grey else 4))
        given = *_fields(source), prepared, tables, steps, *laid_out(out), chroma_out
        name = "tone" if is_grey else "tone_rgb" if source.chroma is None else "tone_yuv"
        self.launch(f"auto_tone.{name}", pixels, frames * tiles, *given, shared=shared)
