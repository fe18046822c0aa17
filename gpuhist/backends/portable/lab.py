"""CIELAB's lightness out of (frames, height, width, channels), and back in. It has the image's own scale."""

import functools
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.scale import Scale
from ...codegen.bind import bind
from ...rules import lab
from .base import Base


@functools.cache
def lab_rules(xp: Any) -> Any:
    return bind([lab], min=xp.minimum, max=xp.maximum, sqrt=xp.sqrt)


def lightness_of(rules: Any, levels: list[Array]) -> Array:
    return rules.perceived(rules.y_of(*map(rules.light_of, levels)))


def with_lightness(rules: Any, levels: list[Array], new: Array) -> list[Array]:
    """Red, green and blue with the same a and b. Each is clipped alone."""
    lights = [rules.light_of(level) for level in levels]
    change = new - rules.perceived(rules.y_of(*lights))
    x, z = (rules.unperceived(rules.perceived(mix(*lights)) + change) for mix in (rules.x_of, rules.z_of))
    y = rules.unperceived(new)
    return [rules.level_of(mix(x, y, z)) for mix in (rules.red_light, rules.green_light, rules.blue_light)]


class Lab(Base):
    def lightness(self, pixels: Array, bgr: bool, scale: Scale) -> Array:
        out = self.empty(pixels.shape[:3], pixels.dtype)
        for slab in self.row_slabs(out):
            levels = [_level(pixels[slab][..., at], scale) for at in _order(bgr)]
            out[slab] = self._value(lightness_of(lab_rules(self.xp), levels), scale)
        return out

    def replace_lightness(self, pixels: Array, old: Array, new: Array, bgr: bool, scale: Scale, out: Array) -> None:
        """A pixel whose lightness stays, or is NaN, keeps its values."""
        # CUDA's power function may be off in the last bits, even for an exponent of 1.
        slack = 1e-15 * float(scale.white - scale.black) if scale.floating else 0
        for slab in self.row_slabs(old):
            own, moved = pixels[slab], (new[slab] + slack < old[slab]) | (new[slab] - slack > old[slab])
            levels = [_level(own[..., at], scale) for at in _order(bgr)]
            for at, level in zip(
                _order(bgr), with_lightness(lab_rules(self.xp), levels, _level(new[slab], scale)), strict=True
            ):
                out[slab][..., at] = self.xp.where(moved, self._value(level, scale), own[..., at])
        out[..., 3:] = pixels[..., 3:]

    def _value(self, level: Array, scale: Scale) -> Array:
        value = self.xp.clip(level * (scale.white - scale.black) + scale.black, scale.black, scale.white)
        return value if scale.floating else value + 0.5


def _order(bgr: bool) -> tuple[int, int, int]:
    return (2, 1, 0) if bgr else (0, 1, 2)


def _level(values: Array, scale: Scale) -> Array:
    return (values.astype(np.result_type(values.dtype, np.float32)) - scale.black) * (1 / (scale.white - scale.black))
