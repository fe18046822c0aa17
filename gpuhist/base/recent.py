"""Keeping what was worked out for recent arguments."""

from collections.abc import Hashable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")

_PLAIN = frozenset({int, float, bool, str, type(None), type})
#: Making a key of a longer list would take more time than it saves.
_MOST_ITEMS = 32


class Recent(dict[Hashable, Value]):
    """A bounded cache. It is emptied when full, which takes no lock, and so is safe in threads and after a fork."""

    def keep(self, key: Hashable, value: Value, most: int = 256) -> Value:
        """Store `value`, unless `key` is None, and return it."""
        if key is not None:
            if len(self) >= most:
                self.clear()
            self[key] = value
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy for another process starts empty."""
        return Recent, ()


def key_of(values: Any) -> Hashable:
    """A key for a sequence of plain arguments; or None if one of them, such as an array, may change.

    It includes their types, since 3, 3.0 and True are equal, but are not all valid in the same places.
    """
    key: list[Any] = []
    for value in values:
        kind = type(value)
        if kind in _PLAIN or isinstance(value, np.number | np.dtype):
            key += kind, value
        elif kind in (tuple, list) and len(value) <= _MOST_ITEMS and (inner := key_of(value)) is not None:
            key += kind, inner
        else:
            return None
    return tuple(key)
