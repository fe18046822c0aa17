"""All the decisions for one frame, in order."""

from ..gamut import between, unit_clip
from ..scenes.records import Flag
from .decisions import LEVEL, follow_advice, mean_of, most_gain, noise_of, weaken
from .records import Advice, Curve, Look, Options, Slices, Survey
from .samples import luma_of, ramp
from .tone import curve

#: The place of "document" in `base.types.KINDS`.
DOCUMENT = 6.0
#: At this need, a picture is as likely to be good as flawed. Up to it, the picture is left exactly as it is.
LIKELY_GOOD = 0.5
#: A picture shows in one of three ways, here in deviations of the noise: it spans the first, or has parts that lie the
#: second above its middle, or the third below their surroundings. The correction fades in from half of each.
SIGNAL_SPAN = 8.0
SIGNAL_PEAK = 6.0
SIGNAL_DEPTH = 4.4
#: No sensor's noise is this large, so it is the picture's own texture.
TEXTURE = 8 * LEVEL
#: Uneven light alone may vary a blank page by this share of its level.
SHADING = 0.15
#: Cameras and codecs smooth the finest noise, which is all that the survey measures.
COARSE_NOISE = 1.5
#: Hardly more than rounding to 8 bits leaves.
UNSEEN_NOISE = 0.5 * LEVEL
#: A frame that is mostly this pale, but not burnt out, is sky or snow. The model's advice on it wavers.
PALE = 0.82
ALL_SKY = 0.9
#: Ink is taken to lie at least this far below the paper, so that a blank page stays blank.
FAINTEST_INK = 0.3


def set_page_curve(black: float, white: float, most: float, out: Curve) -> None:
    slope = min(1.0 / (white - black), most)
    out.black = min(black, 1.0 - 1.0 / slope)
    out.gain = max(slope * (1.0 - out.black), 1.0)
    out.bend = 0.7


def clean_page(frame: Survey, options: Options, look: Look) -> None:
    """Even out the light, and then make the paper white and the ink black. The model has no part in this."""
    most = most_gain(frame, options, look)
    look.paper = options.local
    look.dimmest_paper = max(0.4 * frame.luma.fourth, 1.0 / most)
    paper = between(max(frame.luma.third, LEVEL), 1.0, look.paper)
    ink = max(frame.depth.highest, FAINTEST_INK)
    black = paper * 0.85 * (1.0 - ink)
    white = paper * (0.94 - min(2.0 * frame.depth.second + 0.08 * ink, 0.4 * ink))
    most = max(most * min(frame.luma.third / paper, 1.0), 1.0)
    set_page_curve(black, white, most, look.red)
    set_page_curve(black, white, most, look.green)
    set_page_curve(black, white, most, look.blue)


def mean_after(own: Slices, shape: Curve) -> float:
    darker = curve(own.first, shape.black, shape.gain, shape.bend) + curve(
        own.second, shape.black, shape.gain, shape.bend
    )
    lighter = curve(own.third, shape.black, shape.gain, shape.bend) + curve(
        own.fourth, shape.black, shape.gain, shape.bend
    )
    return mean_of(own) + 0.25 * (darker + lighter - own.first - own.second - own.third - own.fourth)


def set_noise(frame: Survey, options: Options, look: Look) -> None:
    """Noise is removed in step with the gain that brought it up."""
    noise = noise_of(frame)
    middle = min(0.5 * (frame.green.second + frame.green.third), 1.0 - LEVEL)
    lower = curve(middle, look.green.black, look.green.gain, look.green.bend)
    slope = (curve(middle + LEVEL, look.green.black, look.green.gain, look.green.bend) - lower) / LEVEL
    stretched = ramp(look.stretch, 1.5, 4.0) * ramp(noise, 3 * LEVEL, 6 * LEVEL)  # less may be a good picture's texture
    amplified = max(ramp(look.green.gain * look.green.bend, 1.5, 4.0), stretched)
    noise = options.denoise * COARSE_NOISE * max(noise, 0.3 * LEVEL) * slope * amplified
    look.noise = noise * ramp(noise, UNSEEN_NOISE, 2.0 * UNSEEN_NOISE)


def signal_of(frame: Survey, options: Options, look: Look) -> float:
    """0 for a frame that is flat, or has nothing but noise. It has nothing to bring out."""
    step = look.stretch / (options.levels - 1.0)
    uneven = ramp(frame.luma.highest - frame.luma.lowest, step, 3.0 * step)
    noise = noise_of(frame) + 1e-9
    shading = SHADING * frame.luma.third
    span = (frame.luma.high - frame.luma.low - shading) / SIGNAL_SPAN
    peak = (frame.luma.highest - frame.luma.third - shading) / SIGNAL_PEAK
    depth = frame.depth.higher * frame.luma.third / SIGNAL_DEPTH
    texture = noise / (look.stretch * TEXTURE)
    return (
        uneven
        if options.kind == DOCUMENT
        else uneven * ramp(max(max(max(span, peak), depth) / noise, texture), 0.5, 1.0)
    )


def decide(frame: Survey, advice: Advice, options: Options, look: Look) -> None:
    extra = max(options.strength - 1.0, 0.0)
    if options.kind == DOCUMENT:
        clean_page(frame, options, look)
    else:
        follow_advice(frame, advice, options, look)
        burnt = ramp(frame.luma.fourth, 0.97, 0.99)
        weaken(
            unit_clip(ramp(advice.need, LIKELY_GOOD, 1.0) * (1.0 + extra) + 0.5 * extra * (1.0 - options.local)), look
        )
        weaken(1.0 if options.kind else between(ramp(frame.luma.second, ALL_SKY, PALE), 1.0, burnt), look)
        look.detail += options.local * 1.2 * extra
        look.contrast += options.local * 0.4 * extra
    set_noise(frame, options, look)

    kept = min(options.strength, 1.0) * signal_of(frame, options, look)
    weaken(kept, look)
    look.noise *= kept
    look.floor *= kept * look.stretch / between(1.0, look.stretch, kept)
    look.stretch = between(1.0, look.stretch, kept)
    look.wraps = options.wraps
    look.mean = mean_of(frame.luma)
    red = mean_after(frame.red, look.red)
    look.new_mean = luma_of(red, mean_after(frame.green, look.green), mean_after(frame.blue, look.blue))


def is_local(look: Look) -> Flag:
    """Whether it needs maps. Those of zeros leave every level exactly as it is."""
    return look.veil != 0 or look.detail != 0 or look.backlight != 0 or look.contrast != 0 or look.paper != 0


def prepares(look: Look) -> Flag:
    """Whether levels are stretched, or divided by the paper, before the curves."""
    return look.stretch != 1 or look.floor != 0 or look.paper != 0


def bends(shape: Curve) -> Flag:
    return shape.black != 0 or shape.gain != 1 or shape.bend != 1


def changes(look: Look) -> Flag:
    """If not, the frame is copied."""
    colors = look.red_mix != 0 or look.blue_mix != 0 or look.saturation != 1 or look.shadow_saturation != 1
    curves = bends(look.red) or bends(look.green) or bends(look.blue)
    return colors or curves or is_local(look) or look.stretch != 1 or look.noise != 0
