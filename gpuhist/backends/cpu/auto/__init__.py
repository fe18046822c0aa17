"""The primitives of `auto_enhance`."""

from .maps import Maps
from .survey import Survey
from .tone import Tone


class Auto(Survey, Maps, Tone):
    pass
