"""Frames as the primitives of `auto_enhance` take them."""

from typing import NamedTuple

from ....base.arrays import Array
from ..chroma import Coding


class Source(NamedTuple):
    #: Of shape (frames, height, width, channels). One channel has codes of grey or of luma; more have RGB.
    pixels: Array
    black: float
    white: float
    bgr: bool = False
    #: Beside luma: of shape (frames, 2, rows, columns), in the same type.
    chroma: Array | None = None
    #: Without chroma, only its weights are used.
    coding: Coding = Coding.of(0.299, 0.114, 0, 1, 1)
    #: If the pixels are a piece of a frame: the row and column where they begin, and the frame's height and width.
    place: tuple[int, int, int, int] | None = None

    @property
    def is_grey(self) -> bool:
        return self.chroma is None and self.pixels.shape[-1] == 1

    @property
    def step(self) -> float:
        return 1 / (self.white - self.black)

    def frame(self, index: int) -> "Source":
        """With no axis of frames."""
        return Source(self.pixels[index], *self[1:4], None if self.chroma is None else self.chroma[index], *self[5:])


def chroma_spacing(coding: Coding) -> tuple[int, int]:
    """The rows and columns between the samples that chroma is denoised from: two pixels' worth."""
    return 1 if coding.down else 2, 1 if coding.across else 2
