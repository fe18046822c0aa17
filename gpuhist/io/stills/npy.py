"""NumPy's own files. They are only read, with their axes taken as the functions take them."""

import math
from pathlib import Path

import numpy as np

from ...base.arrays import Array
from ...core.format import channel_warning, layout_of
from ..formats import check_size
from .model import Page, Pages, Still, white_of, with_channels


def _opened(path: Path) -> Array:
    """Memory-map the array without reading it."""
    array = np.load(path, mmap_mode="r")
    if array.ndim < 2 or not array.size or array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}, which is no picture")
    return array


def holds_pictures(path: Path) -> bool:
    """Whether a .npy file in a folder is meant to hold pictures. A table of a few columns is not.

    Only the header is read, so that a truncated picture is not passed over. A damaged header raises.
    """
    with path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return dtype.kind in "biuf" and len(shape) >= 2 and min(shape) > (4 if len(shape) == 2 else 0)


def read(path: Path, max_pixels: int) -> Still:
    shape = _opened(path).shape
    batch = layout_of(shape, "auto", "it").batch
    check_size(shape[len(batch) + 1], shape[len(batch)], max_pixels)

    def read_page(index: int) -> Page:
        # The file is mapped anew, or the pages that were read would stay in the process's memory.
        stored = with_channels(_opened(path)[np.unravel_index(index, batch) if batch else ()])
        samples = np.array(stored, np.uint8 if stored.dtype == bool else stored.dtype.newbyteorder("="), order="C")
        return Page(samples, 1 if stored.dtype == bool else white_of(samples))

    notes = [f"its {len(batch)} leading axes became one run of pages"] if len(batch) > 1 else []
    if channel_warning(shape):
        notes.append(
            f"its shape, {shape}, was read as {math.prod(batch)} grey pages; only a last axis of up to 4 is channels"
        )
    return Still("npy", Pages(math.prod(batch), read_page), notes=notes)
