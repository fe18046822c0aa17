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
    if resolution := header.get(b"res "):
        still.own.append((b"res ", resolution))
        down, per_down, across, per_across, *powers = struct.unpack_from(">4H2b", resolution, 8)
        if min(down, per_down, across, per_across):  # in pixels a metre
            still.dpi = across / per_across * 10.0 ** powers[1] * 0.0254, down / per_down * 10.0 ** powers[0] * 0.0254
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
    own = still.own or []
    header = dict(boxes_of(boxes[b"jp2h"])) | {kind: content for kind, content in own if kind == b"res "}
    if still.dpi and b"res " not in header:
        fractions = (part for dots in still.dpi[::-1] for part in (min(round(dots * 10), 65535), 254))
        header[b"res "] = joined([(b"resc", struct.pack(">4H2b", *fractions, 3, 3))])
    boxes[b"jp2h"] = joined((header | ({b"colr": b"\2\0\0" + still.icc} if still.icc else {})).items())
    *headers, pixels = boxes.items()
    path.write_bytes(joined([*headers, *(box for box in own if box[0] != b"res "), pixels]))
