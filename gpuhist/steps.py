"""Steps: an operation's name with its keywords, as an object or as text."""

import inspect
import itertools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, TypeAlias

from .base import checks
from .base.arrays import from_torch
from .base.forking import delaying_fork
from .base.types import COLOR_MODES
from .core.chain import Chain
from .core.functions import Function, Functions
from .core.stage import Ending
from .ops import deflicker  # noqa: F401  (a step only, so the package does not import it)
from .ops.color_table import ColorLut
from .ops.registry import OPERATIONS, STEPS, StepDefinition, built

#: Options whose text is the name of a file.
FILE_OPTIONS = ("reference", "target", "lut", "guide")

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None}


def step_names() -> list[str]:
    return sorted(STEPS)


def find_step(name: str) -> StepDefinition:
    if name in OPERATIONS and name not in STEPS:
        raise ValueError(f"step is {name!r}, which gives no image; choose one of {', '.join(step_names())}")
    return STEPS[checks.choice("step", name, step_names())]


class Step:
    """An operation with its options, for a `Pipeline` or `enhance_file`. The options are checked at once.

    Parameters
    ----------
    name : str
        An operation that returns an image, or "deflicker". It may carry options as text, as on the command line:
        "name:key=value,key=value".
    **options
        The operation's own arguments. `color` sets the colour mode for this step alone. `reference`, `target`,
        `lut` and `guide` may be the names of files.

    Examples
    --------
    >>> Step("clahe:clip_limit=3,tiles=4x8") == Step("clahe", clip_limit=3, tiles=(4, 8))
    True
    """

    def __init__(self, name: str, /, **options: Any) -> None:
        if not isinstance(name, str):
            raise TypeError(f"step is {name!r}; pass a name such as 'equalize', or a gpuhist.Step")
        _check_form(name)
        name, _, text = name.partition(":")
        self.name = name.strip()
        definition = find_step(self.name)
        known = [*definition.options, "color"] if definition.takes_color else list(definition.options)
        options = {key: _plain(value) for key, value in options.items()}
        self.options: Mapping[str, Any] = MappingProxyType(_parse(self.name, text, known) | options)
        for key in self.options:
            if key not in known:
                raise ValueError(checks.unknown_name(self.name, "option", key, known))
        defaults = {key: option.default for key, option in definition.options.items()}
        for key, default in defaults.items():
            if default is inspect.Parameter.empty and key not in self.options:
                raise self._lacking(key)
        self._color = checks.choice("color", self.options["color"], COLOR_MODES) if "color" in self.options else None
        # Pickles hold absolute paths, since another process may have another working folder.
        self._files = {
            key: Path(value).expanduser().absolute() for key, value in self.options.items() if _is_file(key, value)
        }
        own = {key: from_torch(value) for key, value in self.options.items() if key != "color"}
        self._arguments = defaults | _with_files_read(self.name, own)
        try:
            self._work = built(definition.build, **self._arguments)
        except checks.Missing as missing:
            raise self._lacking(missing.args[0]) from None

    def _lacking(self, key: str) -> ValueError:
        return ValueError(f"step {self.name} needs {key}; write {self.name}:{key}=...")

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Step)
            and (self.name, self.options.keys()) == (other.name, other.options.keys())
            and all(checks.same(*from_torch((value, other.options[key]))) for key, value in self.options.items())
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "options": {**self.options, **self._files}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Step.__init__(self, state["name"], **state["options"])

    def __repr__(self) -> str:
        return f"Step({', '.join([repr(self.name), *(f'{key}={value!r}' for key, value in self.options.items())])})"

    def __str__(self) -> str:
        options = ",".join(f"{key}={option_text(value)}" for key, value in self.options.items())
        return f"{self.name}:{options}" if options else self.name


#: One step or several, as a caller gives them.
Steps: TypeAlias = Iterable[Step | str | Function] | Step | str | Function


def _plain(value: Any) -> Any:
    """An option with each array of no axes replaced by its number, so that it prints, compares and pickles as one.

    A tensor that is being learned stays.
    """
    if getattr(value, "requires_grad", False):
        return value
    return type(value)(map(_plain, value)) if type(value) in (tuple, list) else checks.unwrapped(value)


def chain_of(steps: Sequence[Step], smoothed: bool = False) -> Chain:
    works, colors = [step._work for step in steps], [step._color for step in steps]
    if smoothed and works and isinstance(last := works[-1], Ending) and last.smoothed:
        return Chain([*works[:-1], *last.smoothed], [*colors, colors[-1]])
    return Chain(works, colors)


def with_implied_keywords(steps: Sequence[Step], dtype: Any, shared: Mapping[str, Any]) -> Mapping[str, Any]:
    """The shared keywords, with those that the steps' options imply for an image of this type."""
    for step in steps:
        if implied := STEPS[step.name].implied:
            shared = {**shared, **implied(dtype, shared, **step._arguments)}
    return shared


def named(steps: Iterable[Step | Function]) -> tuple[Step, ...]:
    """Those that are no functions."""
    return tuple(step for step in steps if isinstance(step, Step))


def parts_of(steps: Iterable[Step | Function]) -> list[tuple[Step, ...] | Functions]:
    """Runs of functions, and runs of named steps. Each of those is one chain, and so stops at a change of type."""
    parts: list[tuple[Step, ...] | Functions] = []
    runs: Any = itertools.groupby(steps, lambda step: isinstance(step, Step))
    for is_named, run in ((is_named, tuple(run)) for is_named, run in runs):
        stops = [at + 1 for at, step in enumerate(run[:-1]) if is_named and isinstance(step._work, Ending)]
        parts += [run[a:b] if is_named else Functions(list(run)) for a, b in itertools.pairwise([0, *stops, len(run)])]
    return parts


def steps_of(steps: Any) -> tuple[Step, ...]:
    """One step or several, each a `Step` or its text."""
    made = steps_and_functions(steps)
    if len(named(made)) < len(made):
        raise TypeError("steps has a function, which only Pipeline, frames and enhance_file take; pass names of steps")
    if len(parts_of(made)) > 1:
        raise ValueError("steps has a dtype before another step, which only Pipeline takes; put it last")
    return named(made)


def steps_and_functions(steps: Any) -> tuple[Step | Function, ...]:
    steps = [steps] if isinstance(steps, str) or callable(steps) or not hasattr(steps, "__iter__") else steps
    made = tuple(step if isinstance(step, Step) or callable(step) else Step(step) for step in steps)
    if not made:
        raise ValueError("steps is empty; pass at least one, such as ['equalize']")
    for step in named(made)[:-1]:
        if isinstance(step._work, Ending) and not step._work.passed_on:
            raise ValueError(
                f"steps has {step.name} before another step; it changes the picture's shape, so put it last"
            )
    return made


def chain_in(text: str) -> list[str]:
    """The steps of a text such as "stretch + clahe"."""
    return re.split(rf"\s*\+\s*(?=(?:{'|'.join(STEPS)})\s*(?:$|[:+]))", text)


def with_files_in(folder: Path, text: str) -> str:
    """A step's text, with the files that it names counted from a folder."""
    name, _, options = text.partition(":")
    known = [*STEPS[name.strip()].options, "color"] if name.strip() in STEPS else []
    for key, value in _parse(name, options, known).items() if known else ():
        if key in FILE_OPTIONS:
            options = options.replace(f"={value}", f"={folder / Path(value).expanduser()}")
    return f"{name}:{options}" if options else text


def _check_form(text: str) -> None:
    """Answer the usual ways to mistype a step, such as "gamma=0.5" or "homomorphic,clahe", with the right form."""
    found = re.fullmatch(r"\s*(\w+)\s*(\W?)\s*(.*?)\s*", text, re.DOTALL)
    if not found or not found[3] or found[1].lower() not in STEPS:
        return
    name, mark, rest = found[1].lower(), found[2], found[3]
    if mark == "-" or any(f"{key}=" in rest for key in FILE_OPTIONS if mark == ":"):
        return  # a misspelt name; or a file's name, which may hold anything
    pieces = [
        piece.strip() for piece in re.split(rf"\s*[,;+|\s]\s*(?=(?:{'|'.join(STEPS)})(?:$|[^\w=]))", text.strip())
    ]
    if len(pieces) > 1:
        raise ValueError(
            f"step is {text!r}, which is {len(pieces)} steps; give each on its own, "
            f"as -s {' -s '.join(pieces)} or in Python as {pieces}"
        )
    if mark == ":" and "=" in rest.partition(",")[0]:
        return
    if mark == "(":
        rest = rest.removesuffix(")")
    options = list(STEPS[name].options)
    if "=" not in rest and options:
        values = rest.split(",") if rest.count(",") < len(options) else [rest]
        rest = ",".join(f"{key}={value.strip()}" for key, value in zip(options, values, strict=False))
    if mark != ":" or rest != found[3]:
        raise ValueError(f"step is {text!r}; write options as name=value after a colon: {name}:{rest}")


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


def _with_files_read(step: str, options: Mapping[str, Any]) -> dict[str, Any]:
    read = dict(options)
    for key, value in options.items():
        if _is_file(key, value) and step == "color_lut":
            try:
                read[key] = ColorLut.load(value)
            except OSError as error:
                raise ValueError(f"{key} {value} cannot be used: {error.strerror}") from error
        elif _is_file(key, value):
            with delaying_fork():
                from .io.options import read_option

            read = read | read_option(key, value) | {name: options[name] for name in options if name != key}
    return read
