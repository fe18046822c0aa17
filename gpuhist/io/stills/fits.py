"""FITS, through Astropy. It is only read. Its first row is the lowest, so pictures are turned to show upright."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..formats import check_size
from .model import Page, Pages, Still, white_of, with_channels


def _is_rgb(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[0] == 3


def read(path: Path, max_pixels: int) -> Still:
    """Every plane of every image in the file is a page. A cube of three planes is RGB."""
    places: list[tuple[int, tuple[int, ...]]] = []
    notes = []
    with fits.open(path, memmap=False) as units:
        for number, unit in enumerate(units):
            if unit.is_image and len(unit.shape) >= 2 and math.prod(unit.shape):
                check_size(unit.shape[-1], unit.shape[-2], max_pixels)
                if len(unit.shape) == 2 and (pattern := unit.header.get("BAYERPAT") or unit.header.get("COLORTYP")):
                    notes.append(f"it is a colour mosaic ({pattern}), and was enhanced as grey; demosaic it first")
                places += [(number, index) for index in np.ndindex(() if _is_rgb(unit.shape) else unit.shape[:-2])]
    if not places:
        raise ValueError("it holds no image")

    def read_page(page: int) -> Page:
        number, index = places[page]
        with fits.open(path, memmap=False) as units:
            unit: Any = units[number]
            samples, is_upright = unit.section[(*index, ...)], unit.header.get("ROWORDER") == "TOP-DOWN"
        samples = with_channels(np.moveaxis(samples, 0, 2) if samples.ndim == 3 else samples)
        samples = samples[:: 1 if is_upright else -1].astype(samples.dtype.newbyteorder("="), order="C")
        return Page(samples, white_of(samples))

    return Still("fits", Pages(len(places), read_page), extras=["FITS header"], notes=notes)
