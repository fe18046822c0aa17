"""Checking a call's values, and turning each chunk into working values."""

from ..backends import Backend
from ..base.arrays import Array
from ..base.types import ColorMode
from . import color
from .chunks import check_frames, working_values
from .frames import Frames
from .plane import Chunk, Plane


class Intake:
    """Values are checked at once, unless the work's first pass over floats can do that on its way.

    At the first NaN or value off the scale, that pass gives up, and all frames are checked as usual.
    """

    def __init__(
        self, backend: Backend, frames: Frames, colors: int, needs_scale: bool, first: ColorMode | None
    ) -> None:
        """`first` is the mode whose planes the work begins with; for "channels", it must count them too.

        It is None if a late error could lose anything, as when earlier frames have been written over.
        """
        self._given, self._colors, scale = (backend, frames, colors, needs_scale), colors, frames.scale
        can_wait = scale.floating and scale.plain and not scale.clips and needs_scale and backend.is_on_host
        self._first = first if can_wait and frames.holes is None and frames.block is None else None
        self.has_nan = not self._first and check_frames(*self._given)

    def take(self, chunk: Chunk, pixels: Array, interleaved: bool = False) -> tuple[Chunk, Array, Plane | None]:
        """The chunk, its working values, and its first planes if checking made them."""
        values = working_values(chunk, pixels, self._colors, interleaved=interleaved)
        if not self._first:
            return chunk, values, None
        if plane := self._checked_planes(chunk, values):
            return chunk, values, plane
        self._first, self.has_nan = None, check_frames(*self._given)
        return self.take(chunk._replace(has_nan=self.has_nan), pixels, interleaved)  # the scale may clip now

    def _checked_planes(self, chunk: Chunk, values: Array) -> Plane | None:
        if self._first != "channels":
            luma = chunk.backend.checked_luma(values, chunk.frames.bgr, chunk.frames.scale)
            return None if luma is None else Plane(chunk, luma)
        plane = color.extract(chunk, values, "channels", self._colors)
        return plane if plane.count_floats(strict=True) else None
