"""The mean of each window for the formulas: gpuhist's own kernel, both forward and backward."""

from typing import Any

import torch

from ..backends import Window
from .calls import encoded


def box_mean(values: torch.Tensor, window: Window) -> torch.Tensor:
    rows, columns, border = window[:3]
    if border in ("constant", "wrap") or (border == "reflect" and rows % 2 and columns % 2):
        return _Box.apply(values, window)
    height, width = values.shape[-2:]
    for axis, side in (-2, rows), (-1, columns):
        values = values.index_select(axis, _sources(values.shape[axis], side, border, values.device))
    means = _Box.apply(values, window._replace(border="constant"))
    return means.narrow(-2, rows // 2, height).narrow(-1, columns // 2, width)


def _sources(length: int, side: int, border: str, device: torch.device) -> torch.Tensor:
    """As `border_indices`, for a length that may be symbolic."""
    places = torch.arange(-(side // 2), length + (side - 1) // 2, device=device)
    if border == "nearest" or length == 1:
        return places.clamp(0, length - 1)
    period = 2 * length if border == "reflect" else 2 * length - 2
    places = places % period
    return torch.minimum(places, period - (border == "reflect") - places)


class _Box(torch.autograd.Function):
    """For windows whose mean, as a linear map, is its own transpose once the frame is turned half round."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, window: Window) -> torch.Tensor:
        ctx.window = window
        call, _ = encoded("local_mean", {"size": window[:2], "border": window.border, "channel_axis": None})
        return torch.ops.gpuhist.run.default(values.contiguous(), [], call)[0]

    @staticmethod
    def backward(ctx: Any, upstream: torch.Tensor) -> Any:
        if ctx.window.area % 2:
            return _Box.apply(upstream, ctx.window), None
        return _Box.apply(upstream.flip(-2, -1), ctx.window).flip(-2, -1), None
