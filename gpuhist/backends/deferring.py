"""When "auto" runs array code, rather than wait for a kernel that is not compiled yet.

It does so until the time that array code has taken would have paid for the compile, which costs at most twice the best
choice. That time is kept beside the kernels, so that it adds up over runs.
"""

import contextlib
import functools
import hashlib
import importlib.util
import math
import os
import sys
import time
from collections.abc import Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path

from ..base.cache import cache_folder

#: About what compiling the kernels of one call takes.
_COMPILE_SECONDS = 3.0

_at_once = ContextVar("gpuhist_compiles_at_once", default=False)


@contextlib.contextmanager
def compiling_at_once() -> Iterator[None]:
    token = _at_once.set(True)
    try:
        yield
    finally:
        _at_once.reset(token)


@functools.cache
def _installation() -> str | None:
    """What a new compile would follow from. None if Numba cannot run, so that this is found out and said at once."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        numba = importlib.util.find_spec("numba")
        if numba and numba.origin and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
            return repr([sys.version, os.stat(numba.origin).st_mtime, os.stat(__file__).st_mtime])
    return None


class Account:
    """The time that one kind of call has spent in array code. It is infinite once its kernels are compiled."""

    def __init__(self, kind: Hashable) -> None:
        self._name = "deferred-" + hashlib.sha256(f"{kind} {_installation()}".encode()).hexdigest()[:32]
        self._spent = 0.0 if _installation() else math.inf
        self._calls: dict[Hashable, int] = {}

    def defers(self, shape: Hashable, seconds: float) -> bool:
        """Whether to run array code on an image of this shape, which may take so long."""
        if self._spent == math.inf:
            return False
        with contextlib.suppress(OSError, ValueError):
            self._spent = max(self._spent, float(self._path().read_bytes()))
        calls = self._calls[shape] = self._calls.get(shape, 0) + 1
        # A call that comes again is in a loop, which may be long, or may be timing it. Loading Numba is worth one more.
        is_loop = calls >= (2 if "numba" in sys.modules else 3)
        if not is_loop and self._spent + seconds < _COMPILE_SECONDS and not _at_once.get():
            return True
        self._add(math.inf)
        return False

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._add(time.perf_counter() - began)

    def _add(self, seconds: float) -> None:
        """A fault of the cache, or a race with another process, only moves the moment of the compile."""
        if self._spent < math.inf:
            self._spent += seconds
            with contextlib.suppress(OSError):
                self._path().parent.mkdir(parents=True, exist_ok=True, mode=0o700)
                self._path().write_text(repr(self._spent), "ascii")

    def _path(self) -> Path:
        return cache_folder() / self._name


@functools.lru_cache(maxsize=1024)
def account_of(kind: Hashable) -> Account:
    """`kind` must print alike in every process."""
    return Account(kind)
