"""Advice on a result, from a sparse sample of the pictures before and after."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..backends import get_backend
from ..backends.portable.chroma import Coding
from ..base.arrays import Array
from ..base.scale import Scale
from ..io.stills.model import Page
from .settings import EnhanceOptions

LITTLE_TO_DO = "there was little to correct; -s auto_enhance:strength=1.5 or -s clahe adds contrast all the same"
COLOR_DRAINED = "the colours came out paler, as the steps change luma alone; --color gain keeps them"

#: A mean change of fewer levels of 255 is hard to see.
_LITTLE = 2
#: Chroma over luma: what counts as colourful, and the share of it that a drained picture has left.
_COLORFUL, _DRAINED = 0.15, 0.6
_SAMPLES_A_SIDE = 48
#: The share of clipped samples that is worth a note.
_VISIBLE_SHARE = 0.01


def sample(picture: Array) -> Array:
    """A sparse grid of the pixels of (height, width, ...), as floats."""
    down, across = (-(-length // _SAMPLES_A_SIDE) for length in picture.shape[:2])
    return picture[::down, ::across].astype(np.float64, order="C")


def fitting_levels(most: int, white: int | None) -> int | None:
    """For deep data that leaves two or more of its bits unused: the levels that it does use."""
    levels = max(1 << most.bit_length(), 256)
    return levels if white and 4 * levels <= white + 1 else None


@dataclass
class Changes:
    """Sums over the sampled pictures, in shares of the scale; and the largest mean change of one, in levels of 255."""

    pictures: int = 0
    before: float = 0
    after: float = 0
    chroma: float = 0
    #: Of the samples that lay off a video's scale.
    clipped: float = 0
    largest: float = 0

    def __iadd__(self, other: "Changes") -> Self:
        self.pictures += other.pictures
        self.before += other.before
        self.after += other.after
        self.chroma += other.chroma
        self.clipped += other.clipped
        self.largest = max(self.largest, other.largest)
        return self


class Effect:
    """What the steps did, summed over the pictures that are added."""

    def __init__(self, options: EnhanceOptions) -> None:
        self._is_automatic = [str(step) for step in options.steps] == ["auto_enhance"]
        self._may_drain = options.color is None and options.chain.stage_colors(None) == {"luma"}
        self._may_drain &= not any("color" in step.options for step in options.steps)
        self.changes = Changes()
        #: HDR's highlights may lie above the scale, and are not clipped.
        self.is_hdr = False
        #: For deep stills: their white, their largest value, and whether a result reaches the upper half of the scale.
        self._white, self._most, self._is_lit = 0, 0, False

    def add(self, before: Array, after: Array, scale: Scale, chroma: float | None = None) -> None:
        """Samples of RGB or grey; or of luma, with the picture's mean `chroma`: its largest channel less its least."""
        colors = np.s_[..., : 3 if before.shape[2] >= 3 else 1]
        clipped = 0.0
        if scale.clips:  # a codec's ringing strays a little, unseen
            slack = _LITTLE * (scale.high - scale.low) / 219
            clipped = ((before[colors] < scale.low - slack) | (before[colors] > scale.high + slack)).mean()
        before, after = (
            np.nan_to_num((each[colors] - scale.low) / (scale.high - scale.low)).clip(0, 1) for each in (before, after)
        )
        chroma = np.ptp(before, axis=2).mean() if chroma is None else chroma
        sums = before.mean(), after.mean(), chroma, clipped, 255 * abs(after - before).mean()
        self.changes += Changes(1, *map(float, sums))

    def add_frame(self, before: Array, after: Array, scale: Scale, chroma: list[Array], coding: Coding | None) -> None:
        """Samples of a video frame's luma or RGB, and of any two planes of chroma that it had before."""
        spread = None
        if coding:
            spread = np.ptp(get_backend("numpy").colors_of(np.stack(chroma)[None], coding), axis=0).mean()
        self.add(before, after + scale.offset if scale.encoded else after, scale, spread)

    def add_page(self, old: Page, new: Page, scale: Scale) -> None:
        before, after = sample(old.picture()), sample(new.picture())
        self.add(before, after, scale, 0.0 if old.kind == "bands" else None)
        if old.white is None or old.white <= 255 or scale.named or self._is_automatic or self._is_lit:
            return
        self._white, self._most = old.white, max(self._most, int(old.known_values().max(initial=0)))
        self._is_lit = bool(new.known_values().max(initial=0) > old.white / 2)

    def notes(self) -> list[str]:
        if self.is_hdr or (share := self.changes.clipped / max(self.changes.pictures, 1)) < _VISIBLE_SHARE:
            return []
        return [
            f"{share:.0%} of the samples lay outside the limited range, and were clipped to it; "
            "if the video's tag is wrong, --range full keeps them"
        ]

    def hints(self) -> list[str]:
        changes = self.changes
        if not self._is_lit and (levels := fitting_levels(self._most, self._white)):
            return [f"its values fill little of 0..{self._white}, so it stays dark; add --levels {levels} --depth 16"]
        if self._is_automatic and changes.pictures and changes.largest < _LITTLE:
            return [LITTLE_TO_DO]
        if (
            self._may_drain
            and changes.chroma > _COLORFUL * changes.before
            and changes.before < _DRAINED * changes.after
        ):
            return [COLOR_DRAINED]
        return []
