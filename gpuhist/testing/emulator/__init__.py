"""The virtual GPU: a driver under real CuPy.

NVRTC compiles every kernel, gpuhist's, CuPy's and the user's, to PTX, which is then interpreted. That counts
instructions, and checks every access to memory, barriers, arguments, and the order of work between streams.

This file loads on any system. The others are imported once `obstacle` has found none.
"""

import contextlib
import functools
import importlib.metadata
import importlib.util
import platform
import shutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...backends.errors import BackendUnavailableError, first_line
from ...backends.select import detecting_afresh

if TYPE_CHECKING:
    from .machine import Machine

_INSTALL = "install gpuhist with its testing extra"
#: The bytes after each array. CuPy's pool hands out multiples of this.
_GAP = 512


def obstacle() -> str | None:
    """Why it cannot run here, and the cure; or None if it can."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        return "the virtual GPU needs x86-64 Linux; run the tests there, as in WSL, a container or CI"
    if not (shutil.which("g++") and shutil.which("nm")):
        return "the virtual GPU needs g++ and nm; install them, as by 'apt install g++'"
    if sys.modules.get("cupy") is None and ("cupy" in sys.modules or not importlib.util.find_spec("cupy")):
        return f"the virtual GPU needs CuPy, under Python 3.11 to 3.14; {_INSTALL}"
    if "/libcuda.so" in Path("/proc/self/maps").read_text():
        return "the virtual GPU cannot share a process with NVIDIA's driver; start it before any other use of CUDA"
    return None


class _Piece:
    """Holds a piece of the pool, and tells when it goes back."""

    def __init__(self, machine: "Machine", pointer: Any, size: int) -> None:
        self._addresses, self._pointer, self._size = machine.addresses, pointer, size
        machine.addresses.add_piece(pointer.ptr, size)

    def __del__(self) -> None:
        self._addresses.drop_piece(self._pointer.ptr, self._size)


@functools.cache
def _machine() -> "Machine":
    """Built once in a process. Until it is plugged in, CuPy finds no driver."""
    from ...backends.cuda.runtime import launcher
    from . import arguments, driver, libraries, linking, machine

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*CUDA path could not be detected")
            import cupy
        from cupy_backends.cuda.api import runtime

        major, minor = cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        raise BackendUnavailableError(
            f"the virtual GPU needs CuPy and NVRTC ({first_line(error)}); {_INSTALL}"
        ) from error
    built = machine.Machine()
    built.stub = linking.link(driver.Driver(built, 1000 * major + 10 * minor), runtime)
    libraries.stand_in_for_thrust(built)
    libraries.stand_in_for_cufft(built, cupy)
    libraries.refuse_the_rest(cupy)
    arguments.watch_raw_kernels(built, cupy)
    launcher.module_of = lambda cupy, code: arguments.StrictModule(built, cupy, code)
    cupy.cuda.compiler._use_ptx = cupy.cuda.compiler._use_pch = True

    def allocate(size: int) -> Any:
        """Each array is followed by a gap, and is poisoned, since reused memory often holds the right answer."""
        pointer = built.pool.malloc(size and size + _GAP)
        if not size:
            return pointer
        built.poison(pointer.ptr, size)
        memory = cupy.cuda.UnownedMemory(pointer.ptr, size, _Piece(built, pointer, size), pointer.device_id)
        return cupy.cuda.MemoryPointer(memory, 0)

    built.pool = cupy.get_default_memory_pool()
    cupy.cuda.set_allocator(allocate)
    return built


def is_plugged_in() -> bool:
    return bool(_machine.cache_info().currsize) and _machine().plugged_in


@contextlib.contextmanager
def plugged_in() -> Iterator["Machine"]:
    """The `Machine`, with its counts at 0; or as it is, inside another such block."""
    if reason := obstacle():
        raise BackendUnavailableError(reason)
    if (machine := _machine()).plugged_in:
        yield machine
        return
    machine.reset()
    machine.plugged_in = True
    try:
        with detecting_afresh():
            yield machine
    finally:
        machine.plugged_in = False
        machine.end()
