"""The settings of a job: how to read, how to enhance and how to write."""

import copy
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from ..backends.select import backend_info, requested
from ..base import checks
from ..base.arrays import Array, as_array, to_host
from ..base.forking import delaying_fork
from ..base.types import COLOR_MODES, ColorMode
from ..core.functions import Functions
from ..core.pool import Pool
from ..core.stage import Reads
from ..io.formats import MAX_PIXELS, check_codecs
from ..io.places import PIPE, Place
from ..io.settings import ReadOptions, WriteOptions
from ..io.video.graph_text import files_named
from ..ops.exact import POOL_SPLITS
from ..steps import Step, chain_of, named, parts_of, steps_and_functions
from ..temporal.look_ahead import reach_of

DEFAULT_STEPS = ("auto_enhance",)
VIDEO_SMOOTHING = 0.5
#: The pace of a sequence of stills that declares none.
STILLS_A_SECOND = 25

#: Called with the number of frames that are done, and an estimate of the total.
Progress = Callable[[int, int | None], None]


class EnhanceOptions:
    """What is done to the frames."""

    def __init__(
        self,
        steps: Any = None,
        *,
        backend: str | None = None,
        color: ColorMode | None = None,
        mask: Any = None,
        pool: str | bool | None = None,
        smoothing: float | None = None,
        bars: bool = True,
        fades: bool = True,
        max_pixels: int = MAX_PIXELS,
    ) -> None:
        """`max_pixels` limits the size of a mask's file."""
        self._given = steps_and_functions(DEFAULT_STEPS if steps is None else steps)
        #: `steps` and `chain` leave out any functions. They answer what the steps need; `parts_for` says what to run.
        self.steps = named(self._given)
        self.is_default, self.chain = steps is None, chain_of(self.steps)
        self.backend = backend and requested(backend)
        self.color = None if color is None else checks.choice("color", color, COLOR_MODES)
        self.smoothing = None if smoothing is None else checks.number("smoothing", smoothing, 0)
        self.bars = checks.flag("bars", bars)
        self.fades = checks.flag("fades", fades)
        if isinstance(pool := checks.unwrapped(pool), bool):
            pool = "file" if pool else "none"
        self.pool = None if pool is None else checks.choice("pool", pool, ("file", "all", "none"))
        self._check_steps()
        #: The files that these options read. Like any input, they must not be overwritten.
        self.input_files = [path for step in self.steps for path in step._files.values()]
        self.mask = self._read_mask(mask, max_pixels)

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds its own chain from the steps."""
        return {name: value for name, value in vars(self).items() if name != "chain"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, chain=chain_of(state["steps"]))

    def description(self) -> list[Any]:
        """All that decides the results, but for the contents of `input_files`. Every backend gives the same."""
        steps = [(step.name, dict(step.options)) for step in self.steps]
        return [steps, self.color, self.mask, self.pool, self.video_smoothing, self.bars, self.fades]

    @property
    def has_functions(self) -> bool:
        return len(self.steps) < len(self._given)

    def parts_for(self, pool: Pool | None = None) -> "list[EnhanceOptions | Functions]":
        """Runs of named steps, with these options, and of functions. To fill a pool, only those that it needs."""
        if not self.has_functions:
            return [self]
        parts = [part if isinstance(part, Functions) else self._with(part) for part in parts_of(self._given)]
        while pool and pool.is_filling and (isinstance(parts[-1], Functions) or not parts[-1].takes_statistics):
            parts.pop()
        return parts

    def _with(self, steps: tuple[Step, ...]) -> "EnhanceOptions":
        part = copy.copy(self)
        part._given, part.steps, part.chain = steps, steps, chain_of(steps)
        return part

    def _check_steps(self) -> None:
        if self.has_functions and (self.pool in ("file", "all") or self.chain.spans_frames):
            chains = [chain_of(part) for part in parts_of(self._given) if not isinstance(part, Functions)]
            if sum(any(stage.sums for stage in chain.stages) for chain in chains) > 1:
                raise ValueError("steps on both sides of a function would pool their statistics; put them on one side")
        for step in (step for step in self.steps if step.options.get("dtype") is not None):
            raise ValueError(f"step {step} names a dtype, which is for arrays; drop it, and pass --depth 8 or 16")
        for option in (option for work in self.chain.works for option in work.per_frame):
            raise ValueError(f"{option.name} has a value for each frame, which is for arrays; pass one number")
        if self.pools_frames and self.smoothing:
            raise ValueError("pool gives all frames one curve, which leaves nothing to smooth; pass only one")
        if self.chain.spans_frames and self.needs_order:
            raise ValueError("tiles in three dimensions take a whole stack at once; drop smoothing and deflicker")
        is_exact = any("exact" in (step.options.get("method"), step.options.get("rule")) for step in self.steps)
        if self.pools_frames and is_exact:
            raise ValueError(POOL_SPLITS)

    def _read_mask(self, mask: Any, max_pixels: int) -> Array | None:
        if isinstance(mask, str | os.PathLike):
            with delaying_fork():
                from ..io.options import read_mask

            self.input_files.append(Path(mask))
            return read_mask(mask, max_pixels)
        mask = None if mask is None else to_host(as_array(mask, "mask")) != 0
        if mask is not None and mask.ndim != 2:
            raise ValueError(f"mask has shape {mask.shape}; pass one of shape (height, width), or a file's name")
        return mask

    @property
    def is_automatic(self) -> bool:
        """Whether `auto_enhance`, with any options, is all that is done."""
        return not self.has_functions and {step.name for step in self.steps} == {"auto_enhance"}

    def panorama_notes(self) -> list[str]:
        """For a picture whose left and right edges meet."""
        names = [step.name for step in self.steps if any(stage.makes_seam for stage in chain_of([step]).stages)]
        cure = "border=wrap avoids that, where a step has it"
        return [f"it is a 360° picture, and {name} may leave a seam where its ends meet; {cure}" for name in names]

    @property
    def colors_levels(self) -> bool:
        """Whether the last step turns levels into colours. No other ending is allowed for files."""
        return self.chain.ending is not None

    @property
    def needs_rgb(self) -> bool:
        """Whether a step cannot work on the planes of YUV."""
        modes = {step.options.get("color", self.color) for step in self.steps}
        return self.colors_levels or self.takes_rgb or not modes.isdisjoint(("channels", "lab"))

    @property
    def takes_rgb(self) -> bool:
        return any(stage.takes_rgb for stage in self.chain.stages)

    @property
    def pools_frames(self) -> bool:
        return self.pool in ("file", "all")

    @property
    def takes_statistics(self) -> bool:
        """Whether a step takes statistics that could be pooled."""
        return any(stage.sums for stage in self.chain.stages)

    @property
    def needs_order(self) -> bool:
        """Whether a still's result depends on those before it."""
        return bool(self.smoothing) or self.chain.has_stage_reading(Reads.EARLIER_FRAMES)

    @property
    def looks_ahead(self) -> bool:
        """Whether the first step is one that gains from later frames. Glimpses of them have no lightness."""
        return reach_of(self.chain) > 0 and self.steps[0].options.get("color", self.color) != "lab"

    @property
    def video_smoothing(self) -> float:
        return 0 if self.pools_frames else VIDEO_SMOOTHING if self.smoothing is None else self.smoothing


class AllInputs(NamedTuple):
    """What the inputs of a run share, for `pool="all"`."""

    #: None if no step takes statistics.
    pool: Pool | None
    #: The range of all the files that declare no white.
    finite_range: tuple[float, float] | None


@dataclass(frozen=True)
class Settings:
    read: ReadOptions
    enhance: EnhanceOptions
    write: WriteOptions
    all_inputs: AllInputs | None = None

    @classmethod
    def of(cls, **keywords: Any) -> "Settings":
        """From the keywords of `enhance_file`."""
        check_codecs()
        read, write = (
            {field.name: keywords[field.name] for field in fields(kind) if field.name in keywords}
            for kind in (ReadOptions, WriteOptions)
        )
        reading = ReadOptions(**read)
        rest = {name: value for name, value in keywords.items() if name not in read and name not in write}
        settings = cls(reading, EnhanceOptions(**rest, max_pixels=reading.max_pixels), WriteOptions(**write))
        if reading.filter is not None:
            with delaying_fork():
                from ..io.video.graph import check_filters

            check_filters(reading.filters)
        if settings.write.codec is not None or settings.write.encoder_options:
            with delaying_fork():
                from ..io.video.codecs import check_settings

            check_settings(settings.write)
        if reading.hardware:
            check_device("hardware", settings.enhance.backend)
        return settings

    def files_read(self, sources: Sequence[Place] = ()) -> list[Path]:
        """The files that a job on these sources reads, and that must therefore not be overwritten."""
        files = [*(each for each in sources if isinstance(each, Path) and each != PIPE), *self.enhance.input_files]
        if self.read.filter is not None:
            files += files_named(self.read.filters)
        return files


def check_device(keyword: str, backend: str | None) -> None:
    if (name := requested(backend)) in ("cpu", "numpy"):
        raise ValueError(f"{keyword} keeps frames on the GPU, but the backend is {name}; drop one of them")
    if not (info := backend_info()).device:
        raise ValueError(f"{keyword} needs a CUDA GPU, but {info.reason}")


def pooling_notes(pool: Pool | None) -> list[str]:
    """A pool's kinds are pairs of a label and a format."""
    kinds: Any = pool.known[0].keys() if pool and pool.together else ()
    if len({format for _, format in kinds}) > len({label for label, _ in kinds}):
        return ["the pooled pictures differ in depth or channels, so each kind got its own curve"]
    return []
