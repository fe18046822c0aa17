"""Ways to look at a file or a result: its figures, its plots, and the demo scene."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from ..base.forking import delaying_fork
from ..base.types import ColorKeywords
from ..steps import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def compare(
    image: Any,
    steps: Iterable[Any] | Step | str | None = None,
    *,
    at: float | Iterable[float] | None = None,
    **shared: Unpack[ColorKeywords],
) -> "Figure":
    """Draw one frame beside what each step makes of it, with histograms and transfer curves.

    This needs the `plot` extra.

    Parameters
    ----------
    image : array or path
        One frame, or the name of a still or a video.
    steps : Step or str, an iterable of them, or None
        One panel each. An entry may itself be a list, to show a chain. None shows a useful set.
    at : float, several of them, or None
        The time of a video's frame, in seconds; each gets a row. None takes a frame of typical brightness.
    **shared
        `channel_axis`, `color`, `bgr`, `levels`, `value_range` and `backend`, as in `equalize`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it, and its `savefig` writes it.
    """
    with delaying_fork(once="compare"):
        from .plots import sheet

        return sheet(image, steps, at, dict(shared))
