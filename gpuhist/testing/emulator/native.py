"""The compiled parts, which are built on first use and cached; and the layouts of processor.h."""

import ctypes
import fcntl
import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from ctypes import c_bool, c_char, c_char_p, c_uint32, c_uint64, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from ...backends.errors import BackendUnavailableError, first_line
from ...base.arrays import Array
from ...base.cache import cache_folder

HERE = Path(__file__).parent
REGION, PINNED = 1 << 38, 2

PLAIN, BRANCH, EXIT, BARRIER, WARP_WIDE = range(5)
GENERIC, SHARED, LOCAL, PARAMETER, CONSTANT = range(5)
_COUNTS = ["flow", "guard", "negated", "target", "rounding", "flushes", "slots", "doubles", "space", "count"]
INSTRUCTION = np.dtype(
    [("run", "u8"), ("offset", "i8"), *((name, "u4") for name in _COUNTS), ("operands", "u4", (7,))], align=True
)


class Work(ctypes.Structure):
    _fields_ = (
        *((name, c_uint32) for name in ("stream", "number", "device", "settled")),
        *((name, c_uint64) for name in ("after", "after_count", "bytes_moved")),
        *((name, c_uint32) for name in ("rival", "refusal")),
        ("fault", c_char * 400),
    )


class Launch(ctypes.Structure):
    _fields_ = (
        *((name, c_uint64) for name in ("work", "code", "registers", "register_count", "local_size", "shared_size")),
        ("grid", c_uint64 * 3),
        ("block", c_uint64 * 3),
        *((name, c_uint64) for name in ("first_block", "order", "constants", "constants_size")),
        *((name, c_uint64) for name in ("arrays", "array_count", "is_strict", "slots", "doubles")),
    )


def compiler() -> str | None:
    return shutil.which("g++")


def load(source: str, *flags: str, headers: Sequence[Path] = ()) -> ctypes.CDLL:
    """A shared library from C++. A cache that cannot be used only costs a compile."""
    key = hashlib.sha256(repr([source, flags, [path.read_text() for path in headers]]).encode()).hexdigest()[:32]
    try:
        (folder := cache_folder() / "virtual-gpu").mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # so that the workers of one test run compile it once
            return _loaded(folder / f"{key}.so", source, flags)
    except OSError:
        with tempfile.TemporaryDirectory() as scratch:
            return _loaded(Path(scratch, f"{key}.so"), source, flags)


def _loaded(path: Path, source: str, flags: Sequence[str]) -> ctypes.CDLL:
    """Loading a truncated library would crash, so it has a checksum beside it."""
    checksum = path.with_suffix(".sha256")
    if not (
        path.exists() and checksum.exists() and checksum.read_bytes() == hashlib.sha256(path.read_bytes()).digest()
    ):
        (new := path.with_suffix(".new")).touch()
        command = [compiler() or "g++", "-std=c++2a", "-shared", "-fPIC", f"-I{HERE}", *flags, "-x", "c++", "-"]
        done = subprocess.run([*command, "-o", new], input=source, text=True, capture_output=True)
        if done.returncode:
            reason = next((line for line in done.stderr.splitlines() if "error" in line), done.stderr)
            raise BackendUnavailableError(
                f"g++ cannot build the virtual GPU ({first_line(Exception(reason))}); install a g++ that has C++20"
            )
        os.replace(new, path)
        checksum.write_bytes(hashlib.sha256(path.read_bytes()).digest())
    return ctypes.CDLL(str(path))


@functools.cache
def processor() -> Any:
    flags = ["-O2", "-ftree-vectorize", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-fno-math-errno"]
    if {"avx2", "fma", "bmi2"} <= set(Path("/proc/cpuinfo").read_text().split()):
        flags += ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
    library = load((HERE / "processor.cpp").read_text(), *flags, headers=sorted(HERE.glob("*.h")))
    library.arena_start.restype = library.handler_named.restype = c_uint64
    library.handler_named.argtypes = [c_char_p]
    library.set_allocated.argtypes = [c_uint64, c_uint64, c_bool]
    library.touch_range.argtypes = [c_void_p, c_uint64, c_uint64, c_bool]
    if not library.arena_start():
        raise BackendUnavailableError(
            "the virtual GPU cannot reserve a terabyte of addresses; lift ulimit -v, and any vm.overcommit_memory=2"
        )
    return library


def view(address: int, shape: int | Sequence[int], dtype: Any = np.uint8) -> Array:
    """Memory as a NumPy array."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer((c_char * size).from_address(address), dtype).reshape(shape)
