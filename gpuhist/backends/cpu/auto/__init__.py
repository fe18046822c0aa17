"""The primitives of `auto_enhance`."""

from .survey import Survey
from .tone import Tone


class Auto(Survey, Tone):
    pass
