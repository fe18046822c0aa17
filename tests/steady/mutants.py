"""The scene rules, each time with one thing switched off: a condition, a bound, an assignment or a constant."""

import ast
import copy
import inspect
import math

from gpuhist.rules import scenes
from gpuhist.rules.scenes import records

DEFINITIONS = [
    node
    for module in scenes.MODULES[1:]
    for node in ast.parse(inspect.getsource(module)).body
    if isinstance(node, ast.FunctionDef | ast.Assign)
]


def _compiled(node):
    return compile(ast.fix_missing_locations(ast.Module([node], [])), "rules", "exec")


_CODE = list(map(_compiled, DEFINITIONS))


def loaded(changed=None):
    """The rules' names, with one definition replaced."""
    names = vars(records) | {"floor": math.floor, "sqrt": math.sqrt}
    for code in [*_CODE, *([_compiled(changed)] if changed else [])]:
        exec(code, names)
    return names


def _weakened(node):
    """What may take a node's place, and the words for that."""
    text = ast.unparse(node)
    match node:
        case ast.BoolOp(sign, values):
            for value in values:
                rest = [other for other in values if other is not value]
                yield ast.BoolOp(sign, rest) if rest[1:] else rest[0], f"{text} without {ast.unparse(value)}"
        case ast.If(test, _, otherwise):
            yield ast.If(ast.Constant(True), otherwise or [ast.Pass()], []), f"never {ast.unparse(test)}"
        case ast.IfExp(_, value, otherwise) | ast.Call(ast.Name("min" | "max"), [value, otherwise]):
            yield from ((each, f"{text} as {ast.unparse(each)}") for each in (value, otherwise))
        case ast.Assign([ast.Attribute()]) | ast.AugAssign(ast.Attribute()) | ast.Expr(ast.Call()):
            yield ast.Pass(), f"no {text}"


class _Replacing(ast.NodeTransformer):
    def __init__(self, old, new):
        self._old, self._new = old, new

    def visit(self, node):
        return self._new if node is self._old else self.generic_visit(node)


def mutants():
    """Pairs of a description and a changed definition."""
    for definition in DEFINITIONS:
        if isinstance(definition, ast.Assign):
            for factor in (0.5, 2):
                value = ast.BinOp(definition.value, ast.Mult(), ast.Constant(factor))
                yield f"{definition.targets[0].id} times {factor}", ast.Assign(definition.targets, value)
            continue
        for index, node in enumerate(ast.walk(definition)):
            for new, words in _weakened(node):
                twin = copy.deepcopy(definition)
                yield f"{definition.name}: {words}", _Replacing(list(ast.walk(twin))[index], new).visit(twin)
