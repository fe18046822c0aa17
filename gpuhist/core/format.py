"""All that is known of an image without its pixels: its layout, its scale and its colours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.portable.chroma import Coding
from ..base import checks
from ..base.arrays import Array
from ..base.recent import Recent, key_of
from ..base.scale import Scale, scale_of
from ..base.types import COLOR_MODES, ChannelAxis, ColorMode
from .nodata import checked_nodata

#: An axis looks like one of channels if it is no longer than this, and the picture's sides are so many times as long.
_MOST_BANDS, _BANDS_TO_SIDE = 32, 4
#: The keywords that a format depends on. "scale_advice" is for internal use: it becomes the scale's `advice`.
_KEYWORDS = frozenset({"channel_axis", "alpha", "bgr", "levels", "value_range", "clip", "nodata", "scale_advice"})


class Layout(NamedTuple):
    """How the caller's image is laid out. Options that go with its frames, such as a reference, are read by this."""

    batch: tuple[int, ...]
    #: As the caller named it, but counted from the end, so that it also fits an array with no batch axes.
    channel_axis: ChannelAxis
    #: None if the image has no channel axis.
    channels: int | None


@dataclass(frozen=True, eq=False)
class Signal:
    """What a file says of how its samples are shown. One is made for each file."""

    #: For the luma of YUV frames that come with their chroma planes: how those are coded.
    coding: Coding | None = None
    #: For HDR: how bright each level looks, as a rising table of 16-bit levels of an SDR picture.
    displayed: Array | None = None
    #: Whether they are made to be looked at, as a video's are. If not, deep grey ones are taken for measurements.
    is_shown: bool = True
    #: Whether the left and right edges meet, as in a panorama of 360 degrees.
    wraps: bool = False


@dataclass(frozen=True, eq=False)
class Format:
    """`format_of` gives the same object for the same arguments, so that calls can be prepared for it once."""

    #: What errors call the image.
    name: str
    dtype: np.dtype[Any]
    scale: Scale
    #: The channel axis, if there is one; and the shape of the axes that count frames.
    axis: int | None
    batch: tuple[int, ...]
    height: int
    width: int
    channels: int
    #: How many of the channels are not alpha.
    colors: int
    bgr: bool
    #: The no-data value in the image's type, or None.
    nodata: Any
    #: That of the whole image, if this is the format of one block of it.
    layout: Layout
    #: None unless the frames come from a file.
    signal: Signal | None

    @property
    def coding(self) -> Coding | None:
        return None if self.signal is None else self.signal.coding

    @property
    def displayed(self) -> Array | None:
        return None if self.signal is None else self.signal.displayed

    @property
    def is_shown(self) -> bool:
        return self.signal is not None and self.signal.is_shown

    @property
    def is_measurement(self) -> bool:
        """Grey or bands of more than 8 bits usually are, unless they come from a video."""
        return self.colors != 3 and self.scale.levels > 256 and not self.is_shown

    def color_mode(self, named: Any, default: ColorMode) -> ColorMode:
        """The mode to work in. Grey is its own luma, so all its modes come to "channels". Bands have no luma."""
        mode = default if named is None else checks.choice("color", named, COLOR_MODES)
        if self.coding:
            return "gain" if mode == "gain" else "luma"
        if self.colors == 3 or mode == "channels":
            return mode
        if self.colors == 1 or named is None:
            return "channels"
        raise ValueError(f"color is {mode!r}, but {self.channels} channels have no luma; pass color='channels'")


_formats = Recent[Format]()


def format_of(
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    shared: Mapping[str, Any],
    name: str = "image",
    scale: Scale | None = None,
    signal: Signal | None = None,
    whole: Layout | None = None,
) -> Format:
    """Check an image's shape, type and keywords. A `scale` takes the place of the one that the keywords describe."""
    keywords = key_of([item for item in shared.items() if item[0] in _KEYWORDS]) if shared else ()
    key = None if keywords is None else (shape, dtype, keywords, name, scale, scale and scale.advice, signal, whole)
    if (known := _formats.get(key)) is not None:
        return known
    if len(shape) < 2:
        raise ValueError(f"{name} has shape {shape}; pass an array of shape (..., height, width)")
    scale = scale or scale_of(dtype, shared.get("levels"), shared.get("value_range"), name)
    if "scale_advice" in shared:
        scale = replace(scale, advice=shared["scale_advice"])
    if checks.flag("clip", shared.get("clip", False)):
        scale = replace(scale, clips=True)
    bgr = checks.flag("bgr", shared.get("bgr", False))
    named_axis = shared.get("channel_axis", "auto")
    axis, layout = find_channel_axis(shape, named_axis, name), layout_of(shape, named_axis, name)
    height, width = (shape if axis is None else shape[:axis] + shape[axis + 1 :])[-2:]
    channels = 1 if axis is None else shape[axis]
    if 0 in (height, width, channels):
        raise ValueError(f"{name} has shape {shape}; a frame needs at least one pixel")
    has_alpha = (shared.get("alpha") is None or checks.flag("alpha", shared["alpha"])) and channels in (2, 4)
    made = Format(
        name=name,
        dtype=dtype,
        scale=scale,
        axis=axis,
        batch=layout.batch,
        height=height,
        width=width,
        channels=channels,
        colors=channels - has_alpha,
        bgr=bgr,
        nodata=checked_nodata(shared.get("nodata"), scale.dtype),
        layout=whole or layout,
        signal=signal,
    )
    return _formats.keep(key, made)


def broadcasts(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    """Whether an array of `shape` can be broadcast to `onto`."""
    pairs = zip(shape[::-1], onto[::-1], strict=False)
    return len(shape) <= len(onto) and all(mine in (1, theirs) for mine, theirs in pairs)


def find_channel_axis(shape: tuple[int, ...], axis: Any, name: str) -> int | None:
    if axis is None:
        return None
    if isinstance(axis, str):
        if axis != "auto":
            raise ValueError(f"channel_axis is {axis!r}; pass 'auto', None or the number of an axis")
        return len(shape) - 1 if len(shape) >= 3 and 1 <= shape[-1] <= 4 else None
    if len(shape) < 3:
        raise ValueError(f"channel_axis is {axis!r}, but {name} has shape {shape}; pass channel_axis=None")
    return checks.integer("channel_axis", axis, -len(shape), len(shape) - 1) % len(shape)


def channel_warning(shape: tuple[int, ...]) -> str | None:
    """A warning, if "auto" finds no channel axis in a shape that probably has one."""
    if len(shape) < 3 or shape[-1] <= 4:
        return None
    if shape[-1] <= _MOST_BANDS and min(shape[-3:-1]) >= _BANDS_TO_SIDE * shape[-1]:
        axis = -1
    elif shape[-3] == 3 and min(shape[-2:]) >= _BANDS_TO_SIDE * 3:
        axis = -3
    else:
        return None
    return (
        f"an array of shape {shape} is read as grey frames of {shape[-2]} rows and {shape[-1]} columns; "
        f"pass channel_axis={axis} if it has {shape[axis]} channels, or channel_axis=None if that reading is right"
    )


def layout_of(shape: tuple[int, ...], named_axis: Any, name: str) -> Layout:
    axis = find_channel_axis(shape, named_axis, name)
    if axis is None:
        return Layout(shape[:-2], named_axis, None)
    batch = (shape[:axis] + shape[axis + 1 :])[:-2]
    return Layout(batch, "auto" if isinstance(named_axis, str) else axis - len(shape), shape[axis])
