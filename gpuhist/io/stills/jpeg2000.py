"""JPEG 2000 at every depth, through OpenJPEG. It is always written without loss."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np

from ..formats import check_size
from .boxes import boxes_of, joined
from .model import Page, Still, white_of, with_channels

_CODESTREAM = b"\xff\x4f\xff\x51"
#: The boxes that hold XMP, georeferencing and other metadata.
_METADATA = (b"uuid", b"xml ", b"asoc")


def read(path: Path, max_pixels: int) -> Still:
    data = path.read_bytes()
    boxes = [(b"jp2c", data)] if data.startswith(_CODESTREAM) else list(boxes_of(data))
    header = dict(boxes_of(dict(boxes).get(b"jp2h", b"")))
    right, bottom, left, top, depth = struct.unpack_from(">4I18xB", dict(boxes)[b"jp2c"], 8)
    check_size(right - left, bottom - top, max_pixels)
    icc = header[b"colr"][3:] if header.get(b"colr", b"\1")[0] in (2, 3) else None
    # Given the whole file, the decoder would convert the samples by that profile.
    samples = with_channels(
        imagecodecs.jpeg2k_decode(dict(boxes)[b"jp2c"] if icc and b"pclr" not in header else data, planar=False)
    )
    white = white_of(samples, None if b"pclr" in header else (depth & 127) + 1)
    still = Still("jpeg2000", [Page(samples, white, "bands" if samples.shape[2] > 4 else "plain")])
    still.icc = None if b"pclr" in header else icc
    still.own = [box for box in boxes if box[0] in _METADATA]
    still.extras = ["JPEG 2000 metadata"] if still.own else []
    return still


def write(still: Still, path: Path) -> None:
    page = still.pages[0]
    is_bare, samples = page.own != ".jp2", np.ascontiguousarray(page.samples)
    data = imagecodecs.jpeg2k_encode(
        samples[..., 0] if samples.shape[2] == 1 else samples,
        codecformat="j2k" if is_bare else "jp2",
        bitspersample=(page.white or 0).bit_length(),
        planar=False,
        reversible=True,
    )
    if is_bare:
        if still.own:
            still.notes.append("a bare codestream cannot hold the metadata, so it was left out")
        path.write_bytes(data)
        return
    boxes = dict(boxes_of(bytes(data)))
    if still.icc:
        boxes[b"jp2h"] = joined((dict(boxes_of(boxes[b"jp2h"])) | {b"colr": b"\2\0\0" + still.icc}).items())
    *headers, pixels = boxes.items()
    path.write_bytes(joined([*headers, *(still.own or []), pixels]))
