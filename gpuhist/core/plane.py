"""The grey planes that an operation works on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.portable.tables import ROUND_UP
from .arrays import Array
from .frames import Frames
from .scale import code_type
from .video import ChromaPlanes


class Chunk(NamedTuple):
    """Some frames of a call, on the backend that works on them."""

    backend: Backend
    frames: Frames
    part: slice
    mask: Array | None
    has_nan: bool
    #: Where there are black bars: the picture between them. The bars then hold its mirror image.
    picture: Array | None = None
    #: For the luma of YUV frames: their chroma, if a stage needs it.
    chroma: ChromaPlanes | None = None


class Smoother:
    """Smooths a stage's statistics over time. This base class leaves them as they are, for frames that stand alone."""

    def smooth(self, statistic: Array) -> Array:
        """Tables or statistics, with the planes on the first axis, averaged over time."""
        return statistic

    def average(self, statistic: Array, span: float) -> Array:
        """The same over about `span` frames of the scene, but without following changes of exposure."""
        return statistic


_NO_SMOOTHING = Smoother()


class Plane:
    """Grey planes of shape (planes, height, width): one a frame, or one for each channel of each frame.

    A table for integers is not applied at once, but kept pending. Further tables are composed with it, and
    histograms are remapped through it, so a run of table steps reads and writes the pixels only once.
    """

    def __init__(self, chunk: Chunk, source: Array, table: Array | None = None, counts: Array | None = None) -> None:
        self.chunk, self.backend, self.scale = chunk, chunk.backend, chunk.frames.scale
        self._source, self._table, self._counts = source, table, counts
        self._codes: Array | None = None
        #: If set, a buffer for the stage's result, which saves a copy. It does not alias these planes.
        self.target: Array | None = None
        #: A pipeline with smoothing sets this for each stage.
        self.smoother = _NO_SMOOTHING

    @property
    def shape(self) -> tuple[int, int, int]:
        return self._source.shape

    @property
    def per_frame(self) -> int:
        """How many planes each frame has."""
        return self.shape[0] // (self.chunk.part.stop - self.chunk.part.start)

    def values(self, out: Array | None = None) -> Array:
        """Working values: codes for integers, floats as they are. A pending table is applied now, into `out`."""
        if self._table is not None:
            out = self.backend.xp.empty(self.shape, self.scale.work) if out is None else out
            self.backend.lookup(self._source, self._table, out)
            self._source, self._table, self._counts = out, None, None
        return self._source

    def codes(self) -> Array:
        """The level of each pixel, 0..L-1."""
        if not self.scale.floating:
            return self.values()
        if self._codes is None:
            self._codes = self.backend.quantize(self._source, self.scale)
        return self._codes

    def valid(self) -> Array | None:
        """Which pixels are not NaN, or None for all."""
        return ~self.backend.xp.isnan(self._source) if self.chunk.has_nan else None

    def counted(self, *, bars: bool = False) -> Array | None:
        """Which pixels count in statistics, or None for all. Neighbouring planes may share a mask.

        With `bars=True`, count the bars too: they hold mirrored picture, which edge tiles need.
        """
        masks = [
            mask for mask in (self.chunk.mask, None if bars else self.chunk.picture, self.valid()) if mask is not None
        ]
        counted = masks.pop() if masks else None
        for mask in masks:
            counted = counted & self.backend.repeat_shared(mask, len(counted))  # type: ignore[arg-type]
        return counted

    def histogram(self) -> Array:
        """Counts of shape (planes, L)."""
        block = self.chunk.frames.block
        if block and block.histograms is not None:
            return self.backend.put(block.histograms[self.chunk.part].reshape(-1, self.scale.levels))
        if self._counts is None:
            codes = self.codes() if self.scale.floating else self._source
            self._counts = self.backend.histogram(codes, self.scale.levels, self.counted())
        return self._counts if self._table is None else self.backend.remap_counts(self._counts, self._table)

    def rows(self, table: Array) -> Array:
        """These planes' rows of a table of shape (1 or frames of the call, 1 or planes a frame, L); or its only row."""
        table = self.backend.constant(table if len(table) == 1 else table[self.chunk.part])
        if table.shape[:2] != (1, 1):
            shape = (self.shape[0] // self.per_frame, self.per_frame, table.shape[2])
            table = self.backend.xp.broadcast_to(table, shape)
        return self.backend.xp.ascontiguousarray(table.reshape(-1, table.shape[2]))

    def new_values(self, dtype: Any = None) -> Array:
        """An empty array for new working values, or for values of `dtype`. It does not alias these planes."""
        dtype, target = self.scale.work if dtype is None else dtype, self.target
        if target is not None and target.dtype == dtype:
            return target
        return self.backend.xp.empty(self.shape, dtype)

    def new_codes(self) -> Array:
        return self.new_values(code_type(self.scale.levels))

    def with_values(self, values: Array) -> "Plane":
        return Plane(self.chunk, values)

    def with_codes(self, codes: Array) -> "Plane":
        if self.scale.floating:
            self.backend.dequantize(codes, self.codes(), self._source, self.scale, values := self.new_values())
            return Plane(self.chunk, values)
        return Plane(self.chunk, codes)

    def with_rounded(self, values: Array) -> "Plane":
        """Planes of computed floats: integers round half up, and all saturate."""
        xp = self.backend.xp
        values = values if self.scale.floating else xp.floor(values + 0.5)
        return Plane(self.chunk, xp.clip(values, self.scale.black, self.scale.white).astype(self.scale.work))

    def remap(self, table: Array) -> "Plane":
        """Send level k to `table[k]`. The table has one row, or one a plane."""
        if self.scale.floating:
            codes = self.new_codes()
            self.backend.lookup(self.codes(), table, codes)
            return self.with_codes(codes)
        if self._table is not None:
            table = self.backend.compose(self._table, table)
        return Plane(self.chunk, self._source, table, self._counts)

    def curve(self, function: Callable[[Any, Array], Array]) -> "Plane":
        """Apply `function(xp, f)`, which takes and gives values in the image's own units.

        Floats come with one row a plane. For integers it makes a table, on the host so that no backend's `pow` or
        `log` can change a level.
        """
        scale = self.scale
        if scale.floating:
            self.backend.apply_curve(function, self._source, scale.black, scale.white, out := self.new_values())
            return Plane(self.chunk, out)
        values = function(np, np.arange(scale.levels, dtype=np.float64)[None] + scale.low) - scale.low
        return self.remap(
            self.backend.constant(np.clip(np.floor(values + ROUND_UP), 0, scale.white).astype(scale.work))
        )
