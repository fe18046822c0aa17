"""Checks that a rule means the same in Python and in C++.

`a or b` gives one of its operands in Python, and 0 or 1 in C++. The two agree only as a condition, or when the
operands are flags. So a value that is always 0 or 1 is annotated as a `Flag`, and nothing else may be stored in one.
"""

import ast
from collections.abc import Iterable, Mapping

#: What a rule may call besides other rules, with the number of arguments.
FUNCTIONS = {"abs": 1, "floor": 1, "sqrt": 1, "min": 2, "max": 2}
NUMBERS = ("float", "Flag")


def refusal(node: ast.AST, reason: str) -> SyntaxError:
    return SyntaxError(f"this cannot be translated to CUDA, as {reason}: {ast.unparse(node)}")


def type_name(annotation: ast.expr | None) -> str:
    return "None" if annotation is None else ast.unparse(annotation)


def checked(sources: Iterable[str], functions: Mapping[str, int]) -> list[ast.stmt]:
    """The definitions in these modules, in order. `functions` are any that the target adds to `FUNCTIONS`."""
    definitions = [node for source in sources for node in ast.parse(source).body]
    checker = _Checker(FUNCTIONS | dict(functions))
    for node in definitions:
        checker.define(node)
    return definitions


class _Checker:
    def __init__(self, functions: dict[str, int]) -> None:
        self._functions = functions
        self._constants: set[str] = set()
        self._rules: dict[str, ast.FunctionDef] = {}
        #: The type of each field, by the names of its record and itself.
        self._fields: dict[tuple[str, str], str] = {}
        #: The type that the rule in hand returns.
        self._result = "None"

    def define(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Name(name)], value):
                self._type_of(value, {})
                self._constants.add(name)
            case ast.ClassDef(name, body=body):
                for field in body:
                    if isinstance(field, ast.AnnAssign):
                        self._fields[name, ast.unparse(field.target)] = type_name(field.annotation)
            case ast.FunctionDef(name, arguments, body, decorators, returns):
                if decorators or arguments.defaults or arguments.vararg or arguments.kwonlyargs or arguments.kwarg:
                    raise refusal(node, "a rule takes plain arguments only")
                self._result = type_name(returns)
                variables = {each.arg: type_name(each.annotation) for each in arguments.args}
                if self._block(body, variables) is not None and self._result != "None":
                    raise refusal(node, "it may end without a result")
                self._rules[name] = node

    def _block(self, statements: list[ast.stmt], variables: dict[str, str]) -> dict[str, str] | None:
        """The types of the variables that are sure to be set afterward; or None if the block always returns."""
        variables = dict(variables)
        for node in statements:
            match node:
                case ast.Return(value):
                    if value is not None:
                        self._store(value, self._result, variables)
                    return None
                case ast.If(test, body, otherwise):
                    self._type_of(test, variables, is_condition=True)
                    ends = [end for each in (body, otherwise) if (end := self._block(each, variables)) is not None]
                    if not ends:
                        return None
                    first, last = ends[0], ends[-1]
                    variables = {name: _common(first[name], last[name]) for name in first.keys() & last.keys()}
                case ast.Assign([target], value):
                    self._assign(target, value, variables)
                case ast.AugAssign(target, sign, value):
                    self._assign(target, ast.BinOp(target, sign, value), variables)
                case ast.Expr(ast.Call() as call):
                    self._type_of(call, variables)
        return variables

    def _assign(self, target: ast.expr, value: ast.expr, variables: dict[str, str]) -> None:
        if not isinstance(target, ast.Name):
            self._store(value, self._type_of(target, variables), variables)
        elif target.id in self._constants:
            raise refusal(target, "it hides a constant")
        elif (kind := self._type_of(value, variables)) not in NUMBERS:
            raise refusal(value, "a variable holds numbers only")
        else:
            variables[target.id] = kind

    def _store(self, value: ast.expr, wanted: str, variables: dict[str, str]) -> None:
        if (kind := self._type_of(value, variables)) != wanted and (kind, wanted) != ("Flag", "float"):
            raise refusal(value, f"it is no {wanted}")

    def _type_of(self, node: ast.expr, variables: dict[str, str], is_condition: bool = False) -> str:
        match node:
            case ast.Constant(number):
                return "Flag" if number in (0, 1) else "float"
            case ast.Name(name):
                if name not in variables and name not in self._constants:
                    raise refusal(node, "it may have no value")
                return variables.get(name, "float")
            case ast.Attribute(record, field):
                if (key := (self._type_of(record, variables), field)) not in self._fields:
                    raise refusal(node, "there is no such field")
                return self._fields[key]
            case ast.BoolOp(_, values):
                kinds = {self._type_of(value, variables, is_condition) for value in values}
                if kinds != {"Flag"} and not is_condition:
                    raise refusal(node, "C++ would give 0 or 1, and not an operand")
                return "Flag"
            case ast.UnaryOp(ast.Not(), value):
                self._type_of(value, variables, is_condition=True)
                return "Flag"
            case ast.IfExp(test, value, otherwise):
                self._type_of(test, variables, is_condition=True)
                return _common(self._type_of(value, variables), self._type_of(otherwise, variables))
            case ast.Call(ast.Name(name), arguments) if name in self._rules:
                rule = self._rules[name]
                for argument, parameter in zip(arguments, rule.args.args, strict=False):
                    self._store(argument, type_name(parameter.annotation), variables)
                return type_name(rule.returns)
            case ast.Call(function, arguments):
                if self._functions.get(ast.unparse(function)) != len(arguments):
                    raise refusal(node, "no function of that name takes these arguments")
                for argument in arguments:
                    self._type_of(argument, variables)
                return "float"
        for operand in ast.iter_child_nodes(node):
            if isinstance(operand, ast.expr):
                self._type_of(operand, variables)
        return "Flag" if isinstance(node, ast.Compare) else "float"


def _common(first: str, second: str) -> str:
    """A value that may be a flag or a number is a number."""
    return first if first == second else "float"
