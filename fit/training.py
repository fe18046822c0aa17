"""What each kind is fitted to, and the loop that fits it."""

from collections.abc import Mapping

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from gpuhist.backends.portable.auto.model import ADVICE, FEATURES
from gpuhist.base.types import KINDS

from .examples import Examples
from .network import Network, compiled_losses, features_of

#: For each kind: the share of a batch that each source has. A source is a method of `Maker`, or a published set.
MIX = {
    "auto": {
        "good": 12, "vivid": 4, "mild": 20, "low_key": 5, "high_key": 5, "blank": 2, "page": 2.5, "stain": 3, "sky": 4,
        "dark": 7, "darkened": 9, "night": 5, "under": 2, "over": 5, "dull": 7, "flat": 9,
        "haze": 11, "thick_fog": 3.5, "sand": 3.5, "water": 8, "faded": 1, "thermal": 2,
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
BATCH = 512
#: Noise on the features, so that the model leans on no difference that a codec or a resize would make.
JITTER = 0.004
#: The weight of the error on a good picture. It keeps the correction gentle where one may be taken for flawed.
GOOD_WEIGHT = 0.25


class Data:
    """The examples of all sources, end to end."""

    def __init__(self, sources: Mapping[str, Examples]) -> None:
        self.slices, self.pixels, self.levels = (
            torch.from_numpy(np.concatenate(each)) for each in zip(*sources.values(), strict=True)
        )
        self.features = features_of(self.slices.flatten(0, 1)).unflatten(0, (-1, 2))
        stops = np.cumsum([len(each.slices) for each in sources.values()])
        self.places = {
            name: (stop - len(each.slices), stop) for (name, each), stop in zip(sources.items(), stops, strict=True)
        }


def train(network: Network, data: Data, left_out: set[str], steps: int, rate: float) -> None:
    rng = np.random.default_rng(0)
    rows = [
        (*data.places[name], KINDS.index(kind), KINDS.index(SUGGESTED.get(name, "auto")), share)
        for kind, mix in MIX.items()
        for name, share in mix.items()
        if name not in left_out
    ]
    table, shares = np.array(rows)[:, :4].astype(int), np.array(rows)[:, 4]
    losses = compiled_losses(BATCH)
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        start, stop, kinds, suggested = table[rng.choice(len(table), BATCH, p=shares / shares.sum())].T
        at, kinds, suggested = map(torch.from_numpy, (rng.integers(start, stop), kinds, suggested))
        marked, pixels = torch.from_numpy(rng.random(BATCH) < 0.35).long(), data.pixels[at]
        features = torch.cat([data.features[at, marked], data.features[at, 1 - marked], data.features[at, 0]])
        features += JITTER * torch.from_numpy(rng.standard_normal((BATCH, FEATURES), np.float32)).repeat(3, 1)
        advice, other, plain = network(features, torch.cat([kinds, kinds, 0 * kinds])).split(BATCH)
        advice, needs = advice[:, :ADVICE], (pixels[:, 0] != pixels[:, 1]).flatten(1).any(1).float()
        # A flawed picture gets the whole correction here. Else that would hedge against good pictures, as `need` does.
        kept = torch.maximum(advice[:, 0].clamp(0, 1), needs)
        errors = losses(advice.contiguous(), kept, data.slices[at, marked], pixels, data.levels[at])
        swayed = (advice - other[:, :ADVICE]).abs()
        loss = (
            (errors * needs.clamp(min=GOOD_WEIGHT)).mean()
            + 0.04 * binary_cross_entropy_with_logits(3 * advice[:, 0] - 1.5, needs)
            + 0.01 * (swayed.mean() + swayed[:, 0].mean())  # by an overlay
            + 0.001 * (advice.abs() - 4).relu().square().mean()  # far out, a share has no slope to learn by
            + 0.005 * cross_entropy(plain[:, ADVICE:], suggested)
        )
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.1)
        optimizer.step()
        schedule.step()
