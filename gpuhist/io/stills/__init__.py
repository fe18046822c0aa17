"""Still images, read and written whole. Each format's module has `read(path, max_pixels)` and `write(still, path)`."""

import importlib
from pathlib import Path
from typing import Any

from ...core.forking import delaying_fork
from ..formats import STILLS, still_format
from .convert import fitted
from .model import Page, Still

__all__ = ["Page", "Still", "read_still", "write_still"]


def _module(name: str) -> Any:
    return importlib.import_module(f".{name if name in ('png', 'tiff', 'pnm') else 'pillow'}", __name__)


def read_still(path: Path, max_pixels: int) -> Still:
    name = still_format(path)
    if name is None:
        raise ValueError("it is not a still image")
    try:
        with delaying_fork(once=f"read {name}"):  # the libraries load their codecs at first use
            return _module(name).read(path, max_pixels)
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # each decoder has its own kinds
        if type(error) is ValueError and "--max-pixels" in str(error):
            raise
        raise ValueError(f"it cannot be read as {name.upper()}: {error}") from error


def write_still(
    still: Still, path: Path, suffix: str, *, levels: int | None = None, lossless: bool = False
) -> list[str]:
    """Write in the format that `suffix` names, and return notes on all that it could not hold."""
    with delaying_fork(once=f"write {suffix}"):
        still = fitted(still, suffix.lower(), levels, lossless)
        _module(STILLS[suffix.lower()]).write(still, path)
    return list(dict.fromkeys(still.notes))
