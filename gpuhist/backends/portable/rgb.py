"""A YUV frame as RGB."""

import functools
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .base import Base
from .chroma import Coding

#: The slope of Keys' cubic at its first zero. FFmpeg's bicubic has the same, so pictures look as they do there.
_SLOPE = -0.6


class Yuv(NamedTuple):
    """What the codes of a frame's planes stand for, and where its chroma samples lie."""

    black: float
    white: float
    coding: Coding
    #: Whether a chroma sample lies at the first of the rows that it covers, and of the columns; else in their middle.
    is_at_top: bool
    is_at_left: bool
    #: Whether rows of chroma belong to the two fields in turn.
    is_interlaced: bool


def _cubic(distance: Array) -> Array:
    near = ((_SLOPE + 2) * distance - (_SLOPE + 3)) * distance**2 + 1
    return np.where(distance < 1, near, _SLOPE * (distance - 1) * (distance - 2) ** 2)


def taps(places: Array) -> tuple[Array, Array]:
    """For each place: the four samples around it, and their weights."""
    samples = np.floor(places).astype(np.int64)[:, None] + np.arange(-1, 3)
    return samples, _cubic(abs(samples - places[:, None])).astype(np.float32)


def places_of(count: int, shift: int, is_at_first: bool) -> Array:
    """Where each of `count` pixels lies among chroma samples that cover 2 ** `shift` of them."""
    return (np.arange(count) - (0 if is_at_first else ((1 << shift) - 1) / 2)) / (1 << shift)


@functools.lru_cache(16)
def row_taps(height: int, yuv: Yuv) -> tuple[Array, Array]:
    down = yuv.coding.down
    last, places = (height - 1) >> down, places_of(height, down, yuv.is_at_top)
    if not (yuv.is_interlaced and down and last):
        rows, weights = taps(places)
        return rows.clip(0, last), weights
    field = np.arange(height)[:, None] % 2
    rows, weights = taps((places - field[:, 0]) / 2)
    return 2 * rows.clip(0, (last - field) // 2) + field, weights


def factors(yuv: Yuv, top: int) -> Array:
    """What one code adds to the result: of luma; of Cr to red; of Cr and of Cb to green; and of Cb to blue."""
    coding = yuv.coding
    green = coding.red_step * coding.from_red, coding.blue_step * coding.from_blue
    return (np.array([1 / (yuv.white - yuv.black), coding.red_step, *green, coding.blue_step]) * top).astype(np.float32)


class Rgb(Base):
    def yuv_to_rgb(self, luma: Array, blue: Array, red: Array, yuv: Yuv, out: Array) -> None:
        """One frame's planes into `out`, of shape (height, width, 3), over the whole range of its type."""
        xp, (height, width), top = self.xp, luma.shape, np.iinfo(out.dtype).max
        rows, row_weights = (self.constant(np.ascontiguousarray(each.T)) for each in row_taps(height, yuv))
        samples, weights = taps(places_of(width, yuv.coding.across, yuv.is_at_left))
        columns, column_weights = (
            self.constant(np.ascontiguousarray(each.T)) for each in (samples.clip(0, blue.shape[1] - 1), weights)
        )
        gain, to_red, red_to_green, blue_to_green, to_blue = factors(yuv, top)
        chroma = xp.stack([blue, red]).astype(np.float32) - np.float32(yuv.coding.centre)
        for slab in self.slabs(height, width):
            tall = sum(xp.take(chroma, rows[tap, slab], 1) * row_weights[tap, slab, None] for tap in range(4))
            cb, cr = sum(xp.take(tall, columns[tap], 2) * column_weights[tap] for tap in range(4))  # type: ignore[misc]
            level = (luma[slab].astype(np.float32) - np.float32(yuv.black)) * gain + np.float32(0.5)
            for channel, color in enumerate([cr * to_red, cr * red_to_green + cb * blue_to_green, cb * to_blue]):
                out[slab, :, channel] = xp.clip(level + color, 0, top)
