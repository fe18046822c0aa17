"""Compiled kernels on disk: one file for each kernel, set of types and CPU, named by what it is compiled from.

Numba's own cache misses changes to inlined code, fails where no folder is writable, and numbers its files in an index
that two machines with one home folder can race on. This one rests on Numba's private API, so every fault in it is
caught, and only costs a compile.
"""

import hashlib
import logging
import pickle
import secrets
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba

from ....base.cache import cache_folder
from .fingerprint import fingerprint

_CHECKSUM_BYTES = 32
_log = logging.getLogger("gpuhist.cache")


class KernelCache:
    """Takes the place of a Numba dispatcher's `_cache`."""

    cache_path = None

    def __init__(self, name: str, kernel: Any) -> None:
        self._name, self._kernel = name, kernel

    def __getattr__(self, name: str) -> Callable[..., None]:
        """Whatever else Numba asks of a cache, such as `flush`, does nothing."""
        return lambda *_, **__: None

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        try:
            return self._load(*arguments[:2])
        except Exception as error:
            _log.debug("%s is not in the cache: %r", self._name, error)
        logging.getLogger("gpuhist.compile").info("compiling %s", self._name)
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        try:
            self._save(*arguments[:2])
        except Exception as error:
            _log.debug("%s cannot be cached: %r", self._name, error)

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = numba.__version__, llvmlite.__version__, sys.version, codegen.magic_tuple()
        key = hashlib.sha256(fingerprint(self._kernel, signature) + repr(tools).encode())
        return cache_folder() / f"{self._name}-{key.hexdigest()[:32]}"

    def _load(self, signature: Any, target_context: Any) -> Any:
        stored = self._path(signature, target_context.codegen()).read_bytes()
        checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            raise ValueError("the file is damaged")
        return numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def _save(self, signature: Any, result: Any) -> None:
        path, payload = self._path(signature, result.codegen), numba.core.serialize.dumps(result._reduce())
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        unfinished = path.with_name(f".{secrets.token_hex(8)}")
        try:
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
