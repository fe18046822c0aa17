"""Running a test on each backend."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..backends.errors import BackendUnavailableError
from ..backends.select import backend_info, get_backend, use_backend
from ..base import checks
from ..base.arrays import Array, is_on_cuda, to_host
from ..base.types import BackendName
from ..pipeline import Pipeline
from .emulator import is_plugged_in
from .gpu import VirtualGpu, virtual_gpu

GpuChoice: TypeAlias = Literal["auto", "real", "virtual", "off"]
NAMES: tuple[BackendName, ...] = ("numpy", "cpu", "cuda")


@dataclass(frozen=True)
class Backend:
    """What the fixture `gpuhist_backend` gives.

    Attributes
    ----------
    name : {"numpy", "cpu", "cuda"}
        The backend in force.
    xp : module
        NumPy, or CuPy on `cuda`.
    gpu : VirtualGpu or None
        The virtual GPU, where `cuda` runs on that.
    """

    name: str
    xp: Any
    gpu: VirtualGpu | None = None

    def asarray(self, array: Any) -> Array:
        """The array in this backend's memory."""
        return get_backend(self.name).put(array if is_on_cuda(array) else np.asarray(array))

    def to_numpy(self, array: Any) -> NDArray[Any]:
        """The array on the host."""
        return _on_host(array)


@contextlib.contextmanager
def running_on(name: BackendName, gpu: GpuChoice = "auto") -> Iterator[Backend]:
    """Put a backend in force. "auto" takes a real GPU if one works, and else the virtual one."""
    with contextlib.ExitStack() as stack:
        virtual = None
        if name in ("cuda", "cupy"):
            if checks.choice("gpu", gpu, ("auto", "real", "virtual", "off")) == "off":
                raise BackendUnavailableError("the GPU is switched off")
            if gpu == "real" and is_plugged_in():
                raise BackendUnavailableError("a real GPU is asked for, but the virtual one is in use")
            if gpu == "virtual" or is_plugged_in() or (gpu == "auto" and not backend_info().device):
                virtual = stack.enter_context(virtual_gpu())
        stack.enter_context(use_backend(name))
        yield Backend(name, get_backend(name).xp, virtual)


def assert_same_on_backends(
    function: Callable[..., Any],
    *arguments: Any,
    backends: Sequence[BackendName] = NAMES,
    atol: float | None = None,
    rtol: float | None = None,
) -> None:
    """Call a function or a `Pipeline` on each backend, and raise `AssertionError` unless the results agree.

    `cuda` runs on a real GPU if one works, and else on the virtual one.

    Parameters
    ----------
    function : callable
        It returns an array or a number, or a tuple, list or dict of them. Each backend gets a copy of a `Pipeline`,
        which has seen no frames.
    *arguments
        Its arguments. Each backend gets a copy of each array, in its own memory.
    backends : sequence of str, default ("numpy", "cpu", "cuda")
        The first is the reference.
    atol, rtol : float or None
        As in `numpy.allclose`. With None, integers must be equal, and floats agree to float32's rounding.
        `homomorphic` needs `atol=1` at 8 bits.

    Raises
    ------
    AssertionError
        With the backend, and the number, the size and the first place of the differences.
    BackendUnavailableError
        If one of the backends cannot run, so that nothing passes unchecked.
    """
    __tracebackhide__ = True
    if len(backends) < 2 or isinstance(backends, str):
        raise ValueError(f"backends is {backends!r}; pass two or more names")
    results = []
    for name in backends:
        with running_on(name) as backend:
            call = copy.copy(function) if isinstance(function, Pipeline) else function
            is_array = [isinstance(each, np.ndarray) or is_on_cuda(each) for each in arguments]
            given = [_copy_for(backend, each) if flag else each for each, flag in zip(arguments, is_array, strict=True)]
            results.append(dict(_leaves(call(*given), "the result")))
    for name, result in zip(backends[1:], results[1:], strict=True):
        if result.keys() != results[0].keys():
            raise AssertionError(f"{name} gives {', '.join(result)}, but {backends[0]} gives {', '.join(results[0])}")
        for label, expected in results[0].items():
            if difference := _difference(result[label], expected, atol, rtol):
                raise AssertionError(f"{label} differs between {name} and {backends[0]}: {difference}")


def _on_host(value: Any) -> NDArray[Any]:
    return np.asarray(to_host(value) if is_on_cuda(value) else value)


def _copy_for(backend: Backend, array: Array) -> Array:
    """A masked array has no form on a device."""
    return array.copy() if np.ma.isMaskedArray(array) else backend.asarray(array).copy()


def _leaves(result: Any, label: str) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(result, dict | tuple | list):
        for key, each in result.items() if isinstance(result, dict) else enumerate(result):
            yield from _leaves(each, f"{label}[{key!r}]")
    elif (array := _on_host(result)).dtype.kind in "biufc":
        yield label, array.copy()
    else:
        raise TypeError(f"{label} is a {type(result).__name__}; return the arrays or numbers that are to be compared")


def _difference(found: NDArray[Any], expected: NDArray[Any], atol: float | None, rtol: float | None) -> str | None:
    if (found.dtype, found.shape) != (expected.dtype, expected.shape):
        return f"{found.dtype} of shape {found.shape}, against {expected.dtype} of shape {expected.shape}"
    is_exact = expected.dtype.kind in "biu"
    if is_exact and not (atol or rtol):
        wrong = found != expected
    else:
        size = 0 if is_exact else np.abs(expected[np.isfinite(expected)]).max(initial=0)
        tolerances = (0 if is_exact else 1e-5) if rtol is None else rtol, 1e-6 * size if atol is None else atol
        wrong = ~np.isclose(found, expected, *tolerances, equal_nan=True)
    if not wrong.any():
        return None
    place = tuple(np.argwhere(wrong)[0].tolist())
    most = np.abs(found[wrong].astype(complex) - expected[wrong]).max()
    return (
        f"{wrong.sum()} of {wrong.size} values, by up to {most:g}; at {place}, {found[place]} against {expected[place]}"
    )
