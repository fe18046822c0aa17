"""A digest of all that a kernel is compiled from: its bytecode, and every function and constant that it reaches.

Line numbers, comments and unrelated functions are left out, so editing one kernel recompiles only what uses it.
"""

import hashlib
import importlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_CPU = __name__.rpartition(".runtime.")[0]
#: This teaches Numba a new type and its operators, which a kernel uses without naming any function in it.
_VECTORS = f"{_CPU}.simd.vector"


def fingerprint(kernel: Any, signature: Any) -> bytes:
    """`signature` has the Numba types of the kernel's arguments."""
    walk = _Walk()
    walk.add(kernel)
    module: Any = importlib.import_module(_VECTORS)
    walk.add_code(module.__spec__.loader.get_code(_VECTORS))
    walk.words += _type_words(signature)
    return hashlib.sha256("\0".join(walk.words).encode()).digest()


def _type_words(kind: Any) -> Iterator[str]:
    """Numba's name for a named tuple lacks the fields, whose order the compiled code depends on."""
    yield f"{kind} {getattr(kind, 'fields', '')}"
    for member in kind if isinstance(kind, tuple) else getattr(kind, "types", ()):
        yield from _type_words(member)


def _is_ours(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return str(name).partition(".")[0] == _PACKAGE


class _Walk:
    def __init__(self) -> None:
        self.words: list[str] = []
        #: The place in `words` of each function and class that was met, by its identity.
        self._seen: dict[int, int] = {}

    def add(self, value: Any) -> None:
        if value is None or isinstance(value, bool | int | float | str | bytes | np.generic | np.dtype | slice):
            self.words.append(repr(value))
        elif isinstance(value, np.ndarray):
            self.words.append(f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
        elif isinstance(value, set | frozenset):
            self.words.append(repr(sorted(map(repr, value))))
        elif isinstance(value, tuple | list | dict):
            self.words.append(f"{type(value).__name__} {len(value)} {getattr(value, '_fields', '')}")
            for member in value.items() if isinstance(value, dict) else value:
                self.add(member)
        elif isinstance(value, CodeType):
            self.add_code(value)
        elif id(value) in self._seen:
            self.words.append(f"as at {self._seen[id(value)]}")
        else:
            self._seen[id(value)] = len(self.words)
            self._add_object(value)

    def add_code(self, code: CodeType) -> set[str]:
        """Returns the global names and attributes that the code uses, those of its inner functions included."""
        names = set(code.co_names)
        self.words.append(f"{code.co_code.hex()} {code.co_exceptiontable.hex()} {code.co_names} {code.co_varnames}")
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                names |= self.add_code(constant)
            else:
                self.add(constant)
        return names

    def _add_object(self, value: Any) -> None:
        if not isinstance(value, ModuleType) and hasattr(value, "__wrapped__"):  # compiled, intrinsic or memoized
            self.add(getattr(value, "targetoptions", None))
            self.add(value.__wrapped__)
        elif isinstance(value, FunctionType) and _is_ours(value):
            self._add_function(value)
        elif isinstance(value, type) and _is_ours(value):
            self.add(getattr(value, "_fields", None))
            for member in vars(value).values():
                member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                if isinstance(member, FunctionType):
                    self.add(member)
        else:  # a library's, whose version is in the cache's key
            self.words.append(getattr(value, "__name__", None) or str(value))

    def _add_function(self, function: FunctionType) -> None:
        names = sorted(self.add_code(function.__code__))
        self.add((function.__defaults__, function.__kwdefaults__))
        reached = [cell.cell_contents for cell in function.__closure__ or ()]
        reached += [function.__globals__[name] for name in names if name in function.__globals__]
        for value in reached:
            if isinstance(value, ModuleType) and _is_ours(value):
                self.add([vars(value)[name] for name in names if name in vars(value)])
            else:
                self.add(value)
