"""How kernels are compiled, and kept on disk.

Kernels release the GIL and allocate nothing: scratch arrays come from the caller, one row a thread.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, compiler_lock, serialize

from ...arrays import Array

#: Numba takes a mix of signed and unsigned for a float, so unsigned values go through this first.
signed: Any = np.int64

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

# A fork during another thread's compile would leave the child's lock held for ever.
if hasattr(os, "register_at_fork"):
    _lock = compiler_lock.global_compiler_lock
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls. It is compiled at its first use with each set of types."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = _Cache(f"{function.__module__.rpartition('.')[2]}.{function.__name__}")
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A piece of a kernel."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


@inline
def share(part: int, parts: int, count: int) -> range:
    """One thread's run of `count` tasks."""
    return range(count * part // parts, count * (part + 1) // parts)


def frozen(array: Array) -> Array:
    """A read-only view, so that one compiled kernel serves writable and read-only input."""
    view = array.view()
    view.setflags(write=False)
    return view


def cache_folder() -> Path:
    named = os.environ.get("GPUHIST_CACHE")
    base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(named) if named else Path(base or os.path.expanduser("~/.cache"), "gpuhist")


@functools.cache
def _source_digest() -> bytes:
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + f"{numba.__version__}{llvmlite.__version__}{sys.version}".encode()).digest()


class _Cache(caching.NullCache):
    """One file for each kernel, set of types, CPU and version of all the kernels' source.

    Numba's own cache misses changes to inlined code, fails where no folder is writable, and numbers its files
    in an index that two machines with one home folder can race on. Here any fault only costs a compile.
    """

    def __init__(self, name: str) -> None:
        self._name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(_source_digest() + repr((str(signature), codegen.magic_tuple())).encode())
        return cache_folder() / f"{self._name}-{key.hexdigest()[:32]}"

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            stored = self._path(signature, target_context.codegen()).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        logging.getLogger("gpuhist.compile").info("compiling %s", self._name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path, payload = self._path(signature, result.codegen), serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(payload).digest() + payload)
            os.replace(file.name, path)
