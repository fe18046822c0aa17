"""`--settings`: the options of `enhance` from a TOML file."""

import os
import tomllib
from pathlib import Path
from typing import Any

import typer

from ..base import checks
from ..io.numbers import decoded
from ..steps import with_files_in
from .console import USAGE, failing_with

#: A file that comes from someone else must not make the command reach another machine.
_FLAGS_ONLY = ("allow_urls", "scheduler")
_PATHS = ("output", "mask", "report")
#: The keywords of `enhance_file` that the flags spell otherwise. The last two are the opposites of theirs.
_KEYWORDS = {"steps": "step", "encoder_options": "encoder_option", "bars": "no_bars", "fades": "no_fades"}


def take_settings(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's values the command's defaults."""
    if path is not None:
        with failing_with(USAGE, path):
            try:
                given = tomllib.loads(decoded(Path(path).read_bytes()).lstrip("\ufeff"))
            except tomllib.TOMLDecodeError as error:
                raise ValueError(f"it is no TOML: {error}") from None
            context.default_map = _defaults(given, context.command.params, Path(path).parent)
    return path


def _defaults(given: dict[str, Any], parameters: list[Any], folder: Path) -> dict[str, Any]:
    known = {flag[2:].replace("-", "_"): each for each in parameters for flag in each.opts if flag.startswith("--")}
    del known["settings"]
    defaults: dict[str, Any] = {}
    for written, value in given.items():
        key = written.replace("-", "_")
        if key in _FLAGS_ONLY:
            raise ValueError(f"{written} may not come from a file; pass --{key.replace('_', '-')}")
        if key in ("bars", "fades"):
            value = not checks.flag(written, value)
        if (key := _KEYWORDS.get(key, key)) not in known:
            raise ValueError(checks.unknown_name("enhance", "option", written, known.keys() - set(_FLAGS_ONLY)))
        if known[key].name in defaults:
            raise ValueError(f"{written} is given twice, under two spellings; give it once")
        value = _as_flag_takes(written, value, known[key])
        if key in _PATHS and value != "-":
            value = os.path.join(folder, os.path.expanduser(value))  # it keeps a folder's last slash
        defaults[known[key].name] = [with_files_in(folder, each) for each in value] if key == "step" else value
    return defaults


def _as_flag_takes(key: str, value: Any, parameter: Any) -> Any:
    if parameter.is_flag:
        return checks.flag(key, value)
    if parameter.name == "encoder_options" and isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    values = value if parameter.multiple and isinstance(value, list) else [value]
    if any(isinstance(each, bool | list | dict) for each in values):
        raise ValueError(f"{key} is {value!r}; give a number or a text, as its flag takes")
    return list(map(str, values)) if parameter.multiple else str(value)
