"""The grey planes that an operation works on."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from ..backends import Backend
from ..backends.portable.tables import ROUND_UP
from ..base.arrays import Array
from ..base.scale import Scale, code_type
from ..base.types import ColorMode
from ..codegen.curves import Curve, CurveFunction
from .frames import Frames
from .pool import Visit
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
    #: Which samples are no holes, of shape (frames, height, width, channels); or None for all.
    valid: Array | None = None
    pool: Visit | None = None
    #: For a `PixelMap`: the colour mode that the caller named.
    color: ColorMode | None = None

    @property
    def all_count(self) -> bool:
        """Whether there is neither a mask nor a hole."""
        return self.mask is None and self.valid is None

    @property
    def is_pooled(self) -> bool:
        """Whether all frames are to share their statistics."""
        return self.pool is not None and self.pool.together

    def pooled(self, count: Callable[[], Array]) -> Array:
        """`count()`, with its frames or planes on the first axis, summed over all that shares a frame's statistics."""
        block = self.frames.block
        if not (self.pool and (self.pool.together or (block and block.piece))):
            return count()
        places = self.frames.places(self.part)
        groups = [None] * len(places) if self.pool.together else places

        def by_frame() -> Any:
            counts = count()
            return zip(groups, counts.reshape(len(groups), -1, *counts.shape[1:]), strict=True)

        sums = self.pool.sums(by_frame)
        return count() if sums is None else self.backend.put(np.concatenate([sums[group] for group in groups]))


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

    def _without_holes(self) -> Array | None:
        valid = self.chunk.valid
        if valid is None:
            return None
        if self.per_frame == 1:
            return self.backend.xp.ascontiguousarray(valid[..., : self.chunk.frames.colors].all(axis=3))
        return self.backend.xp.ascontiguousarray(valid[..., : self.per_frame].transpose(0, 3, 1, 2)).reshape(self.shape)

    def _in_all(self, *masks: Array | None) -> Array | None:
        """The last mask that is given must have the most planes."""
        given = [mask for mask in masks if mask is not None]
        common = given.pop() if given else None
        for mask in given:
            common = common & self.backend.repeat_shared(mask, len(common))  # type: ignore[arg-type]
        return common

    def valid(self) -> Array | None:
        """Which pixels are neither NaN nor holes, or None for all."""
        return self._in_all(self._without_holes(), ~self.backend.xp.isnan(self._source) if self.chunk.has_nan else None)

    def counted(self, *, bars: bool = False) -> Array | None:
        """Which pixels count in statistics, or None for all. Neighbouring planes may share a mask.

        With `bars=True`, count the bars too: they hold mirrored picture, which edge tiles need.
        """
        chunk = self.chunk
        if chunk.all_count and chunk.picture is None and not chunk.has_nan:
            return None
        return self._in_all(chunk.mask, None if bars else chunk.picture, self.valid())

    def unmasked(self) -> Array | None:
        """Which pixels are neither masked nor holes, in the planes' own shape; or None for all."""
        if self.chunk.all_count:
            return None
        found: Array = self._in_all(self.chunk.mask, self._without_holes())
        xp = self.backend.xp
        return xp.ascontiguousarray(xp.broadcast_to(self.backend.repeat_shared(found, self.shape[0]), self.shape))

    def with_gaps(self, unmasked: Array, shift: int = 0) -> Array:
        """Working values plus `shift`, as floats that are NaN where masked. Window kernels leave NaN out."""
        values = self.values()
        real = np.float64 if values.dtype == np.float64 or abs(shift) > 1 << 20 else np.float32
        return self.backend.xp.where(unmasked, values.astype(real) + real(shift), real(np.nan))

    def changed_where(self, unmasked: Array | None, new: "Plane") -> "Plane":
        """`new`, but with the masked pixels as they are here."""
        if unmasked is None:
            return new
        return self.with_values(self.backend.xp.where(unmasked, new.values(), self.values()))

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
        row of further arguments for each plane.
        """
        curve = Curve(function, self.scale, settings)
        if self.scale.floating:
            self.backend.apply_curve(curve, self._source, each_plane, out := self.new_values())
            return Plane(self.chunk, out)
        return self.remap(self.backend.constant(_table_of(curve)))


@functools.lru_cache(maxsize=32)
def _table_of(curve: Curve) -> Array:
    """It is made on the host, so that no backend's `pow` or `log` can change a level."""
    scale = curve.scale
    values = curve(np, np.arange(scale.levels, dtype=np.float64)[None] + scale.low) - scale.low
    return np.clip(np.floor(values + ROUND_UP), 0, scale.white).astype(scale.work)
