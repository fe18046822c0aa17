"""Still images. Each format's module has `read(path, max_pixels)`, and `write(still, path)` if it is written."""

import contextlib
import functools
import importlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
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
_TICK_SECONDS = 0.5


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
    still: Still,
    path: Path,
    suffix: str,
    levels: int | None = None,
    lossless: bool = False,
    tick: Callable[[], None] = lambda: None,
) -> list[str]:
    """Write in the format that `suffix` names, and return notes on all that it could not hold.

    `tick` is called now and then during a long encode, and may raise to give it up.
    """
    with delaying_fork(once=f"write {suffix}"):
        still = fitted(still, suffix.lower(), levels, lossless)
        write = functools.partial(_module(STILLS[suffix.lower()]).write, still, path)
        if isinstance(still.pages, Pages):  # the writer asks for each page in turn, and can be stopped there
            write()
        else:
            _interruptibly(write, tick)
    return list(dict.fromkeys(still.notes))


def _interruptibly(call: Callable[[], None], tick: Callable[[], None]) -> None:
    """An encoder does not return to Python until it is done, so it gets a thread that can be left behind."""
    done = Future[None]()

    def work() -> None:
        try:
            call()
            done.set_result(None)
        except BaseException as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not wait([done], _TICK_SECONDS).done:
        tick()
    done.result()
