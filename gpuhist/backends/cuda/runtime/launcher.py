"""Compiling and launching the kernels."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import Array
from ....temporal import rules
from ...portable.scenes import evidence
from .device import DeviceBackend
from .translate import translate

#: No fused multiply-add, so that integers round as they do on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
THREADS = 256
MAX_BLOCKS = 2**31 - 1
#: The shared memory that any device gives a block without being asked.
SHARED_LIMIT = 48 * 1024
#: The shared memory that `block_scan` needs.
SCAN = 64

_SOURCES = Path(__file__).parent.parent
#: A file with this line gets the rules of `temporal.rules` in its place.
_RULES = '#include "rules.py"'
_CODES, _FLOATS = ("uint8", "uint16"), ("float32", "float64")
#: The pixel types that each file is compiled for.
VARIANTS = {
    "adjust": _CODES + _FLOATS,
    "box": _CODES,
    "box_float": _FLOATS,
    "color": _CODES + _FLOATS,
    "histogram": _CODES,
    "histogram_figures": ("int64",),
    "levels": _FLOATS,
    "rank_direct": _CODES + _FLOATS,
    "rank_tree": _CODES,
    "recurrence": (*_CODES, "float64"),
    "scenes": _CODES,
    "scenes_apply": _CODES + _FLOATS,
    "spectrum": _CODES + _FLOATS,
    "tables": _CODES,
    "tiles": _CODES,
}
_TYPES = {"uint8": "u8", "uint16": "u16", "int64": "i64", "float32": "float", "float64": "double"}


def source(file: str, dtype: str) -> str:
    """The header is pasted in, because CuPy's cache would not notice a change to it."""
    if dtype not in VARIANTS[file]:
        raise TypeError(f"{file}.cu has no variant for {dtype}")
    header, body = ((_SOURCES / name).read_text("utf-8") for name in ("common.cuh", f"{file}.cu"))
    if _RULES in body:
        body = body.replace(_RULES, _rules())
    return f"#define T {_TYPES[dtype]}\n" + body.replace('#include "common.cuh"', header)


@functools.cache
def _rules() -> str:
    """The rules for following scenes, and the constants by which their evidence is gathered."""
    constants = {name: value for name, value in vars(evidence).items() if name.isupper()}
    lines = [f"[[maybe_unused]] constexpr i64 {name} = {value};" for name, value in constants.items()]
    return "\n".join([*lines, translate(rules.MODULES)])


def blocks_for(items: int) -> int:
    return -(-items // THREADS)


def _argument(value: Any) -> Any:
    """CuPy checks no argument, so each kind gets one fixed size."""
    if value is None:
        return np.uintp(0)
    if isinstance(value, int | np.integer):
        return np.int64(value)
    return np.float64(value) if isinstance(value, float | np.floating) else value


class Launcher(DeviceBackend):
    def __init__(self, name: str, xp: Any) -> None:
        super().__init__(name, xp)
        self._kernels: dict[tuple[str, str, int], Any] = {}
        self._modules: dict[tuple[str, str, int], Any] = {}

    def launch(
        self, name: str, like: Array, blocks: int, *arguments: Any, threads: int = THREADS, shared: int = 0
    ) -> None:
        """Run "file.kernel" for the pixel type of `like`, on the current stream. Arrays must be contiguous."""
        key = (name, like.dtype.name, like.device.id)
        if key not in self._kernels:
            file, _, kernel = name.partition(".")
            if (module := (file, *key[1:])) not in self._modules:
                self._modules[module] = self.xp.RawModule(code=source(file, like.dtype.name), options=OPTIONS)
            self._kernels[key] = self._modules[module].get_function(kernel)
        self._kernels[key]((min(blocks, MAX_BLOCKS),), (threads,), tuple(map(_argument, arguments)), shared_mem=shared)
