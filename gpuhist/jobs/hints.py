"""Advice on a result, from a sparse sample of the pictures before and after."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from ..backends import get_backend
from ..backends.portable.chroma import Coding
from ..base.arrays import Array
from ..base.scale import Scale
from ..core.frames import Frames
from ..io.stills.model import Page
from ..ops.kinds import suggested_kind
from ..temporal.look_ahead import Correction
from .settings import EnhanceOptions

LITTLE_TO_DO = "there was little to correct; -s auto_enhance:strength=1.5 or -s clahe adds contrast all the same"
COLOR_DRAINED = "the colours came out paler, as the steps change luma alone; --color gain keeps them"
COLOR_FLICKERS = "the colour flickers too; -s deflicker:color=channels evens that out as well"
_SEEMS = {
    "night": "taken at night",
    "backlit": "backlit",
    "fog": "foggy",
    "underwater": "taken under water",
    "faded": "faded or tinted",
    "document": "a document",
}

#: A mean change of fewer levels of 255 is hard to see.
_LITTLE = 2
#: Chroma over luma: what counts as colourful, and the share of it that a drained picture has left.
_COLORFUL, _DRAINED = 0.15, 0.6
_SAMPLES_A_SIDE = 48
#: The share of clipped samples that is worth a note.
_VISIBLE_SHARE = 0.01


def kind_hint(kind: str) -> str:
    return f"it seems to be {_SEEMS[kind]}; if so, --kind {kind} corrects it further"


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
    #: How many frames have a flicker of colour that `deflicker` leaves.
    tinted: int = 0
    #: How many pictures seem to be of each kind.
    kinds: dict[str, int] = field(default_factory=dict)

    def __iadd__(self, other: "Changes") -> Self:
        self.pictures += other.pictures
        self.before += other.before
        self.after += other.after
        self.chroma += other.chroma
        self.clipped += other.clipped
        self.tinted += other.tinted
        self.largest = max(self.largest, other.largest)
        self.kinds = dict(Counter(self.kinds) + Counter(other.kinds))
        return self

    @property
    def kind(self) -> str | None:
        """The kind of `auto_enhance` that most of the pictures seem to call for."""
        return next((kind for kind, count in self.kinds.items() if kind != "auto" and 2 * count > self.pictures), None)


class Effect:
    """What the steps did, summed over the pictures that are added."""

    def __init__(self, options: EnhanceOptions) -> None:
        self._is_automatic = [str(step) for step in options.steps] == ["auto_enhance"]
        self._may_drain = options.color is None and options.chain.stage_colors(None) == {"luma"}
        self._may_drain &= not any("color" in step.options for step in options.steps)
        self._evens_colors = bool(options.steps) and options.steps[0].options.get("color", options.color) == "channels"
        self.changes = Changes()
        #: HDR's highlights may lie above the scale, and are not clipped.
        self.is_hdr = False
        #: For deep stills: their white, their largest value, and whether a result reaches the upper half of the scale.
        self._white, self._most, self._is_lit = 0, 0, False

    def add(
        self, before: Array, after: Array, scale: Scale, colors: Array | None = None, is_shown: bool = True
    ) -> None:
        """Samples of RGB or grey; or of luma, with its `colors`: red, green and blue less the luma, on a last axis."""
        channels = np.s_[..., : 3 if before.shape[2] >= 3 else 1]
        clipped = 0.0
        if scale.clips:  # a codec's ringing strays a little, unseen
            slack = _LITTLE * (scale.high - scale.low) / 219
            clipped = ((before[channels] < scale.low - slack) | (before[channels] > scale.high + slack)).mean()
        before, after = (
            np.nan_to_num((each[channels] - scale.low) / (scale.high - scale.low)).clip(0, 1)
            for each in (before, after)
        )
        picture = before if colors is None else before + colors
        chroma, change = np.ptp(picture, axis=2).mean() * is_shown, 255 * abs(after - before).mean()
        kinds = {suggested_kind(picture): 1} if self._is_automatic and is_shown and not self.is_hdr else {}
        sums: Any = map(float, (before.mean(), after.mean(), chroma, clipped, change))
        self.changes += replace(Changes(1, *sums), kinds=kinds)

    def add_frame(self, before: Array, after: Array, scale: Scale, chroma: list[Array], coding: Coding | None) -> None:
        """Samples of a video frame's luma or RGB, and of any two planes of chroma that it had before."""
        colors = None
        if coding:
            backend, (height, width, _) = get_backend("numpy"), before.shape
            rows, columns = (
                np.arange(new) * old // new for old, new in zip(chroma[0].shape, (height, width), strict=True)
            )
            planes = backend.pick(np.stack(chroma), rows, columns)[None]
            colors = np.concatenate(backend.colors_of(planes, coding)).transpose(1, 2, 0)
        self.add(before, after + scale.offset if scale.encoded else after, scale, colors)

    def add_corrections(self, corrections: Iterable[Correction]) -> list[Correction]:
        """It passes them on."""
        corrections = list(corrections)
        self.changes.tinted += 0 if self._evens_colors else sum(each.colors_flicker for each in corrections)
        return corrections

    def add_unchanged(self, frames: Frames) -> None:
        """The first of these frames, on the host, with no result."""
        format, before = frames.format, sample(frames.pixels[0])
        self.is_hdr |= format.displayed is not None
        if frames.chroma is not None:
            self.add_frame(before, before, format.scale, list(map(sample, frames.chroma[0])), format.coding)
        else:
            self.add(before, before, format.scale, is_shown=not format.is_measurement)

    def add_page(self, old: Page, new: Page, scale: Scale) -> None:
        before, after = sample(old.picture()), sample(new.picture())
        self.add(before, after, scale, is_shown=old.kind != "bands" and (before.shape[2] >= 3 or scale.levels <= 256))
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
        if changes.tinted >= max(changes.pictures, 1):
            return [COLOR_FLICKERS]
        if kind := changes.kind:
            return [kind_hint(kind)]
        if self._is_automatic and changes.pictures and changes.largest < _LITTLE:
            return [LITTLE_TO_DO]
        if (
            self._may_drain
            and changes.chroma > _COLORFUL * changes.before
            and changes.before < _DRAINED * changes.after
        ):
            return [COLOR_DRAINED]
        return []
