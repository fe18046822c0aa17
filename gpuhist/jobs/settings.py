"""How files are to be enhanced."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..backends.select import backend_info, requested
from ..base import checks
from ..base.arrays import Array, as_array, to_host
from ..base.forking import delaying_fork
from ..base.scale import MAX_LEVELS, scale_of
from ..core.color import MODES
from ..core.holes import checked_nodata
from ..io.formats import MAX_PIXELS
from ..ops.exact import POOL_SPLITS
from ..pipeline import Chain
from ..steps import Step, steps_of
from .pools import Pools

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
    nodata: float | None = None
    pool: str | bool | None = None
    depth: int | None = None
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
    #: Whether no step was named.
    is_default: bool = field(init=False)
    #: The statistics of all inputs, once they are known, for `pool="all"`.
    pools: Pools | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        steps: tuple[Step, ...] = steps_of(DEFAULT_STEPS if self.steps is None else self.steps)
        self.is_default = self.steps is None
        self.steps, self.input_files = steps, [path for step in steps for path in step._files.values()]
        self._check_stacks()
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

    def _check_stacks(self) -> None:
        if self.nodata is not None:
            checked_nodata(self.nodata, np.dtype(np.float64))
        if self.depth not in (None, 8, 16):
            raise ValueError(f"depth is {self.depth!r}; pass 8 or 16")
        if (last := self.steps[-1]).options.get("dtype") is not None:
            raise ValueError(f"step {last} names a dtype, which is for arrays; drop it, and pass --depth 8 or 16")
        if isinstance(self.pool, bool):
            self.pool = "file" if self.pool else "none"
        if self.pool is not None:
            checks.choice("pool", self.pool, ("file", "all", "none"))
        if self.pools_frames and self.smoothing:
            raise ValueError("pool gives all frames one curve, which leaves nothing to smooth; pass only one")
        if self.spans_frames and self.needs_order:
            raise ValueError("tiles in three dimensions take a whole stack at once; drop smoothing and deflicker")
        if self.pools_frames and any(
            "exact" in (step.options.get("method"), step.options.get("rule")) for step in self.steps
        ):
            raise ValueError(POOL_SPLITS)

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
    def pools_frames(self) -> bool:
        return self.pool in ("file", "all")

    @property
    def adapts(self) -> bool:
        """Whether a step takes statistics that could be pooled."""
        return Chain(self.steps).new_pool(scale_of(np.dtype(np.uint8)), together=True) is not None

    @property
    def spans_frames(self) -> bool:
        """Whether a step works on a stack as a volume."""
        return Chain(self.steps).spans_frames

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
