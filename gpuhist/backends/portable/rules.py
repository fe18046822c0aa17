"""The per-pixel rules, for arrays."""

import functools
from typing import Any

from ...codegen.bind import bind
from ...rules import PER_PIXEL


@functools.cache
def array_rules(xp: Any) -> Any:
    return bind(PER_PIXEL, min=xp.minimum, max=xp.maximum, sqrt=xp.sqrt)
