"""What `auto_enhance` finds in a frame, what the caller options, and what it decides. Levels run from 0 to 1."""

from dataclasses import dataclass


@dataclass(slots=True)
class Options:
    strength: float = 1
    max_gain: float = 1
    denoise: float = 1
    dehaze: float = 1
    balance: float = 1
    #: For deep data that may fill only a part of its scale: the scale's last level. Else 0.
    deep_top: float = 0


@dataclass(slots=True)
class Survey:
    """Means of slices of the sorted samples. Unlike a percentile, such a mean never jumps from one level to another."""

    #: Of luma: the four quarters, from dark to light; and the darkest and lightest hundredth.
    first: float = 0
    second: float = 0
    third: float = 0
    fourth: float = 0
    darkest: float = 0
    lightest: float = 0
    #: The lowest hundredth of the least channel, and the highest of the largest.
    low: float = 0
    high: float = 0
    #: The lower three quarters of the finest diagonal detail, which is mostly noise.
    grain: float = 0
    red: float = 0
    green: float = 0
    blue: float = 0
    #: The shares of the samples that are burnt out, and that are flat black.
    clipped: float = 0
    empty: float = 0


@dataclass(slots=True)
class Look:
    """The correction of one frame. These defaults change nothing, and any average of looks is a look."""

    #: The part of its scale that deep data fills: a level is first turned into (level - floor) stretch.
    floor: float = 0
    stretch: float = 1
    #: The tone curve.
    black: float = 0
    gain: float = 1
    bend: float = 1
    chroma_floor: float = 1
    saturation: float = 1
    #: The amounts of the local corrections.
    veil: float = 0
    detail: float = 0
    backlight: float = 0
    water: float = 0
    #: The deviation of the noise that is to be removed, after the curve.
    noise: float = 0
    #: For reports: the frame's mean luma before and after the curve.
    mean: float = 0
    new_mean: float = 0
