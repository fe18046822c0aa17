"""The linear stretch."""

from typing import Any, Protocol, Unpack, cast, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..backends.portable.tables import ROUND_UP, stretched
from ..base import checks
from ..base.arrays import Array
from ..base.scale import Scale, check_on_scale, scale_of
from ..base.types import AllKeywords
from ..codegen.curves import Curve
from ..core.plane import Plane
from ..core.stage import PixelMap, Reads, Stage, one_sum
from .percentiles import digits_of, exact_percentiles, summed_over_channels
from .registry import Pixel, operation, run, run_per_pixel

Range = tuple[float, float]
_TYPES = ("uint8", "uint16", "int16", "float16", "float32", "float64")


def _line(xp: Any, f: Array, scale: Scale, dark: float, bright: float, low: Array, high: Array) -> Array:
    return stretched(xp, f, low, high, dark, bright)


def _in_units(levels: Array, scale: Scale) -> Array:
    return levels * ((scale.high - scale.low) / (scale.levels - 1)) + scale.low


def _stretch(in_range: Range | None, out_range: Range | None, percentiles: Range, dtype: Any) -> Stage | PixelMap:
    given = None if in_range is None else checks.interval("in_range", in_range)
    ends = None if out_range is None else checks.pair("out_range", out_range, "(low, high)")
    wanted = ends and (checks.number("out_range", ends[0]), checks.number("out_range", ends[1]))
    least, most = checks.interval("percentiles", percentiles, 0, 100)
    shares = least / 100, most / 100
    if dtype is not None:
        return _to_type(given, wanted, shares, _scale_named(dtype))

    def apply(plane: Plane) -> Plane:
        backend, scale = plane.backend, plane.scale
        dark, bright = wanted or (scale.low, scale.high)
        check_on_scale("out_range", (dark, bright), scale)
        if given:
            return plane.curve(_line, dark, bright, *given)
        ends = plane.smoother.smooth(backend.percentiles(plane.pooled_histogram(), shares))
        if not scale.floating:
            return plane.remap(backend.stretch_table(ends, scale, dark, bright))
        return plane.curve(_line, dark, bright, each_plane=_in_units(ends, scale).astype(scale.work))

    return Stage(apply, sets_scale=True) if given else Stage(apply, Reads.HISTOGRAM, sums=one_sum)


def _scale_named(dtype: Any) -> Scale:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    return scale_of(np.dtype(checks.choice("dtype", name, _TYPES)))


def _to_type(given: Range | None, wanted: Range | None, shares: Range, new: Scale) -> PixelMap:
    dark, bright = wanted or (new.low, new.high)
    check_on_scale("out_range", (dark, bright), new)

    def ends_of(plane: Plane) -> Array:
        """A row for each plane, in the image's units. A flat frame keeps its place on the scale."""
        backend, scale, jointly = plane.backend, plane.scale, plane.chunk.color != "channels"
        if scale.floating:
            ends = exact_percentiles(plane, shares, jointly)
        else:
            counts = plane.pooled_histogram()
            ends = backend.percentiles(summed_over_channels(plane, counts) if jointly else counts, shares) + scale.low
        return backend.xp.where(
            ends[:, 1:] > ends[:, :1], ends, backend.constant(np.array([scale.low, scale.high], float))
        )

    def fill(plane: Plane, out: Array) -> None:
        ends = plane.backend.constant(np.array([given], float)) if given else ends_of(plane)
        (_convert_floats if plane.scale.floating else _convert_levels)(plane, ends, dark, bright, new, out)

    def sums(scale: Scale) -> int:
        return 0 if given else digits_of(scale) if scale.floating else 1

    reads = Reads.WINDOW if given else Reads.SUMS
    return PixelMap(fill, lambda _: new.dtype, reads=reads, needs_scale=False, sums=sums, converts=True)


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
    scale, line = Scale(work, new.levels, float(new.low), float(new.high)), backend.empty(plane.shape, work)
    each_plane = xp.ascontiguousarray(xp.broadcast_to(ends.astype(work), (plane.shape[0], 2)))
    backend.apply_curve(Curve(_line, scale, (dark, bright)), plane.values(), each_plane, line)
    if new.floating:
        out[...] = line
    else:
        backend.decode(backend.quantize(line, scale)[..., None], new, out[..., None])


class _Stretch(Protocol):
    """As `ImageFunction`, but `dtype` sets the result's type."""

    __name__: str

    @overload
    def __call__(
        self,
        image: NDArray[Pixel],
        in_range: Range | None = ...,
        out_range: Range | None = ...,
        percentiles: Range = ...,
        *,
        dtype: None = ...,
        **shared: Unpack[AllKeywords],
    ) -> NDArray[Pixel]: ...
    @overload
    def __call__(
        self,
        image: object,
        in_range: Range | None = ...,
        out_range: Range | None = ...,
        percentiles: Range = ...,
        *,
        dtype: DTypeLike | None = ...,
        **shared: Unpack[AllKeywords],
    ) -> Any: ...


def _registered(function: Any) -> _Stretch:
    return cast(_Stretch, operation(_stretch)(function))


@_registered
def stretch(
    image: Any,
    in_range: Range | None = None,
    out_range: Range | None = None,
    percentiles: Range = (0.5, 99.5),
    *,
    dtype: DTypeLike | None = None,
    **shared: Unpack[AllKeywords],
) -> Array:
    """Map one range of values linearly to another, and clip the rest.

    Parameters
    ----------
    image
    in_range : (float, float) or None, default None
        The values to stretch, in the image's units. None takes each frame's `percentiles`.
    out_range : (float, float) or None, default None
        What they become. None is the whole scale. A falling pair inverts the picture.
    percentiles : (float, float), default (0.5, 99.5)
        From 0 to 100, as `numpy.percentile` has them. Where the two meet, as in a flat frame, the frame is unchanged.
    dtype : dtype or None, default None
        The result's type, such as uint8; `out_range` is then on its scale. All colour channels go through one line,
        from the percentiles of all their samples, unless `color` is "channels". None is the image's type.

    Returns
    -------
    array
        Of the image's shape.

    Notes
    -----
    With `in_range` or `dtype`, floats need no `value_range`. In a result of integers, NaN is black.

    References
    ----------
    .. [1] R. C. Gonzalez and R. E. Woods, Digital Image Processing, chapter 3.

    Examples
    --------
    >>> stretch(np.array([[100, 110, 150]], np.uint8), percentiles=(0, 100))
    array([[  0,  51, 255]], dtype=uint8)
    """
    work = _stretch(in_range, out_range, percentiles, dtype)
    return (
        run(image, work, shared)
        if isinstance(work, Stage)
        else run_per_pixel(image, work, shared, [shared.get("out")])[0]
    )
