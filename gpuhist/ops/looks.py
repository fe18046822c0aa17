"""A picture as the primitives of `auto_enhance` take it: deciding each frame's look, and applying it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.portable.auto import LOOK_FIELDS, decided_looks, looks_of
from ..backends.portable.chroma import LumaChroma
from ..base.arrays import Array, to_host
from ..base.scale import MAX_LEVELS, Scale
from ..base.types import ColorMode
from ..core.chain import Chain
from ..core.format import Format
from ..core.frames import Frames
from ..core.picture import Picture, as_samples
from ..core.plane import Plane
from ..core.results import Output
from ..core.stage import Ending, Reads
from ..rules.auto.decisions import DEEP_LEVELS, HOT_PIXELS, as_one_curve
from ..rules.auto.records import Look, Options

#: The `max_gain` that sets no limit.
ANY_GAIN = 1e9


def is_deep(scale: Scale) -> bool:
    return not scale.floating and scale.levels > DEEP_LEVELS


def _used_range(plane: Plane, together: int = 1) -> Array | None:
    """For deep data: the least and largest code of each run of `together` planes, past any hot and dead pixels."""
    if not is_deep(plane.scale):
        return None
    counts = plane.pooled_histogram()
    counts = counts if together == 1 else counts.reshape(-1, together, plane.scale.levels).sum(axis=1)
    return plane.backend.percentiles(counts, (HOT_PIXELS, 1 - HOT_PIXELS))


class Subject:
    """Luma codes and any chroma. Each subclass takes them from one kind of picture, and puts the result back."""

    def __init__(self, picture: Picture, planes: LumaChroma, luma: Plane, used_range: Array | None) -> None:
        """`luma` tells which pixels count."""
        self._picture, self._backend, self._planes = picture, picture.chunk.backend, planes
        self._counted, self._used_range = luma.counted(), used_range
        #: Which pixels may affect their neighbours, or None for all; and the planes with the others painted over.
        self._known = self._counted if picture.chunk.inside_bars is None else luma.counted(bars=True)
        self._painted = planes if self._known is None else self._painted_over()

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

    def looks(self, options: Options, denoise: float | None) -> tuple[Array, Array]:
        """A row for each frame's look; and the samples that its local corrections are made from."""
        backend, chunk, format = self._backend, self._picture.chunk, self._picture.chunk.format
        is_measurement = format.colors != 3 and format.scale.levels > 256 and not format.signal
        if denoise is None:
            denoise = 0.0 if is_measurement or chunk.is_pooled else 1.0
        deep_top = 0.0 if self._used_range is None else format.scale.levels - 1.0
        options = replace(options, denoise=denoise, deep_top=deep_top)
        given = self._painted, self._counted, self._used_range, options
        looks, samples = backend.decide_looks(*given)
        if chunk.is_pooled:
            totals = to_host(chunk.pooled(lambda: backend.sum_frames(*given)[0]))
            looks = decided_looks(totals, self._used_range, options, lambda look: as_one_curve(is_measurement, look))
        return backend.put(looks), samples

    def enhanced(self, looks: Array, samples: Array) -> Picture:
        raise NotImplementedError

    def _rendered(self, looks: Array, samples: Array, luma: Array | None, chroma: Array | None = None) -> LumaChroma:
        """The planes with their looks, in these buffers. Known pixels are denoised from the painted planes."""
        backend, planes = self._backend, self._planes
        luma = backend.empty(planes.luma.shape, planes.luma.dtype) if luma is None else luma
        out = planes._replace(luma=luma, chroma=chroma)
        backend.apply_looks(planes, looks, samples, out)
        if self._known is not None:
            other = out._replace(luma=backend.xp.empty_like(luma), chroma=None if chroma is None else chroma.copy())
            backend.apply_looks(self._painted, looks, samples, other)
            backend.xp.copyto(luma, other.luma, where=self._known_luma())
            if chroma is not None:
                backend.xp.copyto(chroma, other.chroma, where=self._known_chroma())
        return out

    def _painted_over(self) -> LumaChroma:
        """Each plane with the mean of its known pixels in place of the others."""
        xp, planes = self._backend.xp, self._planes

        def painted(codes: Array, known: Array) -> Array:
            total = (codes * known).sum(axis=(-2, -1), keepdims=True, dtype=np.int64)
            mean = total // xp.maximum(known.sum(axis=(-2, -1), keepdims=True), 1)
            return xp.where(known, codes, mean.astype(codes.dtype))

        chroma = None if planes.chroma is None else painted(planes.chroma, self._known_chroma())
        return planes._replace(luma=painted(planes.luma, self._known_luma()), chroma=chroma)

    def _known_luma(self) -> Array:
        return self._backend.repeat_shared(self._known, len(self._planes.luma))

    def _known_chroma(self) -> Array:
        """A sample of chroma is known if any pixel under it is."""
        known, coding = self._known_luma(), self._planes.coding
        down, across = 1 << coding.down, 1 << coding.across
        found = known[:, ::down, ::across].copy()
        for row, column in np.ndindex(down, across):
            part = known[:, row::down, column::across]
            found[:, : part.shape[1], : part.shape[2]] |= part
        return found[:, None]


class _Grey(Subject):
    """Grey, the luma alone, or each channel alone."""

    def __init__(self, picture: Picture) -> None:
        self._plane = plane = picture.planes()
        super().__init__(picture, LumaChroma(plane.codes(), plane.scale.levels), plane, _used_range(plane))

    def enhanced(self, looks: Array, samples: Array) -> Picture:
        new = self._rendered(looks, samples, self._plane.new_codes())
        return self._picture.with_planes(self._plane.with_codes(new.luma))


class _Hdr(Subject):
    """The luma as it is displayed."""

    def __init__(self, picture: Picture) -> None:
        self._plane = plane = picture.planes()
        self._table: Any = picture.chunk.format.displayed
        displayed = plane.backend.xp.take(plane.backend.constant(self._table), plane.codes())
        super().__init__(picture, LumaChroma(displayed, MAX_LEVELS), plane, None)

    def enhanced(self, looks: Array, samples: Array) -> Picture:
        backend, plane, table = self._backend, self._plane, self._table
        halfway = (table[:-1].astype(np.float64) + table[1:]) / 2
        nearest = backend.constant(np.searchsorted(halfway, np.arange(MAX_LEVELS)).astype(plane.scale.work))
        codes = backend.xp.take(nearest, self._rendered(looks, samples, None).luma)
        return self._picture.with_planes(plane.with_codes(codes))


class _Yuv(Subject):
    """A video's own planes."""

    def __init__(self, picture: Picture) -> None:
        luma, coding = Plane(picture.chunk, picture.pixels()[..., 0]), picture.chunk.format.coding
        assert coding
        planes = LumaChroma(luma.codes(), luma.scale.levels, picture.chroma(), coding)
        super().__init__(picture, planes, luma, _used_range(luma))

    def enhanced(self, looks: Array, samples: Array) -> Picture:
        pixels = self._picture.new_pixels()
        new = self._rendered(looks, samples, pixels[..., 0], self._picture.new_chroma())
        return self._picture.with_pixels(pixels, new.chroma)


class _Rgb(Subject):
    """RGB, through planes of luma and chroma."""

    def __init__(self, picture: Picture) -> None:
        chunk, backend, pixels = picture.chunk, picture.chunk.backend, picture.pixels()
        planes = backend.to_luma_chroma(pixels, chunk.scale, chunk.format.bgr)
        luma = Plane(chunk, backend.luma(pixels, False) if chunk.may_have_nan else planes.luma)
        used_range = None
        if is_deep(chunk.scale):
            counts_all = luma.counted() is None and not chunk.pool and pixels.shape[3] == 3
            if counts_all and (samples := as_samples(pixels)) is not None:
                used_range = _used_range(Plane(chunk, samples))
            else:
                used_range = _used_range(picture.planes("channels"), 3)
        super().__init__(picture, planes, luma, used_range)

    def enhanced(self, looks: Array, samples: Array) -> Picture:
        picture, chunk, pixels = self._picture, self._picture.chunk, self._picture.pixels()
        new = self._rendered(looks, samples, None, self._backend.empty((len(pixels), 2, *pixels.shape[1:3]), np.uint16))
        out = picture.new_pixels()
        self._backend.from_luma_chroma(pixels, self._planes, new, chunk.scale, chunk.format.bgr, out)
        return picture.with_pixels(out)


def _fill_looks(picture: Picture, out: Array) -> None:
    out[...] = Subject.of(picture).looks(Options(max_gain=ANY_GAIN), None)[0].reshape(out.shape)


def _look_outputs(format: Format, mode: ColorMode) -> list[Output]:
    return [Output(np.dtype(np.float64), (format.colors if mode == "channels" else 1, len(LOOK_FIELDS)))]


def _fit(ending: Ending, format: Format, color: ColorMode | None) -> Ending:
    return replace(ending, color=Subject.mode(format, ending.color))


_DECIDING = Chain([Ending(_fill_looks, _look_outputs, reads=Reads.FRAME, color="gain", fit=_fit)])


def default_looks(frames: Frames, backend: str | None = None) -> list[Look]:
    """What `auto_enhance` would do to each frame, or to each of its bands."""
    return looks_of(_DECIDING(frames, {"backend": backend})[0].reshape(-1, len(LOOK_FIELDS)))
