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
    still.lossy = bool(durations) or not (matrix == _AS_RGB or is_bare_grey)
    if b"tmap" in header:
        still.notes.append("only the main picture was kept, not the gain map stored with it")
    return still


def write(still: Still, path: Path) -> None:
    first, *others = still.pages
    if first.white == 255 and still.lossy and not (still.color_tags and not still.icc):
        options: dict[str, Any] = metadata_for_pillow(still) | {"quality": _QUALITY, "save_all": True}
        options["subsampling"] = "4:0:0" if first.samples.shape[2] < 3 else "4:4:4"
        options["duration"] = [100 if page.duration is None else round(page.duration) for page in still.pages]
        images = [image_of(page.samples).convert("RGBA" if page.has_alpha else "RGB") for page in (first, *others)]
        images[0].save(data := io.BytesIO(), "AVIF", append_images=images[1:], **options)
        path.write_bytes(data.getvalue())
        return
    samples, (primaries, transfer) = np.ascontiguousarray(first.samples), still.color_tags or (1, 13)
    path.write_bytes(
        imagecodecs.avif_encode(
            samples[..., 0] if samples.shape[2] == 1 else samples,
            _QUALITY if still.lossy else _LOSSLESS,
            speed=6,
            bitspersample=(first.white or 0).bit_length(),
            primaries=primaries,
            transfer=transfer,
        )
    )
