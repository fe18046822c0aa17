"""A still image file in memory, apart from its format."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.forking import delaying_fork
from ...base.scale import MAX_LEVELS, Scale, scale_of
from ...core.nodata import avoid
from . import lab
from .data_range import data_range

ORIENTATION = 274
_CAMERA_TAGS, _MAKER_NOTE = 34665, 37500
_SELF_CONTAINED = (b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM\0", b"Apple iOS\0", b"PENTAX \0")


@dataclass(frozen=True)
class Page:
    #: Of shape (height, width, channels). Palettes and colour keys are resolved.
    samples: Array
    #: The declared value of white; None for float and signed data.
    white: int | None
    #: "plain" (grey or RGB, with or without alpha), "inverse" (0 is white), "cmyk", "premultiplied", one of
    #: `lab.KINDS`, or "bands" (channels that are no colours).
    kind: str = "plain"
    #: How long it shows, in milliseconds.
    duration: float | None = None
    #: Data that only the writer of the same format understands.
    own: Any = None
    #: The value of samples that are no data.
    nodata: float | None = None
    #: Which pixels are data, where the file stores that apart.
    mask: Array | None = None
    #: For bands: whether the first three are nevertheless RGB, and whether the last is alpha.
    starts_with_rgb: bool = False
    ends_with_alpha: bool = False

    @property
    def has_alpha(self) -> bool:
        channels = self.samples.shape[2] - (self.kind == "cmyk")
        return self.ends_with_alpha if self.kind == "bands" else channels in (2, 4)

    @property
    def data(self) -> Array:
        """The samples without the alpha channel."""
        return self.samples[..., : self.samples.shape[2] - self.has_alpha]

    def missing(self) -> Array | None:
        """Flags for the samples of `data` that have the no-data value, or None if there is no such value."""
        if self.nodata is None:
            return None
        return np.isnan(self.data) if np.isnan(self.nodata) else self.data == self.data.dtype.type(self.nodata)

    def mark_missing(self, missing: Array, scale: Scale) -> None:
        """Set the `missing` samples to the no-data value in place, and move any other sample off that value."""
        nodata = self.samples.dtype.type(self.nodata)
        avoid(self.data, nodata, replace(scale, dtype=self.samples.dtype))
        self.data[missing] = nodata

    def as_rgba(self) -> "Page":
        """Treat RGB with one further band as RGBA, for an output that can hold that band only as alpha."""
        return replace(self, kind="plain", starts_with_rgb=False)

    def left_out(self) -> Array | None:
        """What must not count, as flags that broadcast against the picture without its alpha; or None.

        A colour whose one channel is 0, where 0 means no data, is a dark pixel, and counts.
        """
        found = [] if self.mask is None else [~self.mask[..., None]]
        if self.has_alpha and self.samples[..., -1].any():
            found.append(self.samples[..., -1:] == 0)
        if (missing := self.missing()) is not None:
            each_alone = self.kind == "bands" or (self.white is None and self.kind != "cmyk")
            found.append(missing if each_alone else missing.all(axis=2, keepdims=True))
        left_out = np.logical_or.reduce(np.broadcast_arrays(*found)) if found else None
        return left_out if left_out is not None and left_out.any() else None

    def masked(self, picture: Array, hidden: Array | None) -> Array:
        """Make `picture` a masked array, if any of its samples is hidden."""
        if hidden is None:
            return picture
        mask = np.zeros(picture.shape, bool)
        mask[..., : picture.shape[2] - self.has_alpha] = hidden
        return np.ma.array(picture, mask=mask)

    def known_values(self) -> Array:
        """The picture's finite samples that count."""
        picture = self.picture()
        values, left_out = picture[..., : picture.shape[2] - self.has_alpha], self.left_out()
        if left_out is None and values.dtype.kind != "f":
            return values.ravel()
        return values[np.isfinite(values) if left_out is None else np.isfinite(values) & ~left_out]

    def picture(self) -> Array:
        """Grey or RGB, perhaps with alpha, where more is brighter."""
        samples, white = self.samples, self.white or 1
        if self.kind == "inverse":
            return np.concatenate([self._inverted(samples[..., :1]), samples[..., 1:]], axis=2)
        if self.kind == "cmyk":
            light = 1 - samples[..., :4] / np.float32(white)
            return self._stored(light[..., :3] * light[..., 3:] * white, samples[..., 4:])
        if self.kind == "premultiplied":
            alpha = samples[..., -1:]
            return self._stored(samples[..., :-1] * (white / np.where(alpha > 0, alpha, white)), alpha)
        if self.kind in lab.KINDS:
            return self._stored(lab.shown(samples[..., :3], self.kind) * white, samples[..., 3:])
        return samples

    def showing(self, picture: Array) -> "Page":
        """The page with a new `picture`. Pixels that look the same keep their samples."""
        samples, white = self.samples, self.white or 1
        if self.kind == "inverse":
            new = np.concatenate([self._inverted(picture[..., :1]), picture[..., 1:]], axis=2)
        elif self.kind == "cmyk":
            # The black ink stays, unless the new colour is brighter than it allows.
            light = picture[..., :3] / np.float32(white)
            paper = np.maximum(1 - samples[..., 3:4] / np.float32(white), light.max(axis=2, keepdims=True))
            new = self._stored(
                (1 - np.concatenate([light / np.maximum(paper, 1e-9), paper], axis=2)) * white, samples[..., 4:]
            )
        elif self.kind == "premultiplied":
            new = self._stored(picture[..., :-1] * (samples[..., -1:] / white), samples[..., -1:])
        elif self.kind in lab.KINDS:
            old, now = (each[..., :3] / np.float32(white) for each in (self.picture(), picture))
            new = np.concatenate([lab.moved(samples[..., :3], self.kind, old, now), samples[..., 3:]], axis=2)
        else:
            return replace(self, samples=picture)
        return replace(self, samples=np.where((picture == self.picture()).all(axis=2, keepdims=True), samples, new))

    def _inverted(self, values: Array) -> Array:
        return (-values if values.dtype.kind == "f" else ~values) if self.white is None else self.white - values

    def _stored(self, values: Array, rest: Array) -> Array:
        values = values if self.white is None else np.minimum(values + 0.5, self.white)
        return np.concatenate([values.astype(self.samples.dtype), rest], axis=2)


class Pages(Sequence[Page]):
    """Pages that are read when they are asked for, so that a stack need not fit in memory."""

    def __init__(self, count: int, read: Callable[[int], Page]) -> None:
        self._count, self._read = count, read
        self._last: tuple[int, Page] | None = None

    @classmethod
    def once(cls, count: int, pages: Iterator[Page]) -> "Pages":
        """Wrap an iterator of pages. The first page may be read on its own, and then all of them once, in order."""
        numbered = enumerate(pages)

        def read(index: int) -> Page:
            number, page = next(numbered)
            assert number == index
            return page

        return cls(count, read)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Page]:
        return map(self.__getitem__, range(self._count))

    def __getitem__(self, index: Any) -> Any:
        index = range(self._count)[index]
        if self._last is None or self._last[0] != index:
            self._last = None  # its memory is free for the next
            self._last = index, self._read(index)
        return self._last[1]


class Place(NamedTuple):
    """Where a page lies in a stack. Its axes have tifffile's letters: Z, T, C, and I or Q where unnamed."""

    axes: str
    shape: tuple[int, ...]
    indices: tuple[int, ...]
    #: Which of the file's separate images it belongs to.
    image: int = 0

    def along(self, letters: str) -> tuple[Hashable, int, int]:
        """Take the first of these axes that the stack has.

        Return a key for the pages along it, this page's index, and their count.
        """
        axis = next((self.axes.index(letter) for letter in letters if letter in self.axes), None)
        others = (self.image, *(index for at, index in enumerate(self.indices) if at != axis))
        return (others, 0, 1) if axis is None else (others, self.indices[axis], self.shape[axis])

    @property
    def track(self) -> Hashable:
        """A key that is equal for pages that follow one another in time.

        With no time axis, the slices count as time.
        """
        return self.along("TIQZ")[0]


@dataclass
class Still:
    format: str
    pages: Sequence[Page]
    icc: bytes | None = None
    #: A TIFF structure, without JPEG's prefix.
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    #: How often an animation plays; 0 is for ever.
    plays: int = 0
    lossy: bool = False
    palette: bool = False
    #: Data that only the writer of the same format understands.
    own: Any = None
    #: H.273's primaries and transfer, where they are not those of sRGB.
    color_tags: tuple[int, int] | None = None
    #: By the number of the page, where the file declares axes.
    places: dict[int, Place] = field(default_factory=dict)
    #: The names of the still's features that no other format can hold.
    extras: list[str] = field(default_factory=list)
    #: What the user should know of how it was read or written.
    notes: list[str] = field(default_factory=list)
    #: Closes any file that pages are still to be read from. Dropping the still does too, but maybe only much later.
    close: Callable[[], object] = lambda: None

    def place(self, index: int) -> Place:
        return self.places.get(index) or Place("I", (len(self.pages),), (index,))

    @property
    def orientation(self) -> int:
        return self.exif_tags().get(ORIENTATION, 1) if self.exif else 1

    @property
    def wraps(self) -> bool:
        """Whether its XMP declares a panorama of the whole circle, so that the left and right edges meet."""
        tags = dict(re.findall(rb"""GPano:(\w+)(?:\s*=\s*["']|>)\s*(\w+)""", self.xmp or b""))
        full = tags.get(b"FullPanoWidthPixels")
        is_round = tags.get(b"ProjectionType", b"").lower() in (b"equirectangular", b"cylindrical")
        return is_round and (full is None or tags.get(b"CroppedAreaImageWidthPixels", full) == full)

    def upright_exif(self) -> bytes | None:
        """The EXIF for pixels that have been turned as it says."""
        if self.orientation == 1:
            return self.exif
        tags = self.exif_tags()
        del tags[ORIENTATION]
        movable(tags.get_ifd(_CAMERA_TAGS), self.notes)
        return tags.tobytes().removeprefix(b"Exif\0\0") if tags else None

    def exif_tags(self) -> Any:
        with delaying_fork():
            from PIL import Image, TiffImagePlugin  # noqa: F401  (Pillow would load the second as it reads)

        tags = Image.Exif()
        try:
            tags.load(self.exif or b"")
        except (SyntaxError, ValueError, OSError):  # damaged EXIF is passed on, but says nothing
            return Image.Exif()
        return tags

    def scale(self, page: Page, levels: int | None) -> Scale:
        """The scale of a page's picture: `levels`, else the declared depth, else the finite range of all pages."""
        dtype = page.samples.dtype
        if levels and dtype.kind != "f":
            advice = "pass --levels {levels}" if page.white else "drop --levels"
            return replace(scale_of(dtype, levels), advice=advice)
        if page.white is not None:
            return replace(scale_of(dtype, page.white + 1), named=False)
        low, high = self.finite_range
        if dtype.kind != "f":
            held = np.iinfo(dtype)  # a range that is shared with other files may exceed this type's
            low, high = max(int(low), held.min), min(int(high), held.max)
            low -= high == low > 0
            high += high == low
            if high - low < MAX_LEVELS:
                return Scale(dtype, high - low + 1, low, high)
            dtype = np.dtype(np.float64)
        return Scale(dtype, levels or MAX_LEVELS, low, high if high > low else low + max(1, abs(low)))

    @cached_property
    def finite_range(self) -> tuple[float, float]:
        return data_range(lambda: (page.known_values() for page in self.pages if page.white is None))


def movable(tags: dict[int, Any], notes: list[str]) -> dict[int, Any]:
    """Take out of an EXIF directory a maker note that counts its offsets from outside itself, and so cannot move."""
    if isinstance(note := tags.get(_MAKER_NOTE), bytes) and not note.startswith(_SELF_CONTAINED):
        del tags[_MAKER_NOTE]
        notes.append("the camera's maker note was left out, as its offsets would no longer hold")
    return tags


def white_of(samples: Array, bits: int | None = None) -> int | None:
    """The value of white for samples of this type and depth; None for floats and signed integers."""
    return (1 << (bits or 8 * samples.itemsize)) - 1 if samples.dtype.kind == "u" and samples.itemsize <= 2 else None


def unless_srgb(primaries: int, transfer: int) -> tuple[int, int] | None:
    """The colour tags, or None if viewers show them as sRGB.

    That includes 2, which is unspecified, and video's usual curves.
    """
    return None if primaries in (1, 2) and transfer in (1, 2, 6, 13) else (primaries, transfer)


def with_channels(pixels: Array) -> Array:
    return pixels if pixels.ndim == 3 else pixels[..., None]


def indexed(pixels: Array) -> tuple[Array, Array] | None:
    """Indices and their colours, if 8-bit pixels have at most 256."""
    words = np.zeros((*pixels.shape[:2], 4), np.uint8)
    words[..., : pixels.shape[2]] = pixels
    packed = words.view(np.uint32)[..., 0]
    colors = np.unique(packed)
    if len(colors) > 256:
        return None
    return colors.searchsorted(packed).astype(np.uint8), colors.view(np.uint8).reshape(-1, 4)[:, : pixels.shape[2]]
