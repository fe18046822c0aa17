"""The two backends that run on a CUDA device."""

from .adjust import Adjust
from .auto import Auto
from .box import Box
from .chroma import Chroma
from .color import Color
from .cube import Cubes
from .curves import Curves
from .histogram import Histogram
from .lab import Lab
from .levels import Levels
from .rank import Rank
from .recurrence import Recurrence
from .runtime.device import DeviceBackend
from .scenes import Scenes
from .spectrum import Spectrum
from .statistics import Statistics
from .tables import Tables
from .tiles import Tiles


class CudaBackend(
    Levels,
    Lab,
    Cubes,
    Color,
    Histogram,
    Tables,
    Curves,
    Statistics,
    Box,
    Adjust,
    Rank,
    Tiles,
    Spectrum,
    Recurrence,
    Scenes,
    Chroma,
    Auto,
):
    """The `cuda` backend."""


def load(name: str) -> DeviceBackend:
    import cupy

    return (CudaBackend if name == "cuda" else DeviceBackend)(name, cupy)
