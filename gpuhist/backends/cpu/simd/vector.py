"""A vector type for Numba, with arithmetic that works lane by lane.

It is LLVM's generic vector, so one source serves every CPU: LLVM splits a long vector over registers, and
picks the instructions. A scalar operand is broadcast and takes the vector's type, and integers wrap.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import codegen, datamodel
from numba.extending import lower_builtin, models, register_model, type_callable

#: What the kernels are compiled for: this CPU, unless NUMBA_CPU_NAME or NUMBA_CPU_FEATURES say otherwise.
FEATURES = frozenset(
    (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
)
#: Bytes in a register.
BYTES = 64 if "+avx512bw" in FEATURES else 32 if "+avx2" in FEATURES else 16

#: A vector as a value in a kernel. Only Numba knows its type and its number of lanes.
Vector: TypeAlias = Any


class VectorType(types.Type):
    """Numba's type for a `Vector`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"{dtype}x{lanes}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(datamodel.default_manager[self.dtype].get_value_type(), self.lanes)

    @property
    def kind(self) -> str:
        """Float, signed or unsigned: "f", "s" or "u"."""
        return "f" if isinstance(self.dtype, types.Float) else "s" if getattr(self.dtype, "signed", 0) else "u"

    @property
    def suffix(self) -> str:
        return f"v{self.lanes}{'f' if self.kind == 'f' else 'i'}{getattr(self.dtype, 'bitwidth', 1)}"


@register_model(VectorType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, vector.llvm)


def shuffle(builder: Any, first: Any, places: Any, second: Any = None) -> Any:
    """The lanes at these places in `first`, or in the two vectors joined."""
    places = list(places)
    return builder.shuffle_vector(
        first, second or first, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places)
    )


def broadcast(context: Any, builder: Any, value: Any, given: Any, vector: VectorType) -> Any:
    """A scalar copied to every lane. A vector is returned as it is."""
    if isinstance(given, VectorType):
        return value
    value = context.cast(builder, value, given, vector.dtype)
    return shuffle(
        builder, builder.insert_element(ir.Constant(vector.llvm, None), value, ir.IntType(32)(0)), [0] * vector.lanes
    )


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), arguments)


def compare(builder: Any, vector: VectorType, sign: str, first: Any, second: Any) -> Any:
    method = {"f": builder.fcmp_ordered, "s": builder.icmp_signed, "u": builder.icmp_unsigned}[vector.kind]
    return method(sign, first, second)


def common(*given: Any) -> VectorType | None:
    """The one vector type among operands that are otherwise numbers."""
    vectors = {kind for kind in given if not isinstance(kind, types.Number | types.Boolean)}
    return vector if len(vectors) == 1 and isinstance(vector := vectors.pop(), VectorType) else None


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def typer(context: Any) -> Any:
        def result(first: Any, second: Any) -> VectorType | None:
            vector = common(first, second)
            return VectorType(types.boolean, vector.lanes) if vector and compares else vector

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common(*signature.args)
        assert vector
        return emit(
            builder,
            vector,
            *(broadcast(context, builder, *pair, vector) for pair in zip(values, signature.args, strict=True)),
        )

    for operands in [(VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)]:
        lower_builtin(function, *operands)(lower)


def _arithmetic(**methods: str) -> Callable[..., Any]:
    return lambda builder, vector, *values: getattr(builder, methods.get(vector.kind, methods["u"]))(*values)


for _name, _emit in {
    "add": _arithmetic(u="add", f="fadd"),
    "sub": _arithmetic(u="sub", f="fsub"),
    "mul": _arithmetic(u="mul", f="fmul"),
    "truediv": _arithmetic(u="fdiv"),
    "floordiv": _arithmetic(u="udiv"),
    "and_": _arithmetic(u="and_"),
    "or_": _arithmetic(u="or_"),
    "xor": _arithmetic(u="xor"),
    "lshift": _arithmetic(u="shl"),
    "rshift": _arithmetic(u="lshr", s="ashr"),
}.items():
    _define(getattr(operator, _name), _emit)
    _define(getattr(operator, f"i{_name.rstrip('_')}"), _emit)

for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), lambda b, vector, *values, sign=_sign: compare(b, vector, sign, *values), True)
