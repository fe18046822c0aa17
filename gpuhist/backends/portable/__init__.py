"""Every primitive in plain array code, for NumPy and CuPy alike. This is the definition.

Primitives take batches, need no value on the host, and write into a contiguous `out` where they have one.
The tuned backends override them in files of the same names, and give the same integers.
"""

from .adjust import Adjust
from .auto import Auto
from .cube import Cubes
from .curves import Curves
from .guided import Guided
from .lab import Lab
from .levels import Levels
from .rank import Rank
from .recurrence import Recurrence
from .rgb import Rgb
from .scenes import Scenes
from .spectrum import Spectrum
from .statistics import Statistics
from .tiles import Tiles


class Backend(
    Levels, Lab, Cubes, Curves, Statistics, Guided, Adjust, Rank, Tiles, Spectrum, Recurrence, Scenes, Rgb, Auto
):
    """The `numpy` backend, and the base of the others."""
