"""From a frame's survey and the model's advice to its look.

The model says where levels should go. These rules bound that, and find the curves that take them there. They have no
`if`, so the look is continuous in the picture; and no `*=`, so that the fitting program can run them on tensors.
"""

from math import sqrt

from ..gamut import TINY, between, unit_clip
from .records import Advice, Cast, Curve, Look, Options, Slices, Survey
from .samples import FAINT, luma_of, ramp
from .tone import above_black, shoulder

#: One level of 8 bits.
LEVEL = 1 / 255
#: Integers of more levels than this are deep data. The range that it uses leaves out this share at each end.
DEEP_LEVELS = 1024
HOT_PIXELS = 1e-5
#: Deep data is stretched to the whole scale where it fills less than a quarter, as 14 bits do of 16.
NARROW = 0.25
WIDE = 0.4
#: The most gain for 8 bits and for more; and where a codec has crushed the blacks, and left only blotches to bring up.
MOST_GAIN = 64.0
MOST_DEEP_GAIN = 1024.0
MOST_GAIN_CRUSHED = 4.0
#: No channel gains more than this many times what all gain, so an empty one does not become noise.
MOST_CHANNEL_GAIN = 4.0
#: Where no channel's low end lies above this, it is black, and any colour that it has comes off.
TINTED_BLACK = 10 * LEVEL
#: The least channel's low end. In haze, a low `dehaze` also keeps some of that.
CLEAR = 0.15
HAZY = 0.3
#: The bounds of the model's advice.
HIGHEST_LOW = 0.3
LOWEST_HIGH = 0.4
LEAST_BEND = 0.2
MOST_MIX = 0.8
MOST_DETAIL = 1.5
MOST_BACKLIGHT = 1.5
#: Between the quartiles, the size of normal noise has this mean, in deviations.
GRAIN_OF_NOISE = 0.69
#: No gain brings the noise's deviation above this.
NOISIEST = 0.15


def share(value: float) -> float:
    """From 0 to 1, and a half at 0. Unlike the logistic function, it is the same on every backend."""
    return 0.5 + 0.5 * value / sqrt(1.0 + value * value)


def odds(level: float) -> float:
    return (level + 1e-3) / (1.0 + 1e-3 - level)


def mean_of(slices: Slices) -> float:
    dark = 0.005 * slices.lowest + 0.02 * slices.lower + 0.025 * slices.low + 0.05 * slices.shadow
    light = 0.005 * slices.highest + 0.02 * slices.higher + 0.025 * slices.high + 0.05 * slices.light
    return dark + light + 0.15 * (slices.first + slices.fourth) + 0.25 * (slices.second + slices.third)


def range_end(inner: float, whole: float, span: float) -> float:
    return between(inner, whole, ramp(max(whole - inner, inner - whole), 2.0 * span + 255.0, span))


def find_range(
    lowest: float, highest: float, inner_low: float, inner_high: float, options: Options, look: Look
) -> None:
    """Set the stretch of deep data from the ends of its codes. The survey is then of the stretched levels.

    The inner ends leave out what may be telemetry or stuck pixels. They count where the others lie far beyond them.
    """
    least = range_end(inner_low, lowest, inner_high - inner_low)
    most = range_end(inner_high, highest, inner_high - inner_low)
    top = options.levels - 1.0
    narrow = ramp(most - least, WIDE * top, NARROW * top)
    look.stretch = min(top / between(top, max(most - least, 255.0), narrow), options.max_gain)
    look.floor = min(narrow * least / top, 1.0 - 1.0 / look.stretch)


def noise_of(frame: Survey) -> float:
    return 0.5 * (frame.grain.second + frame.grain.third) / GRAIN_OF_NOISE


def most_gain(frame: Survey, options: Options, look: Look) -> float:
    """A codec leaves black flat, which a sensor's noise never is."""
    crushed = ramp(frame.luma.second, 5.0 * LEVEL, 2.0 * LEVEL) * ramp(frame.grain.third, 0.1 * LEVEL, 0.03 * LEVEL)
    fine = min(MOST_GAIN * max(options.levels / (256.0 * look.stretch), 1.0), MOST_DEEP_GAIN)
    fine = min(fine, max(NOISIEST / (noise_of(frame) + TINY), MOST_GAIN_CRUSHED))
    crushed = crushed * unit_clip(257.0 - options.levels / 4.0)  # no codec has more than 1,024 levels
    return min(1.0 / between(1.0 / fine, 1.0 / MOST_GAIN_CRUSHED, crushed), options.max_gain / look.stretch)


def removed(cast: float, options: Options) -> float:
    return min(1.15 * share(cast) * options.balance, 1.5)


def set_ends(
    own: Slices, mix: float, cast: Cast, frame: Survey, advice: Advice, options: Options, most: float, out: Curve
) -> None:
    """Set one channel's black and gain. Without its cast, those come from the least and the largest channel."""
    extra = max(options.strength - 1.0, 0.0)
    least = frame.least.low
    largest = frame.most.high
    new_low = between(least, HIGHEST_LOW * share(advice.low_aim), share(advice.low_way)) * (1.0 - 0.5 * extra)
    new_low = between(new_low, least, 0.25 * max(1.0 - options.dehaze, 0.0) * ramp(least, CLEAR, HAZY))
    new_high = between(largest, between(LOWEST_HIGH, 1.0, share(advice.high_aim)), share(advice.high_way))
    tinted = ramp(frame.most.low, 2.0 * TINTED_BLACK, TINTED_BLACK) * min(options.balance, 1.0)
    low = between(least, between(own.low, frame.green.low, mix), between(removed(cast.low, options), 1.0, tinted))
    high = between(largest, between(own.high, frame.green.high, mix), removed(cast.high, options))
    span = max(high - low, (largest - least) / MOST_CHANNEL_GAIN)
    slope = min(max((new_high - new_low + FAINT) / (span + FAINT), 1.0), most)
    stays = between(new_low / slope, min(new_low / slope, least), tinted)
    out.black = min(max(low - stays, 0.0), 1.0 - 1.0 / most)
    out.gain = max(slope * (1.0 - out.black), 1.0)


def between_ends(level: float, ends: Curve) -> float:
    return shoulder(above_black(level, ends.black, ends.gain), ends.gain)


def set_bend(
    own: float, common: float, goal: float, cast: Cast, color: float, options: Options, most: float, out: Curve
) -> None:
    mean = between(common, own, removed(cast.mean, options))
    bend = min(odds(goal) / odds(unit_clip(mean)), MOST_CHANNEL_GAIN * odds(goal) / odds(common))
    bend = bend * odds(share(0.1 * cast.shift * color * options.balance))
    out.bend = min(max(bend, LEAST_BEND), max(most * (1.0 - out.black) / out.gain, 1.0))


def follow_advice(frame: Survey, advice: Advice, options: Options, look: Look) -> None:
    """The whole correction, which `weaken` then takes a share of."""
    most = most_gain(frame, options, look)
    look.red_mix = min(MOST_MIX * share(advice.red_mix - 3.0) * options.balance, 1.0)
    look.blue_mix = min(MOST_MIX * share(advice.blue_mix - 3.0) * options.balance, 1.0)
    set_ends(frame.red, look.red_mix, advice.red, frame, advice, options, most, look.red)
    set_ends(frame.green, 0.0, advice.green, frame, advice, options, most, look.green)
    set_ends(frame.blue, look.blue_mix, advice.blue, frame, advice, options, most, look.blue)

    green = mean_of(frame.green)
    red = between_ends(between(mean_of(frame.red), green, look.red_mix), look.red)
    blue = between_ends(between(mean_of(frame.blue), green, look.blue_mix), look.blue)
    green = between_ends(green, look.green)
    common = luma_of(red, green, blue)
    goal = between(common, share(advice.mean_aim), share(advice.mean_way))
    goal = goal + 0.3 * max(options.strength - 1.0, 0.0) * max(0.5 - goal, 0.0)
    color = ramp(1.0 - (mean_of(frame.least) + FAINT) / (mean_of(frame.most) + FAINT), 0.0, 0.125)  # grey stays grey
    set_bend(red, common, goal, advice.red, color, options, most, look.red)
    set_bend(green, common, goal, advice.green, color, options, most, look.green)
    set_bend(blue, common, goal, advice.blue, color, options, most, look.blue)

    look.saturation = 2.0 * share(advice.saturation)
    look.shadow_saturation = look.saturation * share(advice.shadow_saturation + 1.0)
    spare = ramp(most * (1.0 - look.green.black) / (look.green.gain * max(look.green.bend, 1.0)), 1.0, 2.0)
    look.veil = options.local * min(share(advice.veil - 2.0) * options.dehaze, 1.0)
    look.detail = options.local * spare * MOST_DETAIL * share(advice.detail - 2.0)
    look.backlight = options.local * spare * MOST_BACKLIGHT * share(advice.backlight - 2.0)
    look.contrast = options.local * spare * 2.0 * (share(advice.contrast) - 0.5)


def weaken_curve(kept: float, own: Curve) -> None:
    own.black = own.black * kept
    own.gain = between(1.0, own.gain, kept)
    own.bend = between(1.0, own.bend, kept)


def weaken(kept: float, look: Look) -> None:
    weaken_curve(kept, look.red)
    weaken_curve(kept, look.green)
    weaken_curve(kept, look.blue)
    look.paper = look.paper * kept
    look.red_mix = look.red_mix * kept
    look.blue_mix = look.blue_mix * kept
    look.saturation = between(1.0, look.saturation, kept)
    look.shadow_saturation = between(1.0, look.shadow_saturation, kept)
    look.veil = look.veil * kept
    look.detail = look.detail * kept
    look.backlight = look.backlight * kept
    look.contrast = look.contrast * kept
