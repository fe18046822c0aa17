"""Luma and single channels out of pixels, and back in."""

from ...base.arrays import Array
from ...base.scale import Scale
from .runtime.launcher import Launcher

#: Pixels for each block.
_PIECE = 1 << 11


def laid_out(pixels: Array) -> tuple[Array, bool]:
    """Pixels as a contiguous array, and whether that lies channels first."""
    return (pixels, False) if pixels.flags.c_contiguous else (pixels.transpose(0, 3, 1, 2), True)


class Color(Launcher):
    def each_pixel(self, name: str, pixels: Array, *arguments: object) -> None:
        frames, height, width, channels = pixels.shape
        shape = frames, height * width, channels, _PIECE
        self.launch(name, pixels, frames * -(-height * width // _PIECE), *laid_out(pixels), *shape, *arguments)

    def split_channels(self, pixels: Array, colors: int) -> Array:
        planes = self.xp.empty((len(pixels) * colors, *pixels.shape[1:3]), pixels.dtype)
        self.each_pixel("color.split", pixels, colors, planes)
        return planes

    def join_channels(self, planes: Array, pixels: Array, out: Array) -> None:
        self.each_pixel("color.join", pixels, planes, len(planes) // len(pixels), *laid_out(out))

    def luma(self, pixels: Array, bgr: bool) -> Array:
        out = self.xp.empty(pixels.shape[:3], pixels.dtype)
        self.each_pixel("color.luma", pixels, bgr, out)
        return out

    def replace_luma(self, pixels: Array, old: Array, new: Array, gain: bool, scale: Scale, out: Array) -> None:
        self.each_pixel(
            "color.replace_luma", pixels, old, new, gain, float(scale.black), float(scale.white), *laid_out(out)
        )
