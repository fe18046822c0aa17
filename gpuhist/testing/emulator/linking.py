"""Puts the `Driver` under CuPy and FFmpeg. Only this process's memory is changed."""

import atexit
import contextlib
import ctypes
import functools
import importlib.util
import inspect
import mmap
import re
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...backends.errors import BackendUnavailableError
from . import native
from .driver import FAULT, IDLE, Driver

_STUB = """
extern "C" {
long succeed() { return 0; }
long give_zero(int* result) { return *result = 0; }
long refuse() { return 801; }  // not supported
#define ENTRY(name) \\
    __attribute__((visibility("protected"))) long (*name##_target)() = refuse; \\
    asm(".pushsection .text; .globl " #name "; .type " #name ", @function;" \\
        #name ": jmp *" #name "_target(%%rip); .popsection");
%s
}
"""
#: Callbacks must outlive their callers.
_callbacks: list[Any] = []


def callback(function: Callable[..., int | None], on_error: Callable[[Exception], int]) -> int:
    """The address of a C function that calls this one, with as many 64-bit integers as it names."""
    count = sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in inspect.signature(function).parameters.values())

    def call(*arguments: int) -> int:
        try:
            return function(*arguments) or 0
        except Exception as error:
            return on_error(error)

    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * count)(call))
    return _address(_callbacks[-1])


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class Stub:
    """A loaded library that goes by the name of one of NVIDIA's, so that this process takes it for that."""

    def __init__(self, name: str, functions: Iterable[str]) -> None:
        self.library = native.load(
            _STUB % "\n".join(f"ENTRY({each})" for each in sorted(functions)), f"-Wl,-soname,{name}"
        )

    def aim(self, targets: Mapping[str, int]) -> None:
        """Have these functions jump to those addresses."""
        for name, target in targets.items():
            self._target(name).value = target

    def _target(self, name: str) -> ctypes.c_void_p:
        return ctypes.c_void_p.in_dll(self.library, f"{name}_target")

    @contextlib.contextmanager
    def idling(self) -> Iterator[None]:
        """The driver's part in a warm call on device 0 takes no time, and does nothing. This is for timing the rest."""
        idle = dict.fromkeys(("cuLaunchKernel", "cudaMemsetAsync", "cudaSetDevice"), _address(self.library.succeed))
        idle["cudaGetDevice"] = _address(self.library.give_zero)
        before = {name: self._target(name).value or 0 for name in idle}
        self.aim(idle)
        try:
            yield
        finally:
            self.aim(before)


def _driver_calls_in(package: str, pattern: str) -> set[str]:
    """Those that a package's libraries look up. FFmpeg refuses a driver that lacks any, whether it calls it or not."""
    spec = importlib.util.find_spec(package)
    folders = spec.submodule_search_locations or [] if spec else []
    data = (path.read_bytes() for folder in folders for path in Path(folder).glob(pattern))
    return {name.decode() for each in data for name in re.findall(rb"\0(cu[A-Z]\w+)(?=\0)", each)}


def _linked_in(runtime: Any) -> dict[str, int]:
    """Up to 14.2, CuPy has the CUDA runtime linked in statically, and keeps its symbols."""
    listing = subprocess.check_output(["nm", "--defined-only", runtime.__file__], text=True, stderr=subprocess.DEVNULL)
    offsets = {name: int(offset, 16) for offset, kind, name in map(str.split, listing.splitlines()) if kind in "tT"}
    start = _address(ctypes.CDLL(runtime.__file__).PyInit_runtime) - offsets.get("PyInit_runtime", 0)
    return {name: start + offset for name, offset in offsets.items() if re.fullmatch(r"cuda[A-Z]\w+", name)}


def _in_bindings() -> dict[str, int]:
    """From 14.3, it calls the C functions that NVIDIA's `cuda.bindings` exports in capsules."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    held = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    modules = (sys.modules.get(f"cuda.bindings.{name}") for name in ("cyruntime", "cydriver"))
    capsules = {name: each for module in modules for name, each in getattr(module, "__pyx_capi__", {}).items()}
    return {name: held(each, name_of(each)) for name, each in capsules.items() if name.startswith("cu")}


def link(driver: Driver, runtime: Any) -> Stub:
    """`runtime` is CuPy's module of the CUDA runtime."""
    places = _linked_in(runtime) or _in_bindings()
    if "cudaMalloc" not in places:
        raise BackendUnavailableError(
            "the virtual GPU cannot get under this build of CuPy; install gpuhist's testing extra, which has the wheel"
        )
    names = (
        places.keys()
        | _driver_calls_in("av", "../av.libs/libavutil*")
        | _driver_calls_in("cupy_backends", "cuda/api/driver*.so")
    )
    methods = {name: getattr(driver, name) for name in dir(driver) if name.startswith("cu")}
    missing = {name: functools.partial(_refuse, name) for name in names - {*methods, *IDLE}}
    stub = Stub("libcuda.so.1", {*names, *methods, *IDLE, "cuGetExportTable"})  # NVRTC asks for the table

    def fault(error: Exception) -> int:
        is_ours = isinstance(error, AssertionError | NotImplementedError)
        driver.fault = str(error) if is_ours else f"{type(error).__name__}: {error}"
        return FAULT

    succeed = _address(stub.library.succeed)
    stub.aim(dict.fromkeys(IDLE, succeed) | {name: callback(each, fault) for name, each in (methods | missing).items()})
    atexit.register(stub.aim, dict.fromkeys(methods | missing, succeed))  # arrays are still freed when Python is gone

    # Each function's start is overwritten with a jump.
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = [ctypes.c_uint64, ctypes.c_uint64, ctypes.c_int]
    for name, place in places.items():
        jump = (
            b"\x48\xb8" + _address(getattr(stub.library, name)).to_bytes(8, "little") + b"\xff\xe0"
        )  # mov rax; jmp rax
        if protect(place & -mmap.PAGESIZE, 2 * mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC):
            raise BackendUnavailableError(
                "the virtual GPU may not change code in memory; allow that in SELinux or seccomp"
            )
        ctypes.memmove(place, jump, len(jump))
    return stub


def _refuse(name: str) -> None:
    raise NotImplementedError(f"it cannot run {name}")
