"""Steps: an operation's name with its keywords, as an object or as text."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from .core import checks
from .core.engine import Stage
from .core.forking import delaying_fork
from .ops import deflicker  # noqa: F401  (a step only, so the package does not import it)
from .ops.registry import OPERATIONS, STAGE_ONLY, Operation

#: Options whose text is the name of a file.
FILE_OPTIONS = ("reference", "target", "lut")

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def step_names() -> list[str]:
    return sorted(name for name, operation in OPERATIONS.items() if operation.step)


def find_step(name: str) -> Operation:
    if name in OPERATIONS and not OPERATIONS[name].step:
        raise ValueError(f"step is {name!r}, which gives no image; choose one of {', '.join(step_names())}")
    return OPERATIONS[checks.choice("step", name, step_names())]


class Step:
    """An operation with its options, checked at once. `color` sets the colour mode for this step alone.

    The name may carry options as text, as on the command line.

    >>> Step("clahe:clip_limit=3,tiles=4x8") == Step("clahe", clip_limit=3, tiles=(4, 8))
    True
    """

    def __init__(self, name: str, /, **options: Any) -> None:
        if not isinstance(name, str):
            raise TypeError(f"step is {name!r}; pass a name such as 'equalize', or a gpuhist.Step")
        name, _, text = name.partition(":")
        self.name = name.strip()
        operation = find_step(self.name)
        known = [*operation.options, *([] if self.name == "pseudocolor" else ["color"])]
        self.options: Mapping[str, Any] = MappingProxyType(_parse(self.name, text, known) | options)
        for key in self.options:
            checks.choice(f"an option of {self.name}", key, known)
        for key, option in operation.options.items():
            if option.default is option.empty and key not in self.options:
                raise ValueError(f"step {self.name} needs {key}; write {self.name}:{key}=...")
        if "color" in self.options:
            checks.choice("color", self.options["color"], ("luma", "gain", "channels"))
        # A copy in another process may have another working folder.
        self._files = {
            key: Path(value).expanduser().absolute() for key, value in self.options.items() if _is_file(key, value)
        }
        self._stage: Stage = operation.function(STAGE_ONLY, **_with_files_read(self.options))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Step)
            and (self.name, self.options.keys()) == (other.name, other.options.keys())
            and all(checks.same(value, other.options[key]) for key, value in self.options.items())
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.name, {**self.options, **self._files})

    def __repr__(self) -> str:
        return f"Step({', '.join([repr(self.name), *(f'{key}={value!r}' for key, value in self.options.items())])})"

    def __str__(self) -> str:
        return ":".join(
            filter(None, [self.name, ",".join(f"{key}={option_text(value)}" for key, value in self.options.items())])
        )


def _rebuild(name: str, options: dict[str, Any]) -> Step:
    return Step(name, **options)


def steps_of(steps: Any) -> tuple[Step, ...]:
    """One step or several, each a `Step` or its text."""
    steps = [steps] if isinstance(steps, str | Step) or not hasattr(steps, "__iter__") else steps
    made = tuple(step if isinstance(step, Step) else Step(step) for step in steps)
    if not made:
        raise ValueError("steps is empty; pass at least one, such as ['equalize']")
    if any(step.name == "pseudocolor" for step in made[:-1]):
        raise ValueError("steps has pseudocolor before another step; it changes the picture's type, so put it last")
    return made


def _parse(name: str, text: str, known: list[str]) -> dict[str, Any]:
    texts: dict[str, str] = {}
    last = ""
    for item in re.split(r",(?=\s*\w+\s*=)", text) if text.strip() else []:
        key, equals, value = item.partition("=")
        key = key.strip()
        if last in FILE_OPTIONS and key not in known:  # a comma and an equals sign in a file's name
            texts[last] += f",{item}"
        elif not equals:
            raise ValueError(f"step {name} has {item!r}; write options as name=value, from {', '.join(known)}")
        elif key in texts:
            raise ValueError(f"step {name} has {key} twice; give it once")
        else:
            texts[key], last = value, key
    return {key: _value(key, value) for key, value in texts.items()}


def _value(key: str, text: str) -> Any:
    """Numbers, words, lists split by "x", "," or "..", and points split by "/" or ";"."""
    if key in FILE_OPTIONS:
        return text
    if key == "points":
        numbers = [_value("", item) for item in re.findall(r"[^\s,;/:x()\[\]]+", text)]
        return tuple(tuple(numbers[start : start + 2]) for start in range(0, len(numbers), 2))
    text = text.strip()
    try:
        items = [_number(item) for item in re.split(r"\.\.|[x,]", text.strip("()[]"))]
    except ValueError:
        return _WORDS.get(text.lower(), text)
    return items[0] if len(items) == 1 else tuple(items)


def _number(text: str) -> float:
    return int(text) if re.fullmatch(r"\s*[-+]?\d+\s*", text) else float(text)


def option_text(value: Any) -> str:
    if not isinstance(value, tuple | list):
        return "(array)" if getattr(value, "ndim", 0) else str(value)
    return ("/" if value and isinstance(value[0], tuple | list) else "x").join(map(option_text, value))


def _is_file(key: str, value: Any) -> bool:
    return key in FILE_OPTIONS and isinstance(value, str | os.PathLike)


def _with_files_read(options: Mapping[str, Any]) -> dict[str, Any]:
    read = dict(options)
    for key, value in options.items():
        if _is_file(key, value):
            with delaying_fork():
                from .io.options import read_option

            read = read | read_option(key, value) | {name: options[name] for name in options if name != key}
    return read
