"""A still image file in memory, apart from its format."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.forking import delaying_fork
from ...core.scale import MAX_LEVELS, Scale, scale_of

ORIENTATION = 274


@dataclass(frozen=True)
class Page:
    #: Of shape (height, width, channels). Palettes and colour keys are resolved.
    samples: Array
    #: The declared value of white; None for float and signed data.
    white: int | None
    #: "plain" (grey or RGB, with or without alpha), "inverse" (0 is white), "cmyk", "premultiplied", or
    #: "bands" (channels that are no colours).
    kind: str = "plain"
    #: How long it shows, in milliseconds.
    duration: float | None = None
    #: What only its own format's writer understands.
    own: Any = None
    #: Its channel, slice and so on. The pages that share a track follow one another in time.
    track: tuple[int, ...] = ()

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
        else:
            return replace(self, samples=picture)
        return replace(self, samples=np.where((picture == self.picture()).all(axis=2, keepdims=True), samples, new))

    def _inverted(self, values: Array) -> Array:
        return (-values if values.dtype.kind == "f" else ~values) if self.white is None else self.white - values

    def _stored(self, values: Array, rest: Array) -> Array:
        values = values if self.white is None else np.minimum(values + 0.5, self.white)
        return np.concatenate([values.astype(self.samples.dtype), rest], axis=2)


@dataclass
class Still:
    format: str
    pages: list[Page]
    icc: bytes | None = None
    #: A TIFF structure, without JPEG's prefix.
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    #: How often an animation plays; 0 is for ever.
    plays: int = 0
    lossy: bool = False
    palette: bool = False
    #: What only its own format's writer understands.
    own: Any = None
    #: What the user should know of how it was read or written.
    notes: list[str] = field(default_factory=list)

    @property
    def orientation(self) -> int:
        return self.exif_tags().get(ORIENTATION, 1) if self.exif else 1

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
            return scale_of(dtype, levels)
        if page.white is not None:
            return replace(scale_of(dtype, page.white + 1), named=False)
        low, high = self.finite_range
        if dtype.kind != "f":
            low, high = int(low), int(high)
            low -= high == low > 0
            high += high == low
            if high - low < MAX_LEVELS:
                return Scale(dtype, high - low + 1, low, high)
            dtype = np.dtype(np.float64)
        return Scale(dtype, levels or MAX_LEVELS, low, high if high > low else low + max(1, abs(low)))

    @cached_property
    def finite_range(self) -> tuple[float, float]:
        ends = []
        for page in (page for page in self.pages if page.white is None):
            values = page.picture()
            values = values[..., :-1] if values.shape[2] in (2, 4) and page.kind != "bands" else values
            values = values[np.isfinite(values)]
            ends += [values.min().item(), values.max().item()] if values.size else []
        return (min(ends), max(ends)) if ends else (0.0, 1.0)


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
