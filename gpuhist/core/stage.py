"""What an operation hands to the engine: a stage or an ending, with what it declares about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Self

from ..backends import Window
from ..base.arrays import Array
from ..base.per_frame import PerFrame
from ..base.types import ColorMode
from .chunk import Chunk
from .format import Format
from .picture import Picture
from .plane import Plane
from .results import Output


class Reads(Enum):
    """What a pixel's result depends on, besides the pixel. This tells how an image may be cut up."""

    #: Only its window, if there is one.
    WINDOW = auto()
    #: Also its place in the frame, as where another picture goes with the image.
    PLACE = auto()
    #: Its window and its frame's histogram.
    HISTOGRAM = auto()
    #: Its place, and sums over its frame that come from the chunk's pool.
    SUMS = auto()
    #: Its place, and such sums over the frames along the last batch axis.
    VOLUME = auto()
    #: Its place, the pixels near it, and a grid of samples of its frame.
    SAMPLES = auto()
    #: All of its frame.
    FRAME = auto()
    #: Its frame and those before it.
    EARLIER_FRAMES = auto()


class Floats(Enum):
    """Which floats can be taken, if the caller has named no scale for them."""

    #: Those from 0 to 1.
    ON_SCALE = auto()
    #: Any; and the result is in the same units.
    ANY_KEPT = auto()
    #: Any; and the result has a scale of its own.
    ANY_RESCALED = auto()


@dataclass(slots=True, kw_only=True)
class Work:
    """What stages and endings declare."""

    #: That of its builder.
    name: str = ""
    reads: Reads = Reads.WINDOW
    window: Window | None = None
    #: The colour mode where the caller names none. After `fitted`, it is the mode to work in.
    color: ColorMode = "luma"
    floats: Floats = Floats.ON_SCALE
    #: The most sums that it takes from a pool.
    sums: int = 0
    #: How many table entries a plane needs. With the window, this sets the size of a chunk.
    table_size: int = 0
    #: The options that it reads from the caller's memory as it runs. `out` is kept from overwriting them.
    arrays: tuple[Array, ...] = ()
    #: The options that may have a value for each frame.
    numbers: tuple[float | PerFrame, ...] = ()
    #: Whether it begins with `picture.planes()`. Floats can then be checked by the pass that takes those.
    takes_planes: bool = False
    #: Whether a kernel may give other integers than array code does.
    approximates: bool = False
    #: Called as `(work, format, named colour mode)` when a call is prepared. It checks the options against the image,
    #: and returns the work with whatever depends on the format filled in.
    fit: Callable[[Any, Format, ColorMode | None], Any] | None = None

    def is_exact(self, format: Format) -> bool:
        """Whether kernels and array code give the same bits. For floats they do only if they go by levels."""
        return not self.approximates and (not format.scale.floating or (self.sums > 0 and self.window is None))

    @property
    def per_frame(self) -> list[PerFrame]:
        return [option for option in self.numbers if isinstance(option, PerFrame)]

    def fitted(self, format: Format, named: ColorMode | None) -> Self:
        for option in self.per_frame:
            option.along(format.layout.batch)
        work = replace(self, color=format.color_mode(named, self.color))
        if isinstance(work, Stage) and work.color != "channels":  # putting a new luma back takes black and white
            work.floats = Floats.ON_SCALE
        return self.fit(work, format, named) if self.fit else work


@dataclass(slots=True)
class Stage(Work):
    """Work that turns a picture into another of the same shape and type."""

    apply: Callable[[Picture], Picture]
    #: Whether it sets each window's brightness or contrast, and so would undo a fade as a frame's histogram does.
    adapts_locally: bool = False
    #: If it has no window: how far away the neighbours lie that a pixel's result blends in.
    reach: int = 0
    #: Whether it may treat the left and right edges differently, as a window does unless it wraps.
    makes_seam: bool = False
    #: Whether it needs red, green and blue on their whole scale, and so cannot work on a video's own planes.
    takes_rgb: bool = False
    #: Where it reads earlier frames: the time constant of its average, in frames.
    memory: float = 0
    #: After `fitted`, if its result leaves the scale: the call's ending, in place of the usual one.
    then: "Ending | None" = None

    def __post_init__(self) -> None:
        self.takes_planes = isinstance(self.apply, OnPlanes)
        self.makes_seam |= self.window is not None and self.window.border != "wrap"

    @property
    def mixes_neighbours(self) -> bool:
        return self.window is not None or self.reach > 0

    @property
    def is_pointwise(self) -> bool:
        """Whether every sample goes through the same fixed curve."""
        return self.reads is Reads.WINDOW and self.window is None and self.fit is None

    @property
    def adapts(self) -> bool:
        """Whether it fits its curve to the picture."""
        return self.adapts_locally or self.reads not in (Reads.WINDOW, Reads.PLACE)


@dataclass(slots=True)
class Ending(Work):
    """Work that turns a picture into a call's results. `endings.py` has the usual kinds."""

    #: Called as `(picture, *outs)`, with the chunk's part of each result.
    fill: Callable[..., None]
    #: The results, for an image of a format and in a colour mode.
    outputs: Callable[[Format, ColorMode], Sequence[Output]]
    #: Whether alpha is a channel like the others.
    includes_alpha: bool = False
    #: If more steps may follow: what the shared keywords become for its result.
    passed_on: Callable[[Mapping[str, Any]], dict[str, Any]] | None = None
    #: If it takes statistics: a stage and a fixed ending that do the same, since only stages are smoothed.
    smoothed: "tuple[Stage, Ending] | None" = None


@dataclass(frozen=True, slots=True)
class OnPlanes:
    """Makes a stage's `apply` of a function on grey planes."""

    function: Callable[[Plane], Plane]
    #: A fast path for interleaved RGB, called as `(chunk, pixels, out)`. It returns False to decline.
    rgb: Callable[[Chunk, Array, Array], bool] | None = None

    def __call__(self, picture: Picture) -> Picture:
        if self.rgb and (pixels := picture.interleaved_rgb()) is not None:
            out = picture.new_pixels()
            if self.rgb(picture.chunk, pixels, out):
                return picture.with_pixels(out)
        return picture.with_planes(self.function(picture.planes()))
