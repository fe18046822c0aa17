"""How files are to be enhanced."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..backends.select import backend_info, requested
from ..core import checks
from ..core.arrays import Array, as_array, to_host
from ..core.color import MODES
from ..core.forking import delaying_fork
from ..core.scale import MAX_LEVELS
from ..io.formats import MAX_PIXELS
from ..pipeline import Chain
from ..steps import Step, steps_of

DEFAULT_STEPS = ("auto_enhance",)
VIDEO_SMOOTHING = 0.5
#: The pace of a sequence of stills that declares none.
STILLS_A_SECOND = 25

#: Called with the number of frames that are done, and an estimate of the total.
Progress = Callable[[int, int | None], None]


@dataclass(kw_only=True)
class Settings:
    """The arguments of `enhance_file`, checked."""

    steps: Any = None
    backend: str | None = None
    color: str | None = None
    levels: int | None = None
    mask: Any = None
    smoothing: float | None = None
    bars: bool = True
    codec: str | None = None
    crf: float | None = None
    preset: str | None = None
    lossless: bool = False
    hardware: bool = False
    fps: float | None = None
    start: float | None = None
    duration: float | None = None
    range: str | None = None
    salvage: bool = False
    overwrite: bool = False
    max_pixels: int = MAX_PIXELS
    #: The files that the settings read, such as a mask. Like any input, they must not be overwritten.
    input_files: list[Path] = field(init=False)

    def __post_init__(self) -> None:
        steps: tuple[Step, ...] = steps_of(DEFAULT_STEPS if self.steps is None else self.steps)
        self.steps, self.input_files = steps, [path for step in steps for path in step._files.values()]
        checks.flag("bars", self.bars)
        checks.flag("salvage", self.salvage)
        if self.range is not None:
            checks.choice("range", self.range, ("full", "limited"))
        checks.integer("max_pixels", self.max_pixels, 1, 1 << 62)
        if self.backend is not None:
            requested(self.backend)
        if self.color is not None:
            checks.choice("color", self.color, MODES)
        if self.levels is not None:
            checks.integer("levels", self.levels, 2, MAX_LEVELS)
        for name in ("smoothing", "start", "crf", "fps", "duration"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, positive=name in ("fps", "duration"))
        if self.lossless and self.crf is not None:
            raise ValueError("crf sets how much is lost, and lossless that nothing is; pass only one")
        if self.codec is not None:
            with delaying_fork():
                from ..io.video.encoders import find_codec

            find_codec(self.codec)
        if checks.flag("hardware", self.hardware):
            self._check_device()
        self.mask = self._mask()

    def _check_device(self) -> None:
        if (name := requested(self.backend)) in ("cpu", "numpy"):
            raise ValueError(f"hardware keeps frames on the GPU, but the backend is {name}; drop one of them")
        if not (info := backend_info()).device:
            raise ValueError(f"hardware needs a CUDA GPU, but {info.reason}")

    @property
    def needs_rgb(self) -> bool:
        """Whether a step cannot work on the planes of YUV."""
        return self.colors_levels or any(step.options.get("color", self.color) == "channels" for step in self.steps)

    @property
    def needs_order(self) -> bool:
        """Whether a still's result depends on those before it."""
        return Chain(self.steps, self.smoothing or 0).timeline is not None

    @property
    def colors_levels(self) -> bool:
        """Whether the last step turns levels into colours."""
        return Chain(self.steps).coloring is not None

    @property
    def color_modes(self) -> set[str]:
        """Those that the steps work in, be they named or their own defaults."""
        return {named or stage.color for stage, named in Chain(self.steps).stages({"color": self.color})}

    def _mask(self) -> Array | None:
        if isinstance(self.mask, str | os.PathLike):
            with delaying_fork():
                from ..io.options import read_mask

            self.input_files.append(Path(self.mask))
            return read_mask(self.mask, self.max_pixels)
        mask = None if self.mask is None else to_host(as_array(self.mask, "mask")) != 0
        if mask is not None and mask.ndim != 2:
            raise ValueError(f"mask has shape {mask.shape}; pass one of shape (height, width), or a file's name")
        return mask
