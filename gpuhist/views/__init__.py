"""Ways to look at a file or a result: its figures, its plots, and the demo scene."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

from ..core.forking import delaying_fork
from ..ops.registry import Colored
from ..steps import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def compare(
    image: Any, steps: Iterable[Any] | Step | str | None = None, *, at: float | None = None, **shared: Unpack[Colored]
) -> "Figure":
    """A Matplotlib figure of one frame beside what each step makes of it, with histograms and transfer curves.

    `image` is an array, or the name of a still or a video; `at` picks a video's frame by its time in seconds.
    An entry of `steps` may be a list, to show a chain. This needs the `plot` extra.
    """
    with delaying_fork(once="compare"):
        from .plots import sheet

        return sheet(image, steps, at, dict(shared))
