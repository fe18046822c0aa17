"""From a frame's survey to its look.

Each judgement is a ramp from 0 to 1 between two named values, so the look is continuous in the picture, and a good
picture lies below every ramp. The values were fitted to the pairs of `python -m bench quality`,
and checked by eye on other pictures.
"""

from ..gamut import TINY, between, unit_clip
from .records import Look, Options, Survey
from .tone import above_black, bent, curve, shoulder

#: One level of 8 bits.
LEVEL = 1 / 255
#: Integers of more levels than this are deep data. The range that it uses leaves out this share at each end.
DEEP_LEVELS = 1024
HOT_PIXELS = 1e-5
#: A stack of measurements is mostly empty space. Bending it up to a middle mean would burn out the full slices.
MOST_STACK_BEND = 1.5
#: Deep data is stretched to the whole scale where it fills less than a quarter, as 14 bits do of 16.
NARROW = 0.25
WIDE = 0.4
#: Mean luma.
DIM = 0.23
DARK = 0.115
BRIGHT = 0.58
GLARING = 0.75
#: The share that is burnt out. Snow has none, and is not overexposed. More than half is a white background.
SPARKLING = 0.04
BURNT = 0.11
WIDELY_BURNT = 0.35
BACKGROUND = 0.55
#: The least channel's lowest levels.
CLEAR = 0.145
HAZY = 0.31
#: The part of the scale that is unused. Missing black counts more than missing white, and a dim mean adds to it.
LIVELY = 0.265
DULL = 0.345
MISSING_BLACK = 1.7
DIM_MEAN = 0.85
#: Red's lag behind green and blue, as a share of green.
DRY = 0.27
UNDER_WATER = 0.4
#: The shares of the way to true black that are gone: in a dull picture, a burnt-out one, and one under water.
TO_BLACK = 0.96
TO_BLACK_BURNT = 0.43
TO_BLACK_WATER = 0.22
#: The share of the way to white that is gone, unless the picture is dark.
TO_WHITE = 0.6
#: The mean luma to aim for from below, the same in a dark picture, and from above; and the shares of the way.
AIM = 0.405
AIM_DARK = 0.575
AIM_BRIGHT = 0.55
LIFT_DULL = 0.36
LIFT_DARK = 0.575
PULL = 0.8
#: A lit subject among true blacks is dark by design, and aiming for a middle mean would burn it out.
LIFT_LOW_KEY = 0.15
#: The most gain; and the most where a codec has crushed the blacks, and left only blotches to bring up.
MOST_GAIN = 48.0
MOST_GAIN_CRUSHED = 4.0
#: The full amounts of the local corrections, and of added saturation.
VEIL = 0.5
DETAIL = 0.6
BACKLIGHT = 0.8
SATURATION = 0.115
#: Normal noise has this mean size in the lower three quarters, in deviations.
GRAIN_OF_NOISE = 0.53
#: Chroma gains fully only where luma is this many times the noise.
CHROMA_SIGNAL = 12.0


def ramp(value: float, start: float, stop: float) -> float:
    return unit_clip((value - start) / (stop - start))


def find_range(least: float, most: float, options: Options, look: Look) -> None:
    """Set the stretch of deep data from its least and largest level.

    The survey is then taken of the stretched levels.
    """
    share = ramp(most - least, WIDE * options.deep_top, NARROW * options.deep_top)
    span = between(options.deep_top, max(most - least, 255.0), share)
    look.stretch = min(options.deep_top / span, options.max_gain)
    look.floor = min(share * least / options.deep_top, 1 - 1 / look.stretch)


def mean_after(frame: Survey, look: Look) -> float:
    darker = curve(frame.first, look.black, look.gain, look.bend) + curve(
        frame.second, look.black, look.gain, look.bend
    )
    lighter = curve(frame.third, look.black, look.gain, look.bend) + curve(
        frame.fourth, look.black, look.gain, look.bend
    )
    return (darker + lighter) / 4


def odds(level: float) -> float:
    return (level + 1e-4) / (1 + 1e-4 - level)


def bend_toward(mean: float, most: float, frame: Survey, look: Look) -> None:
    """One step toward the bend that gives this mean."""
    look.bend = min(max(look.bend * odds(mean) / odds(mean_after(frame, look)), 0.3), most / look.gain)


def water_of(frame: Survey) -> float:
    """How sure it is that the frame is under water, which takes red away.

    A blue dusk lacks green too, and grass lacks blue.
    """
    lag = (min(frame.green, 1.4 * frame.blue) - frame.red) / (frame.green + 0.02)
    return (
        ramp(lag, DRY, UNDER_WATER) * ramp(frame.green / (frame.blue + TINY), 0.55, 0.8) * ramp(frame.green, 0.1, 0.25)
    )


def weaken(share: float, look: Look) -> None:
    look.floor *= share * look.stretch / between(1.0, look.stretch, share)
    look.stretch = between(1.0, look.stretch, share)
    look.black *= share
    look.gain = between(1.0, look.gain, share)
    look.bend = between(1.0, look.bend, share)
    look.saturation = between(1.0, look.saturation, share)
    look.veil *= share
    look.detail *= share
    look.backlight *= share
    look.water *= share
    look.noise *= share


def as_one_curve(is_measurement: float, look: Look) -> None:
    """Fit a look to pooled frames, in which equal values must stay equal."""
    look.veil = 0.0
    look.detail = 0.0
    look.backlight = 0.0
    if is_measurement:
        look.bend = min(look.bend, MOST_STACK_BEND)


def decide(frame: Survey, options: Options, look: Look) -> None:
    mean = (frame.first + frame.second + frame.third + frame.fourth) / 4
    extra = max(options.strength - 1, 0.0)
    dark = ramp(mean, DIM, DARK)
    burnt = ramp(frame.clipped - max(mean - GLARING, 0.0) / 2, SPARKLING, BURNT)  # a paler one would have lost more
    bright = ramp(mean, BRIGHT, GLARING) * burnt * ramp(frame.clipped, BACKGROUND, WIDELY_BURNT)
    crushed = ramp(frame.empty, 0.1, 0.4)
    haze = ramp(frame.low, CLEAR, HAZY) * (1 - burnt)
    water = water_of(frame)
    unused = MISSING_BLACK * frame.low + 1 - frame.high + DIM_MEAN * max(0.4 - mean, 0.0)
    dull = between(max(ramp(unused, LIVELY, DULL), dark), 1.0, extra)
    most = min(1 / between(1 / MOST_GAIN, 1 / MOST_GAIN_CRUSHED, crushed), options.max_gain / look.stretch)

    # The ends. In a picture with no light in it, the lowest levels are detail, and no veil.
    black = max(dull * TO_BLACK * frame.low * ramp(frame.high, 0.27, 0.42), water * TO_BLACK_WATER * frame.darkest)
    look.black = max(min(black * between(1.0, TO_BLACK_BURNT, burnt), 0.5), 1.5 * LEVEL * crushed * dark)
    to_white = dull * between(TO_WHITE, 1.0, max(dark, extra))
    look.gain = min(1 + to_white * (1 / (above_black(frame.high, look.black) + TINY) - 1), most)
    look.gain = max(look.gain, 1.0)

    # The exposure.
    now = mean_after(frame, look)
    low_key = ramp(frame.empty, 0.04, 0.2) * ramp(frame.high, 0.3, 0.6)
    aim = between(AIM, AIM_DARK, dark)
    share = between(max(dark * LIFT_DARK, dull * LIFT_DULL), dull * LIFT_LOW_KEY, low_key)
    lift = max(aim - now, 0.0) * between(share, 1.0, extra / 2)
    pull = max(now - between(AIM_BRIGHT, aim, dark), 0.0) * max(bright, dark) * PULL
    bend_toward(now + lift - pull, most, frame, look)
    bend_toward(now + lift - pull, most, frame, look)
    bend_toward(now + lift - pull, most, frame, look)

    # Local corrections use what gain is left.
    spare = ramp(most / (look.gain * max(look.bend, 1.0)), 1.0, 2.0)
    shadows = ramp(curve(frame.second, look.black, look.gain, look.bend), 0.28, 0.12)
    lights = ramp(curve(frame.fourth, look.black, look.gain, look.bend), 0.47, 0.67)
    look.backlight = BACKLIGHT * shadows * lights * (1 - crushed) * spare
    look.veil = min(VEIL * haze * options.dehaze, 1.0)
    look.detail = DETAIL * (max(max(haze * options.dehaze, dull * (1 - dark) / 2), water / 2) + 2 * extra) * spare
    look.water = water * options.balance
    look.saturation = 1 + SATURATION * dull * (1 - dark)

    # Noise is removed in step with the gain that brought it up.
    noise = frame.grain / GRAIN_OF_NOISE
    middle = min((frame.second + frame.third) / 2, 1 - LEVEL)
    lower = shoulder(above_black(middle, look.black), look.gain)
    upper = shoulder(above_black(middle + LEVEL, look.black), look.gain)
    slope = (bent(upper, look.bend) - bent(lower, look.bend)) / LEVEL
    stretched = ramp(look.stretch, 1.5, 4.0) * ramp(noise, 3 * LEVEL, 6 * LEVEL)  # less may be a good picture's texture
    amplified = max(ramp(look.gain * look.bend, 1.5, 4.0), stretched)
    look.noise = options.denoise * max(noise, 0.3 * LEVEL) * slope * amplified
    look.chroma_floor = CHROMA_SIGNAL * min(max(noise, 0.2 * LEVEL), 1.2 * LEVEL) + 0.06 * crushed * dark

    # A flat frame is no picture, and has nothing to bring out.
    weaken(min(options.strength, 1.0) * ramp(frame.lightest - frame.darkest, LEVEL, 3 * LEVEL), look)
    look.mean = mean
    look.new_mean = mean_after(frame, look)
