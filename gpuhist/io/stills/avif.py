"""AVIF. imagecodecs has its depth and colour tags, and Pillow has its metadata and timing."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, ImageSequence

from ..formats import check_size
from .boxes import boxes_of, joined
from .model import Page, Still, unless_srgb, white_of, with_channels
from .pillow import image_of, metadata_for_pillow

_QUALITY, _LOSSLESS = 90, 100
#: H.273's number for samples that are stored as RGB, which only a lossless encoder does.
_AS_RGB = 0


def read(path: Path, max_pixels: int) -> Still:
    data = path.read_bytes()
    image, header = AvifImagePlugin.AvifImageFile(io.BytesIO(data)), data.partition(b"mdat")[0]
    check_size(image.width, image.height, max_pixels)
    still, durations = Still("avif", [], image.info.get("icc_profile"), xmp=image.info.get("xmp")), []
    still.exif = image.info.get("exif", b"").removeprefix(b"Exif\0\0") or None
    for frame in ImageSequence.Iterator(image) if image.n_frames > 1 else []:
        frame.load()
        durations.append(float(frame.info["duration"]))
    samples = imagecodecs.avif_decode(data)
    has_12_bits = any(flags[0] & 32 for flags in re.findall(rb"av1C..(.)", header, re.DOTALL))
    white = white_of(samples, 8 if samples.itemsize == 1 else 12 if has_12_bits else 10)
    frames = zip(samples, durations, strict=True) if durations else [(samples, None)]
    still.pages = [Page(with_channels(frame), white, duration=duration) for frame, duration in frames]
    tags = re.search(rb"colrnclx(.{6})", header, re.DOTALL)
    primaries, transfer, matrix = struct.unpack(">3H", tags[1]) if tags else (2, 2, 2)
    # Grey does not show whether it lost anything, and is often a measurement. But only lossy files hold metadata here.
    is_bare_grey = still.pages[0].data.shape[2] == 1 and not (still.icc or still.exif or still.xmp)
    still.color_tags = unless_srgb(primaries, transfer)
    still.lossy = not (matrix == _AS_RGB or (is_bare_grey and not durations))
    if b"tmap" in header:
        still.notes.append("only the main picture was kept, not the gain map stored with it")
    return still


def write(still: Still, path: Path) -> None:
    first, *others = still.pages
    durations = [100 if page.duration is None else round(page.duration) for page in still.pages]
    if first.white == 255 and still.lossy and not (still.color_tags and not still.icc):
        options: dict[str, Any] = metadata_for_pillow(still) | {"quality": _QUALITY, "save_all": True}
        options["subsampling"] = "4:0:0" if first.samples.shape[2] < 3 else "4:4:4"
        options["duration"] = durations
        images = [image_of(page.samples).convert("RGBA" if page.has_alpha else "RGB") for page in (first, *others)]
        images[0].save(data := io.BytesIO(), "AVIF", append_images=images[1:], **options)
        path.write_bytes(data.getvalue())
        return
    frames, (primaries, transfer) = np.stack([page.samples for page in still.pages]), still.color_tags or (1, 13)
    encoded = imagecodecs.avif_encode(
        frames if others else frames[0, ..., 0] if frames.shape[3] == 1 else frames[0],
        _QUALITY if still.lossy else _LOSSLESS,
        speed=6,
        bitspersample=(first.white or 0).bit_length(),
        primaries=primaries,
        transfer=transfer,
    )
    path.write_bytes(_with_timing(bytes(encoded), durations) if others else encoded)


def _with_timing(data: bytes, durations: list[int]) -> bytes:
    """imagecodecs shows each frame for a second. The new index goes last, so that no offset moves."""

    def timed(kind: bytes, content: bytes) -> tuple[bytes, bytes]:
        if kind in (b"moov", b"trak", b"edts", b"mdia", b"minf", b"stbl"):
            return kind, joined(timed(*box) for box in boxes_of(content))
        if kind == b"stts":
            return kind, struct.pack(">4xI", len(durations)) + b"".join(struct.pack(">2I", 1, ms) for ms in durations)
        # libavif writes version 1 of these, whose times have 64 bits.
        if kind in (b"mvhd", b"mdhd"):
            content = content[:20] + (1000).to_bytes(4) + content[24:]
        # Where each box has its duration. That of an animation that loops is endless, and stays.
        at = {b"mvhd": 24, b"mdhd": 24, b"tkhd": 28, b"elst": 8}.get(kind)
        if at and int.from_bytes(content[at : at + 8]) == len(durations):
            content = content[:at] + sum(durations).to_bytes(8) + content[at + 8 :]
        return kind, content

    boxes = list(boxes_of(data))
    blanked = [(b"free", bytes(len(box[1]))) if box[0] == b"moov" else box for box in boxes]
    return joined([*blanked, timed(b"moov", dict(boxes)[b"moov"])])
