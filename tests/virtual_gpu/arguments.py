"""`RawModule`, with each launch's arguments held against its kernel's signature. CuPy checks none."""

import functools
import re

import numpy as np

from .machine import Fault
from .native import view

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


def checked(machine, cupy):
    real = cupy.RawModule

    class RawModule:
        def __init__(self, code, options=("--std=c++17",)):
            names = re.findall(r"(?:^KERNEL|__global__ void) (\w+)\((?!256)", code, re.MULTILINE)
            lines = (f"__device__ Parameters {name}_takes = parameters_of((decltype({name})*)0);\n" for name in names)
            self._module = real(code=code + _DESCRIBE + "".join(lines), options=options)

        def get_function(self, name):
            rows = view(self._module.get_global(f"{name}_takes").ptr, (48, 3)).tolist()
            wanted = [f"{chr(kind)}{size}{'*' * pointer}" for kind, size, pointer in rows if kind]
            return functools.partial(launch, self._module.get_function(name), wanted)

    def launch(kernel, wanted, grid, block, arguments, **keywords):
        if len(arguments) != len(wanted):
            raise Fault(f"{kernel.name} takes {len(wanted)} arguments, but got {len(arguments)}")
        for index, (value, kind) in enumerate(zip(arguments, wanted, strict=True)):
            if found := mismatch(value, kind):
                raise Fault(f"argument {index} of {kernel.name} should be {kind}, but is {found}")
        machine.local.arrays = [(each.data.ptr, each.nbytes) for each in arguments if isinstance(each, cupy.ndarray)]
        kernel(grid, block, arguments, **keywords)

    def mismatch(value, kind):
        if isinstance(value, cupy.ndarray):
            if not value.flags.c_contiguous:
                return "not contiguous"
            return None if kind in (f"{value.dtype.str[1:]}*", "?0*") else f"an array of {value.dtype}"
        is_null = kind.endswith("*") and isinstance(value, np.uintp) and value == 0
        return (
            None
            if is_null or (isinstance(value, np.generic) and value.dtype.str[1:] == kind)
            else f"a {type(value).__name__}"
        )

    return RawModule
