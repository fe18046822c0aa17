"""The primitives that operations are written in, and the choice of the backend that runs them."""

from .errors import BackendUnavailableError
from .geometry import BORDERS, Grid, Window
from .portable import Backend
from .portable.spectrum import Filter
from .select import get_backend

__all__ = ["BORDERS", "Backend", "BackendUnavailableError", "Filter", "Grid", "Window", "get_backend"]
