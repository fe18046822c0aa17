"""The tags of a TIFF page: which are kept, and which describe the old values and must change."""

import logging
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile

from ...core.nodata import as_sample
from .model import ORIENTATION, Page
from .tiff_exif import TEXTS

_GDAL_METADATA, _GDAL_NODATA, _IMAGEJ_COUNTS, _IMAGEJ_METADATA = 42112, 42113, 50838, 50839
#: Tags that the writer makes itself, or that describe the old values or their place in the file.
_REMADE = {
    254, 255, 270, 280, 281, 282, 283, 288, 289, 292, 293, 296, 305, 320, 340, 341, 347, 512, 513, 514, 529, 530, 531,
    532, 34675, _GDAL_NODATA,
}  # fmt: skip
_DESCRIPTION, _PAGE_NUMBER, _GLOBAL_PARAMETERS, _XMP = 270, 297, 400, 700
_GEOTIFF = (33550, 33922, 34264, 34735, 34736, 34737)
#: Tags that a `Still` has a field or a note for.
_IN_A_STILL = {ORIENTATION, *TEXTS, _XMP, *_GEOTIFF}
_STATISTICS = re.compile(r'\s*<Item name="STATISTICS_\w+"[^>]*>[^<]*</Item>')


# tifffile complains of the usual no-data value of floats, which `nodata_of` reads.
logging.getLogger("tifffile").addFilter(lambda record: "parsing GDAL_NODATA" not in record.getMessage())


def nodata_of(page: Any, dtype: np.dtype[Any] | None) -> float | None:
    """The page's no-data value; None if it has none, or if the samples' type cannot hold it."""
    try:
        value = float(str(page.tags.valueof(_GDAL_NODATA)).replace(",", "."))
    except ValueError:
        return None
    return None if dtype is None or dtype.kind not in "iuf" or as_sample(value, dtype) is None else value


def layout_of(page: Any, notes: list[str]) -> dict[str, Any]:
    """The tifffile keywords that write a page with this one's tiling, compression and tags.

    Colour is left to the caller.
    """
    skipped = _REMADE | tifffile.TIFF.TAG_FILTERED
    kept = {
        tag.code: (*tag.astuple()[:4], True)
        for tag in page.tags
        if tag.code not in skipped and tag.dtype not in (13, 18)
    }
    if _GDAL_METADATA in kept and _STATISTICS.search(text := page.tags.valueof(_GDAL_METADATA)):
        kept[_GDAL_METADATA] = (_GDAL_METADATA, "s", 0, _STATISTICS.sub("", text).encode(), True)
        notes.append("the stored statistics describe the old values, so they were left out")
    # ImageJ's display ranges describe the old values too.
    if isinstance(imagej := page.tags.valueof(_IMAGEJ_METADATA), dict) and "Ranges" in imagej:
        del kept[_IMAGEJ_COUNTS], kept[_IMAGEJ_METADATA]
        rest = {key: value for key, value in imagej.items() if key != "Ranges"}
        kept |= {tag[0]: tag for tag in tifffile.imagej_metadata_tag(rest, page.parent.byteorder)}
    description = page.description
    if description.startswith("ImageJ="):
        description = re.sub(r"(?m)^(min|max)=.*\n?", "", description)
    return {
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "compression": page.compression,
        "predictor": page.predictor,
        "tile": (page.tilelength, page.tilewidth) if page.is_tiled else None,
        "description": description.encode() or None,
        "software": page.software.encode() or False,
        "subfiletype": page.subfiletype,
        "iccprofile": page.iccprofile,
        "resolution": (page.tags.valueof(282), page.tags.valueof(283)) if has_resolution(page) else None,
        "resolutionunit": page.resolutionunit if has_resolution(page) else None,
        "extratags": list(kept.values()),
    }


def unknown_tags(file: Any) -> Iterator[str]:
    """The names of the tags, on any page, that only another TIFF could hold."""
    known = _REMADE | _IN_A_STILL | tifffile.TIFF.TAG_FILTERED | {_IMAGEJ_COUNTS, _PAGE_NUMBER}
    known -= {_DESCRIPTION, _GLOBAL_PARAMETERS}
    pages: Any = tifffile.TiffFile(file).pages
    for page in map(pages.get, range(len(pages))):
        yield from (tag.name for tag in page.tags if tag.code not in known and not _is_remade(tag))


def _is_remade(tag: Any) -> bool:
    """Whether it has only the array's shape, or ImageJ's display ranges."""
    if tag.code == _IMAGEJ_METADATA:
        return isinstance(tag.value, dict) and tag.value.keys() <= {"Ranges"}
    return tag.code == _DESCRIPTION and (not tag.value or str(tag.value).startswith(('{"shape":', "shape=")))


def describing(page: Page, keywords: dict[str, Any]) -> dict[str, Any]:
    """Add the page's no-data value to the keywords, and correct the sample type in any OME header."""
    tags, description = list(keywords.get("extratags", [])), keywords.get("description") or b""
    if page.nodata is not None:
        tags.append((_GDAL_NODATA, "s", 0, repr(float(page.nodata)).removesuffix(".0"), True))
    found = re.search(rb'<(?:\w+:)?Pixels\b[^>]*?\sType="(\w+)"', description)
    if found and page.white in (255, 65535) and found[1] != (name := page.samples.dtype.name.encode()):
        description = re.sub(
            rb'\sSignificantBits="\d+"', b"", description.replace(b'Type="%s"' % found[1], b'Type="%s"' % name)
        )
    return keywords | {"extratags": tags, "description": description or None}


def has_resolution(page: Any) -> bool:
    """Some writers give a fraction of 0 for none."""
    return all(np.size(each := page.tags.valueof(code, 0)) == 2 and each[1] for code in (282, 283))
