"""Python to CUDA C++, for the small part of the language that shared rules keep to. Anything else is an error."""

import ast
import inspect
import re
from collections.abc import Iterable
from types import ModuleType

_SIGNS: dict[type[ast.AST], str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.USub: "-", ast.Not: "!", ast.And: "&&", ast.Or: "||",
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_FUNCTIONS = {"abs": "fabs", "min": "::least<double>", "max": "::most<double>"}


def translate(modules: Iterable[ModuleType]) -> str:
    """The modules' constants, dataclasses and functions, in order. Every number is a double."""
    return "\n".join(_definition(node) for module in modules for node in ast.parse(inspect.getsource(module)).body)


def translate_to_float(modules: Iterable[ModuleType]) -> str:
    """The same in single precision, in the namespace `single`. Constants are worked out as doubles, as in Python."""
    lines = translate(modules).replace("double", "float").splitlines()
    literal = re.compile(r"(?<![\w.])(\d+\.\d+(e[-+]\d+)?|\d+e[-+]\d+)")
    return "\n".join(
        ["namespace single {", *(line if "constexpr" in line else literal.sub(r"\1f", line) for line in lines), "}"]
    )


def _unsupported(node: ast.AST) -> SyntaxError:
    return SyntaxError(f"this cannot be translated to CUDA: {ast.unparse(node)}")


def _definition(node: ast.stmt) -> str:
    match node:
        case ast.ImportFrom() | ast.Expr(ast.Constant()):
            return ""
        case ast.Assign([ast.Name(name)], value):
            return f"[[maybe_unused]] constexpr double {name} = {_expression(value)};"
        case ast.ClassDef(name, body=body):
            fields = [each for each in body if isinstance(each, ast.AnnAssign)]
            members = (f"double {ast.unparse(each.target)} = {_expression(each.value)};" for each in fields)
            return f"struct {name} {{ {' '.join(members)} }};"
        case ast.FunctionDef(name, arguments, body, returns=returns):
            kinds = {each.arg: ast.unparse(each.annotation or ast.Name("float")) for each in arguments.args}
            parameters = (f"{'double' if kind == 'float' else kind + '&'} {each}" for each, kind in kinds.items())
            assigned = {
                each.id for each in ast.walk(node) if isinstance(each, ast.Name) and type(each.ctx) is ast.Store
            }
            variables = "".join(f"double {each} = 0; " for each in sorted(assigned - kinds.keys()))
            result = "double" if isinstance(returns, ast.Name) else "void"
            return f"INLINE {result} {name}({', '.join(parameters)}) {{\n{variables}\n{_block(body)}}}"
    raise _unsupported(node)


def _block(statements: list[ast.stmt]) -> str:
    return "".join(f"{_statement(each)}\n" for each in statements)


def _statement(node: ast.stmt) -> str:
    match node:
        case ast.Expr(ast.Constant()):
            return ""
        case ast.Expr(value):
            return f"{_expression(value)};"
        case ast.Assign([target], value):
            return f"{_expression(target)} = {_expression(value)};"
        case ast.AugAssign(target, sign, value) if type(sign) in _SIGNS:
            return f"{_expression(target)} {_SIGNS[type(sign)]}= {_expression(value)};"
        case ast.If(test, body, otherwise):
            return f"if ({_expression(test)}) {{\n{_block(body)}}} else {{\n{_block(otherwise)}}}"
        case ast.Return(value):
            return f"return {_expression(value) if value else ''};"
    raise _unsupported(node)


def _expression(node: ast.expr | None) -> str:
    match node:
        case ast.Constant(int() | float() as number):
            return repr(float(number))
        case ast.Name(name):
            return name
        case ast.Attribute(ast.Name(record), field):
            return f"{record}.{field}"
        case ast.UnaryOp(sign, value) if type(sign) in _SIGNS:
            return f"({_SIGNS[type(sign)]}{_expression(value)})"
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _SIGNS:
            return f"({_expression(left)} {_SIGNS[type(sign)]} {_expression(right)})"
        case ast.BoolOp(sign, values):
            return f"({f' {_SIGNS[type(sign)]} '.join(map(_expression, values))})"
        case ast.IfExp(test, value, otherwise):
            return f"({_expression(test)} ? {_expression(value)} : {_expression(otherwise)})"
        case ast.Call(ast.Name(name), arguments, []):
            return f"{_FUNCTIONS.get(name, name)}({', '.join(map(_expression, arguments))})"
    raise _unsupported(node or ast.Constant(None))
