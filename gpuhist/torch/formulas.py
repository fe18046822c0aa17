"""The smooth operations in PyTorch's own terms, for autograd to differentiate. Results never come from here.

A formula takes planes of shape (..., planes, height, width), which hold no NaN, and the operation's own options.
"""

import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..backends.portable.lab import lightness_of, with_lightness
from ..base.arrays import from_torch
from ..base.scale import Scale, scale_of
from ..codegen.bind import bind
from ..codegen.curves import CurveFunction
from ..core.format import Format, broadcasts
from ..core.frames import FileImage
from ..ops import point
from ..ops.keywords import window_of
from ..rules import lab
from .box import box_mean
from .layout import is_recorded

#: What the curves call. Unlike `clamp`, this maximum drops the infinite slope that a power has at 0.
_XP = SimpleNamespace(
    where=torch.where,
    log1p=torch.log1p,
    exp=torch.exp,
    maximum=lambda values, least: torch.where(values > least, values, least),
    minimum=lambda values, most: values.clamp(max=most),
)
_LAB = bind([lab], min=_XP.minimum, max=_XP.maximum, sqrt=torch.sqrt)


class Planes(NamedTuple):
    values: Tensor
    format: Format
    #: Which pixels are in windows, or None for all.
    counted: Tensor | None

    @property
    def scale(self) -> Scale:
        return self.format.scale

    @property
    def span(self) -> float:
        return self.scale.high - self.scale.low

    def each(self, option: Any) -> Any:
        """A number, or one for each frame, in a shape that goes with the values."""
        if not isinstance(option, Tensor):
            return option
        sides = option.shape[: self.values.ndim - 3]
        return option.to(self.values).reshape(*sides, *[1] * (self.values.ndim - len(sides)))

    def clipped(self, values: Tensor) -> Tensor:
        return values.clamp(self.scale.low, self.scale.high)

    def kept(self, new: Tensor) -> Tensor:
        """Pixels that are in no window keep their values."""
        return new if self.counted is None else torch.where(self.counted, new, self.values)

    def window_mean(self, size: Any, border: str) -> Callable[[Tensor], Tensor]:
        window, counted = window_of(size, border), self.counted
        if counted is None:
            return lambda values: box_mean(values, window)
        share = (1 - box_mean((~counted).to(self.values.dtype), window)).clamp(min=0.5 / window.area)
        return lambda values: box_mean(torch.where(counted, values, 0), window) / share


def luma(colors: Tensor, bgr: bool) -> Tensor:
    red, green, blue = (colors.flip(-3) if bgr else colors).split(1, -3)
    return green + 0.299 * (red - green) + 0.114 * (blue - green)


def grey_of(colors: Tensor, mode: str, format: Format) -> Tensor:
    if mode != "lab":
        return luma(colors, format.bgr)
    return lightness_of(_LAB, _levels(colors, format)) * (format.scale.high - format.scale.low) + format.scale.low


def _levels(colors: Tensor, format: Format) -> list[Tensor]:
    levels = (colors - format.scale.low) / (format.scale.high - format.scale.low)
    return list(levels.split(1, -3))[:: -1 if format.bgr else 1]


def with_grey(colors: Tensor, old: Tensor, new: Tensor, mode: str, format: Format) -> Tensor:
    scale, gain = format.scale, mode == "gain"
    if mode == "lab":
        levels = with_lightness(_LAB, _levels(colors, format), *_levels(new, format))
        return torch.cat(levels[:: -1 if format.bgr else 1], -3) * (scale.high - scale.low) + scale.low

    def ratio(room: Tensor, reach: Tensor, otherwise: Any) -> Tensor:
        return torch.where(reach > 0, room / torch.where(reach > 0, reach, 1), otherwise)

    chroma = colors - old
    share = ratio(new - scale.low, old - scale.low, 1) if gain else torch.ones_like(new)
    for room, reach in (scale.high - new, chroma.amax(-3, True)), (new - scale.low, -chroma.amin(-3, True)):
        most = ratio(room, reach, share)
        share = torch.where(most < share, most, share)
    return new + share * chroma


def _curve(function: CurveFunction) -> Callable[..., Tensor]:
    def formula(planes: Planes, **options: Any) -> Tensor:
        found = function(_XP, planes.values, planes.scale, **{key: planes.each(each) for key, each in options.items()})
        return planes.clipped(found + 0 * planes.values)  # even a curve that is flat has a slope

    return formula


def _piecewise(planes: Planes, points: Any) -> Tensor:
    f = found = planes.values
    ends = [(end, end) for end in (planes.scale.low, planes.scale.high)]
    path = [
        [torch.as_tensor(each, dtype=f.dtype, device=f.device) for each in at] for at in (ends[0], *points, ends[1])
    ]
    for (x0, y0), (x1, y1) in itertools.pairwise(path):
        found = torch.where((f >= x0) & (x1 > x0), y0 + (f - x0) * (y1 - y0) / torch.where(x1 > x0, x1 - x0, 1), found)
    return found


def _any_curve(planes: Planes, function: Any) -> Tensor:
    f = planes.values
    table = (function.to(f) if isinstance(function, Tensor) else f.new_tensor(function)).clamp(0, 1)
    place = ((f - planes.scale.low) / planes.span).clamp(0, 1) * (len(table) - 1)
    before = place.detach().long().clamp(max=len(table) - 2)
    return torch.lerp(table[before], table[before + 1], place - before) * planes.span + planes.scale.low


def _stretch(planes: Planes, in_range: Any, out_range: Any, percentiles: Any, dtype: Any) -> Tensor:
    scale = planes.scale if dtype is None else scale_of(planes.scale.work)
    low, high, dark, bright = map(
        planes.each, (*in_range, *((scale.low, scale.high) if out_range is None else out_range))
    )
    return dark + ((planes.values - low) / (high - low)).clamp(0, 1) * (bright - dark)


def _local_mean(planes: Planes, size: Any, border: str) -> Tensor:
    return planes.kept(planes.window_mean(size, border)(planes.values))


def _sharpen(planes: Planes, size: Any, amount: Any, border: str) -> Tensor:
    return planes.clipped(planes.values + planes.each(amount) * (planes.values - _local_mean(planes, size, border)))


def _local_stats(planes: Planes, size: Any, border: str) -> tuple[Tensor, Tensor]:
    mean_of, f = planes.window_mean(size, border), planes.values
    centre = 0 if border == "constant" else f.detach().mean((-2, -1), True)  # it keeps the squares small
    mean = mean_of(f - centre)
    variance = mean_of((f - centre) ** 2) - mean**2
    return planes.kept(mean + centre), variance if planes.counted is None else variance * planes.counted


def _local_normalize(planes: Planes, size: Any, border: str, **options: Any) -> Tensor:
    mean, std, max_gain, brightness = (planes.each(options[key]) for key in ("mean", "std", "max_gain", "brightness"))
    own, variance = _local_stats(planes, size, border)
    least = (std * planes.span / max_gain) ** 2
    gain = std * planes.span * torch.where(variance > least, variance, least).rsqrt()
    moved = own + (planes.scale.low + mean * planes.span - own) * brightness + gain * (planes.values - own)
    return planes.kept(planes.clipped(moved))


def _guide(planes: Planes, guide: Any) -> tuple[Tensor, float]:
    """Its grey plane, and the size of its scale."""
    guide, f = guide.pixels if isinstance(guide, FileImage) else guide, planes.values
    dtype = from_torch(guide.dtype)
    scale = planes.scale if dtype == planes.scale.dtype else scale_of(np.dtype(dtype))
    is_grey = guide.shape[-2:] == f.shape[-2:] and broadcasts(guide.shape[:-2], f.shape[:-3])
    guide = (guide.unsqueeze(-3) if is_grey else guide.movedim(-1, -3)).to(f)
    grey = luma(guide[..., :3, :, :], planes.format.bgr) if guide.shape[-3] > 2 else guide[..., :1, :, :]
    return grey, scale.high - scale.low


def _guided_filter(planes: Planes, size: Any, eps: Any, guide: Any, border: str) -> Tensor:
    f = lead = planes.values
    span = planes.span
    if guide is not None:
        lead, span = _guide(planes, guide)
        if (known := where_known(lead)) is not None:
            planes = planes._replace(counted=known if planes.counted is None else known & planes.counted)
            lead = torch.where(known, lead, 0)
    mean_of = planes.window_mean(size, border)
    mean = lead_mean = mean_of(lead)
    covariance = variance = mean_of(lead * lead) - lead_mean**2
    if guide is not None:
        mean = mean_of(f)
        covariance = mean_of(f * lead) - mean * lead_mean
    slope = covariance / (variance.clamp(min=0) + planes.each(eps) * span**2)
    return planes.kept(planes.clipped(mean_of(slope) * lead + mean_of(mean - slope * lead_mean)))


def _homomorphic(planes: Planes, shape: str, border: str, keep_brightness: bool, **options: Any) -> Tensor:
    low, high, cutoff, order = (planes.each(options[key]) for key in ("low", "high", "cutoff", "order"))
    unit, counted, (height, width) = planes.span / 255, planes.counted, planes.values.shape[-2:]
    logs = torch.log1p((planes.values - planes.scale.low) / unit)
    if counted is not None:
        total, count = (each.sum((-2, -1), True) for each in (logs * counted, counted))
        logs = torch.where(counted, logs, total / count.clamp(min=1))
    for axis in (-2, -1) if border == "reflect" else ():
        logs = torch.cat([logs, logs.flip(axis)], axis)
    rows, columns = logs.shape[-2:]
    down, across = (torch.arange(count, dtype=logs.dtype, device=logs.device) for count in (rows, columns // 2 + 1))
    squares = (torch.minimum(down, rows - down)[:, None] / rows) ** 2 + (across / columns) ** 2
    distance = torch.where(squares > 0, squares, 1) * (torch.sym_min(height, width) / cutoff) ** 2
    stopped = torch.sigmoid(-order * distance.log()) if shape == "butterworth" else torch.exp(-distance)
    gains = high - (high - low) * torch.where(squares > 0, stopped, 1)
    gains = torch.where(squares > 0, gains, 1) if keep_brightness else gains
    logs = torch.fft.irfft2(torch.fft.rfft2(logs) * gains, (rows, columns))[..., :height, :width]
    return planes.kept(planes.clipped(logs.clamp(max=6).expm1() * unit + planes.scale.low))


def where_known(values: Tensor, nodata: Any = None) -> Tensor | None:
    """Which values are neither NaN nor `nodata`; or None if all are seen to be."""
    known = ~values.isnan() if nodata is None else ~values.isnan() & (values != float(nodata))
    return known if is_recorded(values) or not known.all() else None


FORMULAS: dict[str, Callable[..., Any]] = {
    "curve": _any_curve,
    "gamma": _curve(point.power_law),
    "guided_filter": _guided_filter,
    "homomorphic": _homomorphic,
    "level_slice": _curve(point.band),
    "local_mean": _local_mean,
    "local_normalize": _local_normalize,
    "local_stats": _local_stats,
    "log": _curve(point.logarithm),
    "piecewise": _piecewise,
    "sharpen": _sharpen,
    "sigmoid": _curve(point.logistic),
    "stretch": _stretch,
    "window": _curve(point.ramp),
}
