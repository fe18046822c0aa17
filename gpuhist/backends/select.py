"""Which backend runs, and why."""

import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import get_args

import numpy as np

from ..base import checks
from ..base.arrays import Array, on_device
from ..base.forking import delaying_fork
from ..base.types import BackendName
from .errors import BackendUnavailableError, first_line
from .fallback import with_fallback
from .portable import Backend
from .threads import thread_count

NAMES: tuple[BackendName, ...] = get_args(BackendName)


@dataclass(frozen=True)
class BackendInfo:
    """The backend that "auto" takes, the reason, the GPU's name if one works, and the CPU threads."""

    name: str
    reason: str
    device: str | None
    threads: int


_chosen: ContextVar[str | None] = ContextVar("gpuhist_backend", default=None)
_loaded: dict[str, Backend] = {}
#: Why "auto" cannot use the CPU kernels, once that is known.
_cpu_faults: list[str] = []
#: The answer of `has_gpu`, once that is known.
_found_gpu: list[bool] = []
#: Replaced whenever what is known of GPUs is set aside.
_probing = [object()]
_lock = threading.RLock()
#: A forked child is one of many workers, as a rule. Each would need a context of its own, if it could make one at all.
_is_forked = False
_FORKED = "a forked process keeps host images on the CPU; start workers by 'spawn', or pass backend='cuda'"
#: On a GPU, a host image of fewer pixels would take longer to send and fetch than the CPU takes to enhance it.
_FEWEST_PIXELS = 1 << 18
#: In `_loaded`: the cpu backend that turns to array code if a kernel fails.
_GUARDED = "cpu with fallback"
_NEEDING_A_PROBE = ("auto", "cuda", "cupy")


def _after_fork() -> None:
    """A child cannot use its parent's CUDA context, so it probes afresh."""
    global _is_forked
    _is_forked, _probing[0] = True, object()
    for name in _NEEDING_A_PROBE:
        _loaded.pop(name, None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@contextmanager
def detecting_afresh() -> Iterator[None]:
    """Set aside all that is known of GPUs for the length of a block, in which one has come or gone."""
    from .cuda.runtime import probe

    with _lock:
        loaded, found = {name: _loaded.pop(name) for name in _NEEDING_A_PROBE if name in _loaded}, dict(probe.found)
        probe.found.clear()
        _found_gpu.clear()
        _probing[0] = object()
    try:
        yield
    finally:
        with _lock:
            for name in _NEEDING_A_PROBE:
                _loaded.pop(name, None)
            _loaded.update(loaded)
            probe.found.clear()
            probe.found.update(found)
            _found_gpu.clear()
            _probing[0] = object()


def requested(name: str | None = None) -> str:
    """The name in force: the argument, else `use_backend`, else the environment, else "auto"."""
    if name is not None:
        return checks.choice("backend", name, NAMES)
    return _chosen.get() or checks.choice("GPUHIST_BACKEND", os.environ.get("GPUHIST_BACKEND") or "auto", NAMES)


_VARIABLE = "GPUHIST_BACKEND" if os.name == "nt" else b"GPUHIST_BACKEND"


def choice_of_backends() -> Hashable:
    """A key that changes whenever a call with the same arguments might get another backend."""
    try:  # where the variable is not set, `os.environ.get` would take a tenth of a small call
        return _chosen.get() or os.environ._data.get(_VARIABLE), _probing[0]  # type: ignore[attr-defined]
    except AttributeError:
        return _chosen.get() or os.environ.get("GPUHIST_BACKEND"), _probing[0]


def chosen() -> str | None:
    """The name that `use_backend` has put in force."""
    return _chosen.get()


def get_backend(name: str | None = None) -> Backend:
    """The backend of this name, or the one in force."""
    name = requested(name)
    if name not in _loaded:
        with delaying_fork(), _lock:
            if name not in _loaded:
                _loaded[name] = _load(name)
    return _loaded[name]


def backend_for(name: str, array: Array, pixels: int) -> Backend | None:
    """As `get_backend`, for work on an array that is worth so many pixels. "auto" moves it only where that gains.

    None where "auto" leaves it on the CPU. Nothing has then been loaded for that yet.
    """
    if name != "auto":
        return get_backend(name)
    if _is_forked:
        return get_backend("cuda") if on_device(array) else None
    return get_backend("cuda") if has_gpu() and (pixels >= _FEWEST_PIXELS or on_device(array)) else None


def has_gpu() -> bool:
    """Whether "auto" has a GPU. It warns once if there is one that cannot be used."""
    if _is_forked:
        return False
    if not _found_gpu:
        with delaying_fork(), _lock:
            from .cuda.runtime.probe import probe

            found = probe()
            if found.unusable and not _found_gpu:
                warnings.warn(f"gpuhist runs on the CPU: {found.reason}", RuntimeWarning, stacklevel=5)
            _found_gpu[:] = [bool(found.device)]
    return _found_gpu[0]


def _load(name: str) -> Backend:
    if name == "numpy":
        return Backend(name, np)
    if name == "cpu":
        return _load_cpu()
    if name == "auto":
        return get_backend("cuda") if has_gpu() else best_on_cpu()
    from .cuda.runtime.probe import probe

    if not (found := probe()).device:
        raise BackendUnavailableError(f"the {name} backend cannot run: {found.reason}")
    from .cuda.backend import load

    return load(name)


def _load_cpu() -> Backend:
    try:
        from .cpu import CpuBackend, check_compiler
    except BackendUnavailableError:
        raise
    except Exception as error:  # a Numba whose internals have changed can fail in any way
        raise BackendUnavailableError(
            f"the cpu backend cannot run: Numba is missing, or does not fit ({first_line(error)}); "
            "reinstall numba or upgrade gpuhist"
        ) from error
    check_compiler()
    return CpuBackend("cpu", np)


def best_on_cpu() -> Backend:
    if not _cpu_faults:
        try:
            if _GUARDED not in _loaded:
                _loaded[_GUARDED] = with_fallback(type(get_backend("cpu")), _give_up_kernels)
            return _loaded[_GUARDED]
        except BackendUnavailableError as error:
            _give_up_kernels(error)
    return get_backend("numpy")


def _give_up_kernels(error: BackendUnavailableError) -> None:
    """Have "auto" take the numpy backend from now on, and warn the first time."""
    with delaying_fork(), _lock:
        if "auto" not in _loaded or _loaded["auto"].is_on_host:
            _loaded["auto"] = get_backend("numpy")
        if not _cpu_faults:
            _cpu_faults.append(str(error))
            warnings.warn(f"gpuhist runs on the slower numpy backend, because {error}", RuntimeWarning, stacklevel=2)


@contextmanager
def use_backend(name: BackendName) -> Iterator[None]:
    """Run operations on a backend for the length of a `with` block, in this thread or task only.

    Parameters
    ----------
    name : {"auto", "cuda", "cpu", "cupy", "numpy"}
        The backend for calls that pass no `backend`.

    Raises
    ------
    BackendUnavailableError
        If that backend cannot run here.
    """
    get_backend(checks.choice("backend", name, NAMES))
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def available_backends() -> list[BackendName]:
    """List the backends that work here.

    Returns
    -------
    list of str
        Their names, the fastest first.
    """
    working = []
    for name in NAMES[1:]:
        try:
            get_backend(name)
        except BackendUnavailableError:
            continue
        working.append(name)
    return working


def backend_info() -> BackendInfo:
    """Say which backend "auto" takes, and why.

    Returns
    -------
    BackendInfo
        Its `name`, the `reason` in words, the GPU's name as `device` if one works, and the number of CPU `threads`.
    """
    with delaying_fork(), _lock:
        from .cuda.runtime.probe import Probe, probe

        found = Probe(None, _FORKED) if _is_forked else probe()
    if found.device:
        return BackendInfo("cuda", found.reason, found.device, thread_count())
    try:
        get_backend("cpu")
        faults = _cpu_faults
    except BackendUnavailableError as error:
        faults = [str(error)]
    return BackendInfo("numpy" if faults else "cpu", "; and ".join([*faults, found.reason]), None, thread_count())
