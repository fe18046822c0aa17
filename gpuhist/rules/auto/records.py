"""What `auto_enhance` finds in a frame, what it is asked for, and what it decides. Levels run from 0 to 1."""

from dataclasses import dataclass, field


@dataclass(slots=True)
class Options:
    strength: float = 1
    max_gain: float = 1
    denoise: float = 1
    dehaze: float = 1
    balance: float = 1
    #: The place of the kind in `base.types.KINDS`.
    kind: float = 0
    #: 0 where equal values must stay equal, so that nothing is corrected locally.
    local: float = 1
    #: 1 where the left and right edges meet.
    wraps: float = 0
    #: How many levels the samples have.
    levels: float = 256


@dataclass(slots=True)
class Slices:
    """Means of slices of sorted samples. Unlike a percentile, such a mean never jumps from one level to another.

    `survey.SLICE_EDGES` says where each begins. The outer two at each end may be no more than a caption or a lamp.
    """

    lowest: float = 0
    lower: float = 0
    low: float = 0
    shadow: float = 0
    first: float = 0
    second: float = 0
    third: float = 0
    fourth: float = 0
    light: float = 0
    high: float = 0
    higher: float = 0
    highest: float = 0


@dataclass(slots=True)
class Survey:
    red: Slices = field(default_factory=Slices)
    green: Slices = field(default_factory=Slices)
    blue: Slices = field(default_factory=Slices)
    luma: Slices = field(default_factory=Slices)
    #: Each sample's least and largest channel.
    least: Slices = field(default_factory=Slices)
    most: Slices = field(default_factory=Slices)
    #: How far a sample lies below the lightest in its cell, as a share of that.
    depth: Slices = field(default_factory=Slices)
    #: The finest diagonal detail, which is mostly noise. The model does not see it, since it depends on the size.
    grain: Slices = field(default_factory=Slices)


@dataclass(slots=True)
class Cast:
    """How far one channel's low, mean and high levels are each brought in line with those of the others."""

    low: float = 0
    mean: float = 0
    high: float = 0
    #: A further bend, since the mean colour of most scenes is not quite grey.
    shift: float = 0


@dataclass(slots=True)
class Advice:
    """The model's outputs. They are unbounded, and `decisions` bounds them."""

    #: How surely the picture is flawed. From 1 up, the whole correction is made.
    need: float = 0
    #: Where the low, mean and high levels should lie, and how much of the way they go.
    low_aim: float = 0
    low_way: float = 0
    mean_aim: float = 0
    mean_way: float = 0
    high_aim: float = 0
    high_way: float = 0
    red: Cast = field(default_factory=Cast)
    green: Cast = field(default_factory=Cast)
    blue: Cast = field(default_factory=Cast)
    red_mix: float = 0
    blue_mix: float = 0
    saturation: float = 0
    shadow_saturation: float = 0
    veil: float = 0
    detail: float = 0
    backlight: float = 0
    contrast: float = 0


@dataclass(slots=True)
class Curve:
    black: float = 0
    gain: float = 1
    bend: float = 1


@dataclass(slots=True)
class Look:
    """The correction of one frame. These defaults change nothing, and any average of looks is a look."""

    #: The part of its scale that deep data fills: a level is first turned into (level - floor) stretch.
    floor: float = 0
    stretch: float = 1
    #: How far each channel is divided by the local level of the paper, and the least that this is taken to be.
    #: Such a look has no other local correction.
    paper: float = 0
    dimmest_paper: float = 1
    #: The shares of green that make up for red and blue, where water or dust left those with little signal.
    red_mix: float = 0
    blue_mix: float = 0
    #: Grey takes green's curve.
    red: Curve = field(default_factory=Curve)
    green: Curve = field(default_factory=Curve)
    blue: Curve = field(default_factory=Curve)
    saturation: float = 1
    shadow_saturation: float = 1
    #: The amounts of the local corrections, and of an S-curve on the luma.
    veil: float = 0
    detail: float = 0
    backlight: float = 0
    contrast: float = 0
    #: The deviation of the noise that is to be removed, after the curves.
    noise: float = 0
    wraps: float = 0
    #: For reports: the frame's mean luma before and after the curves.
    mean: float = 0
    new_mean: float = 0
