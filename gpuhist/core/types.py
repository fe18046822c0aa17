"""The types of arguments that several operations take."""

from typing import Any, Literal, TypeAlias, TypedDict

BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "cupy", "numpy"]
Border: TypeAlias = Literal["reflect", "mirror", "nearest", "wrap", "constant"]
ChannelAxis: TypeAlias = int | Literal["auto"] | None
ColorMode: TypeAlias = Literal["luma", "gain", "channels"]
#: One number for both axes, or (rows, columns).
Size: TypeAlias = int | tuple[int, int]


class ImageKeywords(TypedDict, total=False):
    """How to read an image, and where to work on it. Every operation takes these."""

    channel_axis: ChannelAxis
    bgr: bool
    levels: int | None
    value_range: tuple[float, float] | None
    clip: bool
    backend: BackendName | None


class ColorKeywords(ImageKeywords, total=False):
    color: ColorMode | None


class MaskKeywords(ColorKeywords, total=False):
    """For operations that take statistics from a frame."""

    mask: Any


class OutKeywords(ColorKeywords, total=False):
    """For operations that give a value for each pixel."""

    out: Any


class AllKeywords(MaskKeywords, OutKeywords, total=False):
    pass
