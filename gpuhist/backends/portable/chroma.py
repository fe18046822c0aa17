"""The chroma planes of YUV frames, at their own resolution."""

from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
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
    """Luma codes of shape (frames, height, width), and their chroma, in the same type."""

    luma: Array
    levels: int
    chroma: Array
    coding: Coding


class Chroma(Base):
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
