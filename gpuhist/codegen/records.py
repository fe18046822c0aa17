"""Records of rules as flat rows of numbers, in the order that their fields have in C++."""

import dataclasses
import functools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

_Record = TypeVar("_Record")


@functools.cache
def field_paths(kind: Any) -> tuple[str, ...]:
    """The name of each number, such as "red.gain" where records are nested."""
    paths: list[str] = []
    for field in dataclasses.fields(kind):
        inner: Any = field.type
        paths += [field.name] if inner is float else [f"{field.name}.{path}" for path in field_paths(inner)]
    return tuple(paths)


@functools.cache
def _getter(kind: Any) -> Any:
    return operator.attrgetter(*field_paths(kind))


def numbers_of(record: Any) -> tuple[float, ...]:
    return _getter(record.__class__)(record)


@functools.cache
def _nested(kind: Any) -> list[Any]:
    return [None if field.type is float else field.type for field in dataclasses.fields(kind)]


def from_numbers(kind: type[_Record], numbers: Iterable[Any]) -> _Record:
    """The inverse of `numbers_of`. Any further numbers are left over."""
    rest: Iterator[Any] = iter(numbers)
    return kind(*[next(rest) if inner is None else from_numbers(inner, rest) for inner in _nested(kind)])  # type: ignore[arg-type]
