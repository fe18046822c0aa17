"""The grey planes that an operation works on."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..backends.portable.tables import ROUND_UP
from ..base.arrays import Array
from ..base.per_frame import Each, PerFrame, rows_of
from ..base.scale import Scale, code_type
from ..codegen.curves import Curve, CurveFunction
from .chunk import Chunk


class Smoother:
    """Smooths a stage's statistics over time. This base class leaves them as they are, for frames that stand alone."""

    def smooth(self, statistic: Array) -> Array:
        """Tables or statistics, with the planes on the first axis, averaged over time."""
        return statistic

    def average(self, statistic: Array, span: float) -> Array:
        """Average a statistic over about `span` frames of the scene, without following changes of exposure."""
        return statistic


NO_SMOOTHING = Smoother()


class Plane:
    """Grey planes of shape (planes, height, width): one a frame, or one for each channel of each frame.

    A table for integers is not applied at once, but kept pending. Further tables are composed with it, and
    histograms are remapped through it, so a run of table steps reads and writes the pixels only once.
    """

    #: If set, a buffer for the stage's result, which saves a copy. It does not alias these planes.
    target: Array | None = None
    smoother = NO_SMOOTHING
    _codes: Array | None = None

    def __init__(self, chunk: Chunk, source: Array, table: Array | None = None, counts: Array | None = None) -> None:
        self.chunk, self.backend, self.scale = chunk, chunk.backend, chunk.scale
        self._source, self._table, self._counts = source, table, counts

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
            out = self.backend.empty(self.shape, self.scale.work) if out is None else out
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

    def _with_data(self) -> Array | None:
        valid = self.chunk.valid
        if valid is None:
            return None
        if self.per_frame == 1:
            return self.backend.xp.ascontiguousarray(valid[..., : self.chunk.format.colors].all(axis=3))
        return self.backend.xp.ascontiguousarray(valid[..., : self.per_frame].transpose(0, 3, 1, 2)).reshape(self.shape)

    def _in_all(self, *masks: Array | None) -> Array | None:
        """The pixels that all the masks hold."""
        given = sorted([mask for mask in masks if mask is not None], key=len)
        common = given.pop() if given else None
        for mask in given:
            common = common & self.backend.repeat_shared(mask, len(common))  # type: ignore[arg-type]
        return common

    def valid(self) -> Array | None:
        """Which pixels are neither NaN nor missing, or None for all."""
        return self._in_all(
            self._with_data(), ~self.backend.xp.isnan(self._source) if self.chunk.may_have_nan else None
        )

    def counted(self, *, bars: bool = False) -> Array | None:
        """Which pixels count in statistics, or None for all. Neighbouring planes may share a mask.

        With `bars=True`, count the bars too: they hold mirrored picture, which edge tiles need.
        """
        chunk = self.chunk
        inside = None if bars else chunk.inside
        if chunk.mask is None and chunk.valid is None and not chunk.may_have_nan:
            return inside
        return self._in_all(chunk.mask, inside, self.valid())

    def unmasked(self) -> Array | None:
        """Which pixels are neither masked nor missing, in the planes' own shape; or None for all."""
        if self.chunk.all_count:
            return None
        found: Array = self._in_all(self.chunk.mask, self._with_data())
        xp = self.backend.xp
        return xp.ascontiguousarray(xp.broadcast_to(self.backend.repeat_shared(found, self.shape[0]), self.shape))

    def pooled_histogram(self) -> Array:
        """`histogram`, or that of all frames where they are pooled."""
        return self.chunk.pooled(self.histogram) if self.chunk.pool else self.histogram()

    def histogram(self) -> Array:
        """Counts of shape (planes, L)."""
        block = self.chunk.frames.block
        if block and block.histograms is not None:
            return self.backend.put(block.histograms[self.chunk.part].reshape(-1, self.scale.levels))
        if self._counts is None and self._codes is None and self.scale.floating:
            self.count_floats(strict=False)
        elif self._counts is None:
            codes = self.codes() if self.scale.floating else self._source
            self._counts = self.backend.histogram(codes, self.scale.levels, self.counted())
        return self._counts if self._table is None else self.backend.remap_counts(self._counts, self._table)

    def count_floats(self, strict: bool) -> bool:
        """Take the codes and the histogram in one pass. If `strict`, it fails at a NaN or a value off the scale."""
        if found := self.backend.count_floats(self._source, self.scale, self.counted(), strict):
            self._codes, self._counts = found
        return found is not None

    def rows(self, table: Array) -> Array:
        """These planes' rows of a table of shape (1 or frames of the call, 1 or planes a frame, L); or its only row."""
        table = self.backend.constant(table if len(table) == 1 else table[self.chunk.part])
        if table.shape[:2] != (1, 1):
            shape = (self.shape[0] // self.per_frame, self.per_frame, table.shape[2])
            table = self.backend.xp.broadcast_to(table, shape)
        return self.backend.xp.ascontiguousarray(table.reshape(-1, table.shape[2]))

    def each(self, option: float | PerFrame) -> Each:
        """An option's number, or its value for each plane."""
        return option if type(option) is float else self.chunk.each(option, self.shape[0])

    def new_values(self, dtype: Any = None) -> Array:
        """An empty array for new working values, or for values of `dtype`. It does not alias these planes."""
        dtype, target = self.scale.work if dtype is None else dtype, self.target
        if target is not None and target.dtype == dtype:
            return target
        return self.backend.empty(self.shape, dtype)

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
        """Planes from computed floats. Integers round half up, and saturate."""
        if self.scale.floating:
            return Plane(self.chunk, values.astype(self.scale.work, copy=False))
        return Plane(
            self.chunk, self.backend.quantize(values, Scale(values.dtype, self.scale.levels, 0, self.scale.white))
        )

    def remap(self, table: Array) -> "Plane":
        """Send level k to `table[k]`. The table has one row, or one a plane."""
        if self.scale.floating:
            self.backend.lookup_floats(self.codes(), table, self._source, self.scale, values := self.new_values())
            return Plane(self.chunk, values)
        if self._table is not None:
            table = self.backend.compose(self._table, table)
        return Plane(self.chunk, self._source, table, self._counts)

    def curve(self, function: CurveFunction, *settings: Hashable, each_plane: Array | None = None) -> "Plane":
        """Apply `function(xp, f, scale, *settings)`, which takes and gives values in the image's own units.

        What is made of it is cached, so it must depend on its arguments alone. For floats, `each_plane` may hold a
        row of further arguments for each plane. If a setting is `PerFrame`, the others must be that or numbers.
        """
        if PerFrame in map(type, settings):
            return self._curves(function, rows_of(*map(self.each, settings)))  # type: ignore[arg-type]
        curve = Curve(function, self.scale, settings)
        if self.scale.floating:
            self.backend.apply_curve(curve, self._source, each_plane, out := self.new_values())
            return Plane(self.chunk, out)
        return self.remap(self.backend.constant(_table_of(curve)))

    def _curves(self, function: CurveFunction, rows: Array) -> "Plane":
        """`rows` has the settings for each plane."""
        if self.scale.floating:
            return self.curve(function, each_plane=self.backend.constant(rows.astype(self.scale.work)))
        tables = _tabulated(Curve(function, self.scale, ()), *rows[:: self.per_frame].T[..., None])
        return self.remap(self.backend.constant(tables.repeat(self.per_frame, axis=0)))


def _tabulated(curve: Curve, *own: Array) -> Array:
    """On the host, so that no backend's `pow` or `log` can change a level."""
    scale = curve.scale
    values = curve(np, np.arange(scale.levels, dtype=np.float64)[None] + scale.low, *own) - scale.low
    return np.clip(np.floor(values + ROUND_UP), 0, scale.white).astype(scale.work)


_table_of = functools.lru_cache(maxsize=32)(_tabulated)
