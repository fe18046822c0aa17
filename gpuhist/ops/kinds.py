"""Which kind of `auto_enhance` a picture seems to call for."""

import numpy as np

from ..backends import get_backend
from ..backends.portable.auto.model import ADVICE, outputs_of
from ..backends.portable.auto.source import Source
from ..base.arrays import Array
from ..base.types import KINDS
from ..codegen.records import from_numbers
from ..rules.auto.records import Options, Survey

#: The least probability, by the model, at which a kind is suggested.
_SURE = 0.6


def suggested_kind(sample: Array) -> str:
    """From some of a picture's pixels, as grey or RGB from 0 to 1. "auto" if it suggests none."""
    backend = get_backend("numpy")
    pixels = sample.repeat(4, axis=0).repeat(4, axis=1)[None]  # so that the survey does not blend neighbours
    slices = backend.slices_of(backend.survey_frames(Source(pixels, 0.0, 1.0), None, None, Options())[0][0])
    scores = outputs_of(slices, from_numbers(Survey, slices.ravel().tolist()), 0)[ADVICE:]
    return KINDS[scores.argmax()] if 1 / np.exp(scores - scores.max()).sum() >= _SURE else "auto"
