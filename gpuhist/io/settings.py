"""How files are to be read, and how they are to be written. Each is checked as it is made."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any

import numpy as np

from ..base import checks
from ..base.scale import MAX_LEVELS
from ..core.nodata import checked_nodata
from .formats import MAX_PIXELS, check_size
from .video.graph_text import Filter, parsed

#: The seconds to wait for a URL that sends nothing.
TIMEOUT = 10.0


def seconds_of(text: str) -> float | None:
    """A time as seconds, as [H:]M:S, or with units such as 1m30s or 500ms. None if it is none of those."""
    number = r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)"
    text = str(text).strip().lower().removeprefix("+")
    if found := re.fullmatch(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]?\d(?:\.\d*)?)", text):
        return sum(float(part or 0) * unit for part, unit in zip(found.groups(), (3600, 60, 1), strict=True))
    if text and (
        found := re.fullmatch(rf"(?:{number}h)?(?:{number}m(?:in)?)?(?:{number}(?:s|$))?(?:{number}ms)?", text)
    ):
        return sum(float(part or 0) * unit for part, unit in zip(found.groups(), (3600, 60, 1, 0.001), strict=True))
    return None


def _rate_of(text: str) -> float | Fraction:
    try:
        return Fraction(text.replace(" ", "")) if "/" in text else float(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"fps is {text!r}; pass a rate such as 25, 29.97 or 30000/1001") from None


def _bits_a_second(bitrate: Any) -> int | str:
    """A number, from one or from text such as 4M or 800k; or "source"."""
    if not isinstance(bitrate, str):
        bits = checks.number("bitrate", bitrate, 0, positive=True)
    elif (text := bitrate.strip().lower()) == "source":
        return text
    elif found := re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmg]?)(?:bps|b(?:it)?/s)?", text):
        bits = float(found[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[found[2]]
    else:
        bits = 0
    if not 1e3 <= bits < 1e11:
        raise ValueError(f"bitrate is {bitrate!r}; pass bits a second from 1k on, such as 4M or 800k, or source")
    return round(bits)


def _as_texts(options: Any) -> dict[str, str]:
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise TypeError(f"encoder_options is {options!r}; pass a mapping such as {{'tune': 'film'}}")
    return {key: str(int(value) if isinstance(value, bool) else value) for key, value in options.items()}


def unwrap_numbers(options: Any) -> None:
    """In a frozen dataclass that is being made, replace each array of no axes by its number."""
    for each in fields(options):
        if each.init:
            object.__setattr__(options, each.name, checks.unwrapped(getattr(options, each.name)))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    levels: int | None = None
    nodata: float | None = None
    fps: float | Fraction | None = None
    start: float | None = None
    duration: float | None = None
    range: str | None = None
    salvage: bool = False
    max_pixels: int = MAX_PIXELS
    #: Whether to decode on the GPU, and leave the frames there.
    hardware: bool = False
    every: int | str | None = None
    size: int | str | None = None
    deinterlace: bool = False
    filter: str | None = None
    allow_urls: bool = False
    timeout: float = TIMEOUT

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        if isinstance(self.fps, str):
            object.__setattr__(self, "fps", _rate_of(self.fps))
        object.__setattr__(self, "timeout", TIMEOUT if self.timeout is None else self.timeout)
        if self.nodata is not None:
            checked_nodata(self.nodata, np.dtype(np.float64))
        for name in ("salvage", "hardware", "deinterlace", "allow_urls"):
            checks.flag(name, getattr(self, name))
        if self.range is not None:
            checks.choice("range", self.range, ("full", "limited"))
        checks.integer("max_pixels", self.max_pixels, 1, 1 << 62)
        if self.levels is not None:
            checks.integer("levels", self.levels, 2, MAX_LEVELS)
        for name in ("start", "fps", "duration", "timeout"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, positive=name != "start")
        if self.every is not None:
            _ = self.pick
        if self.size is not None:
            check_size(*(sides if isinstance(sides := self.sides, tuple) else (sides, sides)), self.max_pixels)

    @property
    def pick(self) -> tuple[int, Fraction | None]:
        """`every`: a number of frames, or else a span in seconds."""
        every = self.every
        if isinstance(every, float):
            raise TypeError(f"every is {every!r}; pass a whole number of frames, or a time such as '{every:g}s'")
        if not isinstance(every, str) or re.fullmatch(r"\s*[0-9]+\s*", every):
            return checks.integer("every", int(every) if isinstance(every, str) else every, 1, 1 << 30), None
        if re.search("[hms:]", every.lower()) and 1e-6 <= (seconds := seconds_of(every) or 0) < 1e9:
            return 1, Fraction(seconds).limit_denominator(10**6)
        raise ValueError(f"every is {every!r}; pass a whole number of frames, or a time with its unit, such as 2s")

    @property
    def sides(self) -> int | tuple[int, int]:
        """`size`: the longer side, or the width and the height."""
        found = re.fullmatch(r"\s*([1-9][0-9]*)\s*(?:[xX]\s*([1-9][0-9]*)\s*)?", str(self.size))
        if not found:
            raise ValueError(f"size is {self.size!r}; pass the longer side, or width and height as in '1280x720'")
        return (int(found[1]), int(found[2])) if found[2] else int(found[1])

    @property
    def filters(self) -> list[Filter]:
        if not isinstance(self.filter, str):
            raise TypeError(f"filter is a {type(self.filter).__name__}; pass the text of an FFmpeg filter graph")
        return parsed(self.filter, self.allow_urls)

    @property
    def counts_frames(self) -> bool:
        """Whether a frame's fate may depend on all those before it, so that none can be skipped."""
        return self.every is not None or self.filter is not None

    @property
    def needs_filters(self) -> bool:
        return self.deinterlace or self.filter is not None or self.size is not None


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    #: In bits a second; or "source", until the source is open.
    bitrate: int | str | None = None
    encoder_options: Mapping[str, str] = field(default_factory=dict)
    lossless: bool = False
    #: The seconds of each separately kept segment. 0 is none, and None gives them to long videos.
    segment: float | None = None
    #: Whether to try NVENC first.
    hardware: bool = False
    depth: int | None = None
    overwrite: bool = False
    skip_existing: bool = False

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        if self.overwrite and self.skip_existing:
            raise ValueError("--overwrite and --skip-existing contradict each other; pass only one")
        if self.depth not in (None, 8, 16):
            raise ValueError(f"depth is {self.depth!r}; pass 8 or 16")
        if self.crf is not None:
            checks.number("crf", self.crf, 0)
        if self.lossless and self.crf is not None:
            raise ValueError("crf sets how much is lost, and lossless that nothing is; pass only one")
        if self.bitrate is not None:
            object.__setattr__(self, "bitrate", _bits_a_second(self.bitrate))
            if self.lossless or self.crf is not None:
                other = "lossless" if self.lossless else "crf"
                raise ValueError(f"bitrate sets the size, and {other} the quality; pass only one")
        options = {} if self.encoder_options is None else self.encoder_options
        object.__setattr__(self, "encoder_options", _as_texts(options))
        if self.preset is not None:
            object.__setattr__(self, "preset", str(self.preset))
        if self.segment is not None:
            checks.number("segment", self.segment, 0)
