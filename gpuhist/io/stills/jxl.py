"""JPEG XL at every depth, through libjxl. The decoder turns the picture upright."""

import inspect
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from ..formats import check_size
from .boxes import boxes_of, joined
from .model import Page, Still, unless_srgb, white_of, with_channels

#: The last imagecodecs for Python 3.11 can neither read nor set a colour space.
_KNOWS_COLOR = "transfer" in inspect.signature(imagecodecs.jpegxl_encode).parameters
#: H.273's numbers for the primaries that libjxl names. The transfers have the same numbers in both.
_PRIMARIES = {1: 1, 9: 9, 11: 12}
_TRANSFERS = (1, 8, 13, 16, 17, 18)
_SRGB = (1, 13)


def _facts(data: bytes) -> dict[str, Any]:
    """The file's header fields, if this version of imagecodecs can read them."""
    decode: Any = imagecodecs.jpegxl_decode
    return decode(data, _info=True) if "_info" in inspect.signature(decode).parameters else {}


def read(path: Path, max_pixels: int) -> Still:
    data = path.read_bytes()
    facts = _facts(data)
    if facts:
        height, width = facts["shape"][facts["frames"] > 1 :][facts["planar"] :][:2]
        check_size(width, height, max_pixels)
    samples = imagecodecs.jpegxl_decode(data)
    is_animated = facts["frames"] > 1 if facts else samples.ndim == 4 or (samples.ndim == 3 and samples.shape[2] > 4)
    frames = [with_channels(frame) for frame in (samples if is_animated else [samples])]
    if facts.get("planar"):
        frames = [frame.transpose(1, 2, 0) for frame in frames]
    check_size(frames[0].shape[1], frames[0].shape[0], max_pixels)
    white, kind = white_of(samples, facts.get("bitspersample")), "bands" if facts.get("planar") else "plain"
    still = Still("jxl", [Page(frame, white, kind) for frame in frames], lossy=bool(facts.get("xyb")))
    if is_animated:
        still.notes.append("the animation's timing cannot be read")
    if facts:
        primaries, transfer = (
            _PRIMARIES.get(facts["primaries"] or (1 if frames[0].shape[2] < 3 else 0)),
            facts["transfer"],
        )
        is_named = primaries is not None and transfer in _TRANSFERS
        still.color_tags = unless_srgb(primaries, int(transfer)) if primaries and is_named else None
        still.icc = facts["iccprofile"] if still.color_tags or not is_named else None
    else:
        still.notes.append("JPEG XL's colour space was taken as sRGB, as reading it needs a newer imagecodecs")
    boxes = {} if data.startswith(b"\xff") else dict(boxes_of(data))
    still.xmp, exif = boxes.get(b"xml "), boxes.get(b"Exif")
    still.exif = exif and exif[4 + int.from_bytes(exif[:4]) :]
    still.exif = still.upright_exif()
    if b"brob" in boxes:
        still.notes.append("its compressed metadata was left out")
    return still


def write(still: Still, path: Path) -> None:
    page, (primaries, transfer) = still.pages[0], still.color_tags or _SRGB
    samples, own_primaries = page.samples, {theirs: own for own, theirs in _PRIMARIES.items()}.get(primaries)
    options: dict[str, Any] = {"distance": 1.0, "lossless": False} if still.lossy else {"lossless": True}
    is_named = _KNOWS_COLOR and own_primaries is not None and transfer in _TRANSFERS
    if _KNOWS_COLOR:
        options |= {"primaries": own_primaries if is_named else 1, "transfer": transfer if is_named else _SRGB[1]}
    elif samples.itemsize > 1:
        still.notes.append(
            "this imagecodecs tags deep JPEG XL as linear light, so it displays too bright; --depth 8 avoids that"
        )
    if still.color_tags and not is_named:
        still.notes.append("JXL cannot hold the tag for HDR or a wide gamut, so it was left out")
    data = imagecodecs.jpegxl_encode(
        np.ascontiguousarray(samples[..., 0] if samples.shape[2] == 1 else samples),
        bitspersample=(page.white or 0).bit_length(),
        effort=5,
        usecontainer=True,
        **options,
    )
    metadata = [(b"Exif", still.exif and bytes(4) + still.exif), (b"xml ", still.xmp)]
    signature, kind, *rest = boxes_of(bytes(data))
    path.write_bytes(joined([signature, kind, *rest, *((name, box) for name, box in metadata if box)]))
