"""`stretch` with a `dtype`: a line from the image's values to the scale of another type."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.portable.tables import ROUND_UP, stretched
from ..base import checks
from ..base.arrays import Array
from ..base.scale import Scale, check_on_scale, scale_of
from ..base.types import ColorMode
from ..codegen.curves import Curve
from ..core import nodata
from ..core.chunk import Chunk
from ..core.endings import fill_planes
from ..core.format import Format
from ..core.picture import Picture
from ..core.plane import Plane
from ..core.results import Output
from ..core.stage import Ending, Floats, Reads
from .percentiles import digits_of, exact_percentiles, summed_over_channels

Range = tuple[float, float]
_TYPES = ("uint8", "uint16", "int16", "float16", "float32", "float64")


def line(xp: Any, f: Array, scale: Scale, dark: float, bright: float, low: Array, high: Array) -> Array:
    return stretched(xp, f, low, high, dark, bright)


def to_type(given: Range | None, wanted: Range | None, shares: Range | None, dtype: Any) -> Ending:
    """`given` and `wanted` are the in and out ranges, if the caller named them. `shares` are the percentiles' / 100.

    With neither those nor `given`, it takes the image's whole scale.
    """
    new = _scale_named(dtype)
    dark, bright = wanted or (new.low, new.high)
    if new.floating and not 0 <= min(dark, bright) <= max(dark, bright) <= 1:
        new = scale_of(new.dtype, None, (min(dark, bright, 0), max(dark, bright, 1)))
    check_on_scale("out_range", (dark, bright), new, "dtype's")
    shares = None if given else shares

    def fill(picture: Picture, out: Array, jointly: bool = True) -> None:
        def convert(plane: Plane, out: Array) -> None:
            fixed = given or (plane.scale.low, plane.scale.high)
            ends = _ends(plane, shares, jointly) if shares else plane.backend.constant(np.array([fixed], float))
            (_convert_floats if plane.scale.floating else _convert_levels)(plane, ends, dark, bright, new, out)

        fill_planes(picture.planes(), convert, [out])
        _convert_alpha_and_nodata(picture.chunk, new, out)

    def fit(ending: Ending, format: Format, color: ColorMode | None) -> Ending:
        """It always works channel by channel. The colour mode only says whether the channels share their line."""
        return replace(
            ending,
            fill=lambda picture, out: fill(picture, out, jointly=color != "channels"),
            color="channels",
            floats=Floats.ANY_RESCALED,
            sums=0 if not shares else digits_of(format.scale) if format.scale.floating else 1,
        )

    def passed_on(shared: Mapping[str, Any]) -> dict[str, Any]:
        mark = checks.unwrapped(shared.get("nodata"))
        mark = None if mark is None or mark != mark else _mark(mark, new).item()
        return {**shared, "levels": None, "value_range": (new.low, new.high) if new.named else None, "nodata": mark}

    reads = Reads.SUMS if shares else Reads.WINDOW
    return Ending(fill, lambda *_: [Output(new.dtype)], reads=reads, fit=fit, passed_on=passed_on)


def _scale_named(dtype: Any) -> Scale:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return scale_of(np.dtype(checks.choice("dtype", name, _TYPES)))


def _ends(plane: Plane, shares: Range, jointly: bool) -> Array:
    """The percentiles of each plane, in the image's units. A flat frame keeps its place on the scale."""
    backend, scale = plane.backend, plane.scale
    if scale.floating:
        ends = exact_percentiles(plane, shares, jointly)
    else:
        counts = plane.pooled_histogram()
        ends = backend.percentiles(summed_over_channels(plane, counts) if jointly else counts, shares) + scale.low
    return backend.xp.where(ends[:, 1:] > ends[:, :1], ends, backend.constant(np.array([scale.low, scale.high], float)))


def _convert_levels(plane: Plane, ends: Array, dark: float, bright: float, new: Scale, out: Array) -> None:
    backend, xp, scale, codes = plane.backend, plane.backend.xp, plane.scale, plane.codes()
    table = stretched(xp, xp.arange(scale.levels)[None] + float(scale.low), ends[:, :1], ends[:, 1:], dark, bright)
    table = (table if new.floating else xp.floor(table + ROUND_UP)).astype(new.dtype)
    if new.floating or new.dtype.itemsize > codes.itemsize:
        starts = xp.arange(len(table))[:, None, None] * scale.levels
        for slab in backend.row_slabs(codes):
            out[slab] = xp.take(table, starts + codes[slab])
        return
    # The kernel keeps the codes' type. Casting there and back loses no bit.
    backend.lookup(codes, table.astype(codes.dtype), looked_up := backend.empty(codes.shape, codes.dtype))
    out[...] = looked_up


def _convert_floats(plane: Plane, ends: Array, dark: float, bright: float, new: Scale, out: Array) -> None:
    backend, xp, work = plane.backend, plane.backend.xp, plane.scale.work
    scale, moved = Scale(work, new.levels, float(new.low), float(new.high)), backend.empty(plane.shape, work)
    each_plane = xp.ascontiguousarray(xp.broadcast_to(ends.astype(work), (plane.shape[0], 2)))
    backend.apply_curve(Curve(line, scale, (dark, bright)), plane.values(), each_plane, moved)
    if new.floating:
        out[...] = moved
    else:
        backend.decode(backend.quantize(moved, scale)[..., None], new, out[..., None])


def _mark(value: float, new: Scale) -> Any:
    """Where the new type cannot hold the no-data value, 0 takes its place."""
    return nodata.as_sample(value, new.dtype) or new.dtype.type(0)


def _convert_alpha_and_nodata(chunk: Chunk, new: Scale, out: Array) -> None:
    old, format, colors = chunk.scale, chunk.format, chunk.format.colors
    if colors < format.channels:
        shares = (chunk.source[..., colors:] / (1.0 if old.floating else old.high)).clip(0, 1)
        out[..., colors:] = shares if new.floating else shares * new.high + 0.5
    mark = _mark(0 if format.nodata is None else format.nodata.item(), new)
    if format.nodata is not None:
        nodata.avoid(out[..., :colors], mark, new)
    if (missing := chunk.missing(whole_pixels=False)) is not None:
        chunk.backend.xp.copyto(out, mark, where=missing)
