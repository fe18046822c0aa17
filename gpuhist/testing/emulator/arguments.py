"""Holding each launch's arguments against its kernel's signature. CuPy checks none."""

import ctypes
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...backends.cuda.runtime import launcher
from .kernel import Kernel
from .machine import Fault, Machine
from .native import view

#: Where a type object has its flags, and the one that keeps its methods from being replaced.
_FLAGS_AT, _IMMUTABLE = 168, 1 << 8
#: Appended to a module's source. The compiler then spells out each parameter's type, as NumPy's kind and size.
_DESCRIBE = """
struct Parameter { char kind, size, pointer; };
struct Parameters { Parameter each[48]; };
template <class V> struct Describe {
    static constexpr Parameter is = {V(0.5) != 0 ? 'f' : V(-1) > V(0) ? 'u' : 'i', sizeof(V)};
};
template <> struct Describe<bool> { static constexpr Parameter is = {'b', 1}; };
template <> struct Describe<void> { static constexpr Parameter is = {'?', 0}; };
template <class V> struct Describe<const V> : Describe<V> {};
template <class V> struct Describe<V*> {
    static constexpr Parameter is = {Describe<V>::is.kind, Describe<V>::is.size, 1};
};
template <class... V> __device__ constexpr Parameters parameters_of(void (*)(V...)) { return {{Describe<V>::is...}}; }
"""


def watch_raw_kernels(machine: Machine, cupy: Any) -> None:
    """Have the driver told what each `RawKernel` is given.

    Its own type is changed, since kernels are often made as their module is imported, before any virtual GPU.
    """
    kind, call = cupy.RawKernel, cupy.RawKernel.__call__

    def watched(kernel: Any, grid: Any, block: Any, args: Any, **keywords: Any) -> None:
        machine.local.arguments = args
        try:
            call(kernel, grid, block, args, **keywords)
        finally:
            vars(machine.local).pop("arguments", None)
            vars(machine.local).pop("arrays", None)

    flags = ctypes.c_ulong.from_address(id(kind) + _FLAGS_AT)
    if flags.value == kind.__flags__:  # or else this Python lays types out in another way
        flags.value &= ~_IMMUTABLE
        kind.__call__ = watched


def check_against_ptx(kernel: Kernel, arguments: Sequence[Any]) -> None:
    """PTX tells the number of parameters, their sizes, and sometimes which are floats."""
    _check_count(kernel.name, len(kernel.parameters), arguments)
    for index, (value, buffer, kind) in enumerate(
        zip(arguments, kernel.parameters, kernel.function.parameter_types, strict=True)
    ):
        is_array = hasattr(value, "__cuda_array_interface__")
        if not (is_array or isinstance(value, int | float | np.number)):
            continue
        dtype = np.dtype(np.uintp) if is_array else np.asarray(value).dtype
        # Of an integer that is too wide, the kernel reads the low bytes, which hold it if it is small.
        is_integer = dtype.kind in "iub" and not is_array
        fits = dtype.itemsize >= len(buffer) if is_integer else dtype.itemsize == len(buffer)
        is_struct = kind == "b8"
        if not is_struct and (not fits or (kind[0] != "b" and (kind[0] == "f") != (dtype.kind == "f"))):
            what = "an array" if is_array else f"a {type(value).__name__}"
            raise Fault(
                f"argument {index} of {kernel.name} should be {kind}, but is {what}; pass a NumPy scalar of its type"
            )


def _check_count(name: str, count: int, arguments: Sequence[Any]) -> None:
    if len(arguments) != count:
        raise Fault(f"{name} takes {count} arguments, but got {len(arguments)}")


class StrictModule:
    """Takes the place of a module of gpuhist's own kernels. Their arguments must have the very types of the C++."""

    def __init__(self, machine: Machine, cupy: Any, code: str) -> None:
        names = re.findall(r"(?:^KERNEL|__global__ void) (\w+)\((?!256)", code, re.MULTILINE)
        lines = (f"__device__ Parameters {name}_takes = parameters_of((decltype({name})*)0);\n" for name in names)
        self._machine, self._cupy = machine, cupy
        self._module = cupy.RawModule(code=code + _DESCRIBE + "".join(lines), options=launcher.OPTIONS)

    def get_function(self, name: str) -> Callable[..., None]:
        rows = view(self._module.get_global(f"{name}_takes").ptr, (48, 3)).tolist()
        wanted = [f"{chr(kind)}{size}{'*' * pointer}" for kind, size, pointer in rows if kind]
        return functools.partial(self._launch, self._module.get_function(name), wanted)

    def _launch(self, kernel: Any, wanted: list[str], grid: Any, block: Any, arguments: Any, **keywords: Any) -> None:
        _check_count(kernel.name, len(wanted), arguments)
        for index, (value, kind) in enumerate(zip(arguments, wanted, strict=True)):
            if found := self._mismatch(value, kind):
                raise Fault(f"argument {index} of {kernel.name} should be {kind}, but is {found}")
        arrays = (each for each in arguments if isinstance(each, self._cupy.ndarray))
        self._machine.local.arrays = [(each.data.ptr, each.nbytes) for each in arrays]
        kernel(grid, block, arguments, **keywords)

    def _mismatch(self, value: Any, kind: str) -> str | None:
        if isinstance(value, self._cupy.ndarray):
            if not value.flags.c_contiguous:
                return "not contiguous"
            return None if kind in (f"{value.dtype.str[1:]}*", "?0*") else f"an array of {value.dtype}"
        is_null = kind.endswith("*") and isinstance(value, np.uintp) and value == 0
        given = value.dtype.str[1:] if isinstance(value, np.generic) else {int: "i8", float: "f8"}.get(type(value))
        if is_null or given == kind:
            return None
        return f"a {type(value).__name__}"
