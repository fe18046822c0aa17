"""Numba kernels that override the hot primitives, in files named after the portable ones."""

from .adjust import Adjust
from .auto import Auto
from .box import Box
from .chroma import Chroma
from .color import Color
from .cube import Cubes
from .curves import Curves
from .guided import Guided
from .histogram import Histogram
from .lab import Lab
from .levels import Levels
from .rank import Rank
from .recurrence import Recurrence
from .rgb import Rgb
from .runtime.probe import check_compiler
from .scenes import Scenes
from .spectrum import Spectrum
from .statistics import Statistics
from .tables import Tables
from .tiles import Tiles

__all__ = ["CpuBackend", "check_compiler"]


class CpuBackend(
    Levels,
    Color,
    Lab,
    Cubes,
    Histogram,
    Tables,
    Curves,
    Statistics,
    Box,
    Guided,
    Adjust,
    Rank,
    Tiles,
    Spectrum,
    Recurrence,
    Scenes,
    Chroma,
    Rgb,
    Auto,
):
    """The `cpu` backend."""

    chunk_size = 1 << 23
    video_batch = 4 * 1920 * 1080
