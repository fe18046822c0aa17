"""A virtual GPU under real CuPy.

NVRTC compiles every kernel, ours and CuPy's own, to PTX, which is then interpreted. That counts instructions, and
checks every access to memory, barriers, the arguments of our kernels, and the order of work between streams.
"""

import contextlib
import functools
import gc
import importlib.util
import platform
import shutil
import sys
from unittest import mock

import pytest

from gpuhist.backends import select
from gpuhist.backends.cuda.runtime import probe


def obstacle():
    """Why it cannot run here, if it cannot."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64") or not shutil.which("g++"):
        return "the virtual GPU needs g++ on x86-64 Linux"
    if not importlib.util.find_spec("cupy"):
        return "the virtual GPU needs CuPy and NVRTC: install the test-cuda extra"
    return "the virtual GPU cannot share a process with a real one" if probe._has_gpu() else None


@functools.cache
def _machine():
    """Built once in a process. Until it is plugged in, CuPy finds no driver."""
    import cupy
    import cupy.cuda.thrust
    from cupy_backends.cuda.api import runtime

    from . import arguments, driver, libraries, linking, machine

    built = machine.Machine()
    linking.link(driver.Driver(built), runtime)
    libraries.stand_in(built, cupy)
    cupy.RawModule = arguments.checked(built, cupy)
    cupy.cuda.compiler._use_ptx = cupy.cuda.compiler._use_pch = True
    cupy._core.set_routine_accelerators([])  # CUB is machine code
    cupy._core.set_reduction_accelerators([])

    def poisoned(size):
        """What the pool hands out again often holds the right answer already."""
        pointer = built.pool.malloc(size)
        built.poison(pointer.ptr, size)
        return pointer

    built.pool = cupy.get_default_memory_pool()
    cupy.cuda.set_allocator(poisoned)
    return built


@contextlib.contextmanager
def replaced(modules):
    """Put these in the place of modules, with the product's memory of any GPU wiped."""
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.dict(select._loaded),
        mock.patch.dict(probe._found, clear=True),
    ):
        for name, module in modules.items():
            patch.setitem(sys.modules, name, module)
        for name in ("auto", "cuda", "cupy"):
            select._loaded.pop(name, None)
        yield


@contextlib.contextmanager
def plugged_in():
    """Gives the `Machine`, with its counts at 0."""
    if reason := obstacle():
        pytest.skip(reason)
    machine = _machine()
    machine.reset()
    with replaced({}), mock.patch.object(machine, "plugged_in", True):
        yield machine


def empty_pools():
    """New ones take their place, since what earlier tests left alive may keep free pieces in the old."""
    import cupy

    gc.collect()
    _machine().pool.free_all_blocks()
    _machine().pool = cupy.cuda.MemoryPool()
    cupy.cuda.set_pinned_memory_allocator(cupy.cuda.PinnedMemoryPool().malloc)
