"""Chroma as planes of its own."""

from ...base.arrays import Array
from ...base.scale import Scale
from ..portable.chroma import Coding, LumaChroma
from .color import laid_out
from .runtime.launcher import Launcher


class Chroma(Launcher):
    def fill_luma_chroma(self, pixels: Array, scale: Scale, bgr: bool, picture: LumaChroma) -> None:
        given = *pixels.shape, bgr, float(scale.black), 1 / (scale.white - scale.black), picture.levels, *picture.coding
        self.launch(
            "chroma.split",
            pixels,
            len(pixels) * pixels.shape[1],
            *laid_out(pixels),
            *given,
            picture.luma,
            picture.chroma,
        )

    def from_luma_chroma(
        self, pixels: Array, old: LumaChroma, new: LumaChroma, scale: Scale, bgr: bool, out: Array
    ) -> None:
        given = *pixels.shape, bgr, float(scale.black), float(scale.white), old.levels, *old.coding
        planes = old.luma, old.chroma, new.luma, new.chroma
        self.launch(
            "chroma.join", pixels, len(pixels) * pixels.shape[1], *laid_out(pixels), *given, *planes, *laid_out(out)
        )

    def follow_luma(self, old: LumaChroma, new_luma: Array, gain: bool, out: Array) -> None:
        given = old.luma, new_luma, *new_luma.shape, old.levels, gain, old.chroma, *old.coding, out
        self.launch("chroma.follow_luma", out, len(out) * out.shape[2], *given)

    def apply_plans_to_chroma(
        self, chroma: Array, source: Array, plans: Array, coding: Coding, keep_black: bool
    ) -> None:
        frames, _, rows, columns = chroma.shape
        given = chroma, source, plans, frames, rows, columns, coding.centre, coding.down, coding.across, keep_black
        self.launch("chroma.apply_plans", chroma, frames * 2 * rows, *given)
