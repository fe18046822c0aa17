"""`gpuhist.torch` beside kornia, torchvision and OpenCV, on the CPU."""

import functools
import importlib.util
from typing import Any

import numpy as np

from .content import Content
from .timing import race, table


def _mean_step(batch: np.ndarray) -> float:
    """kornia's table counts the pixels below a level, and ours those up to it. So they lie one step of it apart."""
    planes = np.rint(batch * 255).astype(np.uint8).reshape(-1, batch[0, 0].size)
    return 255 * np.mean([np.sum((np.bincount(plane) / plane.size) ** 2) for plane in planes])


def run(content: Content, only: str) -> None:
    if not all(map(importlib.util.find_spec, ("torch", "kornia", "torchvision"))):
        print("\nThe tensors section needs PyTorch, torchvision and kornia.")
        return
    import kornia.enhance
    import torch

    import gpuhist.torch

    # kornia works on each channel alone, in 256 levels.
    works = {
        "equalize": (gpuhist.torch.equalize, kornia.enhance.equalize),
        "clahe": (gpuhist.torch.clahe, functools.partial(kornia.enhance.equalize_clahe, clip_limit=2.0)),
    }
    picture = content.frame(color=True).transpose(2, 0, 1) / np.float32(255)
    corners = [(y, x) for y in range(0, 896, 224) for x in range(0, 1792, 224)]
    batches = [picture[None, :, :1072], np.stack([picture[:, y : y + 224, x : x + 224] for y, x in corners])]
    row = table("float32 tensors, in ms", "Work", "Shape", "gpuhist", "kornia", "Ratio", "Mean difference, levels")
    for name, (mine, other) in ((name, calls) for name, calls in works.items() if only in name):
        for batch in (torch.from_numpy(each.copy()) for each in batches):
            calls = functools.partial(mine, batch, color="channels", levels=256), functools.partial(other, batch)
            slack = 3 + (_mean_step(batch.numpy()) if name == "equalize" else 0)
            if not (gap := (calls[0]() - calls[1]()).abs().mean().item() * 255) < slack:
                raise SystemExit(f"{name}: gpuhist and kornia differ by {gap} levels on average")
            ours, theirs = race(*calls)
            row(name, " x ".join(map(str, batch.shape)), ours, theirs, f"{theirs.median / ours.median:.1f}", gap)
    if only in "guided_filter":
        _gradients(torch.from_numpy(batches[1][:8].copy()))
    if only in "loader":
        from . import loader

        loader.run(content)


def _gradients(batch: Any) -> None:
    import kornia.filters
    import torch

    import gpuhist.torch

    def gradient(function: Any, size: int, eps: float = 0.01) -> Any:
        return torch.autograd.grad(function(image := batch.clone().requires_grad_(), size, eps).square().sum(), image)[
            0
        ]

    def kornias(image: Any, size: int, eps: float) -> Any:
        """Its filter takes a guide of three channels as a colour, and ours each alone."""
        planes = image.flatten(0, 1)[:, None]
        return kornia.filters.guided_blur(planes, planes, size, eps)

    row = table("guided_filter, forward and backward, in ms", "Size", "gpuhist", "kornia", "Ratio")
    for size in 5, 15:
        mine = functools.partial(gpuhist.torch.guided_filter, border="mirror")
        calls = [functools.partial(gradient, each, size) for each in (mine, kornias)]
        if not (gap := (calls[0]() - calls[1]()).abs().mean().item()) < 1e-3:
            raise SystemExit(f"guided_filter: the gradients differ by {gap} on average")
        ours, theirs = race(*calls)
        row(size, ours, theirs, f"{theirs.median / ours.median:.1f}")
