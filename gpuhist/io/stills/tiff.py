"""TIFF, through tifffile, a page at a time. Each page keeps its layout, its compression and its tags."""

import io
import weakref
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

import numpy as np
import tifffile
from tifffile import COMPRESSION, FILETYPE, PHOTOMETRIC

from ...base.arrays import Array
from ..formats import CAMERA_RAW, check_size
from . import lab, tiff_exif, tiff_tags
from .model import Page, Pages, Place, Still, white_of
from .overviews import shrunk

_LOSSLESS = {COMPRESSION[name] for name in ("NONE", "LZW", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS", "LZMA", "ZSTD")}
_KINDS = {
    PHOTOMETRIC.MINISBLACK: "plain",
    PHOTOMETRIC.RGB: "plain",
    PHOTOMETRIC.MINISWHITE: "inverse",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.CIELAB: "cielab",
    PHOTOMETRIC.ICCLAB: "icclab",
}
_DNG_VERSION, _GEO_KEYS = 50706, 34735


class _Companion(NamedTuple):
    """A page that is made from the picture before it: an overview, its mask, or an overview of its mask."""

    size: tuple[int, int]
    is_mask: bool
    is_subifd: bool
    layout: dict[str, Any]


class _PageLayout(NamedTuple):
    #: The page's kind when it was read.
    kind: str
    keywords: dict[str, Any]
    companions: list[_Companion]


class _FileLayout(NamedTuple):
    byteorder: Any = None
    bigtiff: bool = False
    #: The uncompressed size of all pages, in bytes.
    bytes: int = 0
    #: Whether only the first page has a directory, as in ImageJ's stacks of over 4 GB.
    one_directory: bool = False


def read(path: Path, max_pixels: int) -> Still:
    stream = path.open("rb")
    try:
        still = _read(stream, max_pixels)
    except BaseException:
        stream.close()
        raise
    still.close = weakref.finalize(still.pages, stream.close)
    return still


def _read(stream: BinaryIO, max_pixels: int) -> Still:
    file: Any = tifffile.TiffFile(stream)
    groups, size = _groups(file, max_pixels)
    first, notes = file.pages.first, list[str]()
    series = file.series if file.flags & {"imagej", "ome", "shaped", "lsm"} else []
    count = series[0].size // first.size if series and series[0].is_truncated else len(groups)
    start = first.dataoffsets[0]
    if count > len(groups) and start + count * first.nbytes > file.filehandle.size:
        raise ValueError("the file is cut short")
    if (file.imagej_metadata or {}).get("images", 0) > count:
        raise ValueError("the file is cut short: it has fewer images than ImageJ's header says")

    def read_page(index: int) -> Page:
        if count > len(groups):
            samples = file.filehandle.read_array(
                file.byteorder + first.dtype.char, first.size, start + index * first.nbytes
            )
            return _page_of(first, samples.reshape(first.shaped), [], notes)
        main, *others = (file.pages.get(number) for number in groups[index])
        main.nodata = tiff_tags.nodata_of(main, main.dtype) or 0  # for tiles that a sparse file leaves out
        return _page_of(main, main.asarray(squeeze=False), [*(main.pages or []), *others], notes)

    still = Still("tiff", Pages(count, read_page), first.iccprofile, lossy=first.compression == COMPRESSION.JPEG)
    still.own, still.notes = _FileLayout(file.byteorder, file.is_bigtiff, size, count > len(groups)), notes
    still.places = _places(file, series, groups) if count > 1 else {}
    still.extras = ["georeferencing"] if _GEO_KEYS in first.tags else []
    if xmp := first.tags.valueof(700):
        still.xmp = xmp.encode() if isinstance(xmp, str) else bytes(xmp)
    if first.resolutionunit in (2, 3) and tiff_tags.has_resolution(first):
        across, down = first.get_resolution(tifffile.RESUNIT.INCH)
        still.dpi = across, down
    still.exif = tiff_exif.read(stream, first.offset, file.byteorder, file.is_bigtiff, notes)
    return still


def _groups(file: Any, max_pixels: int) -> tuple[list[list[int]], int]:
    """Check the page headers, and group each picture's page with its overviews and masks.

    Also return the total bytes.
    """
    groups: list[list[int]] = []
    main, size, handle = None, 0, file.filehandle
    for number in range(len(file.pages)):
        page = file.pages.get(number)
        check_size(page.imagewidth, page.imagelength * page.imagedepth, max_pixels)
        is_preview = page.is_reduced and any(sub.imagewidth > page.imagewidth for sub in page.pages or [])
        if _DNG_VERSION in page.tags or is_preview:
            raise ValueError(f"it is {CAMERA_RAW}")
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > handle.size:
            raise ValueError("the file is cut short")
        if main is not None and _is_made_from(page, main):
            groups[-1].append(number)
        else:
            main = page
            groups.append([number])
        size += page.nbytes
    handle.seek(file.pages.next_page_offset)
    if not groups or any(handle.read(file.tiff.offsetsize)):  # tifffile only logs a chain that runs past the end
        raise ValueError("the file is cut short")
    return groups, size


def _is_made_from(page: Any, main: Any) -> bool:
    """Whether a page is an overview or a mask of the main one.

    A slide's label is marked as reduced too, but has another shape.
    """
    if not page.subfiletype & (FILETYPE.REDUCEDIMAGE | FILETYPE.MASK) or page.imagewidth > main.imagewidth:
        return False
    skew = abs(page.imagelength * main.imagewidth - page.imagewidth * main.imagelength)
    alike = page.is_mask or (page.samplesperpixel, page.dtype) == (main.samplesperpixel, main.dtype)
    return alike and skew <= main.imagewidth + main.imagelength


def _places(file: Any, all_series: list[Any], groups: list[list[int]]) -> dict[int, Place]:
    """Find each page's place in its stack.

    A series with no axes is skipped, as it may be just one page, except in OME files.
    """
    places, numbers = {}, {group[0]: index for index, group in enumerate(groups)}
    for image, series in enumerate(all_series):
        axes = series.axes[: max(len(series.axes) - len(series.keyframe.axes), 0)]
        shape = tuple(series.shape[: len(axes)])
        for at, index in enumerate(np.ndindex(shape) if axes or file.is_ome else []):
            if series.is_truncated:
                places[at] = Place(axes, shape, index, image)
            elif (page := series[at]) is not None and page.parent is file and page.index in numbers:
                places[numbers[page.index]] = Place(axes, shape, index, image)
    return places


def _page_of(page: Any, stored: Array, others: list[Any], notes: list[str]) -> Page:
    if page.imagedepth > 1 or page.dtype is None or page.dtype.kind == "c":
        raise ValueError("tiles in depth and complex samples are not supported")
    samples = stored[:, 0].transpose(1, 2, 0, 3).reshape(page.imagelength, page.imagewidth, -1)
    samples = samples.astype(np.uint8 if samples.dtype == bool else samples.dtype.newbyteorder("="), copy=False)
    if page.photometric == PHOTOMETRIC.CIELAB and samples.dtype.kind == "i":  # whatever the tag says, L has no sign
        samples = samples.view(f"u{samples.itemsize}")
    photometric, extras, nodata = page.photometric, list(page.extrasamples), tiff_tags.nodata_of(page, samples.dtype)
    white, mask = white_of(samples, int(np.max(page.bitspersample))), None
    if photometric == PHOTOMETRIC.PALETTE:
        mask, nodata = None if nodata is None else samples[..., 0] != nodata, None
        samples, white = _through_palette(samples, page.colormap.T, page.bitspersample)
        is_grey = samples.shape[2] < 3
        photometric = PHOTOMETRIC.MINISBLACK if is_grey else PHOTOMETRIC.RGB
        notes.append("the palette became plain grey" if is_grey else "the palette became RGB")
        notes += [] if mask is None else ["the palette's no-data entry became a mask"]
    elif photometric == PHOTOMETRIC.YCBCR and page.compression in (6, 7):
        photometric = PHOTOMETRIC.RGB
    elif photometric in (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB) and samples.shape[2] < 3:  # lightness alone
        photometric = PHOTOMETRIC.MINISBLACK
    kind = _KINDS.get(photometric)
    if photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW):
        raise ValueError(f"it is {CAMERA_RAW}")
    if kind is None or (kind in lab.KINDS and white not in (255, 65535)):
        name = getattr(photometric, "name", photometric)
        raise ValueError(f"its colour space, {name}, is not supported at this depth; save it as RGB")
    colors = 4 if kind == "cmyk" else 1 if photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE) else 3
    starts_with_rgb = photometric == PHOTOMETRIC.RGB and extras == [0]
    if samples.shape[2] > colors + 1 or (extras == [0] and colors == 1) or starts_with_rgb:
        kind = "bands"
    elif extras == [1] and kind == "plain":
        kind = "premultiplied"
    companions = []
    for other in others:
        size, is_subifd = (other.imagelength, other.imagewidth), other.is_subifd
        if is_subifd and not _is_made_from(other, page):
            notes.append("a picture that was stored under a page (a SubIFD) was left out")
            continue
        if other.is_mask and size == samples.shape[:2]:
            mask = other.asarray().reshape(size) != 0
        companions.append(_Companion(size, other.is_mask, is_subifd, tiff_tags.layout_of(other, notes)))
    keywords = tiff_tags.layout_of(page, notes) | {"photometric": photometric, "extrasamples": extras or None}
    return Page(
        samples,
        white,
        kind,
        own=_PageLayout(kind, keywords, companions),
        nodata=nodata,
        mask=mask,
        starts_with_rgb=starts_with_rgb,
        ends_with_alpha=extras[-1:] in ([1], [2]),
    )


def _through_palette(samples: Array, colors: Array, bits: int) -> tuple[Array, int]:
    """A grey palette gives one channel. Many programs store colours of 8 bits, times 1, 256 or 257."""
    colors = colors[: 1 << bits, :1] if (colors == colors[:, :1]).all() else colors
    if colors.max() < 256 or not (colors % 257).any() or not (colors % 256).any():
        colors = (colors >> 8 * int(colors.max() > 255)).astype(np.uint8)
    return np.concatenate([colors[samples[..., 0]], samples[..., 1:]], axis=2), (1 << 8 * colors.itemsize) - 1


def write(still: Still, path: Path) -> None:
    own, first, count = still.own or _FileLayout(), still.pages[0], len(still.pages)
    # ImageJ reads a stack as one block of pixels after the first header.
    block = bool(first.own) and (first.own.keywords["description"] or b"").startswith(b"ImageJ=")
    one_directory = block and own.one_directory
    size = max(own.bytes, first.samples.nbytes * (1 if one_directory else count))
    bigtiff = own.bigtiff or size > 2**32 - 2**26
    exif, pages = tiff_exif.Exif(still, bigtiff), iter(still.pages)
    with path.open("w+b") as stream:
        with tifffile.TiffWriter(
            cast(BinaryIO, _WithoutDescriptor(stream)), byteorder=own.byteorder, bigtiff=bigtiff
        ) as file:
            for index in range(1 if one_directory else count):
                page = next(pages)
                keywords, companions = _keywords(page, still), _companions(page)
                samples, layout = _arranged(page, keywords, still)
                if index == 0:
                    layout["extratags"] = exif.with_tags(layout["extratags"])
                subifds = sum(companion.is_subifd for companion in companions)
                contiguous = block and layout["compression"] == 1 and not companions
                file.write(samples, **layout, metadata=None, subifds=subifds or None, contiguous=contiguous)
                for companion in companions:
                    samples, layout = _companion(page, companion, keywords, still)
                    file.write(samples, **layout, metadata=None)
        stream.seek(0, io.SEEK_END)
        for page in pages:
            stream.write(page.samples.astype(page.samples.dtype.newbyteorder(own.byteorder)).tobytes())
        exif.append_to(stream)


class _WithoutDescriptor:
    """A file that hides its descriptor. Given one, NumPy writes to it directly, and reports a full disk poorly."""

    def __init__(self, stream: Any) -> None:
        for name in ("write", "seek", "tell", "flush", "read"):
            setattr(self, name, getattr(stream, name))

    def fileno(self) -> int:
        raise io.UnsupportedOperation


def _companions(page: Page) -> list[_Companion]:
    companions: list[_Companion] = page.own.companions if page.own else []
    if page.mask is None or any(each.is_mask for each in companions):
        return companions
    layout = {"compression": COMPRESSION.ADOBE_DEFLATE, "subfiletype": FILETYPE.MASK, "software": False}
    return [*companions, _Companion(page.mask.shape, True, False, layout)]


def _companion(page: Page, companion: _Companion, main: dict[str, Any], still: Still) -> tuple[Array, dict[str, Any]]:
    if companion.is_mask:
        mask = np.ones(page.samples.shape[:2], np.uint8) if page.mask is None else page.mask.view(np.uint8)
        small, colors = shrunk(Page(mask[..., None], 1), companion.size), {"photometric": "mask", "planarconfig": None}
        return _arranged(small, companion.layout | colors, still)
    colors = {key: main.get(key) for key in ("photometric", "extrasamples", "planarconfig")}
    return _arranged(shrunk(page, companion.size), companion.layout | colors, still)


def _keywords(page: Page, still: Still) -> dict[str, Any]:
    channels = page.samples.shape[2]
    is_rgb = page.starts_with_rgb if page.kind == "bands" else channels > 2
    names = {"cmyk": "separated", "inverse": "miniswhite", "cielab": "cielab", "icclab": "icclab"}
    bands = page.data.shape[2] - (3 if is_rgb else 1) if page.kind == "bands" else 0
    alpha = "assocalpha" if page.kind == "premultiplied" else "unassalpha"
    colors = {
        "photometric": names.get(page.kind, "rgb" if is_rgb else "minisblack"),
        "extrasamples": ["unspecified"] * bands + ([alpha] if page.has_alpha else []) or None,
    }
    if page.own:
        return page.own.keywords | ({} if page.own.kind == page.kind else colors)
    return colors | {
        "planarconfig": "contig" if channels > 1 else None,
        "compression": COMPRESSION.ADOBE_DEFLATE,
        "iccprofile": still.icc,
        "resolution": still.dpi,
        "resolutionunit": "inch" if still.dpi else None,
        "software": False,
        "extratags": [(700, 1, len(still.xmp), still.xmp, True)] if still.xmp else [],
    }


def _arranged(page: Page, keywords: dict[str, Any], still: Still) -> tuple[Array, dict[str, Any]]:
    """The samples and keywords for tifffile, which cannot write all that it reads."""
    samples, channels, layout = page.samples, page.samples.shape[2], tiff_tags.describing(page, keywords)
    is_plain = layout["photometric"] in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB, "rgb")
    if (
        layout["compression"] == COMPRESSION.JPEG
        and still.lossy
        and page.white == 255
        and channels in (1, 3)
        and is_plain
    ):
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
    elif layout.get("predictor") and layout["predictor"] != 2 and samples.dtype.kind != "f":  # it was one for floats
        layout["predictor"] = 2
    if channels == 1:
        return samples[..., 0], layout
    return samples.transpose(2, 0, 1) if layout.get("planarconfig") == 2 else samples, layout
