"""PTX text as the instructions of processor.cpp. Calls are inlined, and an unknown instruction is an error."""

import collections
import functools
import itertools
import re

import numpy as np

from . import native
from .native import BARRIER, BRANCH, EXIT, FIXED, GENERIC, LOCAL, PLAIN, SHARED, WARP_WIDE

_SPECIAL = [f"%{name}.{axis}" for name in ("tid", "ntid", "ctaid", "nctaid") for axis in "xyz"] + ["%laneid"]
_SPACES = {"global": GENERIC, "shared": SHARED, "local": LOCAL, "const": FIXED, "param": FIXED}
#: As fenv.h numbers them on x86-64.
_ROUNDINGS = {"rm": 0x400, "rp": 0x800, "rz": 0xC00}
_UNSIGNED_TESTS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
_IGNORED = {"ftz", "rn", "approx", "full", "sync", "uni", "volatile", "nc", "cg", "relaxed", "gpu", "v2", "v4"}
#: A division of doubles is a routine of about this many instructions.
_DIVISION = 9

_FUNCTION = re.compile(
    r"\.(?:entry|func)\s*(?:\(([^)]*)\))?\s*([\w$]+)\s*\(([^)]*)\)[^{;]*(?:;|\{(.*?)^\})", re.S | re.M
)
_VARIABLE = re.compile(
    r"\.(global|const|shared|local|param)\s[^;,]*?\.[busf](\d+)\s(?:[^;,\[=]*\s)?([\w$]+)(?:\[(\d*)\])?\s*(?:=([^;]*))?(?:[;,]|$)"
)
_STATEMENT = re.compile(r"[\s{}]*(?:([\w$]+):|(?:@(!?)(\S+)\s+)?([^\s;]+)([^;]*);)")
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s][^,]*")

Variable = collections.namedtuple("Variable", "space name size bits initial")
Function = collections.namedtuple("Function", "parameters body")


def _variables(text):
    for space, bits, name, length, initial in _VARIABLE.findall(text):
        yield Variable(space, name, int(bits) // 8 * int(length or 1), int(bits), initial)


def _number(text):
    """The bits of a constant, or None for a name."""
    if re.fullmatch(r"0[fd][0-9A-F]+", text):
        return int(text[2:], 16)
    return int(text.rstrip("U"), 0) % 2**64 if re.match(r"-?\d", text) else None


def _items(text):
    return text.strip("{}() \t\n").replace(",", " ").split()


def _rounded_up(size):
    return -(-size // 16) * 16


class Module:
    def __init__(self, text):
        text = re.sub(r"//.*|\.pragma.*", "", text)
        self.functions = {
            name: Function([*_variables(result), *_variables(parameters)], body)
            for result, name, parameters, body in _FUNCTION.findall(text)
        }
        outside = list(_variables(_FUNCTION.sub("", text)))
        self.shared = [each for each in outside if each.space == "shared"]
        self.dynamic = re.findall(r"\.extern \.shared.*\s([\w$]+)\[\]", text)
        self.constants, self.addresses = np.zeros(sum(_rounded_up(each.size) for each in outside), np.uint8), {}
        places = itertools.accumulate((_rounded_up(each.size) for each in outside), initial=0)
        for variable, place in zip(outside, places, strict=False):
            self.addresses[variable.name] = self.constants.ctypes.data + place
            values = np.array([_number(item) or 0 for item in _items(variable.initial)], np.uint64)
            values = values.astype(f"u{variable.bits // 8}").view(np.uint8)
            self.constants[place : place + len(values)] = values


@functools.cache
def _handler(name):
    if not (address := native.processor().handler_named(name.encode())):
        raise NotImplementedError(f"the virtual GPU has no instruction {name}")
    return address


class Kernel:
    """`code` and the registers' first values, and a buffer for each parameter."""

    def __init__(self, module, name):
        self.module, self.name, self.local_size, self.shared_size = module, name, 0, 0
        self._indices = {special: index for index, special in enumerate(_SPECIAL)}
        self._values, self._rows, self._labels, self._calls = [0] * len(_SPECIAL), [], {}, itertools.count()
        function = module.functions[name]
        self.parameters = [np.zeros(each.size, np.uint8) for each in function.parameters]
        symbols = {name: (FIXED, address) for name, address in module.addresses.items()}
        symbols |= {
            each.name: (FIXED, held.ctypes.data)
            for each, held in zip(function.parameters, self.parameters, strict=True)
        }
        for variable in [*module.shared, *_variables(function.body)]:
            if variable.space == "shared" and variable.name not in module.dynamic and variable.name in function.body:
                symbols[variable.name] = SHARED, self.shared_size
                self.shared_size += _rounded_up(variable.size)
        self._inline(function.body, symbols | dict.fromkeys(module.dynamic, (SHARED, self.shared_size)))
        self._emit("nothing", flow=EXIT)
        self.registers, self.code = np.array(self._values, np.uint64), np.zeros(len(self._rows), native.INSTRUCTION)
        for field in native.INSTRUCTION.names:
            column = [row.get(field, 0) for row in self._rows]
            self.code[field] = [self._labels.get(label, 0) for label in column] if field == "target" else column

    def _inline(self, body, symbols):
        call, symbols = next(self._calls), dict(symbols)
        for label, negated, guard, opcode, rest in _STATEMENT.findall(body):
            self._call, self._symbols, self._guard = call, symbols, {}
            if label:
                self._labels[call, label] = len(self._rows)
            elif opcode in (".local", ".param"):
                for variable in _variables(opcode + rest):
                    symbols[variable.name] = LOCAL, self.local_size
                    self.local_size += _rounded_up(variable.size)
            elif opcode[0] != ".":
                if guard:
                    self._guard = {"guard": self._register(guard), "negated": bool(negated)}
                first = len(self._rows)
                self._decode(*opcode.split("."), operands=[each.strip() for each in _OPERAND.findall(rest)])
                self._count(opcode, self._rows[first])
        self._labels[call, "return"] = len(self._rows)

    @staticmethod
    def _count(opcode, row):
        """Moves and loads of parameters are free, as they mostly vanish from the machine code."""
        row["slots"] = row.get("slots", 0) + (not opcode.startswith(("mov", "cvta", "ld.param")))
        if "f64" in opcode and not opcode.startswith(("ld", "st", "mov", "selp")):
            row["doubles"] = _DIVISION if opcode.startswith(("div", "rcp")) else 1

    def _register(self, operand):
        """A constant or a variable's address is a register that holds it."""
        name, _, offset = str(operand).partition("+")
        value = self._symbols[name][1] + int(offset or 0) if name in self._symbols else _number(name)
        key = value if value is not None else name if name in _SPECIAL else (self._call, name)
        if key not in self._indices:
            self._indices[key] = len(self._values)
            self._values.append(value or 0)
        return self._indices[key]

    def _emit(self, name, *operands, **fields):
        registers = [self._register(each) for each in (*operands, *[0] * (7 - len(operands)))]
        self._rows.append({"run": _handler(name), "operands": registers, "flow": PLAIN, **self._guard, **fields})

    def _decode(self, name, *modifiers, operands):
        tables = {"rounding": _ROUNDINGS, "space": _SPACES}
        fields = {field: table[each] for field, table in tables.items() for each in modifiers if each in table}
        kept = [each for each in modifiers if not (each in _IGNORED or each in _ROUNDINGS or each in _SPACES)]
        kept = [re.sub(r"^b(?=\d)", "u", each) for each in kept]
        if name in ("ld", "st", "atom", "red"):
            self._access(name, kept, operands, fields)
        elif name == "mov" and kept != ["pred"]:
            self._move(int(kept[0][1:]), *operands)
        elif name == "cvt":
            self._convert(kept, *operands, fields)
        elif "cc" in kept or name in ("addc", "subc", "madc"):
            self._with_carry(name, kept, *operands)
        elif name in ("bra", "ret"):
            self._emit("nothing", flow=BRANCH, target=(self._call, operands[0] if operands else "return"))
        elif name == "call":
            callee = self.module.functions[next(each for each in operands if each[0] != "(")]
            given = [self._symbols[item] for each in operands if each[0] == "(" for item in _items(each)]
            self._inline(
                callee.body, self._symbols | {each.name: at for each, at in zip(callee.parameters, given, strict=True)}
            )
        elif name == "bar" and kept == ["warp"]:
            self._emit("nothing", 0, 0, 0, 0, *operands, flow=WARP_WIDE)
        elif name in ("bar", "barrier", "exit", "membar", "fence"):
            self._emit("nothing", flow={"bar": BARRIER, "barrier": BARRIER, "exit": EXIT}.get(name, PLAIN))
        elif name == "shfl":
            result, _, valid = operands[0].partition("|")
            self._emit(".".join([name, *kept]), result, *operands[1:], valid or "_", flow=WARP_WIDE)
        elif name == "vote":
            self._emit(".".join([name, *kept]), *operands[:2], 0, 0, operands[2], flow=WARP_WIDE)
        else:
            if name == "setp":
                kept[0] = _UNSIGNED_TESTS.get(kept[0], kept[0])
            self._emit(".".join([name, *(kept[:-1] if name in ("selp", "cvta") else kept)]), *operands, **fields)

    def _access(self, name, modifiers, operands, fields):
        address = next(each for each in operands if each[0] == "[")
        values = ["_"] * (name == "red") + [item for each in operands if each != address for item in _items(each)]
        base, _, offset = address[1:-1].partition("+")
        if base in self._symbols:
            fields["space"] = self._symbols[base][0]
        opcode = (
            ".".join(["atom", *modifiers]) if name in ("atom", "red") else f"{name}.{modifiers[-1].replace('f', 'u')}"
        )
        self._emit(
            opcode, *values, *[0] * (4 - len(values)), base, offset=int(offset or 0), count=len(values), **fields
        )

    def _move(self, bits, target, source):
        """Either side may be a vector of parts."""
        if target[0] == "{":
            size = bits // len(parts := _items(target))
            for index, part in enumerate(parts):
                self._emit("bfe.u64", part, source, index * size, size)
        elif source[0] == "{":
            size = bits // len(parts := _items(source))
            for index, part in enumerate(parts):
                self._emit("bfi.u64", target, part, target if index else 0, index * size, size)
        else:
            self._emit("mov", target, source)

    def _with_carry(self, name, modifiers, target, *sources):
        """Sums of 32 bits are taken in 64, and bit 32 is the carry."""
        assert modifiers[-1] == "u32"
        if name.startswith("mad"):
            self._emit(f"mul.{modifiers[0]}.u32", "%product", *sources[:2])
            sources = "%product", sources[2]
        self._emit("cvt.u64.u32", "%sum", sources[0])
        for term in [sources[1], *["%carry"] * name.endswith("c")]:
            self._emit("cvt.u64.u32", "%term", term)
            self._emit("sub.u64" if name.startswith("sub") else "add.u64", "%sum", "%sum", "%term")
        self._emit("mov", target, "%sum")
        if "cc" in modifiers:
            self._emit("bfe.u64", "%carry", "%sum", 32, 1)

    def _convert(self, modifiers, target, source, fields):
        *steps, to, given = modifiers
        for step in steps:
            self._emit(f"{step}.{given}", "%rounded", source)
            source = "%rounded"
        self._emit(f"cvt.{to}.{given}", target, source, **fields)
