"""The types of arguments that several operations take."""

from typing import Any, Literal, Protocol, TypeAlias, TypedDict, get_args

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "cupy", "numpy"]
Border: TypeAlias = Literal["reflect", "mirror", "nearest", "wrap", "constant"]
ChannelAxis: TypeAlias = int | Literal["auto"] | None
ColorMode: TypeAlias = Literal["luma", "gain", "channels", "lab"]
COLOR_MODES: tuple[ColorMode, ...] = get_args(ColorMode)
Kind: TypeAlias = Literal["auto", "night", "backlit", "fog", "underwater", "faded", "document"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Gradient: TypeAlias = Literal["straight_through"]
GRADIENTS: tuple[Gradient, ...] = get_args(Gradient)
#: One number for both axes, or (rows, columns).
Size: TypeAlias = int | tuple[int, int]


class AnyArray(Protocol):
    @property
    def ndim(self) -> int: ...


#: An option that is one number, or an array with one for each frame.
Numbers: TypeAlias = float | AnyArray


class ImageKeywords(TypedDict, total=False):
    """How to read an image, and where to work on it. Every operation takes these."""

    channel_axis: ChannelAxis
    alpha: bool | None
    bgr: bool
    levels: int | None
    value_range: tuple[float, float] | None
    clip: bool
    nodata: float | None
    backend: BackendName | None


class ColorKeywords(ImageKeywords, total=False):
    color: ColorMode | None


class MaskKeywords(ColorKeywords, total=False):
    """For operations that read more than one pixel."""

    mask: Any


class PoolKeywords(MaskKeywords, total=False):
    """For operations that adapt to the statistics of a frame."""

    pool: bool


class OutKeywords(ColorKeywords, total=False):
    """For operations that give a value for each pixel."""

    out: Any


class WindowKeywords(MaskKeywords, OutKeywords, total=False):
    pass


class AllKeywords(PoolKeywords, OutKeywords, total=False):
    pass
