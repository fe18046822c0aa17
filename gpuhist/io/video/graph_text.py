"""The text of an FFmpeg filter graph. PyAV adds and links filters one by one, and has no parser for it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

_LABELS = r"((?:\s*\[[^\[\]]+\])*)\s*"
#: Text up to one of some marks, unless that is quoted or escaped.
_TOKEN = r"(?:'[^']*'|\\.|[^'\\{marks}])*"
_ARGUMENTS = _TOKEN.format(marks=r"\[\],;")
_FILTER = re.compile(rf"{_LABELS}(\w+)(?:@(\w+))?\s*(?:=({_ARGUMENTS}))?{_LABELS}([,;]|\Z)\s*", re.DOTALL)
_OPTION = re.compile(rf"({_TOKEN.format(marks=':')})(?::|\Z)", re.DOTALL)
#: FFmpeg takes a name that starts like this for a URL. One letter is a drive.
_PROTOCOL = re.compile(r"subfile,|(?!file:)[A-Za-z0-9+.-]{2,}:")
#: These open a file as FFmpeg opens any input, so that it could lead on to a URL.
_PLAYERS = ("movie", "amovie")
_PLAYED = "mov,matroska,avi,mpeg,mpegts,nut,ogg,wav,yuv4mpegpipe,gif,apng,image2,png_pipe,jpeg_pipe,tiff_pipe,webp_pipe"
_LOCAL_ONLY = rf"format_opts=protocol_whitelist=file\:format_whitelist={_PLAYED},bmp_pipe,pgm_pipe,ppm_pipe"


class Filter(NamedTuple):
    name: str
    arguments: str = ""
    #: The labels of its first inputs and outputs.
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    #: Whether a comma follows, which joins its other outputs to the next filter.
    feeds_next: bool = True
    #: What follows an @ in its name. Commands are sent to that.
    instance: str | None = None

    def values(self) -> Iterator[str]:
        for option in _OPTION.finditer(self.arguments):
            yield re.sub(r"^[\w/.-]+\s*=\s*", "", _unquoted(option[1]))


def _unquoted(text: str) -> str:
    return re.sub(r"'([^']*)'|\\(.)", lambda found: found[1] or found[2] or "", text.strip(), flags=re.DOTALL)


def _labels(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\[([^\]]+)\]", text))


def parsed(text: str, allow_urls: bool) -> list[Filter]:
    filters, position = list[Filter](), 0
    while position < len(text) or not filters or filters[-1].feeds_next:
        if not (found := _FILTER.match(text, position)):
            raise ValueError(
                f"filter cannot be read from character {position + 1} on; write it as for FFmpeg's -vf, "
                "such as atadenoise,crop=640:360"
            )
        inputs, name, instance, arguments, outputs, mark = found.groups()
        each = Filter(name, _unquoted(arguments or ""), _labels(inputs), _labels(outputs), mark == ",", instance)
        filters.append(each if allow_urls else _kept_local(each))
        position = found.end()
    return filters


def _kept_local(filter: Filter) -> Filter:
    if any(_PROTOCOL.match(value) for value in filter.values() if not filter.name.startswith("draw")):
        raise ValueError(f"filter gives {filter.name} a URL, and only local files are read; --allow-urls permits it")
    if filter.name not in _PLAYERS:
        return filter
    # A quote that is left open, or a last backslash, would swallow what is added.
    if not re.fullmatch(_TOKEN.format(marks=""), filter.arguments, re.DOTALL):
        raise ValueError(f"filter has an unfinished quote or escape in the options of {filter.name}")
    return filter._replace(arguments=f"{filter.arguments}:{_LOCAL_ONLY}")


def files_named(filters: list[Filter]) -> list[Path]:
    """The files that exist, and that the options name."""
    values = (value.removeprefix("file:") for filter in filters for value in filter.values())
    return [Path(value) for value in values if os.path.isfile(value)]
