"""Chroma as planes of its own: those of a YUV frame, at their own resolution, or those made from RGB."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.scale import MAX_LEVELS, Scale
from .base import Base
from .rules import array_rules
from .scenes import plans_of


class Coding(NamedTuple):
    """How chroma planes, of shape (frames, 2, height, width) with blue first, hold their colours."""

    #: The code of grey, and the largest code.
    centre: float
    top: float
    #: What one code adds to blue less luma, and to red less luma, where luma runs from 0 to 1.
    blue_step: float
    red_step: float
    #: The weights of red and green in luma.
    red_weight: float
    green_weight: float
    #: Green less luma, from the other two.
    from_red: float
    from_blue: float
    #: A chroma sample covers 2 to the power of these many rows and columns.
    down: int
    across: int

    @classmethod
    def of(
        cls, red: float, blue: float, centre: int, top: int, span: float, down: int = 0, across: int = 0
    ) -> "Coding":
        """From the weights of red and blue in luma. The gamut's chroma has a range of `span` codes."""
        green = 1 - red - blue
        numbers = centre, top, 2 * (1 - blue) / span, 2 * (1 - red) / span, red, green, -red / green, -blue / green
        return cls._make([*np.array(numbers, np.float32).tolist(), down, across])


class LumaChroma(NamedTuple):
    """Luma codes of shape (frames, height, width), and any chroma, in the same type."""

    luma: Array
    levels: int
    chroma: Array | None = None
    #: Without chroma, this is not used.
    coding: Coding = Coding.of(0.299, 0.114, 32768, 65535, 65532)


def fine_levels(scale: Scale) -> int:
    """How many levels the luma of RGB gets. It lies between the channels' levels, and a high gain would show that."""
    return MAX_LEVELS if scale.floating else min(32 * (scale.levels - 1) + 1, MAX_LEVELS)


class Chroma(Base):
    def to_luma_chroma(self, pixels: Array, scale: Scale, bgr: bool) -> LumaChroma:
        """BT.601 planes of 16 bits. NaN gives code 0."""
        frames, height, width, _ = pixels.shape
        planes = self.empty((frames, height, width), np.uint16), self.empty((frames, 2, height, width), np.uint16)
        picture = LumaChroma(planes[0], fine_levels(scale), planes[1])
        self.fill_luma_chroma(pixels, scale, bgr, picture)
        return picture

    def fill_luma_chroma(self, pixels: Array, scale: Scale, bgr: bool, picture: LumaChroma) -> None:
        xp, coding, real = self.xp, picture.coding, np.float64 if pixels.dtype == np.float64 else np.float32
        assert picture.chroma is not None
        for slab in self.row_slabs(picture.luma):
            levels = (pixels[slab][..., :3].astype(real) - scale.black) * (1 / (scale.white - scale.black))
            red, green, blue = (levels[..., at].astype(np.float32) for at in ((2, 1, 0) if bgr else (0, 1, 2)))
            luma = green + 0.299 * (red - green) + 0.114 * (blue - green)
            for plane, codes, top in [
                (picture.luma, luma * (picture.levels - 1) + 0.5, picture.levels - 1),
                (picture.chroma[:, 0], (blue - luma) / coding.blue_step + (coding.centre + 0.5), coding.top),
                (picture.chroma[:, 1], (red - luma) / coding.red_step + (coding.centre + 0.5), coding.top),
            ]:
                plane[slab] = xp.where(codes > 0, xp.minimum(codes, top), 0)

    def from_luma_chroma(
        self, pixels: Array, old: LumaChroma, new: LumaChroma, scale: Scale, bgr: bool, out: Array
    ) -> None:
        """`pixels`, moved as far as their planes did. So what did not move stays exact, in any type."""
        xp, coding, real = self.xp, old.coding, np.float64 if pixels.dtype == np.float64 else np.float32
        assert old.chroma is not None and new.chroma is not None
        for slab in self.row_slabs(old.luma):
            luma, blue, red = (
                (after[slab].astype(np.float32) - before[slab].astype(np.float32)) * step
                for before, after, step in [
                    (old.luma, new.luma, 1 / (old.levels - 1)),
                    (old.chroma[:, 0], new.chroma[:, 0], coding.blue_step),
                    (old.chroma[:, 1], new.chroma[:, 1], coding.red_step),
                ]
            )
            green = array_rules(xp).green_of(red, blue, coding.from_red, coding.from_blue)
            moves = xp.stack([luma + each for each in ((blue, green, red) if bgr else (red, green, blue))], axis=-1)
            own = pixels[slab][..., :3].astype(real)
            moved = xp.clip(own + moves.astype(real) * (scale.white - scale.black), scale.black, scale.white)
            if scale.floating:
                moved = xp.where(xp.isnan(own[..., 0] + own[..., 1] + own[..., 2])[..., None], own, moved)
            out[slab][..., :3] = moved if scale.floating else moved + 0.5
        out[..., 3:] = pixels[..., 3:]

    def luma_under(self, luma: Array, coding: Coding, rows: Array) -> Array:
        """The rounded mean of the first 2 x 2 luma codes under each chroma sample of these rows."""
        _, height, width = luma.shape
        down, across = rows << coding.down, np.arange(0, width, 1 << coding.across)
        if not (coding.down or coding.across):
            return self.pick(luma, down, across).astype(np.int32)
        downs = down, np.minimum(down + min(coding.down, 1), height - 1)
        acrosses = across, np.minimum(across + min(coding.across, 1), width - 1)
        return (sum(self.pick(luma, y, x).astype(np.int32) for y in downs for x in acrosses) + 2) >> 2

    def colors_of(self, chroma: Array, coding: Coding) -> tuple[Array, Array, Array]:
        """Red, green and blue, each less the luma."""
        blue = (chroma[:, 0].astype(np.float32) - coding.centre) * coding.blue_step
        red = (chroma[:, 1].astype(np.float32) - coding.centre) * coding.red_step
        return red, array_rules(self.xp).green_of(red, blue, coding.from_red, coding.from_blue), blue

    def store_chroma(self, luma: Array, red: Array, blue: Array, slack: Any, coding: Coding, out: Array) -> None:
        """Write as much of these colours as the gamut holds at this luma."""
        rules = array_rules(self.xp)
        green = rules.green_of(red, blue, coding.from_red, coding.from_blue)
        share = rules.share_in_gamut(luma, red, green, blue, slack)
        for plane, (color, step) in enumerate([(blue, coding.blue_step), (red, coding.red_step)]):
            out[:, plane] = self.xp.clip(share * color * (1 / step) + (coding.centre + 0.5), 0, coding.top)

    def follow_luma(self, old: LumaChroma, new_luma: Array, gain: bool, out: Array) -> None:
        """The chroma that goes with a new luma: in gamut, and with `gain`, scaled as the luma was."""
        rules, coding = array_rules(self.xp), old.coding
        assert old.chroma is not None
        for _, slab in self.row_slabs(old.chroma[:, 0]):
            before, after = (
                self.luma_under(luma, coding, np.arange(slab.start, slab.stop)).astype(np.float32)
                * (1 / (old.levels - 1))
                for luma in (old.luma, new_luma)
            )
            red, green, blue = self.colors_of(old.chroma[:, :, slab], coding)
            ratio = rules.luma_ratio(before, after) if gain else 1.0
            slack = rules.overshoot(before, after, red, green, blue)
            self.store_chroma(after, red * ratio, blue * ratio, slack, coding, out[:, :, slab])

    def apply_plans_to_chroma(
        self, chroma: Array, source: Array, plans: Array, coding: Coding, keep_black: bool
    ) -> None:
        """As `apply_plans` does to the luma. A sample that the picture touches belongs to the picture."""
        for frame, own, plan in zip(chroma, source, plans_of(plans), strict=True):
            if keep_black and plan.black:
                frame[...] = own
                continue
            if plan.factor < 1:
                frame[...] = (frame.astype(np.float32) - coding.centre) * plan.factor + (coding.centre + 0.5)
            top, bottom = int(plan.top) >> coding.down, -(-int(plan.bottom) >> coding.down)
            left, right = int(plan.left) >> coding.across, -(-int(plan.right) >> coding.across)
            for bar in (np.s_[:, :top], np.s_[:, bottom:], np.s_[:, :, :left], np.s_[:, :, right:]):
                frame[bar] = own[bar]
