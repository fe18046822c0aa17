"""Keeping colours in gamut. Luma runs from 0 to 1, and `red`, `green` and `blue` are each channel less the luma."""

#: Keeps a divisor above 0.
TINY = 1e-18
#: A source may lie outside the gamut. It may stay there until its luma has moved by one part in this many.
OVERSHOOT_FADE = 32.0


def unit_clip(value: float) -> float:
    return min(max(value, 0.0), 1.0)


def between(first: float, second: float, weight: float) -> float:
    return first + weight * (second - first)


def weighted_luma(red: float, green: float, blue: float, red_weight: float, green_weight: float) -> float:
    """From the channels' own levels. Equal ones give exactly that level."""
    return blue + red_weight * (red - blue) + green_weight * (green - blue)


def green_of(red: float, blue: float, from_red: float, from_blue: float) -> float:
    return from_red * red + from_blue * blue


def above_luma(red: float, green: float, blue: float) -> float:
    return max(max(red, green), blue)


def below_luma(red: float, green: float, blue: float) -> float:
    return 0.0 - min(min(red, green), blue)


def unmoved(luma: float, new_luma: float) -> float:
    """1 where the luma stays, and 0 once it has moved."""
    return max(1.0 - OVERSHOOT_FADE * max(new_luma - luma, luma - new_luma), 0.0)


def overshoot(luma: float, new_luma: float, red: float, green: float, blue: float) -> float:
    """How far outside the gamut a result may lie, so that a pixel that nothing changes stays as it is."""
    outside = max(luma + above_luma(red, green, blue) - 1.0, below_luma(red, green, blue) - luma)
    return max(outside, 0.0) * unmoved(luma, new_luma)


def share_in_gamut(luma: float, red: float, green: float, blue: float, slack: float) -> float:
    """The share of its chroma that a pixel can keep in gamut. Scaling all channels alike keeps the hue."""
    to_white = (1.0 - luma + slack + TINY) / (above_luma(red, green, blue) + TINY)
    to_black = (luma + slack + TINY) / (below_luma(red, green, blue) + TINY)
    return unit_clip(min(to_white, to_black))


def luma_ratio(luma: float, new_luma: float) -> float:
    """The gain from `luma` to `new_luma`. Black has no colour to scale, so there it is 1."""
    return 1.0 + (new_luma - luma) * min(luma * 1e6, 1.0) / (luma + TINY)
