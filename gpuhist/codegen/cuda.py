"""Printing rules as CUDA C++. Syntax that is not listed here is an error."""

import ast
from collections.abc import Iterable, Mapping

from .language import NUMBERS, checked, refusal, type_name

_SIGNS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.USub: "-", ast.Not: "!", ast.And: "&&", ast.Or: "||",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_UNSUPPORTED = "rules have no such syntax"


def translate(sources: Iterable[str], real: str = "double", functions: Mapping[str, int] | None = None) -> str:
    """The constants, dataclasses and functions in the source of some modules. Every number has the type `real`.

    `functions` are those that the including file defines, with their numbers of arguments.
    """
    printer = _Printer(real)
    return "\n".join(printer.definition(node) for node in checked(sources, functions or {}))


class _Printer:
    def __init__(self, real: str) -> None:
        self._real = real
        self._functions = {"abs": "fabs", "min": f"::least<{real}>", "max": f"::most<{real}>"}

    def definition(self, node: ast.stmt) -> str:
        real = self._real
        match node:
            case ast.ImportFrom() | ast.Expr(ast.Constant()) | ast.AnnAssign(ast.Name("Flag")):
                return ""
            case ast.Assign([ast.Name(name)], value):  # worked out in doubles, as in Python
                return f"[[maybe_unused]] constexpr {real} {name} = {_Printer('double')._expression(value)};"
            case ast.ClassDef(name, body=body):
                fields = [each for each in body if isinstance(each, ast.AnnAssign) and each.value]
                return f"struct {name} {{ {' '.join(map(self._member, fields))} }};"
            case ast.FunctionDef(name, arguments, body, returns=returns):
                kinds = {each.arg: type_name(each.annotation) for each in arguments.args}
                parameters = (f"{real if kind in NUMBERS else kind + '&'} {each}" for each, kind in kinds.items())
                assigned = {
                    each.id for each in ast.walk(node) if isinstance(each, ast.Name) and type(each.ctx) is ast.Store
                }
                variables = "".join(f"{real} {each} = 0; " for each in sorted(assigned - kinds.keys()))
                result = real if type_name(returns) in NUMBERS else "void"
                return f"INLINE {result} {name}({', '.join(parameters)}) {{\n{variables}\n{self._block(body)}}}"
        raise refusal(node, _UNSUPPORTED)

    def _member(self, field: ast.AnnAssign) -> str:
        kind, name = type_name(field.annotation), ast.unparse(field.target)
        return f"{self._real} {name} = {self._expression(field.value)};" if kind in NUMBERS else f"{kind} {name};"

    def _block(self, statements: list[ast.stmt]) -> str:
        return "".join(f"{self._statement(each)}\n" for each in statements)

    def _statement(self, node: ast.stmt) -> str:
        text = self._expression
        match node:
            case ast.Expr(ast.Constant()):
                return ""
            case ast.Expr(value):
                return f"{text(value)};"
            case ast.Assign([target], value):
                return f"{text(target)} = {text(value)};"
            case ast.AugAssign(target, sign, value) if type(sign) in _SIGNS:
                return f"{text(target)} {_SIGNS[type(sign)]}= {text(value)};"
            case ast.If(test, body, otherwise):
                return f"if ({text(test)}) {{\n{self._block(body)}}} else {{\n{self._block(otherwise)}}}"
            case ast.Return(value):
                return f"return {text(value) if value else ''};"
        raise refusal(node, _UNSUPPORTED)

    def _expression(self, node: ast.expr | None) -> str:
        text = self._expression
        match node:
            case ast.Constant(int() | float() as number):
                return f"{float(number)!r}f" if self._real == "float" else repr(float(number))
            case ast.Name(name):
                return name
            case ast.Attribute(record, field):
                return f"{text(record)}.{field}"
            case ast.UnaryOp(sign, value) if type(sign) in _SIGNS:
                return f"({_SIGNS[type(sign)]}{text(value)})"
            case ast.BinOp(ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()), ast.Div(), _):
                raise refusal(node, "C++ may divide truth values as integers")
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _SIGNS:
                return f"({text(left)} {_SIGNS[type(sign)]} {text(right)})"
            case ast.BoolOp(sign, values):
                return f"({f' {_SIGNS[type(sign)]} '.join(map(text, values))})"
            case ast.IfExp(test, value, otherwise):
                return f"({text(test)} ? {text(value)} : {text(otherwise)})"
            case ast.Call(ast.Name(name), arguments, []):
                return f"{self._functions.get(name, name)}({', '.join(map(text, arguments))})"
        raise refusal(node or ast.Constant(None), _UNSUPPORTED)
