"""TIFF, through tifffile. Each page keeps its layout, its compression and its tags."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from ..formats import check_size
from . import tiff_exif
from .model import Page, Still

#: Tags that the writer makes itself, or that describe the old values or their place in the file.
_REMADE = {
    254,
    255,
    270,
    280,
    281,
    282,
    283,
    288,
    289,
    292,
    293,
    296,
    305,
    320,
    340,
    341,
    347,
    512,
    513,
    514,
    529,
    530,
    531,
    532,
    34675,
}
_LOSSLESS = {COMPRESSION[name] for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")}


def read(path: Path, max_pixels: int) -> Still:
    with path.open("rb") as stream, tifffile.TiffFile(stream) as file:
        pages = [page.aspage() for page in file.pages]
        for page in pages:
            check_size(page.imagewidth, page.imagelength * page.imagedepth, max_pixels)
        _check_whole(file, pages)
        first = pages[0]
        still = Still("tiff", [], first.iccprofile, lossy=first.compression == COMPRESSION.JPEG)
        still.own = {"byteorder": file.byteorder, "bigtiff": file.is_bigtiff}
        tracks = _tracks(file) if len(pages) > 1 else {}
        still.pages = [replace(_read_page(page, still.notes), track=tracks.get(page.index, ())) for page in pages]
        if xmp := first.tags.valueof(700):
            still.xmp = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
        if first.resolutionunit in (2, 3) and 282 in first.tags:
            across, down = first.get_resolution(tifffile.RESUNIT.INCH)
            still.dpi = across, down
        still.exif = tiff_exif.read(stream, first.offset, file.byteorder, file.is_bigtiff)
    return still


def _check_whole(file: Any, pages: list[Any]) -> None:
    """tifffile only logs a chain of pages that runs past the end."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset)
    ends = [
        offset + size for page in pages for offset, size in zip(page.dataoffsets, page.databytecounts, strict=False)
    ]
    if not pages or any(handle.read(layout.offsetsize)) or max(ends, default=0) > handle.size:
        raise ValueError("the file is cut short")
    if (file.imagej_metadata or {}).get("images", 0) > len(pages):
        raise ValueError("it is an ImageJ stack with fewer pages than images; save it as OME-TIFF")


def _tracks(file: Any) -> dict[int, tuple[int, ...]]:
    """For the pages of a hyperstack: their place on each axis but time.

    Where no axis is called time, slices or unnamed pages serve as it: ImageJ calls the frames of a plain stack slices.
    """
    tracks = {}
    for number, series in enumerate(file.series if file.flags & {"imagej", "ome", "shaped", "lsm"} else []):
        axes = series.axes[: max(len(series.axes) - len(series.keyframe.axes), 0)]
        time = next((axes.index(name) for name in "TIQZ" if name in axes), None)
        # A file that was written page by page has a series for each, but OME's series are separate images.
        image = number if file.is_ome else 0
        for place, page in zip(np.ndindex(series.shape[: len(axes)]), series, strict=False):
            if page is not None and page.parent is file:
                tracks[page.index] = (image, *(index for axis, index in enumerate(place) if axis != time))
    return tracks


def _read_page(page: Any, notes: list[str]) -> Page:
    if page.imagedepth > 1 or page.dtype is None or page.dtype.kind == "c":
        raise ValueError("volumes and complex samples are not supported")
    samples = page.asarray(squeeze=False)[:, 0].transpose(1, 2, 0, 3).reshape(page.imagelength, page.imagewidth, -1)
    samples = samples.astype(np.uint8 if samples.dtype == bool else samples.dtype.newbyteorder("="), copy=False)
    photometric, extras = page.photometric, list(page.extrasamples)
    white = (1 << int(np.max(page.bitspersample))) - 1 if samples.dtype.kind == "u" and samples.itemsize <= 2 else None
    if photometric == PHOTOMETRIC.PALETTE:
        colors = page.colormap.T
        shallow = colors.max() < 256 or not (colors % 257).any() or not (colors % 256).any()
        colors, white = ((colors >> 8 * int(colors.max() > 255)).astype(np.uint8), 255) if shallow else (colors, 65535)
        samples = np.concatenate([colors[samples[..., 0]], samples[..., 1:]], axis=2)
        notes.append("the palette became RGB")
    if photometric == PHOTOMETRIC.PALETTE or (photometric == PHOTOMETRIC.YCBCR and page.compression in (6, 7)):
        photometric = PHOTOMETRIC.RGB
    kinds = {
        PHOTOMETRIC.MINISBLACK: "plain",
        PHOTOMETRIC.RGB: "plain",
        PHOTOMETRIC.MINISWHITE: "inverse",
        PHOTOMETRIC.SEPARATED: "cmyk",
    }
    if photometric not in kinds:
        raise ValueError(
            f"its colour space, {getattr(photometric, 'name', photometric)}, is not supported; save it as RGB"
        )
    kind, more = (
        kinds[photometric],
        samples.shape[2] - {PHOTOMETRIC.RGB: 3, PHOTOMETRIC.SEPARATED: 4}.get(photometric, 1),
    )
    if more > 1 or (extras == [0] and samples.shape[2] == 2):
        kind = "bands"
    elif extras == [1] and kind == "plain":
        kind = "premultiplied"
    if page.subifds:
        notes.append("the smaller copies stored under a page (SubIFDs) were left out")
    return Page(samples, white, kind, own=_layout(page, photometric) | {"extrasamples": extras or None})


def _layout(page: Any, photometric: Any) -> dict[str, Any]:
    """The keywords that write a page as this one was."""
    kept = [
        tag for tag in page.tags if tag.code not in _REMADE | tifffile.TIFF.TAG_FILTERED and tag.dtype not in (13, 18)
    ]
    description = page.description
    if description.startswith("ImageJ="):  # its display range describes the old values
        description = re.sub(r"(?m)^(min|max)=.*\n?", "", description)
    return {
        "photometric": photometric,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "compression": page.compression,
        "predictor": page.predictor,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "description": description.encode() or None,
        "software": page.software.encode() or False,
        "subfiletype": page.subfiletype,
        "iccprofile": page.iccprofile,
        "resolution": (page.tags.valueof(282), page.tags.valueof(283))
        if 282 in page.tags and 283 in page.tags
        else None,
        "resolutionunit": page.resolutionunit if 282 in page.tags else None,
        "extratags": [(*tag.astuple()[:4], True) for tag in kept],
    }


def write(still: Still, path: Path) -> None:
    options = dict(still.own or {})
    options["bigtiff"] = options.get("bigtiff") or sum(page.samples.nbytes for page in still.pages) > 2**32 - 2**26
    exif = tiff_exif.Exif(still, options["bigtiff"])
    # ImageJ reads a stack as one block of pixels after the first header.
    block = ((still.pages[0].own or {}).get("description") or b"").startswith(b"ImageJ=")
    with path.open("w+b") as stream:
        with tifffile.TiffWriter(cast(BinaryIO, _WithoutDescriptor(stream)), **options) as file:
            for page in still.pages:
                samples, layout = _keywords(page, still)
                if page is still.pages[0]:
                    layout["extratags"] = exif.with_tags(layout["extratags"])
                file.write(samples, **layout, metadata=None, contiguous=block and layout["compression"] == 1)
        exif.append_to(stream)


class _WithoutDescriptor:
    """A file that hides its descriptor. Given one, NumPy writes to it directly, and reports a full disk poorly."""

    def __init__(self, stream: Any) -> None:
        self.write, self.seek, self.tell, self.flush, self.read = (
            stream.write,
            stream.seek,
            stream.tell,
            stream.flush,
            stream.read,
        )

    def fileno(self) -> int:
        raise io.UnsupportedOperation


def _keywords(page: Page, still: Still) -> tuple[Any, dict[str, Any]]:
    samples, channels = page.samples, page.samples.shape[2]
    layout = dict(page.own or {}) or {
        "photometric": "separated" if page.kind == "cmyk" else "rgb" if channels > 2 else "minisblack",
        "extrasamples": ["unassalpha"] if channels in (2, 4) and page.kind == "plain" else None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "iccprofile": still.icc,
        "resolution": still.dpi,
        "resolutionunit": "inch" if still.dpi else None,
        "software": False,
        "extratags": [(700, 1, len(still.xmp), still.xmp, True)] if still.xmp else [],
    }
    if layout["compression"] == COMPRESSION.JPEG and still.lossy and page.white == 255 and channels in (1, 3):
        layout["compressionargs"] = {"level": 95}
    elif layout["compression"] not in _LOSSLESS:
        still.notes.append(f"{COMPRESSION(layout['compression']).name} compression became lossless Deflate")
        layout["compression"] = COMPRESSION.ADOBE_DEFLATE
    if page.white == 1 and channels == 1:
        samples, layout["predictor"] = samples > 0, None
    elif page.white not in (None, 255, 65535):  # tifffile packs odd depths only when it does not compress
        layout |= {"bitspersample": (page.white or 0).bit_length(), "compression": 1, "predictor": None, "tile": None}
    if layout.get("predictor") == 1 or layout["compression"] == 1:
        layout["predictor"] = None
    return (
        samples[..., 0] if channels == 1 else samples.transpose(2, 0, 1) if layout.get("planarconfig") == 2 else samples
    ), layout
