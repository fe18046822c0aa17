"""Still images. Each format's module has `read(path, max_pixels)`, and `write(still, path)` if it is written."""

import contextlib
import importlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...base.forking import delaying_fork
from ...core.nodata import as_sample
from ..formats import STILLS, missing_extra, still_format
from .convert import fitted
from .model import Page, Pages, Still

__all__ = ["Page", "Pages", "Still", "read_still", "write_still"]

#: The formats whose module has another name.
_MODULES = dict.fromkeys(("jpeg", "bmp", "webp", "gif"), "pillow") | dict.fromkeys(("exr", "dpx"), "film")


def _module(name: str) -> Any:
    return importlib.import_module(f".{_MODULES.get(name, name)}", __name__)


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # each decoder has its own kinds
        if type(error) is ValueError and "--max-pixels" in str(error):
            raise
        raise ValueError(f"it cannot be read as {name.upper()}: {error}") from error


def read_still(path: Path, max_pixels: int, nodata: float | None = None) -> Still:
    """The pages of a stack are read later, as they are asked for. `nodata` overrules the file's own."""
    name = still_format(path)
    if name is None:
        raise ValueError("it is not a still image")
    if missing := missing_extra(name):
        raise ValueError(missing)
    with _reading(name), delaying_fork(once=f"read {name}"):  # the libraries load their codecs at first use
        still = _module(name).read(path, max_pixels)
        pages = still.pages
        pages[0]

    def read_page(index: int) -> Page:
        with _reading(name):
            page = pages[index]
        if nodata is not None and as_sample(nodata, page.samples.dtype) is None:
            raise ValueError(f"--nodata is {nodata:g}, which its {page.samples.dtype} samples cannot hold")
        return page if nodata is None else replace(page, nodata=nodata)

    still.pages = Pages(len(pages), read_page)
    return still


def write_still(
    still: Still, path: Path, suffix: str, *, levels: int | None = None, lossless: bool = False
) -> list[str]:
    """Write in the format that `suffix` names, and return notes on all that it could not hold."""
    with delaying_fork(once=f"write {suffix}"):
        still = fitted(still, suffix.lower(), levels, lossless)
        _module(STILLS[suffix.lower()]).write(still, path)
    return list(dict.fromkeys(still.notes))
