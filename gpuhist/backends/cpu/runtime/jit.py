"""How kernels are compiled.

Kernels release the GIL and allocate nothing: scratch arrays come from the caller, one row a thread.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from ....base.arrays import Array
from ....base.forking import delaying_fork, hold_while_forking
from ...errors import BackendUnavailableError, first_line
from .cache import KernelCache

#: Numba makes a float of signed plus unsigned, so unsigned values are converted with this first.
signed: Any = np.int64

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

if numba.config.DISABLE_JIT:
    raise BackendUnavailableError("the cpu backend cannot run: NUMBA_DISABLE_JIT turns its compiler off; unset it")

# The program's own Numba functions compile under the same lock as ours.
with contextlib.suppress(AttributeError):
    hold_while_forking(numba.core.compiler_lock.global_compiler_lock)


@contextlib.contextmanager
def _not_collecting() -> Iterator[None]:
    """A compile makes so many objects that looking for garbage among them would take a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled at its first use with each set of types.

    Any error of the compiler becomes a `BackendUnavailableError`.
    """
    name = f"{function.__module__.partition('.backends.')[2].removeprefix('cpu.')}.{function.__name__}"
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = KernelCache(name, compiled)
    compile_for = delaying_fork()(_not_collecting()(compiled.compile))

    def compile_or_explain(signature: Any) -> Any:
        try:
            return compile_for(signature)
        except Exception as error:
            raise BackendUnavailableError(
                f"the cpu backend cannot run: Numba {numba.__version__} cannot compile {name} ({first_line(error)}); "
                "reinstall numba or upgrade gpuhist"
            ) from error

    compiled.compile = compile_or_explain
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is inlined into the kernels that call it."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def either(if_none: Callable[..., Any], if_given: Callable[..., Any]) -> Any:
    """A helper that is one of two, by whether its last argument is None. Unlike branches, they may differ in type."""
    if_none, if_given = inline(if_none), inline(if_given)

    def helper(*arguments: Any) -> Any:
        return (if_none if arguments[-1] is None else if_given)(*arguments)

    @overload(helper, jit_options={"forceinline": True, **_OPTIONS})
    def choose(*arguments):  # type: ignore[no-untyped-def]  # Numba wants the same signature as below
        chosen = if_none if arguments[-1] is numba.types.none else if_given
        return lambda *arguments: chosen(*arguments)

    return helper


@inline
def thread_range(part: int, parts: int, count: int) -> range:
    """The contiguous share of `count` tasks that falls to thread `part` of `parts`."""
    return range(count * part // parts, count * (part + 1) // parts)


def read_only(array: Array) -> Array:
    """A read-only view, so that one compiled kernel serves writable and read-only input."""
    view = array.view()
    view.setflags(False)  # by keyword, this takes twice as long
    return view
