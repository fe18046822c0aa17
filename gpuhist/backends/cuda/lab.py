"""CIELAB's lightness out of pixels, and back in."""

from ...base.arrays import Array
from ...base.scale import Scale
from .color import Color, laid_out


def _ends(scale: Scale) -> tuple[float, ...]:
    return float(scale.black), float(scale.white), float(scale.white - scale.black), 1 / (scale.white - scale.black)


class Lab(Color):
    def lightness(self, pixels: Array, bgr: bool, scale: Scale) -> Array:
        self.each_pixel(
            "lab.lightness", pixels, bgr, *_ends(scale), out := self.xp.empty(pixels.shape[:3], pixels.dtype)
        )
        return out

    def replace_lightness(self, pixels: Array, old: Array, new: Array, bgr: bool, scale: Scale, out: Array) -> None:
        self.each_pixel("lab.replace_lightness", pixels, old, new, bgr, *_ends(scale), *laid_out(out))
