"""Puts the `Driver` under CuPy and FFmpeg. Only this process's memory is changed."""

import atexit
import ctypes
import inspect
import mmap
import re
import subprocess
from pathlib import Path

import av

from . import native
from .driver import FAULT, IDLE

_callbacks = []
_STUB = """
extern "C" {
long succeed() { return 0; }
long refuse() { return 801; }  // not supported
#define ENTRY(name) \\
    __attribute__((visibility("protected"))) long (*name##_target)() = refuse; \\
    asm(".pushsection .text; .globl " #name "; .type " #name ", @function;" \\
        #name ": jmp *" #name "_target(%%rip); .popsection");
%s
}
"""


def _callback(driver, method):
    count = sum(each.kind is each.POSITIONAL_OR_KEYWORD for each in inspect.signature(method).parameters.values())

    def call(*arguments):
        try:
            return method(*arguments) or 0
        except Exception as error:
            driver.fault = f"{type(error).__name__}: {error}"
            return FAULT

    _callbacks.append(ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * count)(call))
    return _callbacks[-1]


def _names_that_ffmpeg_loads():
    """It refuses a driver that lacks any of them, whether it calls them or not."""
    libraries = Path(av.__file__).parent.with_name("av.libs").glob("libavutil*")
    return {name.decode() for path in libraries for name in re.findall(rb"(?<=\0)cu[A-Z]\w+(?=\0)", path.read_bytes())}


def _address(function):
    return ctypes.cast(function, ctypes.c_void_p).value


def link(driver, runtime):
    """A library named as NVIDIA's jumps to the driver's methods. `runtime` is CuPy's module of the CUDA runtime."""
    methods = {name: getattr(driver, name) for name in dir(driver) if name.startswith("cu")}
    names = sorted({*methods, *IDLE, "cuGetExportTable", *_names_that_ffmpeg_loads()})  # NVRTC asks for the table
    source = _STUB % "\n".join(f"ENTRY({name})" for name in names)
    library = ctypes.CDLL(native.build(source, "-Wl,-soname,libcuda.so.1"))

    def aim(targets):
        for name, target in targets.items():
            ctypes.c_void_p.in_dll(library, f"{name}_target").value = _address(target)

    aim(dict.fromkeys(IDLE, library.succeed) | {name: _callback(driver, method) for name, method in methods.items()})
    atexit.register(aim, dict.fromkeys(methods, library.succeed))  # arrays are still freed when Python is gone

    # CuPy links the runtime statically, but keeps its symbols. Each function's start is overwritten with a jump.
    listing = subprocess.check_output(["nm", "--defined-only", runtime.__file__], text=True)
    offsets = {name: int(offset, 16) for offset, _, name in map(str.split, listing.splitlines())}
    start = _address(ctypes.CDLL(runtime.__file__).PyInit_runtime) - offsets["PyInit_runtime"]
    protect = ctypes.CDLL(None).mprotect
    protect.argtypes = [ctypes.c_uint64, ctypes.c_uint64, ctypes.c_int]
    for name in offsets.keys() & names:
        place = start + offsets[name]
        jump = b"\x48\xb8" + _address(getattr(library, name)).to_bytes(8, "little") + b"\xff\xe0"  # mov rax; jmp rax
        protect(place & -mmap.PAGESIZE, 2 * mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
        ctypes.memmove(place, jump, len(jump))
