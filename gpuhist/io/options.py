"""The files that options name: references, guides, masks, targets and tables."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..core.frames import FileImage
from .formats import MAX_PIXELS, still_format
from .numbers import read_columns
from .orientation import as_shown
from .stills import Still, read_still
from .targets import table_of, target_of


@contextlib.contextmanager
def _naming(key: str, path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise ValueError(f"{key} {path} cannot be used: {getattr(error, 'strerror', None) or error}") from error


def _picture(path: Path, max_pixels: int) -> Still:
    if not still_format(path):
        raise ValueError("it is not a still image")
    return read_still(path, max_pixels)


def read_option(key: str, name: str | os.PathLike[str]) -> dict[str, Any]:
    """Read the file that a step's option names, and return the builder's arguments for it."""
    path = Path(name).expanduser()
    with _naming(key, path):
        if path.suffix.lower() == ".cube":
            raise ValueError("it is a table of colours; use the step color_lut")
        if key in ("target", "lut"):
            return {key: (target_of if key == "target" else table_of)(read_columns(path.read_bytes()))}
        still = _picture(path, MAX_PIXELS)
        page = still.pages[0]
        pixels, scale = page.picture(), still.scale(page, None)
        own_levels = page.white is not None and (key == "reference" or scale.full)
        if not own_levels:
            pixels = np.where(
                np.isfinite(pixels), (pixels.astype(float) - scale.low) / (scale.high - scale.low), np.nan
            )
            pixels = pixels.clip(0, 1)
        if key == "guide":
            return {key: FileImage(pixels)}
        pixels = page.masked(pixels, page.left_out())
        return {key: FileImage(pixels), "reference_levels": scale.levels if own_levels and not scale.full else None}


def read_mask(name: str | os.PathLike[str], max_pixels: int) -> Array:
    """True where the picture, as shown, is neither black nor transparent."""
    path = Path(name)
    with _naming("mask", path):
        still = _picture(path, max_pixels)
        pixels = as_shown(still.pages[0].picture(), still.orientation)
        lit = pixels[..., : 3 if pixels.shape[2] > 2 else 1].max(axis=2)
        # Only a lossy format needs a threshold. Elsewhere any label above 0 counts.
        mask = lit > (lit.max() / 2 if still.lossy else 0)
        if pixels.shape[2] in (2, 4):
            mask = (mask | ~mask.any()) & (pixels[..., -1] > 0)
        if not mask.any():
            raise ValueError("it is all black, so no pixel would count")
        return mask
