"""The compiled parts, built on first use, and the layouts of processor.h."""

import ctypes
import fcntl
import functools
import hashlib
import os
import subprocess
import tempfile
from ctypes import c_bool, c_char, c_char_p, c_uint32, c_uint64, c_void_p
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
REGION, PINNED = 1 << 38, 2

PLAIN, BRANCH, EXIT, BARRIER, WARP_WIDE = range(5)
GENERIC, SHARED, LOCAL, FIXED = range(4)
_COUNTS = ["flow", "guard", "negated", "target", "rounding", "slots", "doubles", "space", "count"]
INSTRUCTION = np.dtype([("run", "u8"), ("offset", "i8"), *((name, "u4") for name in _COUNTS), ("operands", "u4", 7)])


class Work(ctypes.Structure):
    _fields_ = [
        *((name, c_uint32) for name in ("stream", "number", "device", "settled")),
        *((name, c_uint64) for name in ("after", "after_count", "bytes_moved")),
        ("fault", c_char * 200),
    ]


class Launch(ctypes.Structure):
    _fields_ = [
        *((name, c_uint64) for name in ("work", "code", "registers", "register_count", "local_size", "shared_size")),
        ("grid", c_uint64 * 3),
        ("block", c_uint64 * 3),
        *((name, c_uint64) for name in ("first_block", "order", "constants", "constants_size")),
        *((name, c_uint64) for name in ("arrays", "array_count", "slots", "doubles")),
    ]


def build(source, *flags, headers=()):
    """A shared library from C++."""
    folder = Path(tempfile.gettempdir(), f"gpuhist-virtual-gpu-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    key = hashlib.sha256(repr([source, flags, [path.read_text() for path in headers]]).encode()).hexdigest()
    path = folder / f"{key}.so"
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            command = ["g++", "-std=c++20", "-shared", "-fPIC", *flags, "-x", "c++", "-", "-o", folder / "new"]
            subprocess.run(command, input=source, text=True, check=True)
            (folder / "new").replace(path)
    return path


@functools.cache
def processor():
    flags = ["-O3", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-math-errno", f"-I{HERE}"]
    flags += ["-march=x86-64-v3"] if " avx2 " in Path("/proc/cpuinfo").read_text() else []
    library = ctypes.CDLL(build((HERE / "processor.cpp").read_text(), *flags, headers=sorted(HERE.glob("*.h"))))
    library.arena_start.restype = library.handler_named.restype = c_uint64
    library.handler_named.argtypes = [c_char_p]
    library.set_allocated.argtypes = [c_uint64, c_uint64, c_bool]
    library.touch_range.argtypes = [c_void_p, c_uint64, c_uint64, c_bool]
    return library


def view(address, shape, dtype=np.uint8):
    """Memory as a NumPy array."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer((c_char * size).from_address(address), dtype).reshape(shape)
