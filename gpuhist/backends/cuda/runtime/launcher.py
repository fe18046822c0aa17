"""Compiling and launching the kernels."""

import contextlib
import functools
import inspect
import logging
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ....base.arrays import Array
from ....base.per_frame import Each, rows_of
from ....codegen import curves
from ....codegen.cuda import translate
from ....rules import PER_PIXEL, gamut, lab, scenes
from ....rules.auto import decisions, records, samples, tone, whole
from ...portable import auto
from ...portable.auto import model, survey
from ...portable.scenes import evidence
from .device import DeviceBackend

#: No fused multiply-add, so that integers round as they do on the CPU.
OPTIONS = ("--std=c++17", "--fmad=false")
THREADS = 256
MAX_BLOCKS = 2**31 - 1
#: The shared memory that any device gives a block without being asked.
SHARED_LIMIT = 48 * 1024
#: The shared memory that `block_scan` needs.
SCAN = 64
#: The instructions in one launch, over all threads: about a tenth of a second on a small device. But a launch
#: keeps enough blocks to fill a large one.
MOST_WORK, _FEWEST_BLOCKS = 1 << 37, 128

_NULL = np.uintp(0)
_LOADING_SECONDS = 0.15
_SOURCES = Path(__file__).parent.parent
_CODES, _FLOATS = ("uint8", "uint16"), ("float32", "float64")
#: The pixel types that each file is compiled for.
VARIANTS = {
    "adjust": _CODES + _FLOATS,
    "auto_survey": _CODES + _FLOATS,
    "auto_tone": _CODES + _FLOATS,
    "box": _CODES,
    "box_float": _FLOATS,
    "chroma": _CODES,
    "color": _CODES + _FLOATS,
    "cube": _CODES + _FLOATS,
    "curves": _FLOATS,
    "guided": _CODES + _FLOATS,
    "statistics": _CODES + _FLOATS,
    "histogram": _CODES,
    "histogram_statistics": ("int64",),
    "lab": _CODES + _FLOATS,
    "levels": _FLOATS,
    "rank_columns": _CODES,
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


def source(file: str, dtype: str, rule: str = "") -> str:
    """Headers are pasted in, because CuPy's cache would not notice a change to them."""
    if dtype not in VARIANTS[file]:
        raise TypeError(f"{file}.cu has no variant for {dtype}")
    return f"#define T {_TYPES[dtype]}\n" + _text(f"{file}.cu", rule)


@functools.lru_cache(maxsize=64)
def _text(name: str, rule: str) -> str:
    """A file with its headers. A header with no suffix is translated from Python."""
    if name == "rule":
        return translate([rule], "T", curves.FUNCTIONS)
    if name == "rules/lab":
        single, double = (translate([inspect.getsource(lab)], real) for real in ("float", "double"))
        return f"{single}\n{double}"  # overloads, of which a pixel's type picks one
    if name == "rules/scenes":
        return _whole_constants(evidence) + translate(map(inspect.getsource, scenes.MODULES))
    if name == "rules/per_pixel":
        return f"namespace single {{\n{translate(map(inspect.getsource, PER_PIXEL), 'float')}\n}}"
    if name == "rules/auto":
        rules = translate(map(inspect.getsource, (gamut, samples, tone, records, decisions, whole)))
        singles = f"namespace single {{\n{translate([inspect.getsource(records)], 'float')}\n}}"
        return _whole_constants(survey, model, auto) + rules + singles
    return re.sub(r'#include "(.*)"', lambda found: _text(found[1], rule), (_SOURCES / name).read_text("utf-8"))


def _whole_constants(*modules: ModuleType) -> str:
    constants = {name: value for module in modules for name, value in vars(module).items() if type(value) is int}
    return "".join(f"[[maybe_unused]] constexpr i64 {name} = {value};\n" for name, value in constants.items())


def module_of(cupy: Any, code: str) -> Any:
    """The virtual GPU replaces this, to check our kernels more strictly than others."""
    return cupy.RawModule(code=code, options=OPTIONS)


def blocks_for(items: int, each: int = 1) -> int:
    return -(-items // (THREADS * each))


def runs_of(counts: Array) -> int:
    """The blocks for a kernel that takes these histograms by `FOR_RUNS`."""
    return len(counts) * -(-counts.shape[1] // 4096)


class Single(float):
    """An argument that a kernel takes as a float. On most devices, even converting a double is slow."""


#: What becomes of a kernel's arguments. CuPy checks no types, so all integers become int64, and all floats float64.
_CONVERSIONS: dict[type, Any] = {bool: int, Single: np.float32, np.float32: float}
_CONVERSIONS |= dict.fromkeys((np.bool_, np.uint8, np.uint16, np.int32, np.uint32, np.uint64), int)


@contextlib.contextmanager
def _noting_a_compile(name: str) -> Iterator[None]:
    """CuPy does not say whether its cache holds a module. Loading one is quick, so a wait means a compile."""
    timer = threading.Timer(
        _LOADING_SECONDS, logging.getLogger("gpuhist.compile").info, ["compiling %s for the GPU", name]
    )
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


class Launcher(DeviceBackend):
    def __init__(self, name: str, xp: Any) -> None:
        super().__init__(name, xp)
        self._kernels: dict[tuple[str, Any, int, str], Any] = {}
        self._modules: dict[tuple[str, Any, int, str], Any] = {}

    def launch(
        self,
        name: str,
        like: Array,
        blocks: int,
        *arguments: Any,
        threads: int = THREADS,
        shared: int = 0,
        rule: str = "",
    ) -> None:
        """Run "file.kernel" for the pixel type of `like`, on the current stream. Arrays must be contiguous.

        `rule` is the Python source of what the file includes as "rule".
        """
        key = (name, like.dtype, like.device.id, rule)
        if key not in self._kernels:
            file, _, kernel = name.partition(".")
            if (module := (file, *key[1:])) not in self._modules:
                self._modules[module] = module_of(self.xp, source(file, like.dtype.name, rule))
            with _noting_a_compile(name):
                self._kernels[key] = self._modules[module].get_function(kernel)
        given = list(arguments)
        for at, each in enumerate(arguments):
            if each is None:
                given[at] = _NULL
            elif type(each) in _CONVERSIONS:
                given[at] = _CONVERSIONS[type(each)](each)
        self._kernels[key](
            (blocks if blocks < MAX_BLOCKS else MAX_BLOCKS,), (threads,), tuple(given), shared_mem=shared
        )

    def each(self, *settings: Each) -> tuple[Any, ...]:
        """Arguments for settings that may differ by plane: their floats, and then null or a row for each plane."""
        if np.ndarray in map(type, settings):
            return *[0.0] * len(settings), self.constant(rows_of(*settings))
        return *map(float, settings), None

    def launch_in_parts(
        self, name: str, like: Array, tasks: int, cost: int, *arguments: Any, blocks: int = MAX_BLOCKS, **options: Any
    ) -> None:
        """For tasks of about `cost` instructions each. A long launch would freeze a display, or be killed for that.

        The kernel's last two arguments are the start and stop of its tasks.
        """
        step = max(_FEWEST_BLOCKS, MOST_WORK // cost)
        for start in range(0, tasks, step):
            stop = min(start + step, tasks)
            self.launch(name, like, min(stop - start, blocks), *arguments, start, stop, **options)
