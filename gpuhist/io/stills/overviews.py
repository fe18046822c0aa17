"""Smaller copies of a page, as a pyramid stores them."""

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from .model import Page

#: About how many samples are summed at a time.
_BAND = 1 << 22


def shrunk(page: Page, size: tuple[int, int]) -> Page:
    """Shrink a picture.

    Each new sample is the mean of the valid samples that it covers, or no-data if there are none.
    """
    samples, (height, width, channels) = page.samples, page.samples.shape
    if size == (height, width):
        return page
    rows, columns = (np.arange(new + 1) * old // new for old, new in zip((height, width), size, strict=True))
    known = np.isfinite(samples)
    if (missing := page.missing()) is not None:
        known[..., : missing.shape[2]] &= ~missing
    if page.kind == "cielab":  # its a and b wrap around
        samples = samples ^ _signs(samples)
    small, step = np.empty((*size, channels), samples.dtype), max(_BAND * size[0] // samples.size, 1)
    for top in range(0, size[0], step):
        edges = rows[top : top + step + 1]
        band = slice(edges[0], max(edges[-1], edges[-2] + 1))
        total, count = (
            np.add.reduceat(np.add.reduceat(each, edges[:-1] - edges[0], 0, np.float64), columns[:-1], 1)
            for each in (np.where(known[band], samples[band], 0), known[band])
        )
        mean = total / np.maximum(count, 1)
        mean = mean if samples.dtype.kind == "f" else np.floor(mean + 0.5)
        small[top : top + step] = np.where(count > 0, mean, np.nan if page.nodata is None else page.nodata)
    return replace(page, samples=small ^ _signs(small) if page.kind == "cielab" else small, mask=None)


def _signs(samples: Array) -> Array:
    return np.array([0, 1, 1, 0][: samples.shape[2]], samples.dtype) << 8 * samples.itemsize - 1
