"""Fitting a still to what another format can hold, with a note for each thing that changes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...base.scale import code_type, scale_of
from ..formats import STILLS
from ..orientation import as_shown
from . import lab
from .model import Page, Pages, Still
from .parts import without_declarations


class Holds(NamedTuple):
    """The features and depths that a format can store."""

    #: The values of white for grey and for colour; None for any.
    grey: tuple[int, ...] | None
    color: tuple[int, ...] | None
    #: Any of: alpha, cmyk, pages, timing, icc, exif, xmp, dpi, color_tags.
    features: str


_DEPTHS = tuple((1 << bits) - 1 for bits in range(1, 17))
_AV1 = (255, 1023, 4095)
_HOLDS = {
    "png": Holds((1, 3, 15, 255, 65535), (255, 65535), "alpha timing icc exif xmp dpi color_tags"),
    "jpeg": Holds((255,), (255,), "cmyk icc exif xmp dpi"),
    "tiff": Holds(_DEPTHS, _DEPTHS, "alpha cmyk pages icc exif xmp dpi"),
    "bmp": Holds((1, 255), (255,), "alpha dpi"),
    "pnm": Holds(None, None, "pages"),
    "webp": Holds((255,), (255,), "alpha timing icc exif xmp"),
    "gif": Holds((255,), (255,), "alpha timing"),
    "avif": Holds((255,), (255,), "alpha timing icc exif xmp"),
    "heic": Holds(_AV1[:2], _AV1[:2], "alpha icc exif xmp color_tags"),
    "jxl": Holds(_DEPTHS[7:], _DEPTHS[7:], "alpha exif xmp color_tags"),
    "jpeg2000": Holds(_DEPTHS[7:], _DEPTHS[7:], "alpha icc dpi"),
}
#: AVIF that Pillow cannot write: deep, lossless, or not sRGB.
_DEEP_AVIF = Holds(_AV1, _AV1, "alpha timing color_tags")
_NAMES = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "resolution",
    "color_tags": "tag for HDR or a wide gamut",
}


def rescaled(pixels: Array, low: float, high: float, white: int) -> Array:
    """The scale `low`..`high` mapped to 0..`white`. NaN becomes 0."""
    places = np.nan_to_num((pixels.astype(np.float64) - low) * white / (high - low))
    return (places.clip(0, white) + 0.5).astype(code_type(white + 1))


def at_depth(still: Still, page: Page, levels: int | None, white: int) -> Array:
    """A page's picture with this value of white."""
    scale, pixels = still.scale(page, levels), page.picture()
    result = rescaled(pixels, scale.low, scale.high, white)
    if page.has_alpha:
        opaque = page.white or (1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max)
        result[..., -1] = rescaled(pixels[..., -1], 0, opaque, white)
    return result


def with_white(still: Still, page: Page, levels: int | None, white: int) -> Page:
    """The page at another depth. Its no-data value becomes the nearer of black and white."""
    if page.kind == "cmyk" and page.white:
        new = replace(page, samples=rescaled(page.samples, 0, page.white, white), white=white)
    else:
        kind = "bands" if page.kind == "bands" else "plain"
        new = replace(page, samples=at_depth(still, page, levels, white), white=white, kind=kind)
    if (missing := page.missing()) is None or page.nodata is None or missing.shape != new.data.shape:
        return replace(new, nodata=None)
    scale = still.scale(page, levels)
    new = replace(new, nodata=white if page.nodata > (scale.low + scale.high) / 2 else 0)
    new.mark_missing(missing, scale_of(new.samples.dtype, white + 1))
    return new


def _is_lossy(still: Still, name: str, lossless: bool) -> bool:
    if lossless and name in ("jpeg", "gif"):
        raise ValueError(f"{name.upper()} cannot keep every sample; write .png or .tif, or drop --lossless")
    if name in ("jpeg", "heic") or (name == "avif" and still.format != name):
        return not lossless
    return still.lossy and not lossless and name in ("webp", "jxl", still.format)


def _holds(still: Still, suffix: str, lossy: bool) -> Holds:
    name, white = STILLS[suffix], still.pages[0].white
    if name == "avif" and (not lossy or white is None or white > 255 or (still.color_tags and not still.icc)):
        return _DEEP_AVIF
    if name == "tiff" and still.format not in ("tiff", "png", "pnm"):  # few programs read other depths
        return Holds((1, 255, 65535), (255, 65535), _HOLDS[name].features)
    return _HOLDS[name]._replace(features="alpha") if suffix in (".j2k", ".j2c") else _HOLDS[name]


def fitted(still: Still, suffix: str, levels: int | None, lossless: bool) -> Still:
    """Convert a still to what the format can hold. The result shares its notes, since later pages may add to them."""
    name, first, count = STILLS[suffix], still.pages[0], len(still.pages)
    label, same, note = name.upper(), name == still.format, still.notes.append
    new = replace(still, format=name, own=still.own if same else None, lossy=_is_lossy(still, name, lossless))
    holds = _holds(still, suffix, new.lossy)
    features = holds.features.split()
    too_many = ValueError(f"it has {count} pages, which {label} cannot hold; write .tif")
    if count > 1 and not {"pages", "timing"} & set(features):
        raise too_many
    if (
        not same
        and still.format == "png"
        and any(kind == b"gAMA" and abs(int.from_bytes(data) - 45455) > 100 for kind, data in still.own or [])
    ):
        note(f"{label} has no gamma tag, so it may display lighter or darker")
    if count > 1 and (first.duration is None) == ("timing" in features):
        note(
            "the pages became an animation of 10 frames a second"
            if "timing" in features
            else f"{label} cannot hold the animation's timing"
        )
    turn = 1 if "exif" in features and name != "jxl" else still.orientation  # JPEG XL's readers ignore EXIF's
    if turn != 1:
        new.exif = still.upright_exif()
        note(f"the pixels were turned upright, as no orientation tag is written to this {label}")

    def fitted_page(page: Page) -> Page:
        page = _fitted_page(still, page, name, holds, suffix, levels, lossless)
        return page if turn == 1 else replace(page, samples=as_shown(page.samples, turn))

    if "pages" in features:
        new.pages = Pages.once(count, map(fitted_page, still.pages))
    else:
        new.pages = list(map(fitted_page, still.pages))
        if len({page.samples.shape[:2] for page in new.pages}) > 1:
            raise too_many
    if new.xmp and not (same and name == "jpeg" and "trailer" in (still.own or {})):
        new.xmp = without_declarations(new.xmp, extended=not (same and name == "jpeg"))
    shape = new.pages[0].samples.shape
    space = "CMYK" if new.pages[0].kind == "cmyk" else "RGB " if shape[2] > 2 or name == "webp" else "GRAY"
    if new.icc and new.icc[16:20] != space.encode() and (not same or shape != first.samples.shape):
        new.icc = None
        note("the ICC profile was left out, as it is for other channels")
    if new.icc and "icc" in features and "color_tags" not in features:
        new.color_tags = None  # the profile says the same
    if new.color_tags and "color_tags" in features and "icc" not in features:
        new.icc = None
    lost = [key for key in _NAMES if getattr(new, key) and key not in features]
    for title in [_NAMES[key] for key in lost] + ([] if same else still.extras):
        note(f"{label} cannot hold the {title}, so it was left out")
    vars(new).update(dict.fromkeys(lost))
    return new


def _fitted_page(
    still: Still, page: Page, name: str, holds: Holds, suffix: str, levels: int | None, lossless: bool
) -> Page:
    label, note = name.upper(), still.notes.append
    whites = holds.grey if page.samples.shape[2] == 1 else holds.color
    if name == "tiff" and (still.format == name or page.white is None or page.white in (whites or ())):
        return page if still.format == name else replace(page, own=None)
    if page.kind == "bands" and name != "tiff":
        raise ValueError(
            f"it has {page.samples.shape[2]} channels that are no colours, which {label} cannot hold; write .tif"
        )
    if page.kind == "cmyk" and "cmyk" in holds.features and page.white == 255 and page.samples.shape[2] == 4:
        return replace(page, own=None)
    if page.kind == "cmyk":
        note(f"CMYK was converted to RGB for {label}, without colour management")
    elif page.kind in lab.KINDS:
        note(f"Lab was converted to sRGB for {label}")
    if page.kind != "bands":
        page = replace(page, samples=page.picture(), kind="plain", nodata=page.nodata if page.kind == "plain" else None)
    if page.white is None or (whites is not None and page.white not in whites):
        scale = still.scale(page, levels)
        white = 255 if scale.levels <= 256 else max(whites or [65535])
        if lossless and (scale.floating or white < scale.levels - 1):
            raise ValueError(f"{label} cannot keep every sample of this depth; write .tif, or drop --lossless")
        page = with_white(still, page, levels, white)
        note(f"values {scale.low:g}..{scale.high:g} were scaled to {white.bit_length()} bits (0..{white}) for {label}")
    if name == "tiff":
        return replace(page, own=None)
    pixels, white = page.samples, page.white or 1
    if (missing := page.missing()) is not None and missing.any() and still.format != name:
        note(f"{label} has no tag to say that {page.nodata:g} means no data")
    if page.mask is not None:
        becomes_alpha = "alpha" in holds.features and not page.has_alpha and white >= 255
        pixels = np.dstack([pixels, page.mask * pixels.dtype.type(white)]) if becomes_alpha else pixels
        note("the mask became alpha" if becomes_alpha else f"{label} cannot hold the mask, so it was left out")
    if pixels.shape[2] in (2, 4) and "alpha" not in holds.features:
        if (pixels[..., -1] < white).any():
            raise ValueError(f"it has transparency, which {label} cannot hold; write .png, .webp or .tif")
        pixels = pixels[..., :-1]
    if (suffix in (".pgm", ".pbm") and pixels.shape[2] > 1) or (suffix == ".pbm" and white > 1):
        raise ValueError(f"{suffix} cannot hold this picture's colours or levels; write .pnm")
    if suffix == ".ppm" and pixels.shape[2] == 1:
        pixels = pixels.repeat(3, axis=2)
    return Page(pixels, white, duration=page.duration, own=suffix)
