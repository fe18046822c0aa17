"""Chroma as planes of its own."""

from ...base.arrays import Array
from ..portable.chroma import Coding, LumaChroma
from .runtime.launcher import Launcher


class Chroma(Launcher):
    def follow_luma(self, old: LumaChroma, new_luma: Array, gain: bool, out: Array) -> None:
        given = old.luma, new_luma, *new_luma.shape, old.levels, gain, old.chroma, *old.coding, out
        self.launch("chroma.follow_luma", out, len(out) * out.shape[2], *given)

    def apply_plans_to_chroma(
        self, chroma: Array, source: Array, plans: Array, coding: Coding, keep_black: bool
    ) -> None:
        frames, _, rows, columns = chroma.shape
        given = chroma, source, plans, frames, rows, columns, coding.centre, coding.down, coding.across, keep_black
        self.launch("chroma.apply_plans", chroma, frames * 2 * rows, *given)
