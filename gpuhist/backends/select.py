"""Which backend runs, and why."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from .. import checks
from .portable import Backend
from .threads import thread_count

NAMES = ("auto", "cuda", "cpu", "cupy", "numpy")


class BackendUnavailableError(RuntimeError):
    """The backend that was asked for cannot run here. The message gives the cause and the cure."""


@dataclass(frozen=True)
class BackendInfo:
    """The backend that "auto" takes, the reason, the GPU's name if one works, and the CPU threads."""

    name: str
    reason: str
    device: str | None
    threads: int


_chosen: ContextVar[str | None] = ContextVar("gpuhist_backend", default=None)
_loaded: dict[str, Backend] = {}
_lock = threading.RLock()


def _after_fork() -> None:
    """A child cannot use its parent's CUDA context, so it probes afresh."""
    global _lock
    _lock = threading.RLock()
    for name in ("auto", "cuda", "cupy"):
        _loaded.pop(name, None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def requested(name: str | None = None) -> str:
    """The name in force: the argument, else `use_backend`, else the environment, else "auto"."""
    if name is not None:
        return checks.choice("backend", name, NAMES)
    return _chosen.get() or checks.choice("GPUHIST_BACKEND", os.environ.get("GPUHIST_BACKEND") or "auto", NAMES)


def chosen() -> str | None:
    """The name that `use_backend` has put in force."""
    return _chosen.get()


def get_backend(name: str | None = None) -> Backend:
    name = requested(name)
    if name not in _loaded:
        with _lock:
            if name not in _loaded:
                _loaded[name] = _load(name)
    return _loaded[name]


def _load(name: str) -> Backend:
    if name == "numpy":
        return Backend(name, np)
    if name == "cpu":
        try:
            from .cpu import CpuBackend
        except ImportError as error:
            raise BackendUnavailableError(
                f"the cpu backend needs Numba, which does not load ({error}); reinstall numba, or use the numpy backend"
            ) from error
        return CpuBackend(name, np)
    from .cuda.probe import probe

    found = probe()
    if name == "auto":
        if found.unusable:
            warnings.warn(f"gpuhist runs on the CPU: {found.reason}", RuntimeWarning, stacklevel=5)
        return get_backend("cuda" if found.device else "cpu")
    if not found.device:
        raise BackendUnavailableError(f"the {name} backend cannot run: {found.reason}")
    from .cuda.backend import load

    return load(name)


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Run operations on this backend, in this thread or task, for the length of a `with` block."""
    get_backend(checks.choice("backend", name, NAMES))
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def available_backends() -> list[str]:
    """The names of the backends that work here."""
    working = []
    for name in NAMES[1:]:
        try:
            get_backend(name)
        except BackendUnavailableError:
            continue
        working.append(name)
    return working


def backend_info() -> BackendInfo:
    """Which backend "auto" takes, and why."""
    from .cuda.probe import probe

    with _lock:
        found = probe()
    return BackendInfo("cuda" if found.device else "cpu", found.reason, found.device, thread_count())
