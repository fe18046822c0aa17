"""How files are to be read, and how they are to be written. Each is checked as it is made."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..base import checks
from ..base.forking import delaying_fork
from ..base.scale import MAX_LEVELS
from ..core.nodata import checked_nodata
from .formats import MAX_PIXELS


def unwrap_numbers(options: Any) -> None:
    """In a frozen dataclass that is being made, replace each array of no axes by its number."""
    for field in fields(options):
        if field.init:
            object.__setattr__(options, field.name, checks.unwrapped(getattr(options, field.name)))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    levels: int | None = None
    nodata: float | None = None
    fps: float | None = None
    start: float | None = None
    duration: float | None = None
    range: str | None = None
    salvage: bool = False
    max_pixels: int = MAX_PIXELS
    #: Whether to decode on the GPU, and leave the frames there.
    hardware: bool = False

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        if self.nodata is not None:
            checked_nodata(self.nodata, np.dtype(np.float64))
        checks.flag("salvage", self.salvage)
        checks.flag("hardware", self.hardware)
        if self.range is not None:
            checks.choice("range", self.range, ("full", "limited"))
        checks.integer("max_pixels", self.max_pixels, 1, 1 << 62)
        if self.levels is not None:
            checks.integer("levels", self.levels, 2, MAX_LEVELS)
        for name in ("start", "fps", "duration"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, positive=name != "start")


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    lossless: bool = False
    #: Whether to try NVENC first.
    hardware: bool = False
    depth: int | None = None
    overwrite: bool = False

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        if self.depth not in (None, 8, 16):
            raise ValueError(f"depth is {self.depth!r}; pass 8 or 16")
        if self.crf is not None:
            checks.number("crf", self.crf, 0)
        if self.lossless and self.crf is not None:
            raise ValueError("crf sets how much is lost, and lossless that nothing is; pass only one")
        if self.codec is not None:
            with delaying_fork():
                from .video.pyav import find_codec

            find_codec(self.codec)
