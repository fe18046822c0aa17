"""`fit`: a table that does to all frames what some steps do to these, or that takes one camera's look to another's."""

import os
import warnings
from collections.abc import Iterable
from typing import Any, Unpack

from ...base.forking import delaying_fork
from ...base.types import ColorKeywords
from ...ops.color_table import ColorLut
from ...steps import Step


def fit(
    source: Any,
    steps: Iterable[Step | str] | Step | str | None = None,
    to: Any = None,
    at: float | None = None,
    **shared: Unpack[ColorKeywords],
) -> ColorLut:
    """Freeze a correction as a table, for `color_lut` or an editor.

    Parameters
    ----------
    source : array or path
        Frames; or a still, a video or a folder. The steps take their statistics from all of it together.
    steps : Step or str, an iterable of them, or None
        What to freeze. None is `auto_enhance`; or with `to`, nothing.
    to : array, path or None
        Pictures of like things, whose look is wanted. The table then takes the steps' result there, smoothly.
    at : float or None
        Take only the frame at this time of the source's video, in seconds.
    **shared
        The shared keywords but `mask`, `pool` and `out`, as in `equalize`. Files take `levels`, `color` and `backend`.

    Returns
    -------
    ColorLut
        For grey, and for steps that treat each channel alone, curves with an entry for each level. Else a cube.
        What it cannot hold, such as a local step, is left out, and named in a `UserWarning` with the error that makes.

    Examples
    --------
    >>> color_lut(np.array([[60, 110]], np.uint8), fit(np.array([[50, 100]], np.uint8), "stretch:percentiles=0..100"))
    array([[ 51, 255]], dtype=uint8)
    """
    with delaying_fork():
        from .tables import frozen

    lut, notes = frozen(source, steps, to, at, dict(shared))
    for note in notes:
        warnings.warn(f"{os.fspath(source)}: {note}" if isinstance(source, str | os.PathLike) else note, stacklevel=2)
    return lut
