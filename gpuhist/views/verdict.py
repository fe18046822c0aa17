"""What `auto_enhance` would do, in words."""

import math
from collections.abc import Sequence

import numpy as np

from ..codegen.records import from_numbers, numbers_of
from ..rules.auto.records import Look
from ..rules.auto.tone import curve

#: Levels go about as this root of the light.
_GAMMA = 2.2
#: Less of each correction is not worth a word.
_STOPS, _STRETCH, _BLACK, _GAIN, _AMOUNT, _CAST, _NOISE = 0.3, 1.1, 0.02, 1.05, 0.1, 0.1, 1 / 255


def verdict(looks: Sequence[Look]) -> str:
    """For a video, that of its typical frame."""
    look = from_numbers(Look, np.median([numbers_of(each) for each in looks], axis=0).tolist())
    curves = [numbers_of(each) for each in (look.red, look.green, look.blue)]
    greys = [curve(look.mean, *numbers) for numbers in curves]
    stops = _GAMMA * math.log2((look.new_mean + 1e-4) / (look.mean + 1e-4))
    is_dark, is_hazy = stops > _STOPS and look.mean < 0.3, look.veil > _AMOUNT
    if stops > _STOPS:
        exposure = f"{'dark' if is_dark else 'dim'}, lifted {stops:.1f} stops"
    elif stops < -_STOPS:
        exposure = f"{'pale' if is_hazy else 'bright'}, lowered {-stops:.1f} stops"
    else:
        exposure = "exposure kept"
    findings = [
        (look.stretch > _STRETCH, f"fills {1 / look.stretch:.1%} of its scale, stretched to all of it"),
        (True, exposure),
        (not is_dark and (look.green.black > _BLACK or look.green.gain > _GAIN), "dull, contrast raised"),
        (look.backlight > _AMOUNT, "deep shadows opened"),
        (True, "haze cleared" if is_hazy else "no haze"),
        (max(np.ptp(greys), look.red_mix, look.blue_mix) > _CAST, "colour cast reduced"),
        (look.noise > _NOISE, "noise reduced"),
    ]
    return "; ".join(words for found, words in findings if found)
