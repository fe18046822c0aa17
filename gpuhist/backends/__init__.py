"""The primitives that operations are written in, and the choice of who runs them."""

from .geometry import BORDERS, Grid, Window
from .portable import Backend
from .portable.spectrum import Filter
from .select import BackendUnavailableError, get_backend

__all__ = ["BORDERS", "Backend", "BackendUnavailableError", "Filter", "Grid", "Window", "get_backend"]
