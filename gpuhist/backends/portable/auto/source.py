"""Frames as the primitives of `auto_enhance` take them."""

from typing import NamedTuple

from ....base.arrays import Array
from ..chroma import Coding

#: Colours of up to this many levels go through tables, of up to this many steps.
_TABLED_LEVELS, _TABLE_STEPS = 1024, 4096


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

    @property
    def odd(self) -> tuple[int, int]:
        """1 where the pixels begin at an odd row of the frame; and the same for the column."""
        return (self.place[0] % 2, self.place[1] % 2) if self.place else (0, 0)

    @property
    def table_steps(self) -> int:
        """How many steps the tables of the curves have from black to white, or 0 if the curves are worked out.

        Colours are mixed before their curves, so theirs have several steps for each code.
        """
        top = int(self.white)
        if self.is_grey:
            return top
        return _TABLE_STEPS // top * top if self.pixels.dtype.kind == "u" and top < _TABLED_LEVELS else 0

    def frame(self, index: int) -> "Source":
        """With no axis of frames."""
        return Source(self.pixels[index], *self[1:4], None if self.chroma is None else self.chroma[index], *self[5:])


def chroma_spacing(coding: Coding) -> tuple[int, int]:
    """The rows and columns between the samples that chroma is denoised from: two pixels' worth."""
    return 1 if coding.down else 2, 1 if coding.across else 2
