"""The keywords and options that operations share: their defaults, their documentation and their checks."""

import inspect
import re
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends import BORDERS, Window
from ..base import checks
from ..base.arrays import Array, as_array, to_host
from ..base.per_frame import PerFrame, numbers

MAX_SIDE = 1023
_MOST_CLIP = 65536.0


class Keyword(NamedTuple):
    default: Any
    type_text: str
    text: str


#: In the order of the signatures.
SHARED = {
    "channel_axis": Keyword(
        "auto",
        'int, "auto" or None',
        'The axis of the channels, or None if there is none. With three or more axes, "auto" takes a last axis\n'
        "of length 1 to 4.",
    ),
    "alpha": Keyword(
        None, "bool or None", "Whether the last of 2 or 4 channels is alpha, which is kept. None is True."
    ),
    "color": Keyword(
        "luma",
        '{"luma", "gain", "channels", "lab"}',
        '"luma" works on BT.601 luma and keeps chroma. "gain" scales the colour with its luma, which keeps\n'
        'saturation in lifted shadows. "channels" treats each channel alone. "lab" works on CIELAB\'s L of sRGB,\n'
        "and keeps a and b.",
    ),
    "bgr": Keyword(False, "bool", "Whether the channels are in OpenCV's order: blue, green, red."),
    "levels": Keyword(
        None,
        "int or None",
        "L, the number of grey levels, such as 1024 for 10-bit data. None is the whole range of uint8, uint16\n"
        "or int16, and 65,536 for floats. A value off the scale is an error.",
    ),
    "value_range": Keyword(
        None, "(float, float) or None", "Black and white, for float or signed data. None is (0, 1) for floats."
    ),
    "clip": Keyword(
        False,
        "bool",
        "Whether to clip values to the scale, rather than refuse those off it. A GPU then need not be waited for.",
    ),
    "nodata": Keyword(
        None,
        "float or None",
        "A value that is treated as NaN is: it counts nowhere, and stays. No other sample takes it.",
    ),
    "mask": Keyword(
        None,
        "array of shape (..., H, W) or None",
        "Which pixels count in statistics and windows: those that are not 0. A frame's or tile's table still maps\n"
        "the others, while a window or `homomorphic` leaves them as they are.",
    ),
    "pool": Keyword(
        False, "bool", "Whether to take the statistics from all frames together, so that equal values stay equal."
    ),
    "out": Keyword(None, "array or None", "Where to write the result. It may be the image itself."),
    "backend": Keyword(
        None,
        '{"auto", "cuda", "cpu", "cupy", "numpy"} or None',
        'Where to work. None is the choice of `use_backend`, else of GPUHIST_BACKEND, else "auto".',
    ),
}

#: A line of a docstring that holds only one of these names stands for its whole entry.
PARAMETERS = {
    "image": """image : array of shape (..., H, W) or (..., H, W, C)
    A NumPy, CuPy or Dask array of integers or floats. Leading axes are a batch, and each frame is treated alone.
    An option that is one real number may instead be an array, with a value for each frame.""",
    "size": f"""size : int or (int, int)
    The window, as one side or (rows, columns), from 1 to {MAX_SIDE} pixels. It may be even, or exceed the frame.""",
    "footprint": """footprint : array of shape (rows, columns), "disk" or None, default None
    Which pixels of the window are in it, as in `scipy.ndimage`. An array takes the place of `size`, and "disk" goes
    with it.""",
    "border": """border : {"reflect", "mirror", "nearest", "wrap", "constant"}, default "reflect"
    What a window sees past the frame's edge, as in `scipy.ndimage`. The constant is 0.""",
}


def with_common_parameters(doc: str) -> str:
    """A docstring with the entries of `PARAMETERS` filled in."""
    return "\n".join(PARAMETERS.get(line, line) for line in inspect.cleandoc(doc).splitlines())


def with_shared_docs(doc: str, defaults: Mapping[str, Any]) -> str:
    """A whole docstring, with an Other Parameters section for the shared keywords that have these defaults."""
    entries = ""
    for key, default in defaults.items():
        shown = f'"{default}"' if isinstance(default, str) else default
        entries += f"{key} : {SHARED[key].type_text}, default {shown}\n{textwrap.indent(SHARED[key].text, '    ')}\n"
    section = f"Other Parameters\n----------------\n{entries}\n"
    return re.sub(r"(?m)^(?=(Notes|References|Examples)\n-)", lambda _: section, with_common_parameters(doc), count=1)


def window_of(size: Any, border: Any, footprint: Any = None) -> Window:
    border = checks.choice("border", border, BORDERS)
    if footprint is None:
        return Window(*checks.sides("size", size, MAX_SIDE), border)
    if isinstance(footprint, str):
        checks.choice("footprint", footprint, ("disk",))
        flags = _disk(*checks.sides("size", size, MAX_SIDE))
    else:
        flags = to_host(as_array(footprint, "footprint")) != 0
        if flags.ndim != 2 or max(flags.shape) > MAX_SIDE or not flags.any():
            found = f"has shape {flags.shape}" if flags.any() else "holds no pixel"
            raise ValueError(f"footprint {found}; pass booleans of shape (rows, columns), up to {MAX_SIDE} a side")
        if size is not None and checks.sides("size", size, MAX_SIDE) != flags.shape:
            raise ValueError(f"size is {size!r}, but footprint has shape {flags.shape}; pass only footprint")
    rows, edges = np.nonzero(np.diff(flags, prepend=False, append=False))
    runs = zip(rows[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True)
    return Window(len(flags), flags.shape[1], border, () if flags.all() else tuple(runs))


def _disk(rows: int, columns: int) -> Array:
    """An ellipse where the sides differ. For an odd side, it is scikit-image's disk of radius side // 2."""
    y, x = (2 * np.arange(side) - (side - 1) for side in (rows, columns))
    down, across = (max(side - side % 2, 1) for side in (rows, columns))
    return (y[:, None] * across) ** 2 + (x * down) ** 2 <= (down * across) ** 2


def clip_of(clip_limit: Any) -> float | PerFrame:
    """The limit for the primitives, where 0 is none. No bin can exceed the mean by more times than there are bins."""
    clip = 0.0 if clip_limit is None else numbers("clip_limit", clip_limit, 0)
    return min(clip, _MOST_CLIP) if isinstance(clip, float) else replace(clip, values=clip.values.clip(0, _MOST_CLIP))
