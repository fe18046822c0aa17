"""A kernel's statements as the instructions of processor.cpp: its registers, its variables, and its inlined calls.

What cannot be translated becomes an instruction that is an error to reach. So it never gives a wrong answer, and costs
nothing where it is never run.
"""

import functools
import itertools
from typing import Any

import numpy as np

from . import native, ptx
from .decoding import Decoder
from .native import BRANCH, EXIT, GENERIC, LOCAL, PARAMETER, PLAIN, SHARED

#: In the order of `Special` in processor.cpp.
_SPECIAL = [
    *(f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"),
    *("%laneid", "%warpid", *(f"%lanemask_{test}" for test in ("eq", "lt", "le", "ge", "gt"))),
]
#: A division of doubles is a routine of about this many instructions.
_DIVISION = 9
#: What any device gives a block without being asked.
SHARED_LIMIT = 48 * 1024


@functools.cache
def _handler(name: str) -> int:
    return native.processor().handler_named(name.encode())


class Kernel:
    """`code` and the registers' first values, and a buffer for each parameter."""

    def __init__(self, module: ptx.Module, name: str) -> None:
        self.module, self.name, self.function = module, name, module.functions[name]
        self.local_size, self.shared_size, self.shared_limit = 0, 0, SHARED_LIMIT
        #: What each "refuse" instruction stands for.
        self.refusals: list[str] = []
        self._indices: dict[object, int] = {special: index for index, special in enumerate(_SPECIAL)}
        self._values, self._rows = [0] * len(_SPECIAL), list[dict[str, Any]]()
        self._labels, self._numbers = dict[object, int](), itertools.count()
        self.parameters = [np.zeros(each.size, np.uint8) for each in self.function.parameters]
        self._symbols = {name: (GENERIC, address) for name, address in module.addresses.items()}
        self._place_shared()
        given = zip(self.function.parameters, self.parameters, strict=True)
        #: The function in hand, last, and those that called it: each with the number of its call, and its variables.
        self._calls: list[tuple[ptx.Function, int, dict[str, tuple[int, int]]]] = []
        self._inline(self.function, {each.name: (PARAMETER, buffer.ctypes.data) for each, buffer in given})
        self._rows.append({"run": _handler("nothing"), "flow": EXIT, "operands": [0] * 7})
        self.registers, self.code = np.array(self._values, np.uint64), np.zeros(len(self._rows), native.INSTRUCTION)
        for field in native.INSTRUCTION.names or ():
            column = [row.get(field, 0) for row in self._rows]
            self.code[field] = [self._labels.get(label, 0) for label in column] if field == "target" else column
        del self._rows, self._indices

    def _place_shared(self) -> None:
        """Lay out the shared variables that it or its callees use, and after them the dynamic ones."""
        functions, module = [self.function], self.module
        for function in functions:
            functions += [
                each for name, each in module.functions.items() if name in function.body and each not in functions
            ]
        text = "".join(function.body for function in functions)
        for variable in [*module.shared, *ptx.variables(text)]:
            if variable.space == "shared" and variable.name not in module.dynamic and variable.name in text:
                self._symbols[variable.name] = SHARED, self.shared_size
                self.shared_size += ptx.aligned(variable.size)
        self._symbols |= dict.fromkeys(module.dynamic, (SHARED, self.shared_size))

    def _inline(self, function: ptx.Function, parameters: dict[str, tuple[int, int]]) -> None:
        call, symbols = next(self._numbers), self._symbols | parameters
        self._calls.append((function, call, symbols))
        for self._statement in function.statements:
            statement = self._statement
            if statement.label:
                self._labels[call, statement.scope, statement.label] = len(self._rows)
            elif statement.opcode in (".local", ".param"):
                for variable in ptx.variables(statement.opcode + statement.text):
                    symbols[variable.name] = LOCAL, self.local_size
                    self.local_size += ptx.aligned(variable.size)
            elif statement.opcode[0] != ".":
                self._translate(statement)
        self._labels[call] = len(self._rows)
        self._calls.pop()

    def _translate(self, statement: ptx.Statement) -> None:
        first, opcode = len(self._rows), statement.opcode
        try:
            Decoder(self, statement).decode()
        except (NotImplementedError, LookupError, TypeError, ValueError) as error:  # those for a form that is not known
            what = str(error) if isinstance(error, NotImplementedError) else None
            self.refusals.append(what or f"the instruction {opcode}")
            del self._rows[first:]
            self.emit("refuse", offset=len(self.refusals))
        # Moves and loads of parameters are free, as they mostly vanish from the machine code.
        row = self._rows[first]
        row["slots"] = row.get("slots", 0) + (not opcode.startswith(("mov", "cvta", "ld.param")))
        if "f64" in opcode and not opcode.startswith(("ld", "st", "mov", "selp")):
            row["doubles"] = _DIVISION if opcode.startswith(("div", "rcp")) else 1

    def space_of(self, name: str) -> int | None:
        """That of a variable."""
        symbols = self._calls[-1][2]
        return symbols[name][0] if name in symbols else None

    def _register(self, operand: str | int) -> int:
        """A constant or a variable's address is a register that holds it. One that starts with # is the decoder's."""
        function, call, symbols = self._calls[-1]
        name, _, offset = str(operand).partition("+")
        if (index := self._indices.get((call, self._statement.scope, operand))) is not None:
            return index
        value = (
            symbols[name][1] + int(offset or 0) if name in symbols else 32 if name == "WARP_SZ" else ptx.number(name)
        )
        key: object = value
        if value is None and (scope := function.scope_of(name, self._statement.scope)) is not None:
            key = call, scope, name
        elif value is None:
            if name not in _SPECIAL and name[0] != "#" and name != "_":
                raise NotImplementedError(f"the operand {name}")
            key = name
        if key not in self._indices:
            self._indices[key] = len(self._values)
            self._values.append(value or 0)
        if name not in symbols:  # a variable's name may be declared again
            self._indices[call, self._statement.scope, operand] = self._indices[key]
        return self._indices[key]

    def emit(self, name: str, *operands: str | int, **fields: object) -> None:
        """Add an instruction, under the guard of the statement in hand."""
        if not _handler(name) or len(operands) > 7:
            raise NotImplementedError
        registers = [self._register(each) for each in (*operands, *[0] * (7 - len(operands)))]
        row = {"run": _handler(name), "operands": registers, "flow": PLAIN}
        if self._statement.guard:
            row |= {"guard": self._register(self._statement.guard), "negated": self._statement.is_negated}
        self._rows.append(row | fields)

    def branch(self, label: str | None, condition: str | None = None) -> None:
        """With no label, return from the function."""
        function, call, _ = self._calls[-1]
        target = call if label is None else (call, function.scope_of(label, self._statement.scope), label)
        guard = {"guard": self._register(condition), "negated": False} if condition else {}
        self.emit("nothing", flow=BRANCH, target=target, **guard)

    def branch_targets(self, label: str) -> list[str]:
        statements = self._calls[-1][0].statements
        return next(after.operands for each, after in itertools.pairwise(statements) if each.label == label)

    def call(self, name: str, arguments: list[str]) -> None:
        """`arguments` are variables, with any result first."""
        callee, statement = self.module.functions.get(name), self._statement
        if callee is None:
            raise NotImplementedError("a call through a pointer" if name[0] == "%" else f"a call of {name}")
        if statement.guard or any(callee is function for function, _, _ in self._calls):
            raise NotImplementedError("a call under a guard" if statement.guard else "recursion")
        given = [self._calls[-1][2][each] for each in arguments]
        self._inline(callee, {each.name: place for each, place in zip(callee.parameters, given, strict=True)})
        self._statement = statement
