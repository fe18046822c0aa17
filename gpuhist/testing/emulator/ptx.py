"""Reading PTX text: a module's variables, and each function's statements with their scopes."""

import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from .native import view

_HEAD = re.compile(
    r"\.(?:entry|func)\s*(?:\.attribute\([^)]*\)\s*)?(?:\(([^)]*)\))?\s*([\w$]+)\s*(?:\(([^)]*)\))?([^{;]*)([;{])"
)
_VARIABLE = re.compile(
    r"\.(global|const|shared|local|param)\s[^;,]*?(?:\.v(\d)\s+)?\.[busf](\d+)\s(?:[^;,\[=]*\s)?([\w$]+)"
    r"(?:\[(\d*)\])?\s*(?:=([^;]*))?(?:[;,]|$)"
)
_STATEMENT = re.compile(r"\s*(?:([{}])|([\w$]+)\s*:(?!:)|(?:@(!?)(\S+)\s+)?([^\s;]+)([^;]*);)")
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|\[[^]]*\]|[^,\s][^,]*")

#: The blocks in braces that something lies in, from the outermost on.
Scope: TypeAlias = tuple[int, ...]


class Variable(NamedTuple):
    space: str
    name: str
    size: int
    bits: int
    initial: str


class Statement(NamedTuple):
    """A label, a declaration or an instruction."""

    scope: Scope
    label: str
    is_negated: bool
    guard: str
    opcode: str
    text: str

    @property
    def operands(self) -> list[str]:
        return [each.strip() for each in _OPERAND.findall(self.text)]


def variables(text: str) -> Iterator[Variable]:
    for space, lanes, bits, name, length, initial in _VARIABLE.findall(text):
        yield Variable(space, name, int(bits) // 8 * int(lanes or 1) * int(length or 1), int(bits), initial)


def number(text: str) -> int | None:
    """The bits of a constant, or None for anything else."""
    if re.fullmatch(r"0[fFdD][0-9A-Fa-f]{8,}", text):
        return int(text[2:], 16)
    return int(text.rstrip("U"), 0) % 2**64 if re.fullmatch(r"-?(0|[1-9]\d*|0[xX][0-9A-Fa-f]+)U?", text) else None


def items(text: str) -> list[str]:
    return text.strip("{}() \t\n").replace(",", " ").split()


def aligned(size: int) -> int:
    return -(-size // 16) * 16


class Function:
    def __init__(self, result: str, parameters: str, directives: str, body: str) -> None:
        #: Any result comes first.
        self.parameters, self.body = [*variables(result), *variables(parameters)], body
        self.parameter_types = re.findall(r"\.([busf]\d+)\s", parameters)
        bounds = re.search(r"\.maxntid([\d\s,]+)", directives)
        self.most_threads = int(np.prod(list(map(int, items(bounds[1]))))) if bounds else 1024

    @functools.cached_property
    def statements(self) -> list[Statement]:
        found, scope, numbers = [], tuple[int, ...](), itertools.count()
        for brace, label, negated, guard, opcode, text in _STATEMENT.findall(self.body):
            if brace:
                scope = (*scope, next(numbers)) if brace == "{" else scope[:-1]
            else:
                found.append(Statement(scope, label, bool(negated), guard, opcode, text))
        return found

    @functools.cached_property
    def declared(self) -> set[tuple[Scope, str]]:
        """Its labels and registers. For a range of registers, such as %r<9>, that is their common start."""
        names = {(each.scope, each.label) for each in self.statements if each.label}
        for each in (each for each in self.statements if each.opcode.startswith(".reg")):
            names |= {(each.scope, name) for name in re.findall(r"(?<![.\w<])[%$A-Za-z_][\w$]*<?", each.text)}
        return names

    def scope_of(self, name: str, scope: Scope) -> Scope | None:
        """Where the label or register that a name stands for is declared."""
        forms = name, name.rstrip("0123456789") + "<"
        outer = (scope[:depth] for depth in range(len(scope), -1, -1))
        return next((each for each in outer if any((each, form) in self.declared for form in forms)), None)


class Module:
    def __init__(self, text: str, allocate: Callable[[int], int]) -> None:
        """`allocate` gives device memory for its variables."""
        text = re.sub(r"//.*|\.pragma.*|^\s*\.(?:loc|file)\s.*", "", text, flags=re.MULTILINE)
        self.functions: dict[str, Function] = {}
        rest, start = [], 0
        while head := _HEAD.search(text, start):
            rest.append(text[start : head.start()])
            start = _end_of_block(text, head.end()) if head[5] == "{" else head.end()
            if head[5] == "{":
                self.functions[head[2]] = Function(head[1] or "", head[3] or "", head[4], text[head.end() : start - 1])
        outside = list(variables("".join([*rest, text[start:]])))
        self.shared = [each for each in outside if each.space == "shared"]
        self.dynamic = re.findall(r"\.extern \.shared.*\s([\w$]+)\[\]", text)
        self.sizes = {each.name: each.size for each in outside if each.space != "shared"}
        *places, self.size = itertools.accumulate(map(aligned, self.sizes.values()), initial=0)
        self.start = allocate(self.size) if self.size else 0
        self.addresses = {name: self.start + place for name, place in zip(self.sizes, places, strict=True)}
        for variable in (each for each in outside if each.initial):
            values = list(map(self._initial_value, variable.initial.strip("{} \t\n").split(",")))
            view(self.addresses[variable.name], len(values), f"u{variable.bits // 8}")[...] = np.array(
                values, np.uint64
            )

    def _initial_value(self, text: str) -> int:
        if (value := number(text := text.strip())) is not None:
            return value
        if text in self.functions:  # a call through a pointer is refused where it is made
            return 0
        if (found := re.fullmatch(r"(?:generic\()?([\w$]+)\)?(?:\+(\d+))?", text)) and found[1] in self.addresses:
            return self.addresses[found[1]] + int(found[2] or 0)
        raise NotImplementedError(f"the virtual GPU cannot start a variable as {text}")


def _end_of_block(text: str, start: int) -> int:
    depth = 1
    for brace in re.compile("[{}]").finditer(text, start):
        if not (depth := depth + (1 if brace[0] == "{" else -1)):
            return brace.end()
    raise ValueError("the PTX ends inside a function")
