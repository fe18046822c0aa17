"""Which calls have a gradient, and a whole call put together from the formulas, as the engine would run it."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..core.format import Format, format_of
from ..ops.keywords import SHARED
from ..ops.registry import parameters_of
from .calls import PIPELINE, Options, encoded, steps_in, tensors_in, type_name
from .formulas import FORMULAS, Planes, grey_of, where_known, with_grey
from .layout import as_gpuhist_takes, axis_of, gives, one_pixel_like

#: The shared keywords that say what the values mean, and so end with a change of type.
_OF_SCALE = ("levels", "value_range")


class StraightThrough(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, image: Tensor, result: Tensor) -> Tensor:
        ctx.mark_dirty(result)
        return result

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Any:
        return upstream, None


def _has_formula(step: str, own: Options, options: Options) -> bool:
    if step == "stretch":
        return own.get("in_range") is not None
    # A slope of 0 everywhere is not what someone wants who asks for the gradient to pass.
    return step in FORMULAS and not (step == "level_slice" and options.get("gradient"))


def check(name: str, image: Tensor, options: Options, results: Sequence[Tensor], obstacle: str = "") -> None:
    """Refuse a call that would lose a gradient. With an `obstacle`, no formula can be used."""
    floating = all(each.is_floating_point() for each in (image, *results)) and all(
        "float" in type_name(own.get("dtype") or "float") for _, own in steps_in(name, options)
    )
    can_pass = floating and gives(name, options) == "image"
    is_needed = "image" if image.requires_grad else ""

    def refuse(key: str, owner: str, more: str = "") -> RuntimeError:
        return RuntimeError(
            f"{key} requires a gradient, but {owner} has none; pass {key}.detach(), {more}"
            "or call it under torch.no_grad()"
        )

    for step, own in steps_in(name, options):
        is_smooth = floating and not obstacle and _has_formula(step, own, options)
        owner = f"{step} with {obstacle}" if obstacle else step if floating else f"{step} of or to integers"
        owner = "stretch by percentiles" if owner == "stretch" else owner
        if is_needed and not is_smooth and not (can_pass and options.get("gradient")):
            raise refuse(is_needed, owner, 'or gradient="straight_through", ' if can_pass else "")
        for key, value in {**options, **own}.items():
            if key != "steps" and any(each.requires_grad for each in tensors_in(value)):
                if not is_smooth or key in SHARED:
                    raise refuse(key, "that keyword" if key in SHARED else owner)
                is_needed = is_needed or key


def results(name: str, image: Tensor, options: Options) -> list[Tensor]:
    axis = axis_of(image, options)
    shared = as_gpuhist_takes(PIPELINE, image, axis, {key: options[key] for key in options.keys() & SHARED})
    steps = [
        (step, as_gpuhist_takes(step, image, axis, own), _has_formula(step, own, options))
        for step, own in steps_in(name, options)
    ]
    while steps and not steps[-1][2]:  # the gradient passes straight through, so their values do not matter
        steps.pop()
    picture = _Picture(image, axis, shared)
    if gives(name, options) == "pixels":
        found = picture.maps(name, steps[0][1])
    else:
        for _, run in itertools.groupby(steps, picture.run_key):
            picture.apply(list(run))
        found = [picture.pixels()]
    return [each.squeeze(-3) if axis is None else each.movedim(-3, axis) for each in found]


_Step = tuple[str, Options, bool]


class _Picture:
    """Pixels of shape (..., channels, height, width)."""

    def __init__(self, image: Tensor, axis: int | None, shared: dict[str, Any]) -> None:
        given = image.unsqueeze(-3) if axis is None else image.movedim(axis, -3)
        self._dtype, self._shared = image.dtype, shared | {"channel_axis": -3}
        self._given = given = given if given.dtype is torch.float64 else given.float()
        self._format = format = self._formatted()
        colors = given if format.colors == format.channels else given[..., : format.colors, :, :]
        self._known = where_known(colors, format.nodata)
        colors = colors if self._known is None else torch.where(self._known, colors, format.scale.low)
        self._colors = colors.clamp(format.scale.low, format.scale.high) if format.scale.clips else colors

    def _formatted(self) -> Format:
        pixel = one_pixel_like(self._given.new_empty(self._given.shape[-3], 1, 1, dtype=self._dtype), 0)
        return format_of(pixel.shape, pixel.dtype, self._shared)

    def _mode(self, step: str, own: Options) -> str:
        """It is "either" where each frame goes by luma if it lies on the scale, and else by channels."""
        named = own.get("color") or self._shared.get("color")
        mode = self._format.color_mode(named, parameters_of(step)["color"].default)
        if own.get("dtype") is not None:
            return "channels"
        return "either" if step == "stretch" and mode == "luma" and not (named or self._format.scale.named) else mode

    def run_key(self, step: _Step) -> Any:
        """Neighbouring steps with the same key work on the same planes."""
        name, own, has_formula = step
        mode = self._mode(name, own) if has_formula and own.get("dtype") is own.get("out_range") is None else "either"
        return id(step) if mode == "either" else mode

    def _planes(self, mode: str) -> Planes:
        known = self._known
        mask: Any = self._shared.get("mask")
        if mode != "channels" and known is not None:
            known = known.all(-3, True)
        if mask is not None:
            mask = mask.to(self._colors.device, torch.bool).unsqueeze(-3)
            known = mask if known is None else known & mask
        return Planes(
            self._colors if mode == "channels" else grey_of(self._colors, mode, self._format), self._format, known
        )

    def _formula(self, step: str, own: Options, planes: Planes) -> Any:
        wanted = [each for each in list(parameters_of(step).values())[1:] if each.name not in SHARED]
        return FORMULAS[step](planes, **{each.name: own.get(each.name, each.default) for each in wanted})

    def _through(self, steps: list[_Step], mode: str) -> Tensor:
        if mode == "either":
            is_on_scale = ((self._colors - 0.5).abs() <= 0.5 + 1e-6).flatten(-3).all(-1)[..., None, None, None]
            return torch.where(is_on_scale, self._through(steps, "luma"), self._through(steps, "channels"))
        old = new = self._planes(mode)
        for step, own, _ in steps:
            new = new._replace(values=self._formula(step, own, new))
        if mode == "channels":
            return new.values
        colors = with_grey(self._colors, old.values, new.values, mode, self._format)
        return colors if self._known is None else torch.where(self._known.all(-3, True), colors, self._colors)

    def apply(self, steps: list[_Step]) -> None:
        step, own, has_formula = steps[0]
        if not has_formula:
            call, tensors = encoded(step, {**self._takes(step), **own})
            with torch.no_grad():
                exact = torch.ops.gpuhist.run.default(self.pixels(), tensors, call)[0]
                change = (exact[..., : self._format.colors, :, :] - self._colors).nan_to_num()
            self._colors = self._colors + change
        elif own.get("out_range") is not None and own.get("dtype") is None:
            self._colors = self._stretched(own)
        else:
            self._colors = self._through(steps, self._mode(step, own))
        if own.get("dtype") is not None:
            self._shared = {key: value for key, value in self._shared.items() if key not in _OF_SCALE}
            self._format = self._formatted()

    def _stretched(self, own: Options) -> Tensor:
        """An `out_range` that leaves the scale is a line on the result for the whole scale."""
        mode, (low, high) = self._mode("stretch", own), (self._format.scale.low, self._format.scale.high)
        dark, bright = (self._colors.new_zeros(()) + each for each in own["out_range"])
        inside, whole = (self._through([("stretch", each, True)], mode) for each in (own, {**own, "out_range": None}))
        leaves = (torch.minimum(dark, bright) < low) | (torch.maximum(dark, bright) > high)
        return torch.where(leaves, dark + (whole - low) / (high - low) * (bright - dark), inside)

    def _takes(self, step: str) -> Options:
        return {key: value for key, value in self._shared.items() if key in parameters_of(step)}

    def pixels(self) -> Tensor:
        """Missing data and alpha are as they were given."""
        colors, given = self._colors, self._given[..., : self._format.colors, :, :]
        return self._with_alpha(colors if self._known is None else torch.where(self._known, colors, given), 1)

    def maps(self, name: str, own: Options) -> list[Tensor]:
        """Alpha passes into the first."""
        mode = self._mode(name, own)
        found = self._formula(name, own, self._planes(mode))
        found = list(found) if isinstance(found, tuple) else [found]
        return [self._with_alpha(each, at == 0) for at, each in enumerate(found)] if mode == "channels" else found

    def _with_alpha(self, colors: Tensor, factor: float) -> Tensor:
        if self._format.colors == self._format.channels:
            return colors
        return torch.cat([colors, self._given[..., self._format.colors :, :, :] * factor], -3)
