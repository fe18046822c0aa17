"""Removing flicker that is in the source."""

import numpy as np

from ..base import checks
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from .registry import step_only

_QUANTILES = 256
#: A larger change is a fade, not flicker. Undoing it would hold the picture up, and then drop it.
_MOST_GAIN = 1.6


@step_only
def deflicker(frames: float = 15) -> Stage:
    """Even out exposure that flickers from frame to frame.

    Each frame is matched to the running histogram of its scene. Put it first in a chain.

    Parameters
    ----------
    frames : float, default 15
        About how many frames the running histogram covers.

    Notes
    -----
    The histograms are averaged quantile by quantile. Averaged bin by bin, frames of differing exposure
    would make a histogram wider than any of them, and the step would add contrast.
    """
    span = checks.number("frames", frames, positive=True)

    def apply(plane: Plane) -> Plane:
        backend, xp, top = plane.backend, plane.backend.xp, plane.scale.levels - 1
        after = backend.shares(plane.histogram())
        before = xp.concatenate([xp.zeros((len(after), 1)), after[:, :-1]], axis=1)
        wanted = (xp.arange(_QUANTILES)[None] + 0.5) / _QUANTILES
        level = backend.search(after, wanted)
        low, high = (xp.take_along_axis(shares, level, axis=1) for shares in (before, after))
        quantiles = level + (wanted - low) / xp.maximum(high - low, 1e-30) * (high > low)
        average = plane.smoother.average(quantiles, span)
        shift = xp.minimum(xp.maximum(average, quantiles / _MOST_GAIN), quantiles * _MOST_GAIN) - quantiles
        place = xp.clip((before + after) * (_QUANTILES / 2) - 0.5, 0, _QUANTILES - 1)
        index = xp.minimum(place.astype(np.int64), _QUANTILES - 2)
        first, second = (xp.take_along_axis(shift, index + step, axis=1) for step in (0, 1))
        table = xp.floor(xp.arange(top + 1) + first + (place - index) * (second - first) + 0.5)
        return plane.remap(xp.clip(table, 0, top).astype(np.uint8 if top < 256 else np.uint16))

    return Stage(OnPlanes(apply), reads=Reads.EARLIER_FRAMES, memory=span)
