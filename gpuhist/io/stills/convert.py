"""Fitting a still to what another format can hold, with a note for each thing that changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.scale import code_type
from ..formats import STILLS
from ..orientation import as_shown
from .model import Page, Still


class Holds(NamedTuple):
    """What a format can store."""

    #: The values of white for grey and for colour; None for any.
    grey: tuple[int, ...] | None
    color: tuple[int, ...] | None
    #: Of: alpha, cmyk, pages, timing, icc, exif, xmp, dpi.
    features: str


_DEPTHS = tuple((1 << bits) - 1 for bits in range(1, 17))
_HOLDS = {
    "png": Holds((1, 3, 15, 255, 65535), (255, 65535), "alpha timing icc exif xmp dpi"),
    "jpeg": Holds((255,), (255,), "cmyk icc exif xmp dpi"),
    "tiff": Holds(_DEPTHS, _DEPTHS, "alpha cmyk pages icc exif xmp dpi"),
    "bmp": Holds((1, 255), (255,), "alpha dpi"),
    "pnm": Holds(None, None, "pages"),
    "webp": Holds((255,), (255,), "alpha timing icc exif xmp"),
    "gif": Holds((255,), (255,), "alpha timing"),
}
_NAMES = {"icc": "ICC profile", "exif": "EXIF", "xmp": "XMP", "dpi": "resolution"}


def rescaled(pixels: Array, low: float, high: float, white: int) -> Array:
    """The scale `low`..`high` mapped to 0..`white`. NaN becomes 0."""
    places = np.nan_to_num((pixels.astype(np.float64) - low) * white / (high - low))
    return (places.clip(0, white) + 0.5).astype(code_type(white + 1))


def at_depth(still: Still, page: Page, levels: int | None, white: int) -> Array:
    """A page's picture with this value of white."""
    scale, pixels = still.scale(page, levels), page.picture()
    result = rescaled(pixels, scale.low, scale.high, white)
    if pixels.shape[2] in (2, 4):
        opaque = page.white or (1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max)
        result[..., -1] = rescaled(pixels[..., -1], 0, opaque, white)
    return result


def fitted(still: Still, suffix: str, levels: int | None, lossless: bool) -> Still:
    name = STILLS[suffix]
    holds, label, same = _HOLDS[name], name.upper(), name == still.format
    features = holds.features.split()
    animates = "timing" in features and len({page.samples.shape[:2] for page in still.pages}) == 1
    if len(still.pages) > 1 and "pages" not in features and not animates:
        raise ValueError(f"it has {len(still.pages)} pages, which {label} cannot hold; write .tif")
    if lossless and name in ("jpeg", "gif"):
        raise ValueError(f"{label} cannot keep every sample; write .png or .tif, or drop --lossless")
    new = replace(still, format=name, own=still.own if same else None, notes=list(still.notes))
    new.lossy = name == "jpeg" or (still.lossy and not lossless and name in ("webp", still.format))
    note = new.notes.append
    if (
        not same
        and still.format == "png"
        and any(kind == b"gAMA" and abs(int.from_bytes(data) - 45455) > 100 for kind, data in still.own or [])
    ):
        note(f"{label} has no gamma tag, so it may display lighter or darker")
    if len(still.pages) > 1 and (still.pages[-1].duration is None) == ("timing" in features):
        note(
            "the pages became an animation of 10 frames a second"
            if "timing" in features
            else f"{label} cannot hold the animation's timing"
        )
    new.pages = [_fitted_page(still, page, new, holds, suffix, levels, lossless) for page in still.pages]
    if "exif" not in features and still.orientation != 1:
        new.pages = [replace(page, samples=as_shown(page.samples, still.orientation)) for page in new.pages]
        note(f"{label} has no orientation tag, so the pixels were turned upright")
    space = (
        "CMYK"
        if new.pages[0].kind == "cmyk"
        else "RGB "
        if new.pages[0].samples.shape[2] > 2 or name == "webp"
        else "GRAY"
    )
    if (
        new.icc
        and new.icc[16:20] != space.encode()
        and (not same or new.pages[0].samples.shape != still.pages[0].samples.shape)
    ):
        new.icc = None
        note("the ICC profile was left out, as it is for other channels")
    for key, title in _NAMES.items():
        if getattr(new, key) and key not in features:
            setattr(new, key, None)
            note(f"{label} cannot hold the {title}, so it was left out")
    return new


def _fitted_page(
    still: Still, page: Page, new: Still, holds: Holds, suffix: str, levels: int | None, lossless: bool
) -> Page:
    label, note = new.format.upper(), new.notes.append
    if new.format == still.format == "tiff":
        return page
    if page.kind == "bands":
        raise ValueError(
            f"it has {page.samples.shape[2]} channels that are no colours, which {label} cannot hold; write .tif"
        )
    if page.kind == "cmyk" and "cmyk" in holds.features and page.white == 255 and page.samples.shape[2] == 4:
        return replace(page, own=None)
    if page.kind == "cmyk":
        note(f"CMYK was converted to RGB for {label}, without colour management")
    pixels, white = page.picture(), page.white
    whites = holds.grey if pixels.shape[2] == 1 else holds.color
    if white is None or (whites is not None and white not in whites):
        scale = still.scale(page, levels)
        white = 255 if scale.levels <= 256 else max(whites or [65535])
        if lossless and (scale.floating or white < scale.levels - 1):
            raise ValueError(f"{label} cannot keep every sample of this depth; write .tif, or drop --lossless")
        pixels = at_depth(still, page, levels, white)
        note(f"values {scale.low:g}..{scale.high:g} were scaled to {white.bit_length()} bits (0..{white}) for {label}")
    if pixels.shape[2] in (2, 4) and "alpha" not in holds.features:
        if (pixels[..., -1] < white).any():
            raise ValueError(f"it has transparency, which {label} cannot hold; write .png, .webp or .tif")
        pixels = pixels[..., :-1]
    if (suffix in (".pgm", ".pbm") and pixels.shape[2] > 1) or (suffix == ".pbm" and white > 1):
        raise ValueError(f"{suffix} cannot hold this picture's colours or levels; write .pnm")
    if suffix == ".ppm" and pixels.shape[2] == 1:
        pixels = pixels.repeat(3, axis=2)
    return Page(pixels, white, duration=page.duration, own=suffix if new.format == "pnm" else None)
