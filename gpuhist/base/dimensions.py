"""Which dimensions of a labelled array, such as xarray's, are the picture and which the bands."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

_ROWS = ("y", "lat", "latitude", "northing", "row", "rows", "height", "line")
_COLUMNS = ("x", "lon", "longitude", "easting", "col", "cols", "column", "columns", "width")
_BANDS = ("band", "bands", "c", "channel", "channels", "rgb", "rgba", "color", "colour", "wavelength")
#: A name like these marks an axis that counts frames, however short it is.
_FRAMES = ("time", "t", "z", "frame", "frames", "depth", "batch")


class Dimensions(NamedTuple):
    batch: tuple[Hashable, ...]
    picture: tuple[Hashable, ...]
    #: One name, or none.
    band: tuple[Hashable, ...]

    @property
    def in_order(self) -> tuple[Hashable, ...]:
        return self.batch + self.picture + self.band


def dimensions_of(names: Sequence[Hashable], shape: Sequence[int], channel_axis: Any = "auto") -> Dimensions:
    """`channel_axis` may be a name too. What no name settles is read as in a plain array."""

    def first_of(known: Sequence[str], among: Sequence[Hashable]) -> tuple[Hashable, ...]:
        return tuple(name for name in among if str(name).lower() in known)[:1]

    if channel_axis is None:
        band: tuple[Hashable, ...] = ()
    elif isinstance(channel_axis, str) and channel_axis == "auto":
        is_last = len(names) > 2 and shape[-1] <= 4 and not first_of(_ROWS + _COLUMNS + _FRAMES, names[-1:])
        band = (first_of(_BANDS, names) or tuple(names[-1:]) * is_last) * (len(names) > 2)
    elif channel_axis in names or (isinstance(channel_axis, int) and -len(names) <= channel_axis < len(names)):
        band = (channel_axis if channel_axis in names else names[channel_axis],)
    else:
        raise ValueError(f"channel_axis is {channel_axis!r}; pass one of the dimensions {tuple(names)}, or None")
    rest = [name for name in names if name not in band]
    picture = first_of(_ROWS, rest) + first_of(_COLUMNS, rest)
    if len(picture) < 2:
        ranked = sorted(rest, key=lambda name: (name in picture) - bool(first_of(_FRAMES, [name])))
        picture = tuple(name for name in rest if name in ranked[-2:])
    return Dimensions(tuple(name for name in rest if name not in picture), picture, band)


def labelled_warning(image: Any, channel_axis: Any) -> str | None:
    """A warning, if a function that goes by shape alone would misread this labelled array, or load a lazy one."""
    names, cure = tuple(image.dims), "use gpuhist.xarray, which"
    if getattr(image, "chunks", None):
        return f"a lazy DataArray is loaded whole; {cure} keeps it lazy"
    if len(names) < 3 or not isinstance(channel_axis, str):
        return None
    named = dimensions_of(names, image.shape)
    picture, band = (names[-3:-1], names[-1:]) if image.shape[-1] <= 4 else (names[-2:], ())
    if (set(picture), band) == (set(named.picture), named.band):
        return None
    return f"an array with dimensions {names} is read as pictures over {picture}; {cure} goes by their names"
