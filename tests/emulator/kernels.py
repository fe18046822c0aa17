"""`RawModule`: CUDA source compiled by g++, and launched with every argument checked."""

import ctypes
import functools
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

from .array import ndarray
from .machine import EmulatorError, machine

_HERE = Path(__file__).parent
_CHECKED = [
    "-O1",
    "-fsanitize=kernel-address",
    "--param",
    "asan-instrumentation-with-call-threshold=0",
    "--param",
    "asan-stack=0",
    "--param",
    "asan-globals=0",
]
_lock = threading.Lock()


class _Launch(ctypes.Structure):
    _fields_ = [
        ("run", ctypes.c_void_p),
        ("slots", ctypes.c_uint64 * 32),
        ("arrays", ctypes.c_uint64 * 64),
        *(
            (name, ctypes.c_uint64)
            for name in ("array_count", "first_block", "blocks", "threads", "shared", "order", "bytes_moved")
        ),
        ("error", ctypes.c_char * 200),
    ]


@functools.cache
def _library(source, checked):
    flags = [
        "-std=c++17",
        "-shared",
        "-fPIC",
        "-ffp-contract=off",
        "-fno-strict-aliasing",
        "-fcf-protection=none",
        "-U_FORTIFY_SOURCE",
    ]
    flags += [*_CHECKED, "-Wl,-Bsymbolic"] if checked else ["-O2"]
    folder = Path(tempfile.gettempdir(), f"gpuhist-emulator-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{hashlib.sha256((source + (_HERE / 'cuda.h').read_text() + str(flags)).encode()).hexdigest()}.so"
    if not path.exists():
        scratch = path.with_suffix(f".{os.getpid()}")
        done = subprocess.run(
            ["g++", *flags, f"-I{_HERE}", "-x", "c++", "-", "-o", scratch], input=source, text=True, capture_output=True
        )
        if done.returncode:
            raise EmulatorError(done.stderr)
        scratch.replace(path)
    return ctypes.CDLL(path, ctypes.RTLD_LOCAL if checked else ctypes.RTLD_GLOBAL)


def _runtime():
    return _library((_HERE / "runtime.cpp").read_text(), False)


class RawModule:
    def __init__(self, code, options=()):
        names = re.findall(r"(?:^KERNEL|__global__ void) (\w+)\((?!256)", code, re.MULTILINE)
        exports = "".join(f"\nEXPORT({name})" for name in names)
        with _lock:
            self._runtime = _runtime()
            self._library = _library(f'#include "cuda.h"\n{code}{exports}', True)

    def get_function(self, name):
        with _lock:
            getattr(self._library, f"{name}_describe")(text := ctypes.create_string_buffer(256))
        return functools.partial(self._launch, name, text.value.decode().split())

    def _launch(self, name, wanted, grid, block, args, shared_mem=0):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 256 and 0 <= shared_mem <= 48 * 1024):
            raise EmulatorError(
                f"{name}: {blocks} blocks of {threads} threads and {shared_mem} shared bytes are past the limits"
            )
        if len(args) != len(wanted):
            raise EmulatorError(f"{name} takes {len(wanted)} arguments, but got {len(args)}")
        launch = _Launch(ctypes.cast(getattr(self._library, f"{name}_run"), ctypes.c_void_p))
        for index, (value, kind) in enumerate(zip(args, wanted, strict=True)):
            launch.slots[index] = _slot(value, kind, f"argument {index} of {name}")
        arrays, here = [value for value in args if isinstance(value, ndarray)], machine()
        launch.arrays[: 2 * len(arrays)] = [part for array in arrays for part in (array.data.ptr, array.nbytes)]
        launch.array_count, launch.blocks, launch.threads, launch.shared = (len(arrays), blocks, threads, shared_mem)
        launch.order, launch.first_block = next(here.orders), max(0, blocks - (here.last_blocks or blocks))
        here.enqueue("launches", arrays)
        with _lock:
            self._runtime.emulator_launch(ctypes.byref(launch))
            self._runtime.emulator_rest()
        if launch.error:
            raise EmulatorError(f"{name}: {launch.error.decode()}")
        here.counts.update({"bytes": launch.bytes_moved, name: 1})
        here.shared[name] = shared_mem


def _slot(value, kind, what):
    if isinstance(value, ndarray):
        if kind not in (f"{value.dtype.str[1:]}*", "?*"):
            raise EmulatorError(f"{what} should be {kind}, but is an array of {value.dtype}")
        if not value.flags.c_contiguous:
            raise EmulatorError(f"{what} is not contiguous")
        return value.data.ptr
    null = kind.endswith("*") and isinstance(value, np.uintp) and value == 0
    if not null and not (isinstance(value, np.generic) and value.dtype.str[1:] == kind):
        raise EmulatorError(f"{what} should be {kind}, but is a {type(value).__name__}")
    return int.from_bytes(value.tobytes(), "little")
