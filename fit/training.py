"""What each kind is fitted to, and the loop that fits it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from gpuhist.backends.portable.auto.model import ADVICE, FEATURES, LEVEL_HISTOGRAMS
from gpuhist.base.types import KINDS

from .examples import Examples
from .network import Network, compiled_losses, features_of

#: For each kind: the share of a batch that each source has. A source is a method of `Maker`, or a published set.
MIX = {
    "auto": {
        "good": 12, "vivid": 4, "mild": 20, "low_key": 5, "high_key": 4, "product": 3, "blank": 2, "page": 2.5,
        "stain": 3, "sky": 4, "dark": 7, "darkened": 9, "night": 5, "under": 2, "over": 5, "dull": 7, "flat": 9,
        "haze": 11, "thick_fog": 3.5, "sand": 3.5, "water": 8, "faded": 1, "thermal": 2, "phase": 4,
        "real dark": 3, "real dull": 2, "real exposure": 1.5, "real haze": 1, "real underwater": 2.5,
    },
    "night": {"night_as_day": 2, "dark": 1.5, "real dark": 0.7},
    "backlit": {"backlit": 3},
    "fog": {"fog": 4, "haze": 4, "thick_fog": 1.5, "sand": 0.7, "real haze": 0.7},
    "underwater": {"water": 5, "real underwater": 0.7},
    "faded": {"faded": 2, "cast": 6, "sand": 0.3},
}  # fmt: skip
#: The kind to suggest for pictures from these sources. For the others it is "auto".
SUGGESTED = {
    "night": "night", "night_as_day": "night", "backlit": "backlit", "page": "document",
    "haze": "fog", "fog": "fog", "thick_fog": "fog", "sand": "fog", "real haze": "fog",
    "water": "underwater", "real underwater": "underwater", "faded": "faded", "cast": "faded",
}  # fmt: skip
#: A batch has so many examples; so many of those again, with or without an overlay; and so many pairs of dimmed ones.
EXAMPLES, TWINS, DIMMED = 512, 192, 48
#: The sources of the dimmed pictures. Others, such as low-key ones, may rightly be lifted once their light is dim.
PHOTOGRAPHS = "good", "mild"
#: Noise on the features, so that the model leans on no difference that a codec or a resize would make.
JITTER = 0.004
#: The weight of the error on a good picture. It keeps the correction gentle where one may be taken for flawed.
GOOD_WEIGHT = 0.25


class Batch(NamedTuple):
    slices: torch.Tensor
    pixels: torch.Tensor
    levels: torch.Tensor

    def dimmed(self, stops: torch.Tensor) -> "Batch":
        gain, slices = 2 ** (-stops / 2.2)[:, None, None], self.slices.clone()
        slices[:, :LEVEL_HISTOGRAMS] *= gain
        return Batch(slices, self.pixels * gain[..., None], self.levels)


class Data:
    """The examples of all sources, end to end."""

    def __init__(self, sources: Mapping[str, Examples]) -> None:
        self.slices, self.pixels, self.levels = (
            torch.from_numpy(np.concatenate(each)) for each in zip(*sources.values(), strict=True)
        )
        stops = np.cumsum([len(each.slices) for each in sources.values()])
        self.places = {
            name: (stop - len(each.slices), stop) for (name, each), stop in zip(sources.items(), stops, strict=True)
        }

    def take(self, at: np.ndarray, marked: np.ndarray | int = 0) -> Batch:
        """Those that are `marked` have an overlay."""
        return Batch(self.slices[at, marked], self.pixels[at], self.levels[at])


def _loss(network: Network, data: Data, rng: np.random.Generator, rows: np.ndarray) -> torch.Tensor:
    """Of one batch. Each row has the start and stop of a source, the kind, and the kind to suggest."""
    at, marked = rng.integers(rows[:, 0], rows[:, 1]), (rng.random(EXAMPLES) < 0.35).astype(int)
    photos = data.take(rng.integers(*np.array([data.places[name] for name in rng.choice(PHOTOGRAPHS, DIMMED)]).T))
    less, more = torch.from_numpy(rng.random((2, DIMMED), np.float32)).square().mul(3).cumsum(0)
    parts = data.take(at, marked), data.take(at[:TWINS], 1 - marked[:TWINS]), photos.dimmed(less), photos.dimmed(more)
    batch, sizes = Batch(*map(torch.cat, zip(*parts, strict=True))), [len(each.levels) for each in parts]

    def for_batch(values: torch.Tensor) -> torch.Tensor:
        """Twins are like their examples, and dimmed pictures have 0."""
        return torch.cat([values, values[:TWINS], values.new_zeros(2 * DIMMED, *values.shape[1:])])

    kinds, suggested = torch.from_numpy(rows[:, 2:].T)
    needs = (parts[0].pixels[:, 0] != parts[0].pixels[:, 1]).flatten(1).any(1).float()
    jitter = JITTER * torch.from_numpy(rng.standard_normal((EXAMPLES, FEATURES), np.float32))
    features = features_of(batch.slices) + for_batch(jitter)
    advice = network(features, for_batch(kinds))[:, :ADVICE].contiguous()
    # A flawed picture gets the whole correction here. Else that would hedge against good pictures, as `need` does.
    errors, results = compiled_losses(len(advice))(advice, advice[:, 0].clamp(0, 1).maximum(for_batch(needs)), *batch)

    (own, twin, _, _), (result, twin_result, lighter, darker) = advice.split(sizes), results.split(sizes)
    swayed, result = (own[:TWINS] - twin).abs(), result[:TWINS]
    moved = (result - batch.pixels[:TWINS, 0, :, : result.shape[-1]]).abs().mean((1, 2)).detach()
    return (
        (errors[:EXAMPLES] * needs.clamp(min=GOOD_WEIGHT)).mean()
        + 0.04 * binary_cross_entropy_with_logits(3 * own[:, 0] - 1.5, needs)
        + 0.005 * swayed.mean()  # by an overlay
        + 0.01 * swayed[:, 0].mean()
        + 0.5 * ((result - twin_result).abs().mean((1, 2)) - 0.08 * moved).relu().mean()
        + 0.1 * ((darker - lighter).mean((1, 2)) - 0.015).relu().mean()
        + 0.001 * (own.abs() - 4).relu().square().mean()  # far out, a share has no slope to learn by
        + 0.005 * cross_entropy(network(features[:EXAMPLES], 0 * kinds)[:, ADVICE:], suggested)
    )


def train(network: Network, data: Data, left_out: set[str], steps: int, rate: float) -> None:
    rng = np.random.default_rng(0)
    rows = [
        (*data.places[name], KINDS.index(kind), KINDS.index(SUGGESTED.get(name, "auto")), share)
        for kind, mix in MIX.items()
        for name, share in mix.items()
        if name not in left_out
    ]
    table, shares = np.array(rows)[:, :4].astype(int), np.array(rows)[:, 4]
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        optimizer.zero_grad()
        _loss(network, data, rng, table[rng.choice(len(table), EXAMPLES, p=shares / shares.sum())]).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.1)
        optimizer.step()
        schedule.step()
