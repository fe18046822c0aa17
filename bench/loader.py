"""A real DataLoader, whose workers give each 224-pixel crop a random CLAHE and a random gamma."""

import random
import statistics
import time
from collections.abc import Callable
from typing import Any

import cv2
import kornia
import numpy as np
import torch
from torchvision.transforms.v2 import functional

from gpuhist.torch import Random

from .content import Content
from .timing import table

_SIDE, _BATCH, _BATCHES, _CLIP, _GAMMA = 224, 64, 120, (1, 4), (0.7, 1.4)


def _opencv(crop: np.ndarray) -> np.ndarray:
    """Both steps share one trip through the luma, as those of our chain do."""
    ycc = cv2.cvtColor(crop, cv2.COLOR_RGB2YCrCb)
    luma = cv2.createCLAHE(random.uniform(*_CLIP)).apply(cv2.extractChannel(ycc, 0))
    curve = (np.linspace(0, 1, 256) ** random.uniform(*_GAMMA) * 255 + 0.5).astype(np.uint8)
    return cv2.cvtColor(cv2.insertChannel(cv2.LUT(luma, curve), ycc, 0), cv2.COLOR_YCrCb2RGB)


def _stacked(crops: list[np.ndarray]) -> torch.Tensor:
    return torch.from_numpy(np.stack(crops)).permute(0, 3, 1, 2)


def _torchvision(crops: list[np.ndarray]) -> torch.Tensor:
    """It has no CLAHE, and so gets the lighter work of equalizing."""
    return torch.stack(
        [functional.adjust_gamma(each, random.uniform(*_GAMMA)) for each in functional.equalize(_stacked(crops))]
    )


def _rate(crops: list[np.ndarray], collate: Callable[[Any], torch.Tensor], batches: int) -> float:
    """Crops a second, once both workers have started."""
    given = crops * (batches + 4)
    loader = iter(
        torch.utils.data.DataLoader(
            given, _BATCH, num_workers=2, collate_fn=collate, worker_init_fn=lambda _: cv2.setNumThreads(0)
        )
    )
    for _ in range(4):
        next(loader)
    start = time.perf_counter()
    return sum(map(len, loader)) / (time.perf_counter() - start)


def run(content: Content) -> None:
    frame, rng = content.frame(color=True), np.random.default_rng(0)
    corners = rng.integers(0, np.subtract(frame.shape[:2], _SIDE), (_BATCH, 2))
    crops = [frame[y : y + _SIDE, x : x + _SIDE].copy() for y, x in corners]
    ours = Random(["clahe", "gamma"], clip_limit=_CLIP, exponent=_GAMMA)
    apart = torch.nn.Sequential(Random("clahe", clip_limit=_CLIP), Random("gamma", exponent=_GAMMA))
    kornias = torch.nn.Sequential(
        kornia.augmentation.RandomClahe(_CLIP, p=1), kornia.augmentation.RandomGamma(_GAMMA, (1, 1), p=1)
    )
    for _ in range(3):
        ours(_stacked(crops))
    ways = {
        "gpuhist": (lambda given: ours(_stacked(given)), _BATCHES),
        "gpuhist, a module for each step": (lambda given: apart(_stacked(given)), _BATCHES),
        "OpenCV": (lambda given: _stacked([_opencv(each) for each in given]), _BATCHES),
        "torchvision, with equalize": (_torchvision, _BATCHES // 6),
        "kornia": (lambda given: kornias(_stacked(given) / 255), _BATCHES // 30),
        "no change": (_stacked, _BATCHES),
    }
    rounds = [[_rate(crops, *way) for way in ways.values()] for _ in range(3)]
    rates = [statistics.median(each) for each in zip(*rounds, strict=True)]
    row = table("A DataLoader with two workers", "Transform", "Crops a second", "gpuhist's rate over it")
    for name, rate in zip(ways, rates, strict=True):
        row(name, f"{rate:.0f}", f"{rates[0] / rate:.1f}")
