"""The one type that stages take and return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ..backends.portable.chroma import LumaChroma
from ..base.arrays import Array, address
from ..base.types import ColorMode
from .chunk import Chunk
from .plane import NO_SMOOTHING, Plane

#: "samples" is "channels" for stages that send every sample through the same curve, and so need no planes split off.
Mode: TypeAlias = ColorMode | Literal["samples"]
#: Gives (frames, height, width, channels) as grey planes with no copy; or None if they do not lie that way.
View: TypeAlias = Callable[[Array], Array | None]


@dataclass(slots=True)
class _Taken:
    """Planes that were taken out of the pixels, and what stages have made of them since."""

    mode: Mode
    view: View | None
    old: Plane
    new: Plane
    #: The buffer that the last stage was offered, and the view of it that its plane had as a target.
    out: Array | None = None
    target: Array | None = None


class Picture:
    """A chunk's working values: grey, RGB or bands, or the luma of YUV frames with their chroma beside it.

    Changed planes are merged back only when the pixels are asked for. So stages that work in one colour mode take the
    luma out once, and their tables fuse.
    """

    __slots__ = ("_chroma", "_pixels", "_taken", "chroma_out", "chunk", "mode", "out", "smoother")

    def __init__(self, chunk: Chunk, pixels: Array, chroma: Array | None = None, taken: _Taken | None = None) -> None:
        self.chunk, self._pixels, self._chroma, self._taken = chunk, pixels, chroma, taken
        # The engine sets these for the stage that gets the picture.
        self.mode: Mode = "channels"
        self.smoother = NO_SMOOTHING
        #: Buffers for the stage's result, which save a copy. They do not alias this picture.
        self.out: Array | None = None
        self.chroma_out: Array | None = None

    def pixels(self) -> Array:
        """Of shape (frames, height, width, channels)."""
        if self._taken:
            self.merge()
        return self._pixels

    def chroma(self) -> Array | None:
        """Of shape (frames, 2, rows, columns), for YUV frames."""
        if self._taken:
            self.merge()
        return self._chroma

    def planes(self, mode: Mode | None = None) -> Plane:
        """The luma, or each channel but alpha: in the stage's own mode, unless another is given."""
        mode = mode or self.mode
        if self._taken is None or self._taken.mode != mode:
            self._taken = _take(self.chunk, self.pixels(), mode)
        view, plane = self._taken.view, self._taken.new
        plane.smoother = self.smoother
        plane.target = None if view is None or self.out is None else view(self.out)
        return plane

    def interleaved_rgb(self) -> Array | None:
        """The pixels, if a kernel may take all three channels at once, rather than as planes."""
        is_split = self._taken is not None and self._taken.mode == "channels"
        if self.mode != "channels" or is_split or not self.chunk.all_count or self.chunk.format.colors != 3:
            return None
        pixels = self.pixels()
        return pixels if pixels.shape[3] == 3 and pixels.flags.c_contiguous else None

    def take_checked_planes(self) -> bool:
        """Take the planes of unchecked floats in a pass that checks them. False at a NaN or a value off the scale."""
        chunk = self.chunk
        if self.mode == "channels":
            return self.planes().count_floats(strict=True)
        if (luma := chunk.backend.checked_luma(self._pixels, chunk.format.bgr, chunk.scale)) is None:
            return False
        plane = Plane(chunk, luma)
        self._taken = _Taken(self.mode, None, plane, plane)
        return True

    def new_pixels(self) -> Array:
        """An empty array like `pixels`, which does not alias them."""
        pixels, out = self.pixels(), self.out
        if out is not None and out.flags.c_contiguous == pixels.flags.c_contiguous:
            return out
        return self.chunk.backend.empty_like(pixels)

    def new_chroma(self) -> Array:
        chroma: Array = self._chroma
        return self.chunk.backend.empty(chroma.shape, chroma.dtype) if self.chroma_out is None else self.chroma_out

    def with_planes(self, new: Plane) -> "Picture":
        """The picture with `new` in place of what `planes` last gave."""
        last = self._taken
        assert last
        taken = _Taken(last.mode, last.view, last.old, new, self.out, last.new.target)
        return Picture(self.chunk, self._pixels, self._chroma, taken)

    def with_pixels(self, pixels: Array, chroma: Array | None = None) -> "Picture":
        return Picture(self.chunk, pixels, self.chroma() if chroma is None else chroma)

    def merge(self, out: Array | None = None, chroma_out: Array | None = None) -> None:
        """Put any changed planes back, in these buffers where that saves a copy. `out` may be the pixels themselves."""
        taken, before = self._taken, self._pixels
        self._taken = None
        if taken is None or taken.new is taken.old:
            return
        self._pixels = _merged(taken, before, out)
        format, backend = self.chunk.format, self.chunk.backend
        # Chroma is scaled with its luma for "gain". For "luma" it stays, unless HDR's peak has to bound it.
        if format.coding and (taken.mode == "gain" or format.displayed is not None):
            chroma: Array = self._chroma
            self._chroma = backend.empty(chroma.shape, chroma.dtype) if chroma_out is None else chroma_out
            old = LumaChroma(before[..., 0], self.chunk.scale.levels, chroma, format.coding)
            backend.follow_luma(old, self._pixels[..., 0], taken.mode == "gain", self._chroma)


def as_planes(pixels: Array) -> Array | None:
    """Each channel of each frame as a plane, if the pixels are grey or lie channels first."""
    if pixels.shape[3] == 1:
        return pixels[..., 0] if pixels.flags.c_contiguous else None
    planes = pixels.transpose(0, 3, 1, 2)
    return planes.reshape(-1, *pixels.shape[1:3]) if planes.flags.c_contiguous else None


def as_samples(pixels: Array) -> Array | None:
    """Each frame as one wide plane, if the pixels are interleaved."""
    return pixels.reshape(*pixels.shape[:2], -1) if pixels.flags.c_contiguous else None


def _take(chunk: Chunk, pixels: Array, mode: Mode) -> _Taken:
    backend, colors = chunk.backend, chunk.format.colors
    view: View | None = None
    if pixels.shape[3] > 1 and mode in ("luma", "gain"):
        planes = backend.luma(pixels, chunk.format.bgr)
    elif mode == "lab":
        planes = backend.lightness(pixels, chunk.format.bgr, chunk.scale)
    elif pixels.shape[3] == colors and (planes := as_planes(pixels)) is not None:
        view = as_planes
    elif pixels.shape[3] == colors and mode == "samples" and (planes := as_samples(pixels)) is not None:
        view = as_samples
    elif (planes := as_planes(pixels[..., :colors])) is None:
        planes = backend.split_channels(pixels, colors)
    plane = Plane(chunk, planes)
    return _Taken(mode, view, plane, plane)


def _merged(taken: _Taken, pixels: Array, out: Array | None) -> Array:
    mode, view, old, new = taken.mode, taken.view, taken.old, taken.new
    if view and out is not None and (target := taken.target if out is taken.out else view(out)) is not None:
        values = new.values(target)
        if values is target or (values.flags.c_contiguous and address(values) == address(target)):
            return out
    if view is as_samples or pixels.shape[3] == 1:
        return new.values().reshape(pixels.shape)
    backend = new.backend
    out = backend.empty_like(pixels) if out is None else out
    if mode in ("luma", "gain"):
        backend.replace_luma(pixels, old.values(), new.values(), mode == "gain", new.scale, out)
    elif mode == "lab":
        backend.replace_lightness(pixels, old.values(), new.values(), new.chunk.format.bgr, new.scale, out)
    else:
        backend.join_channels(new.values(), pixels, out)
    return out
