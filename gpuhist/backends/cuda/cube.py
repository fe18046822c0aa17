"""A 3-D table of colours."""

from ...base.arrays import Array
from ...base.per_frame import Each
from ...base.scale import Scale
from ..portable.cube import Cube
from .color import Color, laid_out


class Cubes(Color):
    def through_cube(self, pixels: Array, cube: Cube, strength: Each, scale: Scale, out: Array) -> None:
        sizes = len(cube.entries), 0 if cube.shaper is None else cube.shaper.shape[1]
        given = *cube, *sizes, *self.each(strength), float(scale.black), float(scale.white)
        self.each_pixel("cube.through_cube", pixels, *given, *laid_out(out))
