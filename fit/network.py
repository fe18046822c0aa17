"""The model in PyTorch, and what it is fitted by. The decisions and curves are the library's own rules, on tensors."""

import functools
from typing import Any

import torch
from torch.fx.experimental.proxy_tensor import make_fx

from gpuhist.backends.portable.auto.model import ADVICE, FEATURES, LEVEL_HISTOGRAMS, SEEN_HISTOGRAMS, UNIT, Layer
from gpuhist.backends.portable.auto.survey import HISTOGRAMS, SLICES
from gpuhist.base.types import KINDS
from gpuhist.codegen.bind import bind
from gpuhist.codegen.records import from_numbers
from gpuhist.rules import gamut
from gpuhist.rules.auto import decisions, samples, tone
from gpuhist.rules.auto.records import Advice, Curve, Look, Options, Survey

from .examples import DARKS, LIGHTS, PIXELS

WIDTHS = 48, 48


def _either(of_tensors: Any, of_numbers: Any, bound: str) -> Any:
    def choose(first: Any, second: Any) -> Any:
        first, second = (first, second) if torch.is_tensor(first) else (second, first)
        if not torch.is_tensor(first):
            return of_numbers(first, second)
        return of_tensors(first, second) if torch.is_tensor(second) else first.clamp(**{bound: second})

    return choose


_rules = bind(
    (gamut, samples, tone, decisions),
    TINY=1e-6,
    min=_either(torch.minimum, min, "max"),
    max=_either(torch.maximum, max, "min"),
    sqrt=lambda value: (value + 1e-13) ** 0.5,  # whose slope at 0 is finite
)


def features_of(slices: torch.Tensor) -> torch.Tensor:
    frame = from_numbers(Survey, slices.flatten(1).T[..., None])
    relative = _rules.relative_feature(slices[:, :LEVEL_HISTOGRAMS].flatten(1), frame.least.low, frame.most.high)
    return torch.cat([_rules.absolute_feature(slices[:, :SEEN_HISTOGRAMS].flatten(1)), relative], 1)


class Network(torch.nn.Module):
    """Each layer has a bias for each kind. After the advice, the outputs score each kind as a suggestion."""

    def __init__(self, features: torch.Tensor) -> None:
        """`features` are a sample, by which the inputs are whitened: neighbouring slices are much alike."""
        super().__init__()
        variances, axes = torch.linalg.eigh(torch.cov(features.double().T))
        self.mean, self.whitening = features.mean(0), (axes / (variances + 0.01).sqrt() @ axes.T).float()
        widths = FEATURES, *WIDTHS, ADVICE + len(KINDS)
        self.layers = torch.nn.ModuleList(map(functools.partial(torch.nn.Linear, bias=False), widths, widths[1:]))
        self.biases = torch.nn.ParameterList(torch.zeros(len(KINDS), width) for width in widths[1:])
        self.layers[-1].weight.data *= 0.1
        self.biases[-1].data[:, 0] = 0.7

    def forward(self, features: torch.Tensor, kinds: torch.Tensor) -> torch.Tensor:
        values = (features - self.mean) @ self.whitening
        for at, (layer, bias) in enumerate(zip(self.layers, self.biases, strict=True)):
            values = (
                layer(values.relu() if at else values) + torch.nn.functional.one_hot(kinds, len(KINDS)).float() @ bias
            )
        return values

    @torch.no_grad()
    def exported(self) -> list[Layer]:
        layers = [
            [layer.weight.T.double(), bias.double()] for layer, bias in zip(self.layers, self.biases, strict=True)
        ]
        layers[0][0] = (self.whitening.double() @ layers[0][0] * UNIT).round() / UNIT
        layers[0][1] = layers[0][1] - self.mean.double() @ layers[0][0]
        return [Layer(*((each * UNIT).round().numpy() for each in layer)) for layer in layers]


def _curves(colors: torch.Tensor, look: Look) -> torch.Tensor:
    red, green, blue = colors.clamp(0, 1).unbind(1)
    mixed = torch.stack(
        [_rules.between(red, green, look.red_mix), green, _rules.between(blue, green, look.blue_mix)], 1
    )
    numbers = (
        torch.stack([getattr(each, name) for each in (look.red, look.green, look.blue)], 1) for name in Curve.__slots__
    )
    return _rules.curve(mixed, *numbers)


def _luma(colors: torch.Tensor) -> torch.Tensor:
    return _rules.luma_of(*colors.unbind(1))


def rendered(pixels: torch.Tensor, look: Look) -> torch.Tensor:
    """As the library renders, but that nothing is denoised, and the maps are not smoothed a second time."""
    own, _, mean, deviation = pixels.unbind(1)
    given = own, mean, mean - deviation, mean - tone.VEIL_DEVIATIONS * deviation
    colors, mean, lower, floor = _curves(torch.cat(given, 2), look).chunk(len(given), 2)
    base, level = _luma(mean), _luma(colors)
    edge, veil = _rules.edge_share(base - _luma(lower)), look.veil * _rules.veil_of(*floor.unbind(1))
    amounts = look.backlight, look.detail, look.contrast
    gain = _rules.local_gain(
        level, veil, _rules.bend_offset(base * (1 - edge), *amounts), _rules.bend_slope(edge, *amounts)
    )
    luma = gain * _rules.unveiled(level, veil)
    chroma = (colors - level[:, None]) * (gain * _rules.saturation_at(luma, look.shadow_saturation, look.saturation))[
        :, None
    ]
    return luma[:, None] + chroma * _rules.share_in_gamut(luma, *chroma.unbind(1), 1e-4)[:, None]


def _losses(
    advice: torch.Tensor, kept: torch.Tensor, slices: torch.Tensor, pixels: torch.Tensor, levels: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    """Each example's loss and result. The error alone would settle for a flat, pale picture wherever it is unsure."""
    look = Look()
    frame = from_numbers(Survey, slices.flatten(1).T[..., None])
    local = (levels <= 256).float()  # deep data is mostly measurements, which get one curve
    options = Options(max_gain=1e9, local=local[:, None], levels=levels[:, None])
    _rules.follow_advice(frame, from_numbers(Advice, advice.T[..., None]), options, look)
    _rules.weaken(kept[:, None], look)
    source, target, result = pixels[:, 0], pixels[:, 1], rendered(pixels, look)
    usual, darks, lights = slice(-DARKS - LIGHTS), slice(-DARKS - LIGHTS, -LIGHTS), slice(-LIGHTS, None)

    def spread(colors: torch.Tensor) -> torch.Tensor:
        return colors.amax(1) - colors.amin(1)

    def contrast(colors: torch.Tensor) -> torch.Tensor:
        return (_luma(colors).var(1) + 1e-6).sqrt()

    error = ((result - target)[..., usual].square().mean((1, 2)) + 1e-5).sqrt()
    flatness = (contrast(result) - contrast(target)).abs()
    paleness = (spread(result) - spread(target))[:, usual].mean(1).abs()
    burnt = (result.amax(1) - torch.maximum(source, target).amax(1).clamp(min=0.88))[:, lights].relu().mean(1)
    tinted = (spread(result) - torch.maximum(spread(source), spread(target)))[:, darks].relu().mean(1)
    return error + 0.3 * flatness + 0.25 * paleness + 0.5 * burnt + 0.8 * tinted, result[..., usual]


@functools.cache
def compiled_losses(count: int) -> Any:
    """For batches of this size. The rules are traced first, as the compiler cannot follow their records."""
    shapes = (ADVICE,), (), (HISTOGRAMS, SLICES), (4, 3, PIXELS), ()
    return torch.compile(make_fx(_losses)(*(torch.ones(count, *shape) for shape in shapes)), dynamic=False)
