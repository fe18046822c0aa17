"""Operations with their options checked and bound, and what each declares to the engine and to Dask."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np

from ..backends import Window
from ..base.arrays import Array
from ..base.scale import Scale
from ..base.types import ColorMode
from .frames import Layout
from .plane import Chunk, Plane, Smoother
from .pool import Pool


class Reads(Enum):
    """What a pixel's result depends on, besides the pixel."""

    #: Only the stage's window, if it has one.
    WINDOW = auto()
    #: Also its place in the frame, as where another picture goes with the image.
    PLACE = auto()
    #: Its window and its frame's histogram.
    HISTOGRAM = auto()
    #: Its place, and sums over its frame that the stage takes from the chunk's pool.
    SUMS = auto()
    #: The same, with sums over the frames along the last batch axis.
    VOLUME = auto()
    #: All of its frame.
    FRAME = auto()
    #: Its frame and those before it.
    EARLIER_FRAMES = auto()


def _no_sums(scale: Scale) -> int:
    return 0


def one_sum(scale: Scale) -> int:
    return 1


@dataclass(slots=True)
class Stage:
    """Work that turns an image into another of the same shape and type."""

    apply: Callable[[Plane], Plane]
    reads: Reads = Reads.WINDOW
    window: Window | None = None
    #: The colour mode where the caller names none.
    color: ColorMode = "luma"
    #: Whether it sets each window's brightness or contrast, and so would undo a fade as a frame's histogram does.
    adapts_locally: bool = False
    #: How many table entries a plane needs. With the window, this sets the size of a chunk.
    table_size: int = 0
    #: False where floats of any size make sense, so that they need no `value_range`.
    needs_scale: bool = True
    #: The number of levels that its options imply, where the caller names none.
    levels: int | None = None
    #: For options that go with the frames: checks them against the image, and returns the default colour mode.
    fit: Callable[[Layout], ColorMode] | None = None
    #: A fast path for interleaved RGB, called as `(chunk, pixels, out)`. It returns False to decline.
    interleaved: Callable[[Chunk, Array, Array], bool] | None = None
    #: In the "gain" mode this takes the place of `apply`, and works on luma and chroma together. It is called as
    #: `(chunk, pixels, smoother, out)`, and returns the new pixels: in `out`, if that is given.
    in_color: Callable[[Chunk, Array, Smoother, Array | None], Array] | None = None
    #: The most sums that it takes from a pool, for an image on this scale.
    sums: Callable[[Scale], int] = _no_sums
    #: Whether it brings floats of any size onto the scale, channel by channel.
    sets_scale: bool = False

    @property
    def is_pointwise(self) -> bool:
        """Whether every sample goes through the same fixed curve."""
        return self.reads is Reads.WINDOW and self.window is None and self.fit is None


@dataclass(slots=True)
class PixelMap:
    """Work that gives each pixel one or more values of another type, such as its window's mean and variance."""

    #: Called as `(plane, *outs)`, with contiguous arrays of the plane's shape, plus an axis for `vector_size`.
    fill: Callable[..., None]
    #: The type of the results, given the image's.
    dtype: Callable[[np.dtype[Any]], np.dtype[Any]]
    results: int = 1
    #: If set, a pixel's result is a vector of this length, such as a colour, and is always made from its luma.
    vector_size: int | None = None
    reads: Reads = Reads.WINDOW
    window: Window | None = None
    color: ColorMode = "luma"
    needs_scale: bool = True
    #: As in `Stage`, called as `(chunk, pixels, *outs)`.
    interleaved: Callable[..., bool] | None = None
    sums: Callable[[Scale], int] = _no_sums
    #: Whether the result is the picture on the scale of another type. It is then made channel by channel.
    converts: bool = False


@dataclass(slots=True)
class Statistic:
    """Work that gives a number for each plane, or one for each level of each plane."""

    dtype: type[np.generic]
    #: From counts of shape (..., L). A statistic that has this can be taken from a frame in pieces.
    of_histogram: Callable[[Array, Scale], Array] | None = None
    #: From planes or interleaved pixels, as working values. It serves wherever the whole frame is at hand.
    of_pixels: Callable[[Chunk, Array], Array] | None = None
    per_level: bool = False

    def uses_histogram(self, scale: Scale) -> bool:
        """Whether the histogram gives it exactly. That of floats is rounded."""
        return self.of_histogram is not None and not (scale.floating and self.of_pixels)

    def __call__(self, plane: Plane) -> Array:
        if self.of_pixels:
            chunk = plane.chunk if plane.chunk.valid is None else plane.chunk._replace(mask=plane.unmasked())
            return self.of_pixels(chunk, plane.values())
        assert self.of_histogram
        return self.of_histogram(plane.histogram(), plane.scale)


def pool_for(works: Iterable[Stage | PixelMap], scale: Scale, together: bool, in_pieces: bool = False) -> Pool | None:
    """An empty pool, if these need one. `together` is the `pool` keyword, and `in_pieces` is for cut-up frames."""
    wanted = (Reads.VOLUME, Reads.SUMS) if in_pieces else (Reads.VOLUME,)
    passes = sum(work.sums(scale) for work in works if together or work.reads in wanted)
    return Pool(together, passes) if passes else None


HISTOGRAM = Statistic(np.int64, of_histogram=lambda counts, scale: counts, per_level=True)
