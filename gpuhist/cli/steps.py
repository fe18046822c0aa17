"""`gpuhist steps`. Its text comes from the operations' docstrings."""

import inspect
import re
from typing import Annotated

from typer import Argument

from ..jobs.settings import DEFAULT_STEPS
from ..ops.keywords import with_common_parameters
from ..ops.registry import StepDefinition
from ..steps import FILE_OPTIONS, find_step, option_text, step_names
from .console import USAGE, failing_with, wrapped

_SYNTAX = "Write pairs as 4x8 or 0..0.4, and points as 60x20/180x240. Add color=gain to set one step's colour mode."


def steps(name: Annotated[str | None, Argument(metavar="[NAME]", help="A step to describe in full.")] = None) -> None:
    """List the steps and their options.

    \b
    Example:
      gpuhist steps clahe
    """
    if name:
        with failing_with(USAGE):
            print(_description(name, find_step(name)))
        return
    for each in step_names():
        definition = find_step(each)
        print(_usage(each, definition), wrapped(_paragraphs(definition)[0], "    ", "    "), sep="\n")
    print(
        "", wrapped(_SYNTAX), "With no step, this one is used:", *(f"  -s {step}" for step in DEFAULT_STEPS), sep="\n"
    )


def _usage(name: str, definition: StepDefinition) -> str:
    """The step with its defaults. A line that is too long breaks after a comma."""
    options = ", ".join(f"{key}={_default(option)}" for key, option in definition.options.items())
    return wrapped(f"{name}:{options}" if options else name, rest="  ").replace(", ", ",")


def _default(option: inspect.Parameter) -> str:
    # These two are needed all the same. They default to None only so that a footprint can replace the size.
    if option.default is option.empty or (option.default is None and option.name in ("size", "percentile")):
        return "FILE" if option.name in FILE_OPTIONS else "..."
    return option_text(option.default)


def _plain(text: str) -> str:
    return " ".join(text.replace("`", "").split())


def _paragraphs(definition: StepDefinition) -> list[str]:
    """Those before the docstring's first section."""
    return [_plain(text) for text in inspect.cleandoc(definition.doc).partition("\n\nParameters\n")[0].split("\n\n")]


def _description(name: str, definition: StepDefinition) -> str:
    entries = dict(re.findall(r"(?m)^(\w+) : .*\n((?:    .*\n)+)", with_common_parameters(definition.doc)))
    choices = dict(re.findall(r"(?m)^(\w+) : \{(.*)\}", with_common_parameters(definition.doc)))
    column = max(map(len, definition.options), default=0) + 4
    lines = [_usage(name, definition), "", wrapped(" ".join(_paragraphs(definition))), ""]
    for key in definition.options:
        text = _plain(entries.get(key, ""))
        if key in choices and not all(choice in text for choice in choices[key].split(", ")):
            text += f" One of {choices[key]}."
        lines.append(wrapped(text.replace('"', ""), f"  {key}".ljust(column), " " * column))
    if any("tuple" in str(option.annotation) for option in definition.options.values()):
        lines += ["", wrapped(_SYNTAX)]
    return "\n".join(lines).rstrip()
