"""One PTX instruction as one or more of instructions.h. `NotImplementedError` says that it cannot be."""

import re
from typing import Protocol

from .native import BARRIER, CONSTANT, EXIT, GENERIC, LOCAL, PARAMETER, SHARED, WARP_WIDE
from .ptx import Statement, items

_SPACES = {"global": GENERIC, "shared": SHARED, "local": LOCAL, "const": CONSTANT, "param": PARAMETER}
#: As fenv.h numbers them on x86-64.
_ROUNDINGS = {"rm": 0x400, "rp": 0x800, "rz": 0xC00}
_UNSIGNED_TESTS = {"lo": "lt", "ls": "le", "hi": "gt", "hs": "ge"}
#: Modifiers for speed, caches and the order of memory. One processor that runs everything in turn needs none of them.
_IGNORED = re.compile(
    r"ftz|noftz|rn|approx|full|sync|aligned|volatile|weak|relaxed|acquire|release|acq_rel|cta|gpu|sys|v[24]"
    r"|nc|c[agsv]|lu|w[bt]|L[12]::(?!cache_hint).*"
)
_WITHOUT_EFFECT = ("membar", "fence", "nanosleep", "prefetch", "prefetchu")
_HALVES = ("f16", "bf16")
_ONE = {"f32": 0x3F800000, "f16": 0x3C00, "bf16": 0x3F80}


class Assembler(Protocol):
    def emit(self, name: str, *operands: str | int, **fields: object) -> None: ...
    def branch(self, label: str | None, condition: str | None = None) -> None: ...
    def branch_targets(self, label: str) -> list[str]: ...
    def call(self, name: str, arguments: list[str]) -> None: ...
    def space_of(self, name: str) -> int | None: ...


class Decoder:
    """Registers whose names start with # hold its intermediate values."""

    def __init__(self, assembler: Assembler, statement: Statement) -> None:
        self._assembler, self._emit = assembler, assembler.emit
        name, *modifiers = statement.opcode.replace("::cta", "").split(".")
        self._name, self._operands = name, statement.operands
        self._fields: dict[str, object] = {"flushes": "ftz" in modifiers}
        tables = {"rounding": _ROUNDINGS, "space": _SPACES}
        self._fields |= {field: table[each] for field, table in tables.items() for each in modifiers if each in table}
        kept = (each for each in modifiers if not (_IGNORED.fullmatch(each) or each in _ROUNDINGS or each in _SPACES))
        self._modifiers = [re.sub(r"^b(?=\d)", "u", each) for each in kept]

    def decode(self) -> None:
        name, modifiers, operands = self._name, self._modifiers, self._operands
        for at, operand in enumerate(operands):
            if operand[0] == "!":
                self._emit("not.pred", "#negated", operand[1:])
                operands[at] = "#negated"
        if name in ("ld", "ldu", "st", "atom", "red"):
            self._access()
        elif name == "mov" and modifiers != ["pred"]:
            self._move(int(modifiers[0][1:]), *operands)
        elif "cc" in modifiers or name in ("addc", "subc", "madc"):
            self._with_carry(*operands)
        elif name in ("bra", "brx", "ret", "call", "exit"):
            self._jump()
        elif name in ("bar", "barrier"):
            self._barrier()
        elif name in ("shfl", "vote", "match", "redux"):
            self._across_lanes()
        elif name in _WITHOUT_EFFECT:
            self._emit("nothing")
        elif name in ("selp", "cvta"):
            self._emit(".".join([name, *modifiers[:-1]]), *operands, **self._fields)
        elif (modifiers and modifiers[-1].endswith("x2")) or (name == "cvt" and modifiers[-2].endswith("x2")):
            self._pair()
        else:
            self._arithmetic(name, modifiers, *operands)

    def _arithmetic(self, name: str, modifiers: list[str], target: str = "_", *sources: str) -> None:
        kind = modifiers[-1] if modifiers else ""
        if kind in _HALVES:  # a double holds any product of two exactly
            count = 2 if name in ("set", "setp") else len(sources)
            for at in range(count):
                self._emit(f"cvt.f64.{kind}", f"#wide{at}", sources[at])
            sources, modifiers = (*(f"#wide{at}" for at in range(count)), *sources[count:]), [*modifiers[:-1], "f64"]
            if name not in ("set", "setp", "cvt"):
                self._arithmetic(name, modifiers, "#wide0", *sources)
                self._emit(f"cvt.{kind}.f64", target, "#wide0", **self._fields)
                return
        if name == "cvt":
            self._convert(modifiers, target, *sources)
        elif name in ("set", "setp"):
            self._compare(name, modifiers, target, *sources)
        elif "sat" in modifiers and kind[0] == "f":
            self._arithmetic(name, [each for each in modifiers if each != "sat"], target, *sources)
            self._emit(f"sat.{modifiers[-1]}", target, target)
        else:
            name = "fma" if name == "mad" and kind[0] == "f" else "mad" if modifiers[:1] == ["wide"] else name
            self._emit(".".join([name, *modifiers]), target, *sources, **self._fields)

    def _pair(self) -> None:
        """Two halves in one register."""
        name, (target, *sources) = self._name, self._operands
        if name == "setp":
            raise NotImplementedError
        modifiers = [each.removesuffix("x2") for each in self._modifiers]
        for half in (0, 1):
            if name == "cvt":
                given = [sources[1 - half]]
            else:
                given = [f"#part{at}" for at in range(len(sources))]
                for part, source in zip(given, sources, strict=True):
                    self._emit("bfe.u64", part, source, 16 * half, 16)
            self._arithmetic(name, modifiers, f"#half{half}", *given)
        self._move(32, target, "{#half0, #half1}")

    def _compare(self, name: str, modifiers: list[str], target: str, *sources: str) -> None:
        test, *rest, kind = modifiers
        result_kind = rest.pop() if name == "set" else None
        first, _, second = target.partition("|")
        opcode = f"setp.{_UNSIGNED_TESTS.get(test, test)}.{kind}"
        if not (rest or second or result_kind):
            self._emit(opcode, first, *sources, **self._fields)
            return
        self._emit(opcode, "#true", *sources[:2], **self._fields)
        self._emit("not.pred", "#false", "#true")
        for result in ("#true", "#false") if rest else ():
            self._emit(f"{rest[0]}.pred", result, result, sources[2])
        if result_kind:
            self._emit("selp", first, _ONE.get(result_kind, -1), 0, "#true")
        else:
            self._emit("mov.pred", second or "_", "#false")
            self._emit("mov.pred", first, "#true")

    def _convert(self, modifiers: list[str], target: str, *sources: str) -> None:
        if len(sources) != 1:
            raise NotImplementedError
        (*steps, to, given), (source,) = modifiers, sources
        saturates = "sat" in steps and "f" in to
        if "sat" in steps and "f" not in to + given:  # doubles saturate on their way to an integer
            if "64" in to:
                raise NotImplementedError
            self._emit(f"cvt.f64.{given}", "#converted", source)
            source, given = "#converted", "f64"
        for step in (step for step in steps if step != "sat" or saturates):
            if "f" not in given:
                raise NotImplementedError
            self._emit(f"{step}.{given}", "#converted", source, flushes=self._fields["flushes"])
            source = "#converted"
        if to in _HALVES and given != "f64":
            self._emit(f"cvt.f64.{given}", "#converted", source)
            source, given = "#converted", "f64"
        self._emit(f"cvt.{to}.{given}", target, source, **self._fields)

    def _access(self) -> None:
        name, modifiers = self._name, self._modifiers
        address = next(each for each in self._operands if each[0] == "[")
        values = ["_"] if name == "red" else []
        values += [item for each in self._operands if each != address for item in items(each)]
        base, _, offset = address[1:-1].replace(" ", "").partition("+")
        if (space := self._assembler.space_of(base)) is not None:
            self._fields["space"] = space
        if len(values) > 4 or (name not in ("atom", "red") and len(modifiers) > 1):
            raise NotImplementedError
        if name in ("atom", "red"):
            opcode = ".".join(["atom", *modifiers])
        else:
            opcode = f"{name[:2]}.{modifiers[0].replace('f', 'u')}"
        padding = [0] * (4 - len(values))
        self._emit(opcode, *values, *padding, base, offset=int(offset or "0", 0), count=len(values), **self._fields)

    def _move(self, bits: int, target: str, source: str) -> None:
        """Either side may be a vector of parts."""
        if bits > 64 or target[0] == source[0] == "{":
            raise NotImplementedError
        if target[0] == "{":
            size = bits // len(parts := items(target))
            for index, part in enumerate(parts):
                self._emit("bfe.u64", part, source, index * size, size)
        elif source[0] == "{":
            size = bits // len(parts := items(source))
            for index, part in enumerate(parts):
                self._emit("bfi.u64", target, part, target if index else 0, index * size, size)
        else:
            self._emit("mov", target, source)

    def _with_carry(self, target: str, *sources: str) -> None:
        name, modifiers = self._name, self._modifiers
        if name.startswith("mad"):
            self._emit(f"mul.{modifiers[0]}.{modifiers[-1]}", "#product", *sources[:2])
            sources = "#product", sources[2]
        opcode, kind = "subc" if name.startswith("sub") else "addc", f"u{modifiers[-1][1:]}"
        carry: str | int = "#carry" if name.endswith("c") else 0
        self._emit(f"{opcode}.{kind}", "#sum", *sources, carry)
        if "cc" in modifiers:
            self._emit(f"{opcode}.out.{kind}", "#carry", *sources, carry)
        self._emit("mov", target, "#sum")

    def _jump(self) -> None:
        name, operands, assembler = self._name, self._operands, self._assembler
        if name == "exit":
            self._emit("nothing", flow=EXIT)
        elif name == "brx":
            for index, label in enumerate(assembler.branch_targets(operands[1])):
                self._emit("setp.eq.u32", "#true", operands[0], index)
                assembler.branch(label, "#true")
        elif name != "call":
            assembler.branch(operands[0] if operands else None)
        elif (callee := next(each for each in operands if each[0] != "(")) in ("vprintf", "__assertfail"):
            for at, argument in enumerate(items(operands[-1])[:2]):
                self._emit("ld.u64", f"#argument{at}", 0, 0, 0, argument, space=LOCAL, count=1)
            self._emit(callee, "_", "#argument0", "#argument1")
        else:
            assembler.call(callee, [item for each in operands if each[0] == "(" for item in items(each)])

    def _barrier(self) -> None:
        modifiers, operands = self._modifiers, self._operands
        if modifiers == ["warp"]:
            self._emit("nothing", 0, 0, 0, 0, *operands, flow=WARP_WIDE)
        elif not modifiers and len(operands) == 1:
            self._emit("nothing", flow=BARRIER)
        elif modifiers[:1] == ["red"] and len(operands) == 3:
            (result, _, vote), kind = operands, modifiers[1]
            self._emit("not.pred" if kind == "and" else "mov.pred", "#vote", vote)
            for step in [("votes.add", "_", "#vote"), ("votes.read", "#votes"), ("votes.clear",)]:
                self._emit(*step)
                self._emit("nothing", flow=BARRIER)
            self._emit({"popc": "mov", "and": "setp.eq.u32", "or": "setp.ne.u32"}[kind], result, "#votes")
        else:
            raise NotImplementedError("a barrier for only some threads")

    def _across_lanes(self) -> None:
        """The mask goes to the fifth place."""
        opcode, (target, *sources) = ".".join([self._name, *self._modifiers]), self._operands
        result, _, valid = target.partition("|")
        if self._name == "shfl" and len(sources) == 4:
            self._emit(opcode, result, *sources, valid or "_", flow=WARP_WIDE)
        elif len(sources) == 2 and not valid:
            self._emit(opcode, result, sources[0], 0, 0, sources[1], flow=WARP_WIDE)
        else:
            raise NotImplementedError
