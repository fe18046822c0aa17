"""The per-pixel rules, for vectors."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

from ....codegen.bind import bind
from ....rules import PER_PIXEL
from ..runtime.jit import inline
from .basic import maximum, minimum, root


def vector_rules(modules: Iterable[ModuleType], **functions: Any) -> Any:
    return bind(modules, inline, min=minimum, max=maximum, sqrt=root, **functions)


rules = vector_rules(PER_PIXEL)
