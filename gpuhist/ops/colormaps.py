"""Named colour maps."""

import functools
import json
from pathlib import Path

import numpy as np

from ..base import checks
from ..base.arrays import Array
from ..base.forking import delaying_fork


@functools.cache
def _built_in() -> dict[str, str]:
    return json.loads(Path(__file__).with_name("colormaps.json").read_text("utf-8"))["maps"]


def named_table(name: str) -> Array:
    """uint8 of shape (n, 3). The commonest maps come with the package, and the rest from Matplotlib."""
    if name in ("gray", "grey"):
        return np.arange(256, dtype=np.uint8).repeat(3).reshape(256, 3)
    maps = _built_in()
    if name in maps:
        return np.frombuffer(bytes.fromhex(maps[name]), np.uint8).reshape(256, 3)
    try:
        with delaying_fork():
            from matplotlib import colormaps
    except ImportError:
        raise ValueError(
            f"colormap is {name!r}; choose one of {', '.join(maps)}, gray, or install Matplotlib for its maps"
        ) from None
    found = colormaps[checks.choice("colormap", name, list(colormaps))]
    return (found(np.arange(found.N))[:, :3] * 255 + 0.5).astype(np.uint8)
