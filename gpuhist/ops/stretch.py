"""The linear stretch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, Unpack, cast, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..base import checks
from ..base.arrays import Array, to_host
from ..base.scale import Scale, check_on_scale
from ..base.types import AllKeywords, ColorMode
from ..core.format import Format
from ..core.picture import Picture
from ..core.plane import Plane
from ..core.stage import Floats, OnPlanes, Reads, Stage, Work
from .conversion import Range, line, to_type
from .percentiles import summed_over_channels
from .registry import Pixel, operation, run


def _in_units(levels: Array, scale: Scale) -> Array:
    return levels * ((scale.high - scale.low) / (scale.levels - 1)) + scale.low


def _stretch(in_range: Range | None, out_range: Range | None, percentiles: Range, dtype: Any) -> Work:
    given = None if in_range is None else checks.interval("in_range", in_range)
    ends = None if out_range is None else checks.pair("out_range", out_range, "(low, high)")
    wanted = ends and (checks.number("out_range", ends[0]), checks.number("out_range", ends[1]))
    least, most = checks.interval("percentiles", percentiles, 0, 100)
    shares = least / 100, most / 100
    if dtype is None:
        return _stage(given, wanted, shares)
    ending = to_type(given, wanted, shares, dtype)
    if not given:
        ending.smoothed = _before_converting(shares), to_type(None, wanted, None, dtype)
    return ending


def _stretcher(
    given: Range | None, wanted: Range | None, shares: Range, jointly: bool = False
) -> Callable[[Plane], Plane]:
    def apply(plane: Plane) -> Plane:
        backend, scale = plane.backend, plane.scale
        dark, bright = wanted or (scale.low, scale.high)
        check_on_scale("out_range", (dark, bright), scale)
        if given:
            return plane.curve(line, dark, bright, *given)
        counts = plane.pooled_histogram()
        ends = backend.percentiles(summed_over_channels(plane, counts) if jointly else counts, shares)
        ends = plane.smoother.smooth(ends)
        if not scale.floating:
            return plane.remap(backend.stretch_table(ends, scale, dark, bright))
        return plane.curve(line, dark, bright, each_plane=_in_units(ends, scale).astype(scale.work))

    return apply


def _before_converting(shares: Range) -> Stage:
    """The line that `to_type` takes, but to the image's own scale."""

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        return replace(stage, apply=OnPlanes(_stretcher(None, None, shares, color != "channels")), color="channels")

    return Stage(OnPlanes(_stretcher(None, None, shares)), name="stretch", reads=Reads.HISTOGRAM, sums=1, fit=fit)


def _stage(given: Range | None, wanted: Range | None, shares: Range) -> Stage:
    apply = _stretcher(given, wanted, shares)

    def fit(stage: Stage, format: Format, color: ColorMode | None) -> Stage:
        scale = format.scale
        if wanted and scale.floating and not scale.low <= min(wanted) <= max(wanted) <= scale.high:
            whole = _stage(given, None, shares).fitted(format, color)
            return replace(whole, name=stage.name, then=to_type(None, wanted, None, scale.dtype).fitted(format, None))
        # Given `in_range`, it takes floats of any size: by channels, unless the caller insists on luma.
        if not given or stage.color == "channels" or color is not None or not scale.floating or scale.named:
            return replace(stage, fit=None)
        by_frame = _luma_if_on_scale(apply)
        return Stage(by_frame, reads=Reads.SUMS, color="channels", floats=Floats.ANY_RESCALED, sums=1)

    if given:
        return Stage(OnPlanes(apply), floats=Floats.ANY_RESCALED, fit=fit)
    return Stage(OnPlanes(apply), reads=Reads.HISTOGRAM, sums=1, fit=fit if wanted else None)


def _luma_if_on_scale(function: Callable[[Plane], Plane]) -> Callable[[Picture], Picture]:
    """Apply `function` to the luma of RGB frames that lie on the scale. The others have none, and go by channels."""

    def by_luma(picture: Picture) -> Picture:
        luma = picture.planes("luma")
        new = function(luma)
        if (missing := picture.chunk.missing(whole_pixels=True)) is not None:
            new = luma.with_values(luma.backend.xp.where(missing[..., 0], luma.values(), new.values()))
        return picture.with_planes(new)

    def by_channels(picture: Picture) -> Picture:
        return picture.with_planes(function(picture.planes("channels")))

    def apply(picture: Picture) -> Picture:
        chunk = picture.chunk
        if chunk.pool is None:
            return by_luma(picture) if chunk.on_scale else by_channels(picture)
        # The other pieces of a frame, or the frames that it is pooled with, have a say too.
        is_off = chunk.pooled(lambda: chunk.backend.xp.full((len(chunk.source), 1, 1, 1), int(not chunk.on_scale))) > 0
        if len(found := np.unique(to_host(is_off))) == 1:
            return by_channels(picture) if found[0] else by_luma(picture)
        results = [way(picture.with_pixels(picture.pixels())).pixels() for way in (by_channels, by_luma)]
        return picture.with_pixels(chunk.backend.xp.where(is_off, *results))

    return apply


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
    return cast(_Stretch, operation("image", _stretch)(function))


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
        What they become. None is the whole scale. A falling pair inverts the picture. For a result of floats it may
        be any pair, such as (-1, 1).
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
    return run(image, _stretch, (in_range, out_range, percentiles, dtype), shared)
