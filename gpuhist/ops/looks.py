"""A picture as the primitives of `auto_enhance` take it: deciding each frame's look, and applying it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.portable.auto import LOOK_SIZE, looks_of
from ..backends.portable.auto.source import Source
from ..base.arrays import Array, to_host
from ..base.per_frame import PerFrame
from ..base.scale import MAX_LEVELS, Scale
from ..base.types import ColorMode
from ..core.chain import Chain
from ..core.format import Format
from ..core.frames import Frames, Piece
from ..core.picture import Picture, as_samples
from ..core.plane import Plane
from ..core.results import Output
from ..core.stage import Ending, Reads
from ..rules.auto.decisions import DEEP_LEVELS, HOT_PIXELS
from ..rules.auto.records import Look, Options
from .pieces import gathered

#: The `max_gain` that sets no limit.
ANY_GAIN = 1e9
#: Cameras put their readings in up to so many rows, at the top or bottom.
_TELEMETRY_ROWS = 4


def is_deep(scale: Scale) -> bool:
    return not scale.floating and scale.levels > DEEP_LEVELS


def _end_rows(top: int, count: int, height: int) -> list[slice]:
    """Of so many rows from `top` on, those that may hold telemetry."""
    first, last = _TELEMETRY_ROWS - top, height - _TELEMETRY_ROWS - top
    return [slice(first)] * (first > 0) + [slice(max(last, 0), None)] * (last < count)


def _used_range(plane: Plane, together: int = 1) -> Array | None:
    """For deep data: the ends that `find_range` takes, for each run of `together` planes."""
    if not is_deep(plane.scale):
        return None
    backend, levels = plane.backend, plane.scale.levels

    def histograms() -> Array:
        counts = backend.xp.stack([plane.histogram()] * 2, axis=1)
        top, _, (height, _), _ = plane.chunk.frames.piece or Piece(0, 0, plane.shape[1:])
        if height > 8 * _TELEMETRY_ROWS and (ends := _end_rows(top, plane.shape[1], height)):
            codes, counted = (
                None if each is None else backend.xp.concatenate([each[:, rows] for rows in ends], axis=1)
                for each in (plane.codes(), plane.counted())
            )
            counts[:, 1] -= backend.histogram(codes, levels, counted)
        counts[:, 1, :: levels - 1] = 0  # where stuck pixels lie
        return counts

    counts = plane.chunk.pooled(histograms) if plane.chunk.pool else histograms()
    counts = counts if together == 1 else counts.reshape(-1, together, 2, levels).sum(axis=1)
    return backend.percentiles(counts.reshape(-1, levels), (HOT_PIXELS, 1 - HOT_PIXELS)).reshape(-1, 4)


class Subject:
    """A source. Each subclass takes it from one kind of picture, and puts the result back."""

    def __init__(self, picture: Picture, source: Source, luma: Plane, used_range: Array | None) -> None:
        """`luma` tells which pixels count."""
        self._picture, self._backend, self._source = picture, picture.chunk.backend, source
        self._counted, self._used_range = luma.counted(), used_range
        #: Which pixels may affect their neighbours, or None for all; and the source with the others painted over.
        self._known = self._counted if picture.chunk.inside is None else luma.counted(bars=True)
        self._whole = None
        if piece := picture.chunk.frames.piece:
            self._whole = gathered(picture.chunk, source.pixels, self._counted)
            self._source = source._replace(place=(piece.top, piece.left, *piece.frame))
        self._painted = self._source if self._known is None else self._painted_over()

    @staticmethod
    def mode(format: Format, asked: ColorMode) -> ColorMode:
        """In PQ and HLG, a change of exposure moves the luma and leaves the chroma about as it is."""
        return asked if format.displayed is None else format.color_mode("luma", "luma")

    @staticmethod
    def of(picture: Picture) -> "Subject":
        format = picture.chunk.format
        if picture.mode == "gain":
            return _Yuv(picture) if format.coding else _Rgb(picture)
        return _Grey(picture) if format.displayed is None else _Hdr(picture)

    def looks(self, *asked: Any) -> tuple[Array, Array]:
        """A row for each frame's look; and the cells that its local corrections are made from.

        `asked` are the fields of `Options` up to the kind. A `denoise` of None is what suits the picture.
        """
        backend, chunk, format = self._backend, self._picture.chunk, self._picture.chunk.format
        if PerFrame in map(type, asked):
            asked = tuple(chunk.each(option, len(self._source.pixels)) for option in asked)
        options = Options(*asked)
        options.local = float(not (chunk.is_pooled or (format.is_measurement and not options.kind)))
        options.denoise = options.local if options.denoise is None else options.denoise
        options.wraps, options.levels = float(format.signal is not None and format.signal.wraps), format.scale.levels
        whole, piece = self._whole, chunk.frames.piece
        surveyed = (
            (self._source._replace(pixels=whole.pixels), whole.known) if whole else (self._painted, self._counted)
        )
        given = *surveyed, self._used_range, options
        looks, cells = backend.decide_looks(*given)
        if chunk.is_pooled:
            is_first = piece is None or piece.is_first  # all pieces have the same survey
            counts = to_host(chunk.pooled(lambda: backend.survey_frames(*given)[0] * is_first))
            looks = backend.looks_from(counts, self._used_range, options)
        return looks, cells

    def enhanced(self, looks: Array, cells: Array) -> Picture:
        raise NotImplementedError

    def _render(self, looks: Array, cells: Array, out: Array, chroma: Array | None = None) -> None:
        """Known pixels are denoised from the painted source."""
        backend, xp = self._backend, self._backend.xp
        backend.apply_looks(self._source, looks, cells, out, chroma)
        if self._known is not None:
            other, other_chroma = backend.empty_like(out), None if chroma is None else xp.empty_like(chroma)
            backend.apply_looks(self._painted, looks, cells, other, other_chroma)
            xp.copyto(out[..., :3], other[..., :3], where=self._known_pixels()[..., None])
            if chroma is not None:
                xp.copyto(chroma, other_chroma, where=self._known_chroma())

    def _painted_over(self) -> Source:
        """Each channel with the mean of its known pixels in place of the others."""
        xp, source = self._backend.xp, self._source

        def paint(values: Array, known: Array, axes: tuple[int, int], out: Array) -> Array:
            total = xp.where(known, values, 0).sum(axis=axes, keepdims=True, dtype=np.float64)
            mean = self._whole.means if self._whole else total / xp.maximum(known.sum(axis=axes, keepdims=True), 1)
            out[...] = xp.where(known, values, mean.astype(values.dtype))
            return out

        pixels = paint(source.pixels, self._known_pixels()[..., None], (1, 2), self._backend.empty_like(source.pixels))
        if source.chroma is None:
            return source._replace(pixels=pixels)
        chroma = paint(source.chroma, self._known_chroma(), (2, 3), xp.empty_like(source.chroma))
        return source._replace(pixels=pixels, chroma=chroma)

    def _known_pixels(self) -> Array:
        return self._backend.repeat_shared(self._known, len(self._source.pixels))

    def _known_chroma(self) -> Array:
        """A sample of chroma is known if any pixel under it is."""
        known, coding = self._known_pixels(), self._source.coding
        down, across = 1 << coding.down, 1 << coding.across
        found = known[:, ::down, ::across].copy()
        for row, column in np.ndindex(down, across):
            part = known[:, row::down, column::across]
            found[:, : part.shape[1], : part.shape[2]] |= part
        return found[:, None]


def _grey_source(codes: Array, levels: int) -> Source:
    return Source(codes[..., None], 0.0, levels - 1.0)


class _Grey(Subject):
    """Grey, the luma alone, or each channel alone."""

    def __init__(self, picture: Picture) -> None:
        self._plane = plane = picture.planes()
        super().__init__(picture, _grey_source(plane.codes(), plane.scale.levels), plane, _used_range(plane))

    def enhanced(self, looks: Array, cells: Array) -> Picture:
        codes = self._plane.new_codes()
        self._render(looks, cells, codes[..., None])
        return self._picture.with_planes(self._plane.with_codes(codes))


class _Hdr(Subject):
    """The luma as it is displayed."""

    def __init__(self, picture: Picture) -> None:
        self._plane = plane = picture.planes()
        self._table: Any = picture.chunk.format.displayed
        displayed = plane.backend.xp.take(plane.backend.constant(self._table), plane.codes())
        super().__init__(picture, _grey_source(displayed, MAX_LEVELS), plane, None)

    def enhanced(self, looks: Array, cells: Array) -> Picture:
        backend, plane, table = self._backend, self._plane, self._table
        halfway = (table[:-1].astype(np.float64) + table[1:]) / 2
        nearest = backend.constant(np.searchsorted(halfway, np.arange(MAX_LEVELS)).astype(plane.scale.work))
        self._render(looks, cells, displayed := backend.empty_like(self._source.pixels))
        return self._picture.with_planes(plane.with_codes(backend.xp.take(nearest, displayed[..., 0])))


class _Yuv(Subject):
    """A video's own planes."""

    def __init__(self, picture: Picture) -> None:
        luma, coding = Plane(picture.chunk, picture.pixels()[..., 0]), picture.chunk.format.coding
        assert coding
        source = _grey_source(luma.codes(), luma.scale.levels)._replace(chroma=picture.chroma(), coding=coding)
        super().__init__(picture, source, luma, _used_range(luma))

    def enhanced(self, looks: Array, cells: Array) -> Picture:
        pixels, chroma = self._picture.new_pixels(), self._picture.new_chroma()
        self._render(looks, cells, pixels, chroma)
        return self._picture.with_pixels(pixels, chroma)


class _Rgb(Subject):
    def __init__(self, picture: Picture) -> None:
        chunk, scale, pixels = picture.chunk, picture.chunk.scale, picture.pixels()
        luma = Plane(chunk, chunk.backend.luma(pixels, False) if chunk.may_have_nan else pixels[..., 0])
        used_range = None
        if is_deep(scale):
            counts_all = luma.counted() is None and not chunk.pool and pixels.shape[3] == 3
            if counts_all and (samples := as_samples(pixels)) is not None:
                used_range = _used_range(Plane(chunk, samples))
            else:
                used_range = _used_range(picture.planes("channels"), 3)
        source = Source(pixels, float(scale.black), float(scale.white), chunk.format.bgr)
        super().__init__(picture, source, luma, used_range)

    def enhanced(self, looks: Array, cells: Array) -> Picture:
        self._render(looks, cells, out := self._picture.new_pixels())
        return self._picture.with_pixels(out)


def _fill_looks(picture: Picture, out: Array) -> None:
    out[...] = Subject.of(picture).looks(1.0, ANY_GAIN, None)[0].reshape(out.shape)


def _look_outputs(format: Format, mode: ColorMode) -> list[Output]:
    return [Output(np.dtype(np.float64), (format.colors if mode == "channels" else 1, LOOK_SIZE))]


def _fit(ending: Ending, format: Format, color: ColorMode | None) -> Ending:
    return replace(ending, color=Subject.mode(format, ending.color))


_DECIDING = Chain([Ending(_fill_looks, _look_outputs, name="looks", reads=Reads.FRAME, color="gain", fit=_fit)])


def default_looks(frames: Frames, backend: str | None = None) -> list[Look]:
    """What `auto_enhance` would do to each frame, or to each of its bands."""
    return looks_of(_DECIDING(frames, {"backend": backend})[0].reshape(-1, LOOK_SIZE))
