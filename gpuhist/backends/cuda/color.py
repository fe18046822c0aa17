"""Luma and single channels out of interleaved pixels, and back in."""

from ...core.arrays import Array
from ...core.scale import Scale
from .runtime.launcher import Launcher, blocks_for


class Color(Launcher):
    def split_channels(self, pixels: Array, colors: int) -> Array:
        frames, height, width, channels = pixels.shape
        planes = self.xp.empty((frames * colors, height, width), pixels.dtype)
        self.launch(
            "color.split",
            pixels,
            blocks_for(pixels.size // channels),
            pixels,
            frames,
            height * width,
            channels,
            colors,
            planes,
        )
        return planes

    def join_channels(self, planes: Array, pixels: Array, out: Array) -> None:
        frames, height, width, channels = pixels.shape
        shape = frames, height * width, channels, len(planes) // frames
        self.launch("color.join", pixels, blocks_for(pixels.size // channels), planes, pixels, *shape, out)

    def luma(self, pixels: Array, bgr: bool) -> Array:
        out = self.xp.empty(pixels.shape[:3], pixels.dtype)
        self.launch("color.luma", pixels, blocks_for(out.size), pixels, out.size, pixels.shape[3], bgr, out)
        return out

    def replace_luma(self, pixels: Array, old: Array, new: Array, gain: bool, scale: Scale, out: Array) -> None:
        given = pixels, old, new, old.size, pixels.shape[3], gain, float(scale.black), float(scale.white), out
        self.launch("color.replace_luma", pixels, blocks_for(old.size), *given)
