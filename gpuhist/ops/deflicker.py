"""Removing flicker that is in the source."""

from ..base import checks
from ..core.plane import Plane
from ..core.stage import OnPlanes, Reads, Stage
from .registry import step_only

_QUANTILES = 256
#: A larger change is a fade, not flicker. Undoing it would hold the picture up, and then drop it.
MOST_GAIN = 1.6


@step_only
def deflicker(frames: float = 15) -> Stage:
    """Even out exposure that flickers from frame to frame.

    Each frame is matched to the running histogram of its scene. Put it first in a chain: on files, it then looks
    at later frames too.

    Parameters
    ----------
    frames : float, default 15
        About how many frames the running histogram covers, or how many on each side of a frame are looked at.

    Notes
    -----
    The histograms are averaged quantile by quantile. Averaged bin by bin, frames of differing exposure
    would make a histogram wider than any of them, and the step would add contrast.
    """
    span = checks.number("frames", frames, positive=True)

    def apply(plane: Plane) -> Plane:
        shares, quantiles = plane.backend.quantiles(plane.histogram(), _QUANTILES)
        average = plane.smoother.average(quantiles, span)
        return plane.remap(plane.backend.quantile_table(shares, quantiles, average, MOST_GAIN))

    return Stage(OnPlanes(apply), reads=Reads.EARLIER_FRAMES, memory=span)
