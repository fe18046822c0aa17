"""What `auto_enhance` would do, in words."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from ..rules.auto.records import Look

#: Levels go about as this root of the light.
_GAMMA = 2.2
#: Less of each correction is not worth a word.
_STOPS, _STRETCH, _BLACK, _GAIN, _AMOUNT, _NOISE = 0.3, 1.1, 0.02, 1.05, 0.05, 1 / 255


def verdict(looks: Sequence[Look]) -> str:
    """For a video, that of its typical frame."""
    look = Look(*np.median([dataclasses.astuple(each) for each in looks], axis=0).tolist())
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
        (not is_dark and (look.black > _BLACK or look.gain > _GAIN), "dull, contrast raised"),
        (look.backlight > _AMOUNT, "deep shadows opened"),
        (True, "haze cleared" if is_hazy else "no haze"),
        (look.water > _AMOUNT, "underwater cast reduced"),
        (look.noise > _NOISE, "noise reduced"),
    ]
    return "; ".join(words for found, words in findings if found)
